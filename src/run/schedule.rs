//! How large the next round is, and when a run is over. Without a time limit, neither depends on a clock.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::settings::Settings;
use super::state::Run;
use crate::diagnose;
use crate::diagnose::tolerance::NEAR_ZERO;
use crate::estimate::{Quantity, Stop, TracePoint};
use crate::failure::{Failure, Result};
use crate::graph::Precision;
use crate::message::option;
use crate::method::{Design, POINTS_BESIDE_THE_ACCOUNT, Partial, evenness_power};
use crate::problem::Problem;
use crate::sampling::power_of_two_below;
use crate::stats::ratio;

/// Work is points times cost, where no point costs less than this. One core does about so much in a second.
const LEAST_COST: u64 = 32;
const WORK_PER_SECOND: f64 = 5e8;
/// These are from the rates and the host benchmark. A first round: its work, and the range of its points; and for a
/// closure, whose price is unknown, the range of any early one.
const FIRST_ROUND_WORK: u64 = 1 << 28;
const FIRST_ROUNDS: [u64; 2] = [4096, 1 << 22];
const CLOSURE_ROUNDS: [u64; 2] = [256, 1 << 18];
/// A long run's early rounds grow by this factor, to one in so many of it.
const EARLY_GROWTH: u64 = 8;
const ROUNDS_OF_A_LONG_RUN: u64 = 32;
/// An interruption loses a round, so its work passes the first of these, some seconds of a laptop, only as one part in so
/// many of what is done. The second takes a hundred GPUs a quarter of a second.
const ROUND_WORK: [u64; 2] = [1 << 37, 1 << 44];
const DONE_PER_LONG_ROUND: u64 = 6;
/// A time limit comes in about so many rounds, and the last part of it is left for the result.
const ROUNDS_IN_TIME: f64 = 8.0;
const LAST_PART: f64 = 0.01;
/// A run is to be over within a fifth or 0.3 s past its time limit, and half a second after a signal. These leave the
/// rest of that for work that cannot be stopped (stopping benchmark).
pub const AFTER_A_SIGNAL: Duration = Duration::from_millis(200);
const OVERTIME: [f64; 2] = [0.125, 0.15];
/// A round is dropped once it passes the time limit by this part and so many seconds, if there is an estimate without it.
const GRACE: [f64; 2] = [0.1, 0.05];
/// The parts of the time limit by which the reading is over, and the survey and any fit. The analysis of rounding may
/// take the third, and a split must be over by the fourth.
const SHARES: [f64; 4] = [0.6, 0.8, 0.125, 0.5];
/// In seconds. However short the limit, every phase may take so long; and however late it is, as after a GPU's start-up,
/// a run has so much of one core's work for its first estimate, in up to so many points.
const MOMENT: f64 = 0.1;
const FIRST_POINTS: u64 = 1 << 16;
/// These are from the blind-spot tests. No tolerance ends a run before this work, or else so many points: a rare region
/// needs its chance to show. An error that is not to be trusted keeps it looking for up to that work, until it has
/// taken so many times the points that it had then. A closure is taken to be so much dearer for each.
const LEAST_WORK: u64 = 1 << 23;
const ENOUGH_POINTS: u64 = 1 << 17;
const SEARCH_WORK: u64 = 1 << 30;
const SEARCH_FACTOR: u64 = 4;
const CLOSURE_PRICES: [u64; 2] = [4, 16];
/// That minimum is no more than one in so many of the budget, and enough for an error that is not warned of.
const BUDGET_PER_LEAST_POINT: u64 = 4;
const FEWEST_POINTS: u64 = 32;
/// The power lies between 1 + 1/d at a jump and 1 + 2/d where the integrand is smooth.
const STRATA_GAINS: [[f64; 2]; 2] = [[2.5, 4.0], [1.8, 2.0]];
/// A round aims this far past the tolerance (race).
const OVERSHOOT: f64 = 1.1;
/// Without a budget or a time, an integral that seems to be 0 is followed only if its tolerance could be met within this
/// work: a second or two.
const PATIENT_WORK: u64 = 1 << 33;
/// However late it is, a closure that takes its time gives an error from so many points.
const FEWEST_CALLS: u64 = 2;
/// With rounding so many times the statistical error, more points would gain 5%.
const ALL_ROUNDING: f64 = 3.0;
/// A picture cannot tell apart points of the trace that are nearer than one part in so many.
const TRACE_STEP: u64 = 32;

