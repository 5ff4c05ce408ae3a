//! Fits control coefficients and the scales of covariances, on points that stay out of the estimate and so cannot bias it.

use crate::method::{Context, Plan};
use crate::problem::Problem;
use crate::stats::triangle::{Triangle, dot};
use crate::stats::{Moments, Spread, ratio};

pub fn plan(context: &mut Context) -> Option<Plan> {
    let program = context.problem.shape.pilot.clone()?;
    let count = (context.remaining / 100).clamp(32, 4096).min(context.remaining / 4) as u32;
    let points = context.uniform_points(count);
    (count >= 4).then(|| Plan::Evaluate(context.evaluation(program, points)))
}

/// Sets an inverse scale for each result.
pub fn set_scales(problem: &mut Problem, sizes: impl IntoIterator<Item = f64>) {
    let (first, results) = (problem.first_scale(), problem.shape.results);
    for (inverse, size) in problem.params[first..first + results].iter_mut().zip(sizes) {
        if (1.0 / size).is_normal() {
            *inverse = 1.0 / size;
        }
    }
}

/// `values` has a row for each result and then for each control.
pub fn fit(problem: &mut Problem, values: &[Vec<f64>]) {
    let standardise = |row: &Vec<f64>| {
        let finite = row.iter().map(|&value| if value.is_finite() { value } else { 0.0 });
        let moments = Moments::of(finite.clone());
        (moments, finite.map(|value| ratio(value - moments.mean, moments.spread)).collect::<Vec<f64>>())
    };
    let rows: Vec<(Moments, Vec<f64>)> = values.iter().map(standardise).collect();
    let (results, controls) = rows.split_at(problem.shape.results);
    set_scales(
        problem,
        results.iter().map(|(moments, _)| moments.deviation(Spread::AboutMean).max(1e-6 * moments.abs_mean)),
    );
    if !problem.shape.fits_controls {
        return;
    }
    // Least squares. The ridge keeps controls that repeat each other, or are constant, from doing harm.
    let correlations =
        Triangle::from_fn(controls.len(), |i, j| dot(&controls[i].1, &controls[j].1) + if i == j { 1e-9 } else { 0.0 });
    let first = problem.first_scale() + results.len();
    for ((moments, result), coefficients) in results.iter().zip(problem.params[first..].chunks_mut(controls.len())) {
        let solution = correlations.solve(&controls.iter().map(|control| dot(&control.1, result)).collect::<Vec<_>>());
        for ((coefficient, part), (control, _)) in coefficients.iter_mut().zip(solution).zip(controls) {
            let varies = control.deviation(Spread::AboutMean) > 1e-6 * control.abs_mean;
            *coefficient = if varies { part * moments.spread / control.spread } else { 0.0 };
        }
    }
}
