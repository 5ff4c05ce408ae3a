//! From a run's sums to an estimate with its errors and warnings.

use std::time::Instant;

use super::account;
use super::precision::audit_chains;
use super::schedule::{self, Stage};
use super::settings::Settings;
use super::state::Run;
use crate::backend::cluster::Cluster;
use crate::backend::{DeviceInfo, Pool};
use crate::diagnose::{self, rounding, tolerance};
use crate::estimate::{Derivative, Estimate, Grid, Histogram, Quantity, Stop};
use crate::explore::Explorer;
use crate::failure::{Failure, Result};
use crate::graph::Precision;
use crate::halt;
use crate::method::{Iteration, Logged};
use crate::stats::{Code, ONE_SIGMA, Sum, quadrature, ratio, student_factor};

/// Adds the interval at the level that was asked for.
fn with_interval(quantity: Quantity, freedom: f64, settings: &Settings) -> Quantity {
    let interval = settings.confidence.map(|level| {
        let statistical =
            quantity.statistical_error * student_factor(freedom, level) / student_factor(freedom, ONE_SIGMA);
        let half = quadrature(statistical, quantity.rounding_error * student_factor(f64::INFINITY, level));
        [quantity.value - half, quantity.value + half]
    });
    Quantity { interval, ..quantity }
}

fn iterations(run: &Run) -> Vec<Iteration> {
    let iteration = |&Logged { phase, sum }: &Logged| {
        let Quantity { value, statistical_error: error, .. } = diagnose::quantity(&run.evidence(), &sum.into(), 0);
        Iteration { phase, evaluations: sum.count * run.problem.shape.evaluations_per_point, value, error }
    };
    run.state.ledger.iterations.iter().map(iteration).collect()
}

/// From the variance of each pair's sum, which works the same for every method.
fn covariance(run: &Run, results: &[Quantity]) -> Vec<Vec<f64>> {
    let scaled =
        |result: usize| run.summaries[result].sigma * run.problem.params[run.problem.shape.first_scale + result];
    let correlation = |row: usize, column: usize| {
        let (both, a, b) =
            (run.summaries[results.len() + row * (row - 1) / 2 + column].sigma, scaled(row), scaled(column));
        ratio(both * both - a * a - b * b, 2.0 * a * b).clamp(-1.0, 1.0)
    };
    let entry = |i: usize, j: usize| {
        results[i].statistical_error
            * results[j].statistical_error
            * if i == j { 1.0 } else { correlation(i.max(j), i.min(j)) }
    };
    let values = run.problem.shape.values;
    (0..values).map(|i| (0..values).map(|j| entry(i, j)).collect()).collect()
}

fn histograms(run: &Run, quantities: &[Quantity]) -> Vec<Histogram> {
    let mut rest = &quantities[run.problem.shape.program.outputs.len().min(quantities.len())..];
    let histograms = run.problem.shape.histograms.iter().map(|shape| {
        let bins;
        (bins, rest) = rest.split_at(shape.bins());
        Histogram {
            formula: shape.formula.clone(),
            edges: shape.edges.clone(),
            values: bins.iter().map(|bin| bin.value).collect(),
            errors: bins.iter().map(|bin| bin.error).collect(),
        }
    });
    histograms.collect()
}

/// The weight's integral, where it is in range, and its logarithm, from that over the cube.
fn weight_integral(run: &Run, log: Quantity) -> (Option<Quantity>, Option<Quantity>) {
    let log = Quantity::new(log.value + run.problem.log_volume, log.statistical_error, log.rounding_error);
    let (size, freedom) = (log.value.exp(), run.summaries[0].freedom);
    let integral =
        Quantity::new(size * run.problem.orientation, size * log.statistical_error, size * log.rounding_error);
    (
        size.is_normal().then(|| with_interval(integral, freedom, run.settings)),
        Some(with_interval(log, freedom, run.settings)),
    )
}

/// `None` if the time runs out first, or if a cancelled run would have to wait for it.
fn promptly<T>(cluster: Cluster, deadline: Option<Instant>, check: impl FnOnce() -> Result<T>) -> Result<Option<T>> {
    match halt::with_grace(schedule::AFTER_A_SIGNAL, || halt::until(deadline, || cluster.stoppable(check))) {
        Err(Failure::Interrupted) => Ok(None),
        outcome => outcome.map(Some),
    }
}

