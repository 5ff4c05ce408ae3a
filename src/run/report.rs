//! From a run's sums to an estimate with its errors and warnings.

use super::state::Run;
use super::{Settings, audit};
use crate::backend::Pool;
use crate::error::{Error, Result};
use crate::estimate::{Estimate, Grid, Histogram, Quantity, Stop};
use crate::graph::Precision;
use crate::method::{Iteration, Method, Phase};
use crate::problem::Problem;
use crate::sampling::philox::Stream;
use crate::stats::{Code, Consistency, ONE_SIGMA, Sum, Summary, Warning, diagnose, quadrature, student_factor};

/// The false-alarm rate of the test that iterations agree.
const LEAST_Q: f64 = 1e-4;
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
        quadrature(summary.error(self.state.has_long_tail), blind)
    }

    fn quantity(&self, summary: &Summary, output: usize) -> Quantity {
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

    pub fn doubts(&self, output: usize) -> Option<Warning> {
        self.diagnosis(self.state.strategy.summaries().get(output)?, output)
    }

    fn diagnosis(&self, summary: &Summary, output: usize) -> Option<Warning> {
        let shape = &self.problem.shape;
        let is_constant = shape.integrand.get(output).is_some_and(|&id| !shape.program.graph.nodes[id].varies);
        let samples = &summary.samples;
        diagnose(summary, samples.abs * self.state.rounding.relative(output))
            .filter(|_| !is_constant || samples.sigma > 0.0)
    }

    /// The variable, if there is one, at whose limit more of the integral is lost to rounding than the error allows.
    pub fn cut_off_singularity(&self) -> Option<&str> {
        let summaries = self.state.strategy.summaries();
        let errors: Vec<f64> = summaries
            .iter()
            .take(self.problem.shape.results)
            .enumerate()
            .map(|(output, summary)| self.quantity(summary, output).error / self.problem.factor.abs())
            .collect();
        self.problem.singular_limit(self.state.precision, &errors)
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

    /// Whether the iterations that had the final map or tree agree, and whether warm-up saw more than they did.
    fn consistency(&self, iterations: &[Iteration], first: &Summary) -> (Option<Consistency>, Option<Warning>) {
        let rounded =
            self.state.rounding.relative(0).max(audit::floor(&self.problem.shape.program, self.earliest_precision()));
        let rounding =
            (self.problem.factor * first.samples.abs).abs() * rounded.max(self.state.rounding.worst_thin_spot(0));
        let counted = iterations
            .iter()
            .zip(&self.state.ledger.iterations)
            .filter(|(round, _)| round.phase != Phase::Warmup && round.error > 0.0);
        let with_errors = |error: &dyn Fn(&Iteration, &Sum) -> f64| {
            let estimates =
                counted.clone().map(|(round, (_, sum))| (round.value, quadrature(error(round, sum), rounding)));
            Consistency::of(&estimates.collect::<Vec<_>>())
        };
        let consistency = with_errors(&|round, _| round.error);
        // An error that rests on few samples, or has missed rare ones, is too small by itself: no disagreement.
        let is_plain = matches!(self.state.strategy.method(), Method::Plain | Method::HitOrMiss);
        let pooled = if is_plain { self.problem.factor.abs() * first.samples.deviation() } else { 0.0 };
        let lenient = |round: &Iteration, sum: &Sum| {
            (round.error * student_factor(sum.freedom(), 0.9973) / 3.0).max(pooled / (sum.count as f64).sqrt())
        };
        let is_alarming =
            |found: &Consistency| found.q < LEAST_Q && with_errors(&lenient).is_some_and(|found| found.q < LEAST_Q);
        let disagreement = consistency
            .filter(is_alarming)
            .map(|consistency| format!("the iterations disagree, with χ²/dof {:.1}", consistency.chi2_per_dof));
        let ceiling = 1.01 * first.samples.abs + 5.0 * first.samples.sigma;
        let lost = self
            .state
            .ledger
            .iterations
            .iter()
            .any(|(_, sum)| sum.count >= 64 && sum.value.abs() - 6.0 * sum.sigma > ceiling);
        let lost = (lost && self.state.strategy.method() != Method::Midpoint)
            .then(|| "warm-up saw more of the integral than the estimate did".to_string());
        (consistency, disagreement.or(lost).map(|seen| Code::Inconsistent.warn(seen)))
    }

    fn earliest_precision(&self) -> Precision {
        super::state::fixed_precision(&self.problem, self.settings).ok().flatten().unwrap_or(Precision::F32)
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
        let mut warnings = Vec::new();
        if problem.factor == 0.0 {
            summaries = vec![Sum::default().into(); shape.program.outputs.len()];
        } else if summaries.is_empty() {
            summaries = state.ledger.latest.iter().map(|&sum| sum.into()).collect();
            warnings.push(Code::MapUnsettled.warn("the run ended during warm-up"));
        }
        let first = summaries.first().ok_or(Error::Interrupted)?;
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
        let (consistency, disagreement) = self.consistency(&estimate.iterations, first);
        for (result, summary) in summaries.iter().enumerate().take(shape.results).filter(|_| problem.factor != 0.0) {
            if let Some(mut warning) =
                self.diagnosis(summary, result).filter(|new| warnings.iter().all(|known| known.code != new.code))
            {
                if shape.is_array {
                    warning.message.insert_str(0, &format!("in result {}, ", result + 1));
                }
                warnings.push(warning);
            }
        }
        warnings.extend(disagreement.into_iter().chain(state.strategy.warning().filter(|_| self.has_estimate())));
        if state.precision == Precision::F32 && first.samples.abs == 0.0 && state.rounding.relative(0) > 1.0 {
            warnings.push(Code::Rounding.warn("values that are 0 in f32 are not in f64"));
        }
        if self.has_estimate() {
            let sizes = summaries
                .iter()
                .zip(&estimate.results)
                .map(|(summary, result)| [summary.samples.abs * problem.factor.abs(), result.error]);
            let stream = Stream { seed: state.seed, number: u64::MAX - 2 };
            warnings.extend(problem.cross_check(&sizes.collect::<Vec<_>>(), state.used, stream));
        }
        // A proposal that falls short looks like a singularity too.
        let has_gap = warnings.iter().any(|warning| warning.code == Code::ProposalGap.name());
        if let Some(name) = self.cut_off_singularity().filter(|_| !has_gap) {
            warnings.push(Code::SingularLimit.warn(format!(
                "part of the integral lies closer to a limit of {name} than {} can resolve",
                state.precision
            )));
        }
        if state.nonfinite > 0 {
            warnings.push(
                Code::NonFinite.warn(format!("{} values were NaN or infinite, and counted as 0", state.nonfinite)),
            );
        }
        estimate.warnings = warnings;
        estimate.consistency = consistency;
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
