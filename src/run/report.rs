//! From a run's sums to an estimate with its errors.

use super::Settings;
use super::state::Run;
use crate::backend::Pool;
use crate::error::{Error, Result};
use crate::estimate::{Estimate, Grid, Histogram, Quantity, Stop};
use crate::graph::Precision;
use crate::method::{Iteration, Method, Phase};
use crate::problem::Problem;
use crate::stats::{Code, ONE_SIGMA, Sum, Summary, quadrature, student_factor};

/// f32 rounding above this part of the value is worth a warning, where it is most of the error.
const POOR_ROUNDING: f64 = 2e-5;

/// Adds the interval at the level that was asked for.
pub fn with_interval(quantity: Quantity, freedom: f64, settings: &Settings) -> Quantity {
    let interval = settings.confidence.map(|level| {
        let statistical =
            quantity.statistical_error * student_factor(freedom, level) / student_factor(freedom, ONE_SIGMA);
        let half = quadrature(statistical, quantity.rounding_error * student_factor(f64::INFINITY, level));
        [quantity.value - half, quantity.value + half]
    });
    Quantity { interval, ..quantity }
}

/// What integrals and means under a weight report alike.
pub fn complete(estimate: &mut Estimate, problem: &Problem, settings: &Settings, pool: &Pool) -> Result<()> {
    if estimate.results.iter().any(|result| !result.value.is_finite() || !result.error.is_finite()) {
        return Err(Error::Method("the result is beyond the range of f64; rescale the integrand".into()));
    }
    estimate.is_array = problem.shape.is_array;
    estimate.confidence = settings.confidence;
    estimate.tolerance_met = settings.is_met(&estimate.results);
    estimate
        .results
        .iter_mut()
        .zip(&problem.exact)
        .for_each(|(result, &exact)| result.exact = exact.is_finite().then_some(exact));
    let Estimate { results, warnings, .. } = estimate;
    let poor =
        |result: &&Quantity| result.rounding_error > result.statistical_error.max(POOR_ROUNDING * result.value.abs());
    if let Some(result) = results
        .iter()
        .find(poor)
        .filter(|_| estimate.precision == Precision::F32 && estimate.tolerance_met != Some(true))
    {
        warnings.push(
            Code::Rounding.warn(format!("rounding in f32 is most of the error, at {:.1e}", result.rounding_error)),
        );
    }
    let held = settings.against_tolerance(results).filter(|_| estimate.stop != Stop::Interrupted).unwrap_or_default();
    if let Some((result, allowed)) = held.into_iter().find(|(result, allowed)| result.error > *allowed) {
        warnings.push(match result.rounding_error >= allowed {
            true => Code::BelowFloor.warn(format!(
                "the tolerance of {allowed:.1e} is below {}'s rounding error of {:.1e}",
                estimate.precision, result.rounding_error
            )),
            false => {
                Code::NotMet.warn(format!("the error is {:.1e}, against a tolerance of {allowed:.1e}", result.error))
            }
        });
    }
    warnings.extend(problem.shape.warnings.iter().chain(&pool.warnings).cloned());
    Ok(())
}