/// The estimate as it stands. A run cancelled during warm-up gives its last iteration, with a warning.
pub fn estimate(mut run: Run, device: DeviceInfo, pool: &mut Pool) -> Result<Estimate> {
    let (shape, precision, is_warming_up) = (run.problem.shape.clone(), run.state.precision, !run.has_estimate());
    let has_no_samples = run.problem.factor == 0.0 || run.state.sums.is_some();
    if has_no_samples {
        run.summaries = vec![Sum::default().into(); shape.program.width()];
    } else if is_warming_up {
        let latest = Some(run.state.ledger.latest.clone()).filter(|sums| !sums.is_empty());
        let mut sums = latest.unwrap_or_else(|| run.state.strategy.planner.provisional());
        sums.resize(shape.program.width() * sums.len().min(1), Sum::default());
        run.summaries = sums.into_iter().map(Into::into).collect();
    }
    let chains = run.state.strategy.planner.chains();
    let (cluster, deadline) = (pool.cluster, schedule::deadline(&run, Stage::End));
    let is_audited = promptly(cluster, deadline, || audit_chains(&mut run, pool))?.is_some();
    let (quantities, Run { problem, settings, state, .. }) = (run.quantities(run.summaries.len()), &run);
    let result = |output: usize| {
        let exact = problem.exact.get(output).copied().filter(|exact| exact.is_finite());
        Some(Quantity { exact, ..with_interval(*quantities.get(output)?, run.summaries[output].freedom, settings) })
    };
    let results: Vec<Quantity> =
        (0..shape.results).map(result).collect::<Option<_>>().ok_or_else(|| match state.stop {
            Some(Stop::Time) => schedule::out_of_time(),
            _ => Failure::Interrupted,
        })?;
    if results.iter().any(|result| !result.value.is_finite() || !result.error.is_finite()) {
        return Err(Failure::Method("the result is beyond the range of f64; rescale the integrand".into()));
    }

    let (mut explorer, stop) = (Explorer::new(pool), state.stop.unwrap_or(Stop::Interrupted));
    // Whoever cancels a run wants no more calls.
    explorer.allowed = if problem.is_black_box() && stop == Stop::Interrupted { 0 } else { u64::MAX };
    let warnings = match (has_no_samples, is_warming_up) {
        (true, _) => Some(Vec::new()),
        (_, true) => Some(vec![Code::MapUnsettled.warn("the run ended during warm-up")]),
        _ => promptly(cluster, deadline, || diagnose::warnings(&run.evidence(), &results, &mut explorer))?,
    };
    let is_unaccounted = !has_no_samples && !is_warming_up && explorer.allowed > 0 && account::is_owed(&run);
    let is_cut_short =
        !is_audited || is_unaccounted || warnings.is_none() || run.evidence().survey.is_cut_short.is_some();
    let mut warnings = warnings.unwrap_or_else(|| Vec::from_iter(diagnose::of_samples(&run.evidence(), shape.target)));
    if is_cut_short {
        let seen = "the run ended before the integrand was fully examined, so the error may be far too small";
        warnings.retain(|warning| warning.code != Code::UnreadTerm.name());
        warnings.insert(0, Code::UnreadTerm.advise(seen, "allow more time"));
    }
    let outside =
        promptly(cluster, deadline, || diagnose::outside::notes(&run.evidence(), &mut explorer))?.unwrap_or_default();
    let (allowed, calls) = (settings.allowed(&results), u64::from(problem.is_black_box()) * explorer.used);
    let log_integral = quantities.get(shape.results).filter(|_| chains.is_some());
    let (weight_integral, log_weight_integral) = log_integral.map_or((None, None), |&log| weight_integral(&run, log));
    let is_single = rounding::is_single(run.evidence().survey);
    let noise = run.evidence().survey.noise.filter(|_| is_single);
    let noise = noise.map(|noise| {
        format!("the function rounds its values by about {noise:.0e} of their size, which is in the error")
    });
    let is_met = stop != Stop::Divergent && results.iter().zip(&allowed).all(|(own, most)| own.error <= *most);
    let mut estimate = Estimate {
        value: results[0].value,
        error: results[0].error,
        is_array: shape.is_array,
        is_complex: shape.is_complex,
        warnings,
        notes: [&problem.definition.notes[..], &outside, &state.notes, noise.as_slice()].concat(),
        evaluations: run.evaluations() + calls * shape.evaluations_per_point,
        seconds: state.seconds,
        method: if state.sums.is_some() { settings.method } else { state.strategy.method() },
        device,
        precision: if is_single { Precision::F32 } else { precision },
        seed: run.seed,
        stop,
        tolerance_met: settings.tolerance().map(|_| is_met),
        confidence: settings.confidence,
        consistency: diagnose::consistency(&run.evidence()),
        iterations: iterations(&run),
        trace: state.trace.clone(),
        nonfinite: state.ledger.nonfinite,
        covariance: shape.covariance.then(|| covariance(&run, &results)),
        histograms: histograms(&run, &quantities),
        grid: state.ledger.map.clone().map(|map| match run.problem.is_fitted() {
            true => Grid::untrained(run.problem.plain.program.inputs),
            false => Grid { map, change_of_variable: state.change_of_variable.clone() },
        }),
        points: None,
        events: None,
        sketch: None,
        chains: chains.map(|chains| chains.report),
        weight_integral,
        log_weight_integral,
        log_value: None,
        log_error: None,
        derivatives: Vec::new(),
        results,
    };
    estimate
        .warnings
        .extend(tolerance::check(&estimate, &allowed, problem.is_black_box()).chain(shape.warnings.iter().cloned()));
    let derivatives = estimate.results.split_off(shape.values);
    let derivative = |(by, results): (&Vec<String>, &[Quantity])| {
        let Quantity { value, error, .. } = results[0];
        Derivative { by: by.clone(), value, error, results: results.into(), relative: None }
    };
    estimate.derivatives =
        problem.definition.derivatives.iter().zip(derivatives.chunks(shape.values)).map(derivative).collect();
    Ok(estimate)
}