fn cost(run: &Run) -> u64 {
    run.problem.shape.program.cost.max(LEAST_COST)
}

/// What has a deadline of its own in a run with a time limit.
#[derive(Clone, Copy)]
pub enum Stage {
    Reading,
    /// The survey, and any fit.
    Preparation,
    Analysis,
    /// The account's search; and a split, after which the run begins again.
    Account,
    Split,
    /// One of so many points.
    Step(u64),
    /// The last checks, and all else.
    End,
}

fn end(limit: f64) -> f64 {
    limit + (OVERTIME[0] * limit).max(OVERTIME[1])
}

/// None if that is beyond the clock's range.
fn from_now(seconds: f64) -> Option<Instant> {
    Instant::now().checked_add(Duration::try_from_secs_f64(seconds.max(0.0)).ok()?)
}

/// The end of a run that has no problem yet.
pub fn first_deadline(settings: &Settings, start: Instant) -> Option<Instant> {
    from_now((end(settings.seconds?) - start.elapsed().as_secs_f64()).max(MOMENT))
}

pub fn out_of_time() -> Failure {
    Failure::Method("the time ran out before there was a result; give a longer " + option("time"))
}

/// The run's seconds must be up to date.
pub fn deadline(run: &Run, stage: Stage) -> Option<Instant> {
    let (limit, spent) = (run.settings.seconds?, run.state.seconds);
    let end = end(limit);
    // A dear formula may take long to compile, however few its points.
    let is_spared = run.problem.shape.program.is_closure() || !is_dear(run, MOMENT);
    let first_points = affordable(run, MOMENT).clamp(FEWEST_CALLS, FIRST_POINTS);
    let time = match stage {
        Stage::Reading => (SHARES[0] * limit).max(MOMENT),
        Stage::Preparation => (SHARES[1] * limit).max(2.0 * MOMENT),
        Stage::Analysis => end.min(spent + (SHARES[2] * limit).max(MOMENT)),
        Stage::Account => (SHARES[1] * limit).max(spent + MOMENT),
        Stage::Split => SHARES[3] * limit,
        Stage::Step(_) if run.has_estimate() => (1.0 + GRACE[0]) * limit + GRACE[1],
        Stage::Step(points) if is_spared && run.state.used + points <= first_points => return None,
        Stage::Step(_) => end,
        Stage::End => end.max(spent + MOMENT / 2.0),
    };
    from_now(time - spent)
}

/// Stops a run whose last deadline has passed.
pub fn time_out(run: &mut Run) {
    run.state.seconds = run.state.seconds.max(run.settings.seconds.map_or(0.0, end));
    run.state.stop.get_or_insert(Stop::Time);
}

/// Records that a deadline has ended some work on which the result's honesty rests.
pub fn cut_short(run: &mut Run) {
    Arc::make_mut(run.state.survey.get_or_insert_default()).is_cut_short = Some(true);
}

/// Whether the usual first round might not fit in the time.
pub fn is_dear(run: &Run, seconds: f64) -> bool {
    run.problem.shape.program.is_closure()
        || (FIRST_ROUNDS[0] * cost(run).min(u32::MAX.into())) as f64 > WORK_PER_SECOND * seconds.max(MOMENT)
}

/// The points before which no tolerance ends the run, and up to which it goes on looking.
pub fn search_range(run: &Run) -> [u64; 2] {
    let [least, most] = if run.problem.shape.program.is_closure() { CLOSURE_PRICES } else { [1, 1] };
    let per_point = run.problem.shape.evaluations_per_point;
    let usual = (LEAST_WORK / least / cost(run)).clamp(FIRST_ROUNDS[0], ENOUGH_POINTS);
    let is_read = run.design().has_model() && !run.problem.is_black_box();
    let usual = if is_read { usual.min(POINTS_BESIDE_THE_ACCOUNT) } else { usual };
    let affordable = power_of_two_below(run.settings.budget() / per_point / BUDGET_PER_LEAST_POINT);
    let least = run.settings.min_samples.map_or(usual.min(affordable), |own| own.div_ceil(per_point));
    [least.max(FEWEST_POINTS), SEARCH_WORK / most / cost(run)]
}

