//! Fits control coefficients and the results' scales, on points that stay out of the estimate and so cannot bias it.

use crate::problem::Problem;
use crate::stats::triangle::{Triangle, dot};
use crate::stats::{Moments, Spread, finite_or_zero, ratio};

/// What varies by less than this part of its size, some ten roundings of f32, counts as constant.
const CONSTANT: f64 = 1e-6;
/// Keeps controls that repeat each other from doing harm, and is far below any correlation that matters.
const RIDGE: f64 = 1e-9;

/// `values` has a row for each result and then for each control.
pub fn fit(problem: &mut Problem, values: &[Vec<f64>]) {
    let shape = problem.shape.clone();
    if shape.results + shape.controls.len() == 1 {
        return;
    }
    let standardise = |row: &Vec<f64>| {
        let moments = Moments::of(row.iter().copied().map(finite_or_zero));
        (moments, Vec::from_iter(row.iter().map(|&value| ratio(finite_or_zero(value) - moments.mean, moments.spread))))
    };
    let rows: Vec<(Moments, Vec<f64>)> =
        values[..shape.results + shape.controls.len()].iter().map(standardise).collect();
    let (results, controls) = rows.split_at(shape.results);
    let size = |own: &Moments| own.deviation(Spread::AboutMean).max(CONSTANT * own.abs_mean);
    problem.set_scales(results.iter().map(|(own, _)| if shape.covariance { size(own) } else { own.abs_mean }));
    if shape.coefficients.len() < controls.len() {
        let correlation = |i: usize, j: usize| dot(&controls[i].1, &controls[j].1) + if i == j { RIDGE } else { 0.0 };
        let (correlations, first) =
            (Triangle::from_fn(controls.len(), correlation), problem.shape.first_scale + results.len());
        for ((moments, result), coefficients) in results.iter().zip(problem.params[first..].chunks_mut(controls.len()))
        {
            let solution = correlations.solve(&Vec::from_iter(controls.iter().map(|control| dot(&control.1, result))));
            for ((coefficient, part), (control, _)) in coefficients.iter_mut().zip(solution).zip(controls) {
                let varies = control.deviation(Spread::AboutMean) > CONSTANT * control.abs_mean;
                *coefficient = if varies { part * moments.spread / control.spread } else { 0.0 };
            }
        }
    }
}

/// The size of the target at each point, but for any controls.
pub fn heights(problem: &Problem, values: &[Vec<f64>]) -> Vec<f64> {
    let scales = if problem.shape.results == 1 { &[1.0] } else { &problem.params[problem.shape.first_scale..] };
    let results = values.iter().zip(scales).take(problem.shape.results);
    let height = |index: usize| results.clone().map(|(row, scale)| finite_or_zero(row[index] * scale).abs()).sum();
    (0..values[0].len()).map(height).collect()
}
