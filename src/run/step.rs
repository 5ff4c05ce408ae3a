//! One step of a run: prepares it, and takes in its results or has it redone in f64.

use super::schedule::{Stage, cut_short};
use super::state::Run;
use super::{precision, schedule};
use crate::backend::cluster::Cluster;
use crate::backend::{Batch, DeviceKind, Tally};
use crate::diagnose::audit::Audit;
use crate::diagnose::bad_values::{self, BadValues, Cause};
use crate::diagnose::error_analysis;
use crate::diagnose::rounding::{Bias, GROSS};
use crate::failure::{Failure, Result};
use crate::graph::Precision;
use crate::message::setting;
use crate::method::{Context, Outcome, Plan, Strategy, Tolerance};
use crate::stats::finite_or_zero;

/// A plan, and the run as it will be if the plan's results are accepted.
pub struct Step<'a> {
    next: Run<'a>,
    pub plan: Plan,
    pub audit: Audit,
}

pub struct Results {
    pub tallies: Vec<Vec<Tally>>,
    pub values: Vec<Vec<f64>>,
    /// The audit's: values at given points, and tallies in f32 and in f64.
    pub in_f64: Vec<Vec<f64>>,
    pub audit: [Vec<Vec<Tally>>; 2],
}

/// Calls `action` with the method and what it may know.
pub fn with_context<T>(run: &mut Run, round: u64, action: impl FnOnce(&mut Strategy, &mut Context) -> T) -> T {
    let (unspent, remaining, [least, search]) =
        (schedule::unspent(run), schedule::remaining(run), schedule::search_range(run));
    let outlook = schedule::outlook(run).saturating_add(run.state.used);
    let Run { problem, settings, state, seed, devices, .. } = run;
    let survey = state.survey.clone().unwrap_or_default();
    let mut context = Context {
        problem,
        survey: &survey,
        tuning: &settings.tuning,
        seed: *seed,
        precision: state.precision,
        nonfinite_is_zero: settings.nonfinite_is_zero,
        ledger: &mut state.ledger,
        used: state.used,
        unspent,
        remaining,
        round,
        least,
        search,
        outlook,
        is_on_hardware: devices[state.precision as usize] == DeviceKind::Gpu,
        is_verified: settings.is_verified,
        fixed_precision: settings.fixed_precision(problem),
        tolerance: settings.tolerance().map(|own| Tolerance { absolute: own.absolute / problem.factor.abs(), ..own }),
        open_ended: settings.is_open_ended(),
        partials: Vec::new(),
    };
    action(&mut state.strategy, &mut context)
}

impl<'a> Step<'a> {
    /// `None` once the run has stopped.
    pub fn prepare(run: &mut Run<'a>) -> Result<Option<Self>> {
        if run.state.stop.is_some() {
            return Ok(None);
        }
        let mut next = run.clone();
        let Some(mut plan) = with_context(&mut next, schedule::round(run), Strategy::plan)? else {
            run.state.stop = Some(schedule::exhaustion(run)?);
            return Ok(None);
        };
        if let Plan::Refit(_) = plan {
            return Ok(Some(Self { next, plan, audit: Audit::default() }));
        }
        if let Plan::Train(batches) = &mut plan {
            // What trains a map or a tree is never in the estimate.
            batches
                .iter_mut()
                .filter(|own| own.marginals.is_some())
                .for_each(|own| own.program = own.program.without_bins());
        }
        if precision::follow_method(run, &mut next) {
            return Self::prepare(run);
        }
        if next.state.strategy.method() != run.state.strategy.method() {
            next.renew_summaries();
        }
        let is_single = next.state.precision == Precision::F32;
        let batches = if is_single && !matches!(plan, Plan::Check(_)) { plan.batches() } else { &[] };
        let is_wide = is_single && run.problem.shape.is_wide;
        let beyond = |own: &Batch| Some(format!("{:e}", own.program.code(Precision::F32).beyond_f32(&own.params)?));
        if let Some(part) = is_wide.then(|| "a part of the formula".into()).or_else(|| batches.iter().find_map(beyond))
        {
            let cause = format!("{part} is beyond the range of f32");
            if !precision::may_raise(run) {
                return Err(Failure::Method(cause.as_str() + ("; use " + setting("precision", "f64") + " or auto")));
            }
            precision::raise(run, &cause);
            return Self::prepare(run);
        }
        // The first step shows at once if f32 is hopeless; the estimate's own steps give its rounding error.
        let is_audited = !run.problem.is_black_box() && (plan.is_estimate() || run.state.ledger.iterations.is_empty());
        let audit = match &plan {
            Plan::Measure(walk) if is_audited && is_single => Audit::of_points(walk),
            _ if is_audited && !batches.is_empty() => Audit::new(batches),
            _ => Audit::default(),
        };
        Ok(Some(Self { next, plan, audit }))
    }

