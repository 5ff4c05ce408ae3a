//! Points drawn as a finished run drew them.

use super::state::Run;
use super::step::with_context;
use crate::backend::{Batch, Pool, Walk};
use crate::explore::transposed;
use crate::failure::{Failure, Result};
use crate::sampling::Coordinate;
use crate::stats::finite_or_zero;

/// Points are picked from a layout of so many: far more than are picked at once, so each has the same chance.
const LAYOUT: u64 = 1 << 28;
/// Coordinates that an export may hold: a quarter of a gigabyte.
const MOST_NUMBERS: u64 = 1 << 25;

/// A batch, the inputs of its chosen points, and what makes each one's value an estimate of the integral over the cube.
pub struct Drawn {
    pub batch: Batch,
    pub inputs: Vec<Vec<Coordinate>>,
    weights: Vec<f64>,
}

/// The points at these rising places from 0 to 1 in a layout. The run's streams move on, so the next has others.
pub fn draw(run: &mut Run, places: impl Iterator<Item = f64>) -> Vec<Drawn> {
    let batches = with_context(run, LAYOUT, |strategy, context| strategy.planner.layout(context));
    let total: u64 = batches.iter().map(Batch::points).sum();
    let (mut places, mut passed) = (places.map(|place| (place * total as f64) as u64).peekable(), 0);
    let pick = |batch: Batch| {
        let (mut inputs, mut weights) = (Vec::new(), Vec::new());
        for region in &batch.regions {
            while let Some(place) = places.next_if(|&place| place < passed + u64::from(region.count)) {
                let (point, jacobian) = batch.point(region, region.first + (place - passed) as u32);
                inputs.push(point);
                weights.push(jacobian * batch.volume(region) / f64::from(region.count) * total as f64);
            }
            passed += u64::from(region.count);
        }
        Drawn { batch, inputs, weights }
    };
    batches.into_iter().map(pick).filter(|drawn| !drawn.inputs.is_empty()).collect()
}

pub fn check_export(run: &Run, count: u64) -> Result<()> {
    let shape = &run.problem.shape;
    if count * (shape.variables.len() + shape.program.outputs.len()) as u64 > MOST_NUMBERS {
        return Err(Failure::input(format!("{count} points of this size pass the limit of 2^25 exported numbers")));
    }
    Ok(())
}

impl Drawn {
    /// For each result, each point's own estimate of it.
    pub fn estimates(&self, run: &Run, pool: &mut Pool) -> Result<Vec<Vec<f64>>> {
        let Self { batch, inputs, weights } = self;
        let mut rows =
            pool.evaluate(&Walk::at_points(&batch.program, batch.params.clone(), &transposed(batch.axes(), inputs)))?;
        rows.truncate(run.problem.shape.values);
        for (value, weight) in rows.iter_mut().flat_map(|row| row.iter_mut().zip(weights)) {
            *value = finite_or_zero(*value) * weight * run.problem.factor;
        }
        Ok(rows)
    }

    /// Of the problem's cube.
    pub fn point(&self, index: usize) -> Vec<Coordinate> {
        self.batch.program.cube_point(self.inputs[index].clone(), &self.batch.params)
    }
}
