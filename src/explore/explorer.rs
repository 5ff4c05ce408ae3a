//! Evaluates the integrand at given points, and counts them.

use std::sync::Arc;

use crate::backend::{Pool, Walk};
use crate::failure::{Failure, Result};
use crate::graph::Program;
use crate::problem::Problem;

/// A closure may loop up to its argument. On an infinite range it is probed only as far as a short plain run goes.
const FARTHEST: f64 = 1e5;

/// A row for each axis or output, and a column for each point.
pub type Rows = Vec<Vec<f64>>;

pub struct Explorer<'a> {
    pool: &'a mut Pool,
    pub used: u64,
    /// The probes that may still be made.
    pub allowed: u64,
}

impl<'a> Explorer<'a> {
    pub fn new(pool: &'a mut Pool) -> Self {
        Self { pool, used: 0, allowed: u64::MAX }
    }

    pub fn evaluate(&mut self, problem: &Problem, program: &Arc<Program>, points: &[Vec<f64>]) -> Result<Rows> {
        if points[0].is_empty() {
            return Ok(vec![Vec::new(); program.outputs.len()]);
        }
        self.used += points[0].len() as u64;
        self.pool.evaluate(&Walk::evaluation(
            program.clone(),
            problem.params.clone(),
            points[..program.inputs].to_vec(),
        ))
    }

    /// Like `evaluate`, at places that the run itself may never visit. So if a closure fails there, as at its very
    /// pole, or if they are too far for it or more than allowed, the values are NaN.
    pub fn probe(&mut self, problem: &Problem, program: &Arc<Program>, points: &[Vec<f64>]) -> Result<Rows> {
        if !program.is_closure() || !problem.shape.unbounded.contains(&true) {
            return self.try_all(problem, program, points);
        }
        let is_far = |index: usize| {
            let variables = problem.variables_at(&Vec::from_iter(points.iter().map(|row| row[index])));
            variables.iter().zip(&problem.shape.unbounded).any(|(own, &is_open)| is_open && own.1.abs() > FARTHEST)
        };
        let near = Vec::from_iter((0..points[0].len()).filter(|&index| !is_far(index)));
        let kept: Rows = points.iter().map(|row| near.iter().map(|&index| row[index]).collect()).collect();
        let mut values = vec![vec![f64::NAN; points[0].len()]; program.outputs.len()];
        for (row, found) in values.iter_mut().zip(self.try_all(problem, program, &kept)?) {
            near.iter().zip(found).for_each(|(&index, value)| row[index] = value);
        }
        Ok(values)
    }

    fn try_all(&mut self, problem: &Problem, program: &Arc<Program>, points: &[Vec<f64>]) -> Result<Rows> {
        if let Some(left) = self.allowed.checked_sub(points[0].len() as u64) {
            self.allowed = left;
            match self.evaluate(problem, program, points) {
                Err(Failure::Integrand(_)) => {}
                outcome => return outcome,
            }
        }
        Ok(vec![vec![f64::NAN; points[0].len()]; program.outputs.len()])
    }

    /// The size of each output at these points of the cube, one after another.
    pub fn sizes_at(&mut self, problem: &Problem, points: &[Vec<f64>]) -> Result<Rows> {
        let rows: Rows = (0..problem.axes()).map(|axis| points.iter().map(|point| point[axis]).collect()).collect();
        let mut values = self.probe(problem, &problem.shape.program, &rows)?;
        values.iter_mut().flatten().for_each(|value| *value = value.abs());
        Ok(values)
    }
}