/// The points to come that the survey and the first iteration are sized for. A lower minimum asks for a shorter look.
pub fn outlook(run: &Run) -> u64 {
    let asked = run.settings.min_samples.filter(|_| run.settings.tolerance().is_some());
    remaining(run).min(asked.map_or(u64::MAX, |least| least.saturating_mul(2 * BUDGET_PER_LEAST_POINT)))
}

pub fn unspent(run: &Run) -> u64 {
    let budget = run.settings.budget() / run.problem.shape.evaluations_per_point;
    budget.saturating_sub(run.state.used + diagnose::reserve(&run.evidence(), budget))
}

fn affordable(run: &Run, seconds: f64) -> u64 {
    // Until there is an estimate, steps are small and may include compiling, so they understate the rate.
    let is_measured = run.has_estimate() || run.problem.shape.program.is_closure() && run.state.rate > 0.0;
    (seconds * run.state.rate.max(if is_measured { 0.0 } else { WORK_PER_SECOND / cost(run) as f64 })) as u64
}

/// As much as the warm-up and a first round, but if that is dear no more than fits in a round's part of the time.
fn least_estimate(run: &Run, seconds: f64) -> u64 {
    let usual = run.state.used.max(FIRST_ROUNDS[0]);
    if !is_dear(run, seconds) || run.state.rate == 0.0 {
        return usual;
    }
    let least = if run.state.ledger.iterations.is_empty() { FEWEST_CALLS } else { CLOSURE_ROUNDS[0] };
    usual.min(affordable(run, seconds / ROUNDS_IN_TIME).max(least))
}

pub fn remaining(run: &Run) -> u64 {
    let Some(seconds) = run.settings.seconds else { return unspent(run) };
    let left = Some(seconds - run.state.seconds).filter(|&left| left > LAST_PART * seconds);
    // However late it is, a run ends with an estimate.
    let least = if run.has_estimate() { 0 } else { least_estimate(run, seconds) };
    let in_time = affordable(run, left.unwrap_or(0.0));
    let reserve = diagnose::reserve(&run.evidence(), in_time.saturating_add(run.state.used));
    unspent(run).min(in_time.saturating_sub(reserve).max(least))
}

/// Strata get finer with a round's size, so in one or two dimensions a round is worth that to a power, and one that is
/// smaller than those before it adds next to nothing. Returns the power, and how many times those a round should be.
fn strata_gain(run: &Run) -> Option<[f64; 2]> {
    let is_strata = run.design() == Design::Strata;
    STRATA_GAINS.get(run.problem.axes() - 1).copied().filter(|_| is_strata && run.settings.tuning.strata.is_none())
}

