//! Evaluates the integrand at given points, and counts them.

use std::sync::Arc;
use std::time::Instant;

use crate::backend::{Batch, Pool, Tally, Walk};
use crate::failure::{Failure, Result};
use crate::graph::Program;
use crate::problem::Problem;
use crate::sampling::Coordinate;

/// A closure may loop up to its argument. On an infinite range it is probed only as far as a short plain run goes:
/// so many times the scale.
const FARTHEST: f64 = 1e5;

/// A row for each axis or output, and a column for each point.
pub type Rows<T = f64> = Vec<Vec<T>>;

/// Points that come one after another, as rows.
pub fn transposed<T: Copy>(axes: usize, points: &[Vec<T>]) -> Rows<T> {
    (0..axes).map(|axis| points.iter().map(|point| point[axis]).collect()).collect()
}

pub struct Explorer<'a> {
    pool: &'a mut Pool,
    pub used: u64,
    /// Those of them that were in batches.
    pub sampled: u64,
    /// The probes that may still be made.
    pub allowed: u64,
    /// When a reading is to make do with what it has found.
    pub reading_ends: Option<Instant>,
}

impl<'a> Explorer<'a> {
    pub fn new(pool: &'a mut Pool) -> Self {
        Self { pool, used: 0, sampled: 0, allowed: u64::MAX, reading_ends: None }
    }

    /// Fails once the run is to stop, as every evaluation does. It is for long work between them, and all ranks must ask.
    pub fn check(&self) -> Result<()> {
        if self.pool.cluster.is_late()? { Err(Failure::Interrupted) } else { Ok(()) }
    }

    /// See `Cluster::in_time`.
    pub fn in_time<T>(
        &mut self,
        deadline: Option<Instant>,
        action: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<Option<T>> {
        let cluster = self.pool.cluster;
        cluster.in_time(deadline, || action(self))
    }

    pub fn evaluate(&mut self, problem: &Problem, program: &Arc<Program>, points: &[Vec<Coordinate>]) -> Result<Rows> {
        self.take(&Walk::at_points(program, problem.params.clone(), points))
    }

    /// A tally for each region, on the CPU if that can run it.
    pub fn sample(&mut self, batch: &Batch) -> Result<Vec<Tally>> {
        self.used += batch.points();
        self.sampled += batch.points();
        let tick = &mut |_| true;
        let tallies = if batch.program.wgsl().is_some() {
            self.pool.sample(&[batch], tick)
        } else {
            self.pool.reference().sample(&[batch], tick)
        };
        Ok(tallies?.swap_remove(0))
    }

    fn take(&mut self, walk: &Walk) -> Result<Rows> {
        self.used += walk.walkers() as u64;
        if walk.walkers() == 0 { Ok(vec![Vec::new(); walk.program.outputs.len()]) } else { self.pool.evaluate(walk) }
    }

    /// Like `evaluate`, at places that the run itself may never visit. So if a closure fails there, as at its very
    /// pole, or if they are too far for it or more than allowed, the values are NaN.
    pub fn probe(&mut self, problem: &Problem, program: &Arc<Program>, points: &[Vec<Coordinate>]) -> Result<Rows> {
        let walk = |points: &[Vec<Coordinate>]| Walk::at_points(program, problem.params.clone(), points);
        if !program.is_closure() || !problem.shape.unbounded.contains(&true) {
            return self.attempt(&walk(points));
        }
        let farthest =
            |axis: usize| FARTHEST * problem.definition.frames().get(axis).map_or(1.0, |own| own.scale.max(1.0));
        let locate = problem.locator();
        let is_far = |index: usize| {
            let variables = locate(&Vec::from_iter(points.iter().map(|row| row[index])));
            let mut axes = problem.shape.axis_variables.iter().enumerate();
            axes.any(|(axis, &own)| problem.shape.unbounded[axis] && variables[own].abs() > farthest(axis))
        };
        let near = Vec::from_iter((0..points[0].len()).filter(|&index| !is_far(index)));
        let kept: Rows<Coordinate> = points.iter().map(|row| near.iter().map(|&index| row[index]).collect()).collect();
        let mut values = vec![vec![f64::NAN; points[0].len()]; program.outputs.len()];
        for (row, found) in values.iter_mut().zip(self.attempt(&walk(&kept))?) {
            near.iter().zip(found).for_each(|(&index, value)| row[index] = value);
        }
        Ok(values)
    }

    /// The outputs of an evaluation, or NaN if a closure fails or it is more than is allowed.
    pub fn attempt(&mut self, walk: &Walk) -> Result<Rows> {
        if let Some(left) = self.allowed.checked_sub(walk.walkers() as u64) {
            self.allowed = left;
            match self.take(walk) {
                Err(Failure::Integrand(_)) => {}
                outcome => return outcome,
            }
        }
        Ok(vec![vec![f64::NAN; walk.walkers()]; walk.program.outputs.len()])
    }

    /// The size of each output at these points of the cube, one after another.
    pub fn sizes_at(&mut self, problem: &Problem, points: &[Vec<Coordinate>]) -> Result<Rows> {
        let mut values = self.probe(problem, &problem.shape.program, &transposed(problem.axes(), points))?;
        values.iter_mut().flatten().for_each(|value| *value = value.abs());
        Ok(values)
    }
}