    /// Moves the run on, or else to f64 or to the wide form of its formula.
    pub fn conclude(self, run: &mut Run<'a>, results: &Results) -> Result<()> {
        let Self { mut next, plan, audit } = self;
        next.state.seconds = run.state.seconds;
        if let Plan::Refit(request) = plan {
            *run = Run { refit: Some(request), ..next };
            return Ok(());
        }
        let outcome = Outcome { plan: &plan, tallies: &results.tallies, values: &results.values };
        let program = &run.problem.shape.program;
        let mut abs = vec![0.0; plan.batches().first().map_or(program, |batch| &batch.program).width()];
        for (batch, region, tally) in outcome.regions() {
            abs.iter_mut().zip(&tally.moments).for_each(|(abs, own)| *abs += batch.volume(region) * own.abs_mean);
        }
        let mut biases = audit.biases(&results.audit[0], &results.audit[1], &abs);
        if let Plan::Measure(_) = plan {
            abs.iter_mut().zip(&run.summaries).for_each(|(abs, own)| *abs = own.samples.abs);
            biases = Audit::biases_at_points(&results.values[..program.outputs.len()], &results.in_f64);
        }
        let may_redo = precision::may_raise(&next) && !plan.batches().is_empty();
        // A check that f32 has spoilt is made again by its method.
        let is_rough = matches!(&plan, Plan::Check(own) if own[0].precision != next.state.precision);
        let least = abs[..run.problem.shape.results].iter().copied().fold(f64::INFINITY, f64::min);
        let would_fail = !may_redo && !is_rough && !run.settings.nonfinite_is_zero;
        let bad = bad_values::examine(&run.problem, &outcome, finite_or_zero(least), would_fail).filter(|_| !is_rough);
        if let Some(cause) = gross_fault(run, &outcome, &biases, bad.as_ref()).filter(|_| may_redo) {
            return redo_in_f64(run, cause, &outcome, &biases);
        }
        if next.state.precision == Precision::F64 && bad.as_ref().is_some_and(|bad| bad.cause == Cause::Overflow) {
            run.problem.shape = run.problem.shape.wide();
            run.keep_problem();
            return Ok(());
        }
        if !is_rough {
            admit_values(&mut next, &outcome, bad)?;
        }
        next.state.used += plan.points();
        let absorb = |own: &mut Strategy, context: &mut Context| {
            own.planner.absorb(context, &outcome).map(|()| std::mem::take(&mut context.partials))
        };
        let partials = with_context(&mut next, 0, absorb)?;
        if plan.is_estimate() || next.has_estimate() {
            next.renew_summaries();
        }
        if plan.is_estimate() {
            count_round(&mut next, &outcome, &abs, &biases)?;
        } else if run.problem.shape.results > 1 && !run.problem.shape.covariance {
            // The target weighs each result by its size, which warm-up learns.
            next.problem.set_scales(next.state.ledger.latest.iter().map(|sum| sum.abs));
            next.keep_problem();
        }
        if let Some(cause) = may_redo.then(|| precision::shortcoming(&next)).flatten() {
            return redo_in_f64(run, cause, &outcome, &biases);
        }
        if plan.is_estimate() || next.has_estimate() && next.design().has_model() {
            schedule::record(&mut next, partials);
            schedule::review(&mut next);
        }
        *run = next;
        Ok(())
    }
}

fn has_overflowed(outcome: &Outcome) -> bool {
    !outcome.regions().flat_map(|(.., tally)| &tally.moments).all(|moments| moments.is_finite())
}