/// Rounds grow with the run, so that the host's work between them vanishes: to a quarter of it with a budget, which is
/// what an interruption loses; and from an eighth to three times as it nears a tolerance.
pub fn round(run: &Run) -> u64 {
    let (remaining, counted, program) = (remaining(run), run.state.rounding.points(), &run.problem.shape.program);
    let usual = match program.is_closure() {
        true => counted.clamp(CLOSURE_ROUNDS[0], CLOSURE_ROUNDS[1]),
        false => (FIRST_ROUND_WORK / cost(run)).min(FIRST_ROUNDS[1]),
    };
    let [least, _] = search_range(run);
    let round = match (shortfall(run), run.settings.seconds, strata_gain(run).filter(|_| counted > 0)) {
        (Some(_), None, _) if counted == 0 => run.state.used.max(usual.min(least / 2)),
        (_, Some(_), _) if counted == 0 => run.state.used.max(usual.min(FIRST_ROUNDS[0])),
        (Some(shortfall), seconds, Some([power, growth])) => {
            let factor =
                (OVERSHOOT * shortfall * shortfall - 1.0).max(0.0).powf(1.0 / power).clamp(growth / 4.0, 4.0 * growth);
            let in_time = seconds.map_or(u64::MAX, |seconds| affordable(run, seconds / 2.0));
            ((counted as f64 * factor) as u64).max(least.saturating_sub(counted)).min(in_time)
        }
        (None, seconds, Some([_, growth])) => {
            let round = (counted as f64 * growth) as u64;
            // What would be left after it could add next to nothing.
            let round = if remaining < 3 * round { remaining } else { round };
            round.min(seconds.map_or(u64::MAX, |seconds| affordable(run, seconds / 2.0)))
        }
        (Some(shortfall), ..) => ((counted as f64 * (OVERSHOOT * shortfall * shortfall - 1.0)) as u64)
            .max(least.saturating_sub(counted))
            .clamp(counted / 8, 3 * counted)
            .min((4 * usual).max(counted / 2)),
        (None, Some(seconds), _) => (3 * counted).min(affordable(run, seconds / ROUNDS_IN_TIME)),
        (None, None, _) if program.is_closure() => usual.max(counted / 4),
        (None, None, _) => {
            let early = (remaining / ROUNDS_OF_A_LONG_RUN).min(counted.max(usual).saturating_mul(EARLY_GROWTH));
            usual.max(early).max(counted / 4)
        }
    };
    let most = (counted / DONE_PER_LONG_ROUND).clamp(ROUND_WORK[0] / cost(run), ROUND_WORK[1] / cost(run));
    if remaining < round + round / 2 { remaining } else { round }.clamp(1, most)
}

/// Points that the run is sure to go on for, which is what a GPU's start-up is weighed against.
pub fn certain_points(run: &Run) -> u64 {
    // Until there is an estimate, the rate is that of one core, and a GPU's is at least so many times that.
    const GPU_CORES: u64 = 16;
    match (run.settings.tolerance(), run.settings.seconds) {
        (Some(_), _) => (SEARCH_FACTOR * run.state.used).min(remaining(run)),
        (None, Some(_)) if !run.has_estimate() => remaining(run).saturating_mul(GPU_CORES),
        _ => remaining(run),
    }
}

/// The worst ratio of an error to its tolerance.
fn excess(run: &Run) -> Option<f64> {
    let results = run.settings.tolerance().map(|_| run.results())?;
    let ratios = results.iter().zip(run.settings.allowed(&results)).map(|(result, allowed)| result.error / allowed);
    Some(ratios.fold(0.0, f64::max))
}

/// The same, where an error that is not to be trusted counts as twice too large.
fn shortfall(run: &Run) -> Option<f64> {
    excess(run).map(|own| own.max(if is_searching(run) { 2.0 } else { 0.0 }))
}

/// A warning that has only just gone may have gone by luck, and stopping then would choose the lucky runs.
fn is_searching(run: &Run) -> bool {
    let (state, has_model) = (&run.state, run.design().has_model());
    // A rule's nodes looked for nothing, and a point that is compared with its model costs far more than one of them.
    let nodes = if has_model { state.used.saturating_sub(state.rounding.points()) } else { 0 };
    state.used < search_range(run)[1] && state.used - nodes < SEARCH_FACTOR * state.last_warned.saturating_sub(nodes)
}

pub fn fraction(run: &Run) -> f64 {
    let by_budget = ratio(run.state.used as f64, (run.state.used + unspent(run)) as f64);
    let by_time = run.settings.seconds.map_or(0.0, |seconds| run.state.seconds / seconds);
    let by_error = shortfall(run).map_or(0.0, |shortfall| ratio(1.0, shortfall * shortfall));
    if run.state.stop.is_some() { 1.0 } else { by_budget.max(by_time).max(by_error).min(1.0) }
}

/// Why the method had no room for another step.
pub fn exhaustion(run: &Run) -> Result<Stop> {
    if !run.has_estimate() && remaining(run) >= unspent(run) {
        let (budget, method) = (run.settings.budget(), run.state.strategy.method());
        return Err(Failure::input(format!("{budget} samples are too few for {method}")));
    }
    if !run.has_estimate() {
        return Ok(Stop::Time);
    }
    // A rule may find only now that its last cuts call for no further check.
    let is_done = run.state.strategy.planner.is_checking()
        && remaining(run) >= search_range(run)[0]
        && shortfall(run).is_some_and(|own| own <= 1.0);
    let has_stalled = run.design().has_model() && remaining(run) > run.state.used && excess(run) > Some(1.0);
    Ok(match remaining(run) < unspent(run) {
        _ if is_done => Stop::Tolerance,
        _ if has_stalled => Stop::Stalled,
        true => Stop::Time,
        false => Stop::Samples,
    })
}

