//! Runs a mean under a weight.

use std::time::Instant;

use super::checkpoint::{ChainState, Checkpoint};
use super::report::{complete, with_interval};
use super::state::fixed_precision;
use super::watch::Watch;
use super::{Settings, audit, sketch};
use crate::backend::{Pool, Walk};
use crate::error::{Error, Result};
use crate::estimate::{Estimate, Quantity, Stop, TracePoint};
use crate::graph::Precision;
use crate::method::markov::{self, Findings, Host, Snapshot, Walkers};
use crate::problem::Problem;
use crate::stats::{Code, ONE_SIGMA, mean_and_error, quadrature, student_factor};

const AUDITED_WALKERS: usize = 4096;

struct Driver<'a, 'w> {
    settings: &'a Settings,
    pool: &'a mut Pool,
    watch: &'a mut Watch<'w>,
    checkpoint: Option<&'a mut Checkpoint>,
    precision: Precision,
    start: Instant,
    /// The seconds before a checkpoint was resumed.
    earlier: f64,
    cost: u64,
    used: u64,
    trace: Vec<TracePoint>,
    stop: Stop,
}

fn quantities(findings: &Findings) -> impl Iterator<Item = Quantity> {
    findings.means.iter().map(|&pair| quantity(pair, findings))
}

fn quantity((value, sigma): (f64, f64), findings: &Findings) -> Quantity {
    Quantity::new(value, sigma * student_factor(findings.report.chains as f64 - 1.0, ONE_SIGMA), 0.0)
}

impl Driver<'_, '_> {
    fn seconds(&self) -> f64 {
        self.earlier + self.start.elapsed().as_secs_f64()
    }
}

impl Host for Driver<'_, '_> {
    fn walk(&mut self, walk: &Walk) -> Result<Vec<Vec<f64>>> {
        self.used += walk.walkers() as u64 * u64::from(walk.steps);
        self.pool.walk(walk)
    }

    fn remaining(&self) -> u64 {
        self.settings.budget().saturating_sub(self.used)
    }

    fn opening_budget(&self) -> Option<u64> {
        // The clock is not read here, since every rank must size its chains alike.
        let in_time = self.settings.seconds.map_or(u64::MAX, |seconds| (seconds * 4e8 / self.cost as f64) as u64);
        self.settings.is_open_ended().then(|| self.remaining().min(in_time.clamp(1 << 15, 1 << 23)))
    }

    fn retrace(&mut self, findings: &Findings, left_out: u64) {
        let point = |Quantity { value, error, .. }| TracePoint { evaluations: self.used - left_out, value, error };
        self.trace.extend(quantities(findings).next().map(point));
    }

    fn keep(&mut self, snapshot: &dyn Fn() -> Snapshot) -> Result<()> {
        let (precision, used, seconds) = (self.precision, self.used, self.seconds());
        let Some(checkpoint) = &mut self.checkpoint else { return Ok(()) };
        checkpoint.hold_chains(ChainState {
            snapshot: snapshot(),
            precision,
            used,
            seconds,
            trace: self.trace.clone(),
        });
        checkpoint.save_if_due(Vec::new)
    }

    fn goes_on(&mut self, findings: Option<&Findings>) -> bool {
        let results: Vec<Quantity> = findings.into_iter().flat_map(quantities).collect();
        let seconds = self.seconds();
        let progress = &mut self.watch.progress;
        progress.evaluations = self.used;
        progress.fraction = (self.used as f64 / self.settings.budget() as f64)
            .max(self.settings.seconds.map_or(0.0, |limit| seconds / limit));
        progress.estimate = results.first().copied().or(progress.estimate);
        if !self.watch.report(0) {
            self.stop = Stop::Interrupted;
        }
        if let Some(&Quantity { value, error, .. }) = results.first() {
            if self.trace.last().is_none_or(|last| self.used > last.evaluations + last.evaluations / 32) {
                self.trace.push(TracePoint { evaluations: self.used, value, error });
            }
            // Chains that are still short disagree, which is no reason to stop with a warning.
            let sound = findings.is_some_and(|findings| findings.warning.is_none()) || self.used > 1 << 26;
            if self.settings.is_met(&results) == Some(true) && sound {
                self.stop = Stop::Tolerance;
            } else if self.settings.seconds.is_some_and(|limit| seconds >= limit) {
                self.stop = Stop::Time;
            }
        }
        let stops = self.pool.cluster.gather(Ok(self.stop)).unwrap_or(vec![Stop::Interrupted]);
        self.stop = stops.into_iter().find(|&stop| stop != Stop::Samples).unwrap_or(Stop::Samples);
        self.stop == Stop::Samples
    }
}