/// Why a step in f32 is of no use at all, if it is not.
fn gross_fault(run: &Run, outcome: &Outcome, biases: &[Bias], bad: Option<&BadValues>) -> Option<&'static str> {
    let faults = [
        (bad.is_some_and(|bad| bad.cause != Cause::Harmless), "a value was not finite in f32"),
        (has_overflowed(outcome), "the values are too large for f32"),
        (
            biases.iter().take(run.problem.shape.results).any(|bias| bias.size() > GROSS),
            "f32 cannot resolve this integrand",
        ),
    ];
    faults.into_iter().find_map(|(is_seen, cause)| is_seen.then_some(cause))
}

/// See `error_analysis::errors`. If that would take too much of the run's time, the result says so instead.
fn analysed(run: &mut Run, precision: Precision, abs: &[f64], outcome: &Outcome) -> Result<Vec<f64>> {
    let analyse = || Ok(error_analysis::errors(&run.evidence(), precision, abs, outcome));
    Ok(Cluster::ALONE.in_time(schedule::deadline(run, Stage::Analysis), analyse)?.unwrap_or_else(|| {
        cut_short(run);
        vec![0.0; run.problem.shape.results]
    }))
}

/// The rounds that f32 has already given stay in the estimate, with all that this step has shown against them.
fn redo_in_f64(run: &mut Run, cause: &str, outcome: &Outcome, biases: &[Bias]) -> Result<()> {
    if run.state.rounding.single.points > 0 {
        let abs = Vec::from_iter(run.summaries.iter().map(|summary| summary.samples.abs));
        let known = run.state.rounding.single.errors.take();
        let analysed = known.map_or_else(|| analysed(run, Precision::F32, &abs, outcome), Ok)?;
        let audited = biases.iter().map(|bias| bias.size().min(1.0)).chain(std::iter::repeat(0.0));
        run.state.rounding.single.errors = Some(analysed.into_iter().zip(audited).map(|(a, b)| a.max(b)).collect());
    }
    precision::raise(run, cause);
    Ok(())
}

fn admit_values(run: &mut Run, outcome: &Outcome, bad: Option<BadValues>) -> Result<()> {
    if has_overflowed(outcome) {
        let seen = format!("the sums are beyond the range of {}; rescale the integrand", run.state.precision);
        let more = (run.state.precision == Precision::F32).then(|| ", or use " + setting("precision", "f64"));
        return Err(Failure::Method(seen.as_str() + more.unwrap_or_default()));
    }
    let note = "a part of the formula overflows where the whole is negligible; such points count as 0".to_string();
    match bad {
        Some(BadValues { cause: Cause::Harmless, .. }) if !run.state.notes.contains(&note) => {
            run.state.notes.push(note)
        }
        Some(BadValues { cause: Cause::Harmless, .. }) | None => {}
        Some(BadValues { cause: Cause::Isolated, cut_off, calls, .. }) => {
            let note =
                "a point fell on a pole or a gap of no volume, and counts as 0; what that cuts off is in the error";
            let is_new = !run.state.notes.iter().any(|known| known == note);
            run.state.notes.extend(is_new.then(|| note.into()));
            bad_values::keep_larger(run.state.ledger.cut_off.get_or_insert_default(), &cut_off);
            run.state.used += calls;
        }
        Some(BadValues { cause: Cause::Undefined | Cause::Overflow, count, .. }) if run.settings.nonfinite_is_zero => {
            run.state.ledger.nonfinite += count;
        }
        Some(BadValues { point, .. }) => return Err(run.problem.bad_value(&point, run.state.precision)),
    }
    Ok(())
}

/// Takes a round into the estimate, with its rounding.
fn count_round(run: &mut Run, outcome: &Outcome, abs: &[f64], biases: &[Bias]) -> Result<()> {
    let precision = run.state.precision;
    run.count_rounding(outcome.plan.points(), biases);
    if run.state.rounding.of(precision).errors.is_none()
        && !matches!(outcome.plan, Plan::Advance(_))
        && precision::outruns_the_audit(run)
    {
        let has_model = run.design().has_model();
        let abs = if has_model { &Vec::from_iter(run.summaries.iter().map(|own| own.samples.abs)) } else { abs };
        run.state.rounding.of(precision).errors = Some(analysed(run, precision, abs, outcome)?);
    }
    Ok(())
}
