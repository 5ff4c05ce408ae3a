//! Which precision a run starts in, and when it moves from f32 to f64.

use super::schedule::{self, Stage, cut_short};
use super::settings::Settings;
use super::state::{Run, State};
use crate::backend::{DeviceKind, Pool};
use crate::diagnose::error_analysis::AUDIT_RESOLUTION;
use crate::diagnose::{audit, singular};
use crate::estimate::Quantity;
use crate::failure::Result;
use crate::graph::Precision;
use crate::method::Design;
use crate::problem::Problem;
use crate::stats::{Sum, Summary};

/// On a GPU f64 is dear, so without a tolerance f32 stays while it gives this relative error: 16 of its roundings.
const GPU_F32_SUFFICES: f64 = 2e-6;
/// The audit's slices of neighbouring points mostly pass a jump by, so a run of so many, beside which the analysis is
/// cheap, always has it (ends tests).
const POINTS_WORTH_ANALYSIS: u64 = 1 << 15;
/// Chains with more work than this, a tenth of a second of a common GPU's f64, try f32 there.
const LONG_CHAINS: f64 = 1e9;

pub fn first(problem: &Problem, settings: &Settings, pool: &Pool) -> Result<Precision> {
    let (method, program) = (settings.method.declaration(), &problem.shape.program);
    let work = settings.budget() as f64 * program.cost as f64;
    let certain = if settings.tolerance().is_some() { 0.0 } else { work };
    let is_dear = || method.design == Design::Chains && work > LONG_CHAINS && pool.reaches_hardware(certain);
    let avoids_f64 = || pool.cluster.gather(Ok(pool.lacks_f64(program) || is_dear()));
    let prefers_f64 = (method.prefers_f64)(problem.axes()) && !avoids_f64()?.contains(&true);
    Ok(settings.fixed_precision(problem).unwrap_or(if prefers_f64 { Precision::F64 } else { Precision::F32 }))
}

/// A model is for more digits than f32 has, and sampling that takes over from one starts in f32 again.
///
/// `next` is the run after its method has planned a step. Returns whether that is to be planned anew.
pub fn follow_method(run: &mut Run, next: &mut Run) -> bool {
    let [had_model, has_model] = [&*run, &*next].map(|own| own.design().has_model());
    match (had_model, has_model) {
        (false, true) if may_raise(next) => {
            next.state.notes_before_a_rule = Some(next.state.notes.len());
            raise(next, "a rule's error would be smaller than f32's rounding");
        }
        (true, true) if may_raise(next) => next.state.precision = Precision::F64,
        // No other reason lapses with the rule, or a step could go back and forth for ever.
        (true, false) if run.state.notes_before_a_rule.is_some() => {
            run.state.notes.truncate(run.state.notes_before_a_rule.take().unwrap_or(usize::MAX));
            run.state.precision = Precision::F32;
            return true;
        }
        _ => {}
    }
    false
}

pub fn may_raise(run: &Run) -> bool {
    run.state.precision == Precision::F32 && run.settings.fixed_precision(&run.problem).is_none()
}

/// The step in hand is then planned again, with the same points.
pub fn raise(run: &mut Run, cause: &str) {
    run.state.precision = Precision::F64;
    run.state.notes.push(format!("moved to f64, because {cause}"));
}

/// Chains cannot redo a step, so where f32 fails them they begin again. Returns whether they did.
pub fn restart_chains(run: &mut Run, cause: &str) -> bool {
    let restarts = run.design() == Design::Chains && may_raise(run);
    if restarts {
        let fresh = Run::new(run.problem.clone(), run.settings, run.seed, Precision::F32).state;
        run.state = State { survey: run.state.survey.take(), seconds: run.state.seconds, ..fresh };
        run.keep_problem();
        run.renew_summaries();
        raise(run, cause);
    }
    restarts
}

/// Measures what f32 does to chains, at the places where they are.
pub fn audit_chains(run: &mut Run, pool: &mut Pool) -> Result<()> {
    let is_audited = run.state.precision == Precision::F32 && !run.problem.is_black_box();
    let Some(chains) = is_audited.then(|| run.state.strategy.planner.chains()).flatten() else { return Ok(()) };
    let biases = audit::of_walkers(&run.problem, &chains.positions, &run.summaries, pool)?;
    let points = std::mem::take(&mut run.state.rounding).points();
    run.count_rounding(points.max(1), &biases);
    Ok(())
}

/// Whether `review_chains` is still to come.
pub fn awaits_review(run: &Run) -> bool {
    run.design() == Design::Chains && may_raise(run) && !run.has_estimate()
}

/// After their first estimate, chains in f32 go on only if that is good enough.
pub fn review_chains(run: &mut Run, pool: &mut Pool) -> Result<()> {
    if run.design() == Design::Chains && may_raise(run) {
        let cluster = pool.cluster;
        if cluster.in_time(schedule::deadline(run, Stage::End), || audit_chains(run, pool))?.is_none() {
            cut_short(run);
        }
        shortcoming(run).map(|cause| restart_chains(run, cause));
    }
    Ok(())
}

/// The part of the estimate's points that it has.
fn progress(run: &Run) -> f64 {
    let counted = run.state.rounding.points() as f64;
    counted / (counted + schedule::remaining(run) as f64)
}

/// Whether a bias of the error's size could sit in too few points for the audit. The error falls at best as 1/N.
pub fn outruns_the_audit(run: &Run) -> bool {
    let (shape, points) = (&run.problem.shape, run.state.rounding.points() + schedule::remaining(run));
    let is_thin = |own: &Summary| {
        own.sigma * progress(run) * own.samples.efficiency() < AUDIT_RESOLUTION * own.samples.abs
            || shape.is_conditional && points >= POINTS_WORTH_ANALYSIS
    };
    !run.problem.is_black_box() && run.summaries.iter().take(shape.results).any(is_thin)
}

/// Why f32 would spoil what the tolerance or the budget is about to reach, if it would.
pub fn shortcoming(run: &Run) -> Option<&'static str> {
    // During warm-up, only the floor is known, and the value to within three errors.
    let factor = run.problem.factor.abs();
    let early = |sum: &Sum| {
        Quantity::new(
            factor * (sum.value.abs() + 3.0 * sum.sigma),
            f64::INFINITY,
            factor * sum.abs * Precision::F32.epsilon(),
        )
    };
    let early = run.state.ledger.latest.iter().take(run.problem.shape.results).map(early);
    let results = if run.has_estimate() { run.results() } else { early.collect() };
    let size = |result: &Quantity| result.value.abs() + result.statistical_error.min(result.value.abs());
    let allowed = run.settings.tolerance().map(|tolerance| tolerance.allowed(results.iter().map(size)));
    let aim = |index: usize, Quantity { value, statistical_error, .. }: &Quantity| match &allowed {
        Some(allowed) => allowed[index] / 2.0,
        None if !run.has_estimate() => f64::INFINITY,
        None if run.devices[0] == DeviceKind::Cpu => statistical_error * progress(run).sqrt(),
        None => (statistical_error * progress(run).sqrt()).max(GPU_F32_SUFFICES * value.abs()),
    };
    if results.iter().enumerate().any(|(index, result)| result.rounding_error > aim(index, result)) {
        return Some("the error would be smaller than f32's rounding");
    }
    let is_cut_off = !results.is_empty() && singular::check(&run.evidence(), &results).is_some();
    is_cut_off.then_some("f32 cannot come close enough to a singular limit")
}