pub fn run(
    problem: &Problem,
    settings: &Settings,
    seed: u64,
    pool: &mut Pool,
    watch: &mut Watch,
    checkpoint: Option<&mut Checkpoint>,
    start: Instant,
) -> Result<Estimate> {
    if problem.log_factor == f64::NEG_INFINITY {
        return Err(Error::input("the domain has no volume, so there is no mean"));
    }
    let program = &problem.shape.program;
    if !settings.is_open_ended() {
        pool.expect(settings.budget() as f64 * program.cost as f64, program);
    }
    // A chain cannot redo a step in another precision, so it takes f64 wherever there is any.
    let precision = fixed_precision(problem, settings)?.unwrap_or(
        if pool.cluster.gather(Ok(pool.lacks_f64(program)))?.contains(&true) { Precision::F32 } else { Precision::F64 },
    );
    let saved = checkpoint.as_ref().and_then(|checkpoint| checkpoint.chains());
    let (precision, used, earlier) = saved.map_or((precision, 0, 0.0), |own| (own.precision, own.used, own.seconds));
    let (snapshot, trace) = saved.map_or((None, Vec::new()), |own| (Some(own.snapshot.clone()), own.trace.clone()));
    let mut walkers = Walkers::new(problem, precision, seed, settings.nonfinite_is_zero);
    let (cost, stop) = (program.cost + 20 * program.inputs as u64, Stop::Samples);
    let mut driver = Driver { settings, pool, watch, checkpoint, precision, start, earlier, cost, used, trace, stop };
    let findings = markov::run(&mut walkers, &mut driver, (settings.method, &settings.tuning), snapshot)?;
    let (seconds, Driver { used, trace, stop, .. }) = (driver.seconds(), driver);

    let points: Vec<Vec<f64>> = (0..walkers.count())
        .step_by(walkers.count().div_ceil(AUDITED_WALKERS))
        .map(|walker| walkers.cube_point(walker))
        .collect();
    let rounding = rounding(problem, precision, &points, pool)?;
    let floor = audit::floor(program, precision);
    let freedom = findings.report.chains as f64 - 1.0;
    let rounded = |quantity: Quantity, bias: f64| {
        with_interval(
            Quantity::new(quantity.value, quantity.statistical_error, quadrature(bias, floor * quantity.value)),
            freedom,
            settings,
        )
    };
    let results = quantities(&findings).zip(&rounding).map(|(quantity, &bias)| rounded(quantity, bias)).collect();
    let mut estimate = Estimate::new(results, settings.method, pool.info(program, precision), precision, seed, stop);
    if let Some((log, relative)) = findings.log_integral {
        let (log, bias) = (log + problem.log_factor, rounding[problem.shape.results]);
        let integral = log.exp().copysign(problem.factor);
        estimate.log_weight_integral = Some(rounded(quantity((log, relative), &findings), bias));
        estimate.weight_integral = integral
            .is_normal()
            .then(|| rounded(quantity((integral, relative * integral.abs()), &findings), bias * integral));
    }
    estimate.sketch =
        settings.sketch.then(|| sketch::of_points(problem, &[&walkers.footprints[..], &points].concat(), Vec::new()));
    (estimate.evaluations, estimate.seconds, estimate.trace) = (used, seconds, trace);
    (estimate.warnings, estimate.chains) = (findings.warning.into_iter().collect(), Some(findings.report));
    if let Some(name) = problem.crowded_limit(precision, &points) {
        estimate.warnings.push(
            Code::Unbounded.warn(format!("the chains ran as far towards a limit of {name} as {precision} allows")),
        );
    }
    estimate.nonfinite = walkers.zeroed;
    estimate
        .warnings
        .extend((walkers.zeroed > 0).then(|| {
            Code::NonFinite.warn(format!("{} values were NaN or infinite, and counted as 0", walkers.zeroed))
        }));
    complete(&mut estimate, problem, settings, pool)?;
    Ok(estimate)
}

/// The bias that f32 gives each mean, and then the weight's logarithm, from the final walkers in both precisions.
fn rounding(problem: &Problem, precision: Precision, points: &[Vec<f64>], pool: &mut Pool) -> Result<Vec<f64>> {
    let (program, results) = (&problem.shape.program, problem.shape.results);
    if precision == Precision::F64 || program.wgsl().is_some() {
        return Ok(vec![0.0; results + 1]);
    }
    let state = (0..program.inputs).map(|axis| points.iter().map(|point| point[axis]).collect()).collect();
    let walk = Walk::evaluation(program.clone(), problem.params.clone(), state);
    let (double, single) = (pool.evaluate(&walk)?, pool.walk(&Walk { precision, ..walk })?);
    let gap = |row: usize, index: usize| {
        Some(single[row][index] - double[row][index]).filter(|gap| gap.is_finite()).unwrap_or(0.0)
    };
    let bias = |row: usize| {
        let mean = mean_and_error(double[row].iter().copied().filter(|value| value.is_finite())).0;
        // A wrong weight moves a mean by its covariance with the formula.
        let through_weight = |index: usize| {
            Some((double[row][index] - mean) * gap(results, index)).filter(|part| row < results && part.is_finite())
        };
        let (bias, error) =
            mean_and_error((0..points.len()).map(|index| gap(row, index) + through_weight(index).unwrap_or(0.0)));
        quadrature(bias, error)
    };
    Ok((0..=results).map(bias).collect())
}