/// Adds the estimate after a round to the trace.
pub fn record(run: &mut Run, partials: Vec<Partial>) {
    let (Some(Quantity { value, error, .. }), evaluations) = (run.quantities(1).pop(), run.evaluations()) else {
        return;
    };
    let (Problem { shape, factor, .. }, trace) = (&run.problem, &mut run.state.trace);
    if let [.., before, last] = trace[..]
        && last.evaluations - before.evaluations < before.evaluations / TRACE_STEP
    {
        trace.pop();
    }
    for Partial { to_come, value, error } in partials.into_iter().filter(|partial| partial.to_come > 0) {
        let evaluations = evaluations - to_come * shape.evaluations_per_point;
        trace.push(TracePoint { evaluations, value: factor * value, error: factor.abs() * error });
    }
    trace.push(TracePoint { evaluations, value, error });
}

/// Whether a result cannot be told from 0, and its relative tolerance would be out of reach even if it were not 0.
fn is_lost_near_zero(run: &Run, result: &Quantity, allowed: f64) -> bool {
    let (Settings { rtol: Some(rtol), atol: None | Some(0.0), samples, seconds, .. }, used) =
        (run.settings, run.state.used)
    else {
        return false;
    };
    let design = run.design();
    let power = if design == Design::Independent { 1.0 } else { evenness_power(run.problem.axes()) };
    let hoped = allowed.max(rtol * (result.value.abs() + NEAR_ZERO * result.error));
    let patience = if samples.is_some() || seconds.is_some() { u64::MAX } else { PATIENT_WORK / cost(run) };
    // A rule takes an integral of 0 down to its rounding at once.
    let is_at_floor = design.has_model() && result.rounding_error > hoped;
    let needed = if is_at_floor { f64::INFINITY } else { used as f64 * (result.error / hoped).powf(2.0 * power) };
    result.value.abs() < NEAR_ZERO * result.error && needed > (used + remaining(run)).min(patience).max(used) as f64
}

/// Stops the run if its tolerance says so.
pub fn review(run: &mut Run) {
    let Some(results) = run.settings.tolerance().map(|_| run.results()).filter(|_| run.has_estimate()) else { return };
    let (allowed, shape) = (run.settings.allowed(&results), &run.problem.shape);
    if diagnose::of_samples(&run.evidence(), shape.target).is_some() {
        run.state.last_warned = run.state.used;
    }
    let [least, most] = search_range(run);
    let is_hopeless = run.state.precision == Precision::F64 && run.state.used >= most;
    let is_at_floor = |(result, &allowed): (&Quantity, &f64)| {
        result.error <= allowed
            || result.rounding_error >= allowed.max(ALL_ROUNDING * result.statistical_error)
            || is_hopeless && 4.0 * allowed < f64::EPSILON * result.value.abs()
    };
    let is_lost =
        |(result, &allowed): (&Quantity, &f64)| result.error > allowed && is_lost_near_zero(run, result, allowed);
    let has_model = run.design().has_model();
    let each = || results.iter().zip(&allowed);
    let stop = match shortfall(run) > Some(1.0) {
        _ if run.state.rounding.points() < least || run.state.strategy.planner.is_checking() => None,
        _ if run.evidence().survey.lasting.is_some() => Some(Stop::Divergent),
        _ if is_searching(run) => None,
        // At a rule's floor, an integral of 0 still wants `atol`.
        true if each().all(is_at_floor) && !(has_model && each().any(is_lost)) => Some(Stop::Rounding),
        true => each().all(|own| is_at_floor(own) || is_lost(own)).then_some(Stop::NearZero),
        false => Some(Stop::Tolerance),
    };
    run.state.stop = stop;
}
