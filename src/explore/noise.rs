//! Measures the rounding in a closure's values, which shows if it computes in single precision.
//!
//! Along a short line, the differences of a smooth function shrink from one order to the next. Those of its rounding
//! errors do not (Moré and Wild, SIAM J. Sci. Comput. 33, 1292).

use super::explorer::Explorer;
use crate::failure::Result;
use crate::problem::Problem;
use crate::sampling::Coordinate;
use crate::stats::{quadrature, ratio};

/// The lines start at the highest even points, and the middle one of their findings counts: one may cross a kink.
const LINES: usize = 3;
const POINTS: usize = 9;
/// In logits: long enough that a gentle slope changes a value in f32, and short beside all but the sharpest peaks.
const STEP: f64 = 3.7e-4;
/// The orders, each with the root of the sum of its squared coefficients. With noise, the second finds at least this
/// part of what the first does.
const ORDERS: [(usize, f64); 2] = [(4, 8.37), (6, 30.4)];
const LEVEL: f64 = 1.0 / 8.0;
/// As parts of the value. Less is the rounding of f64, and more is not rounding: half precision has 3e-4.
const NOISE: std::ops::Range<f64> = 1e-13..2e-3;

/// The calls that it takes.
pub const CALLS: u64 = (LINES * (POINTS + 1)) as u64;

/// The first value comes again at the end. If it has changed, the function is random, and its scatter is in the error.
fn relative_noise(values: &[f64]) -> f64 {
    let [coarse, fine] = ORDERS.map(|(order, norm)| {
        let differenced = |row: Vec<f64>, _| Vec::from_iter(row.windows(2).map(|pair| pair[1] - pair[0]));
        let differences = (0..order).fold(values[..POINTS].to_vec(), differenced);
        differences.iter().copied().fold(0.0, quadrature) / (differences.len() as f64).sqrt() / norm
    });
    let noise = ratio(fine, values[0].abs());
    if values[0] == values[POINTS] && fine > LEVEL * coarse && NOISE.contains(&noise) { noise } else { 0.0 }
}

/// The rounding of one value as a part of its size, in the result that has most. `rows` are even points.
pub fn measure(
    problem: &Problem,
    explorer: &mut Explorer,
    rows: &[Vec<Coordinate>],
    heights: &[f64],
) -> Result<Option<f64>> {
    let mut highest = Vec::from_iter(0..heights.len());
    if highest.len() < LINES {
        return Ok(None);
    }
    highest.select_nth_unstable_by(LINES - 1, |&a, &b| heights[b].total_cmp(&heights[a]));
    let along = |row: &Vec<Coordinate>| {
        let line = |start: usize| {
            (0..=POINTS).map(move |step| Coordinate::from_logit(row[start].logit() + STEP * (step % POINTS) as f64))
        };
        highest[..LINES].iter().copied().flat_map(line).collect()
    };
    let program = problem.shape.uncontrolled.as_ref().unwrap_or(&problem.shape.program);
    let values = explorer.probe(problem, program, &Vec::from_iter(rows.iter().map(along)))?;
    let of_result = |row: &Vec<f64>| {
        let mut found = Vec::from_iter(row.chunks(POINTS + 1).map(relative_noise));
        found.sort_by(f64::total_cmp);
        found[LINES / 2]
    };
    Ok(values[..problem.shape.results].iter().map(of_result).reduce(f64::max).filter(|&noise| noise > 0.0))
}
