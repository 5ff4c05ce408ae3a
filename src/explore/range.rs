//! Finds out whether a part of a formula overflows or underflows where that matters, and sees past it.

use super::explorer::Explorer;
use super::sample::{OFF_CENTRE, Sample};
use crate::failure::Result;
use crate::graph::{Id, Precision};
use crate::problem::Problem;
use crate::sampling::Coordinate;

/// A part of a formula mostly has its extremes at the first or the last corner. These are nearer than even points come.
const CORNER: f64 = 1e-6;
/// The points at which the plain formula is then compared with the wide one: enough to meet a fiftieth of the cube.
const COMPARED: u64 = 256;
/// As many again lie at these distances from a face, where `log(x^100)` underflows in a sliver. The last is a corner too.
const DEPTHS: [f64; 5] = [1e-3, 1e-6, 1e-9, 1e-12, 1e-15];
/// In nats: more than rounding makes two logarithms differ by; how far below the largest a value is still above the
/// floor of f64; and the least value of a result that is itself in range, with room for that.
const DIFFERENT: f64 = 1e-6;
const NEGLIGIBLE: f64 = 32.0;
const LEAST_RESULT: f64 = -670.0;

/// The nodes of a formula that are out of range at one of a few points.
fn strays(problem: &Problem) -> Vec<Id> {
    let points =
        [OFF_CENTRE, CORNER, 1.0 - CORNER, DEPTHS[DEPTHS.len() - 1]].map(|u| vec![Coordinate::new(u); problem.axes()]);
    let points = points.iter().filter(|_| problem.shape.has_wide_logs());
    points.flat_map(|point| problem.shape.out_of_range(&problem.nodes_at(point, Precision::F64))).collect()
}

/// Whether the plain formula loses a part of the integral that the wide one has.
pub fn needs_widening(problem: &Problem, explorer: &mut Explorer, seed: u64) -> Result<bool> {
    let (program, strays) = (&problem.shape.program, strays(problem));
    if strays.iter().all(|id| program.outputs.contains(id)) {
        return Ok(false);
    }
    // A constant that is out of range spoils even a peak that none of the points is near.
    let least = if strays.iter().any(|&id| !program.graph.nodes[id].varies) { f64::MIN } else { LEAST_RESULT };
    let (axes, mut log_volumes) = (problem.axes(), vec![0.0; COMPARED as usize]);
    let mut points = Sample::even(seed, axes, 2 * COMPARED).draw(0..2 * COMPARED as u32);
    for index in 0..COMPARED as usize {
        let (face, depth) = (index % (2 * axes), DEPTHS[index / (2 * axes) % DEPTHS.len()]);
        points[face / 2][COMPARED as usize + index] = Coordinate::new(depth).mirrored_if(face % 2 == 1);
        log_volumes.push(depth.ln());
    }
    let logs = explorer.evaluate(problem, &problem.shape.logs(), &points)?;
    let (wide, plain) = logs.split_at(logs.len() / 2);
    Ok(wide.iter().zip(plain).any(|(wide, plain)| {
        let masses = || wide.iter().zip(&log_volumes).map(|(log, volume)| log + volume);
        let largest = masses().filter(|log| log.is_finite()).fold(f64::MIN, f64::max);
        let matters = |log: f64| log.is_finite() && log > least.max(largest - NEGLIGIBLE);
        let agrees = |wide: f64, plain: f64| (wide - plain).abs() < DIFFERENT * wide.abs().max(1.0);
        masses().zip(wide.iter().zip(plain)).any(|(mass, (&wide, &plain))| matters(mass) && !agrees(wide, plain))
    }))
}