impl Run<'_> {
    fn statistical_error(&self, summary: &Summary, output: usize) -> f64 {
        let shape = &self.problem.shape;
        let jumps =
            shape.program.external.is_none().then_some(shape.jumps).or((output >= shape.results).then_some(true));
        let blind = match self.state.strategy.method() {
            Method::Midpoint => 0.5 * summary.samples.grain * f64::from(jumps != Some(false)),
            _ => summary.samples.blind_spot(summary.sigma, jumps.map(|jumps| jumps || output >= shape.results)),
        };
        // On a line, every scrambling of Sobol points can miss the same sliver beside a jump.
        let is_sobol = matches!(self.state.strategy.method(), Method::Qmc | Method::VegasQmc);
        let blind = if is_sobol && jumps == Some(true) && self.problem.axes() == 1 { 4.0 * blind } else { blind };
        quadrature(summary.error(self.state.has_long_tail), blind)
    }

    pub(super) fn quantity(&self, summary: &Summary, output: usize) -> Quantity {
        let factor = self.problem.factor;
        let rounding = summary.samples.abs * self.state.rounding.relative(output);
        Quantity::new(
            factor * summary.value,
            factor.abs() * self.statistical_error(summary, output),
            factor.abs() * rounding,
        )
    }

    /// For every output; none until there is an estimate.
    pub fn quantities(&self) -> Vec<Quantity> {
        self.state
            .strategy
            .summaries()
            .iter()
            .enumerate()
            .map(|(output, summary)| self.quantity(summary, output))
            .collect()
    }

    fn iterations(&self) -> Vec<Iteration> {
        let (factor, per_point) = (self.problem.factor, self.problem.shape.evaluations_per_point);
        let iteration = |&(phase, sum): &(Phase, Sum)| Iteration {
            phase,
            evaluations: sum.count * per_point,
            value: factor * sum.value,
            error: factor.abs() * self.statistical_error(&sum.into(), 0),
        };
        self.state.ledger.iterations.iter().map(iteration).collect()
    }

    fn covariance(&self, summaries: &[Summary], results: &[Quantity]) -> Vec<Vec<f64>> {
        let scales = &self.problem.params[self.problem.first_scale()..];
        let scaled = |result: usize| summaries[result].sigma * scales[result];
        // From the variance of each pair's sum, which works the same for every method.
        let correlation = |row: usize, column: usize| {
            let both = summaries[results.len() + row * (row - 1) / 2 + column].sigma;
            crate::stats::ratio(
                both.powi(2) - scaled(row).powi(2) - scaled(column).powi(2),
                2.0 * scaled(row) * scaled(column),
            )
            .clamp(-1.0, 1.0)
        };
        let entry = |i: usize, j: usize| {
            results[i].statistical_error
                * results[j].statistical_error
                * if i == j { 1.0 } else { correlation(i.max(j), i.min(j)) }
        };
        (0..results.len()).map(|i| (0..results.len()).map(|j| entry(i, j)).collect()).collect()
    }

    fn histograms(&self, quantities: &[Quantity]) -> Vec<Histogram> {
        let histograms = self.problem.shape.histograms.iter().map(|shape| {
            let ([low, high], bins) = (shape.range, &quantities[shape.first_output..][..shape.bins]);
            Histogram {
                formula: shape.formula.clone(),
                edges: (0..=shape.bins).map(|edge| low + (high - low) * edge as f64 / shape.bins as f64).collect(),
                values: bins.iter().map(|bin| bin.value).collect(),
                errors: bins.iter().map(|bin| bin.error).collect(),
            }
        });
        histograms.collect()
    }

    /// The estimate as it stands. A run cancelled during warm-up gives its last iteration, with a warning.
    pub fn estimate(&self, pool: &Pool) -> Result<Estimate> {
        let Self { problem, settings, state } = self;
        let shape = &problem.shape;
        let mut summaries = state.strategy.summaries();
        if problem.factor == 0.0 {
            summaries = vec![Sum::default().into(); shape.program.outputs.len()];
        } else if summaries.is_empty() {
            summaries = state.ledger.latest.iter().map(|&sum| sum.into()).collect();
        }
        if summaries.is_empty() {
            return Err(Error::Interrupted);
        }
        let quantities: Vec<Quantity> =
            summaries.iter().enumerate().map(|(output, summary)| self.quantity(summary, output)).collect();
        let results = quantities
            .iter()
            .zip(&summaries)
            .take(shape.results)
            .map(|(&quantity, summary)| with_interval(quantity, summary.freedom, settings));
        let (device, stop) = (pool.info(&shape.program, state.precision), state.stop.unwrap_or(Stop::Interrupted));
        let mut estimate =
            Estimate::new(results.collect(), state.strategy.method(), device, state.precision, state.seed, stop);

        estimate.iterations = self.iterations();
        (estimate.consistency, estimate.warnings) = self.examine(&summaries, &estimate, pool);
        estimate.covariance = shape.covariance.then(|| self.covariance(&summaries, &estimate.results));
        estimate.histograms = self.histograms(&quantities);
        estimate.grid = state.strategy.map().map(Grid);
        (estimate.evaluations, estimate.seconds, estimate.nonfinite) =
            (self.evaluations(), state.seconds, state.nonfinite);
        (estimate.notes, estimate.trace) = (state.notes.clone(), state.trace.clone());
        if state.precision == Precision::F64 && pool.lacks_f64(&shape.program) {
            estimate.notes.push("the GPU has no f64, so the CPU took over".into());
        }
        complete(&mut estimate, problem, settings, pool)?;
        Ok(estimate)
    }
}
