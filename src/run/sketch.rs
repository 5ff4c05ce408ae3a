//! Points drawn as a finished run drew them, for export and for pictures.

use super::state::Run;
use crate::backend::{Batch, Pool, Walk};
use crate::error::{Error, Result};
use crate::estimate::{Points, Sketch};
use crate::method::Outline;
use crate::problem::Problem;
use crate::sampling::philox::Stream;

const SKETCHED: u64 = 3000;
/// Coordinates that an export may hold.
const MOST_NUMBERS: u64 = 1 << 25;

/// A batch, the inputs of its chosen points, and what each one's value is to be multiplied by.
struct Drawn {
    batch: Batch,
    inputs: Vec<Vec<f64>>,
    weights: Vec<f64>,
}

/// Picks `count` points evenly through a layout that is far larger, so each has the same chance.
fn draw(run: &Run, count: u64) -> Vec<Drawn> {
    const LAYOUT: u64 = 1 << 28;
    let batches = run.clone().with_context([LAYOUT, LAYOUT], |strategy, context| strategy.layout(context));
    let total: u64 = batches.iter().map(Batch::points).sum();
    let stream = Stream { seed: run.state.seed, number: u64::MAX - 1 };
    let place = |pick: u64| ((pick as f64 + stream.unit(pick as u32, 0)) * total as f64 / count as f64) as u64;
    let (mut places, mut passed) = ((0..count).map(place).peekable(), 0);
    let pick = |batch: Batch| {
        let (mut inputs, mut weights) = (Vec::new(), Vec::new());
        for region in &batch.regions {
            while let Some(place) = places.next_if(|&place| place < passed + u64::from(region.count)) {
                let (point, jacobian) = batch.point(region, region.first + (place - passed) as u32);
                inputs.push(point);
                weights.push(jacobian * batch.volume(region) / f64::from(region.count) * total as f64 / count as f64);
            }
            passed += u64::from(region.count);
        }
        Drawn { batch, inputs, weights }
    };
    batches.into_iter().map(pick).filter(|drawn| !drawn.inputs.is_empty()).collect()
}

pub fn weighted_points(run: &Run, count: u64, pool: &mut Pool) -> Result<Points> {
    let (problem, shape) = (&run.problem, &run.problem.shape);
    if count * (problem.axes() + shape.program.outputs.len()) as u64 > MOST_NUMBERS {
        return Err(Error::input(format!("{count} points of this size pass the limit of 2^25 exported numbers")));
    }
    let mut points = Points {
        variables: shape.variables.iter().map(|variable| variable.0.clone()).collect(),
        coordinates: Vec::new(),
        weights: Vec::new(),
    };
    for Drawn { batch, inputs, weights } in draw(run, count) {
        let state = (0..batch.axes()).map(|axis| inputs.iter().map(|point| point[axis]).collect()).collect();
        let values = pool.evaluate(&Walk::evaluation(batch.program.clone(), batch.params.clone(), state))?;
        for (index, (inputs, weight)) in inputs.into_iter().zip(weights).enumerate() {
            let finite =
                |row: &Vec<f64>| if row[index].is_finite() { row[index] * weight * problem.factor } else { 0.0 };
            points.coordinates.push(
                problem
                    .variables_at(&batch.program.cube_point(inputs, &batch.params))
                    .into_iter()
                    .map(|variable| variable.1)
                    .collect(),
            );
            points.weights.push(values[..shape.results].iter().map(finite).collect());
        }
    }
    Ok(points)
}

pub fn of_run(run: &Run) -> Sketch {
    let in_cube = |Drawn { batch, inputs, .. }: Drawn| {
        inputs.into_iter().map(move |inputs| batch.program.cube_point(inputs, &batch.params))
    };
    of_points(
        &run.problem,
        &draw(run, SKETCHED).into_iter().flat_map(in_cube).collect::<Vec<_>>(),
        run.state.strategy.outlines(),
    )
}

/// `points` and `outlines` are in the unit cube.
pub fn of_points(problem: &Problem, points: &[Vec<f64>], outlines: Vec<Outline>) -> Sketch {
    let project = |point: &[f64]| {
        let variables = problem.variables_at(point);
        [variables[0].1, variables.get(1).map_or(0.0, |variable| variable.1)]
    };
    // Straight lines in the cube may be curved in the variables.
    let bend = |outline: Outline| {
        let steps = (32 / outline.len()).max(1);
        let between = |pair: &[[f64; 2]], step: usize| {
            let along = |axis: usize| pair[0][axis] + (pair[1][axis] - pair[0][axis]) * step as f64 / steps as f64;
            project(&(0..problem.axes()).map(|axis| if axis < 2 { along(axis) } else { 0.5 }).collect::<Vec<_>>())
        };
        outline.windows(2).flat_map(|pair| (0..=steps).map(move |step| between(pair, step))).collect()
    };
    Sketch {
        variables: problem.shape.variables.iter().take(2).map(|variable| variable.0.clone()).collect(),
        points: points.iter().map(|point| project(point)).collect(),
        outlines: outlines.into_iter().map(bend).collect(),
    }
}
