//! Takes the account of a run, and gives the sites that it has missed points of their own.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::engine::{self, Rewind, Slot};
use super::schedule;
use super::settings::Settings;
use super::state::{Run, State};
use super::watch::Watch;
use crate::account::{Brief, Coverage, Remainder, Search, Verdict, calls, proposal};
use crate::backend::Pool;
use crate::diagnose;
use crate::estimate::{Quantity, Stop};
use crate::explore::{Explorer, Reading};
use crate::failure::{Failure, Result};
use crate::graph::Precision;
use crate::method::Design;
use crate::problem::Problem;
use crate::problem::sites::Clamp;
use crate::record::Transient;
use crate::sampling::philox::child_seed;
use crate::stats::{finite_or_zero, quadrature};

/// A site with this part of the error that a run will end with is lost in that.
const NEGLIGIBLE: f64 = 0.01;
/// A doubt with this part of the error is worked out again after each round, since more points make it smaller.
const TELLING: f64 = 0.1;
/// A black box's calls for the search are a part of those of the run, so it has them once this part of that is done.
const BLACK_BOX_SHARE: f64 = 0.125;
/// The remainder may take half of what a run has left, and so much work on the CPU: some seconds. It aims at this part of
/// the error of the whole, and its least run has so many points.
const REMAINDER_WORK: u64 = 1 << 34;
const REMAINDER_ERROR: f64 = 0.5;
const REMAINDER_POINTS: u64 = 1 << 14;
/// With fewer points than this, the remainder's error would itself be in doubt.
const FEWEST_POINTS: u64 = 512;
/// The ratio that checks chains aims at no more than this part of the weight's integral, and has this part of their time.
/// Chance passes so many errors once in 16,000 runs.
const RATIO_RTOL: f64 = 1e-3;
const RATIO_TIME: f64 = 0.1;
const DISAGREEMENT: f64 = 4.0;
/// A bulk may be split again, up to so often.
const MOST_SPLITS: u32 = 3;

/// The points that the run is expected to end with.
fn length(run: &Run) -> u64 {
    match (run.state.stop, run.settings.tolerance()) {
        (Some(_), _) => run.state.used,
        (None, Some(_)) => run.state.used.max(schedule::search_range(run)[0]),
        (None, None) => run.state.used.saturating_add(schedule::remaining(run)),
    }
}

fn is_due(run: &Run) -> bool {
    let (state, is_over) = (&run.state, run.state.stop.is_some());
    let is_telling =
        |verdict: &Verdict| verdict.doubts.iter().zip(errors(run)).any(|(doubt, error)| *doubt > TELLING * error);
    match &state.verdict {
        _ if !run.has_estimate() || !is_over && state.strategy.planner.is_checking() => false,
        verdict if run.design() == Design::Chains => is_over && verdict.is_none() && !run.problem.is_black_box(),
        Some(verdict) => verdict.used != state.used && (is_over || is_telling(verdict)),
        None if run.problem.is_black_box() && !is_over => {
            run.settings.tolerance().is_none() && state.used as f64 > BLACK_BOX_SHARE * length(run) as f64
        }
        None => true,
    }
}

/// Each result's error without the account's, and the error that it is allowed, in the units of the plain cube.
fn errors(run: &Run) -> Vec<f64> {
    let evidence = diagnose::Evidence { verdict: None, ..run.evidence() };
    let results = run.summaries.iter().take(run.problem.shape.results).enumerate();
    results
        .map(|(result, summary)| diagnose::quantity(&evidence, summary, result).error / run.problem.plain_unit())
        .collect()
}

/// The error that each result is allowed or, without a tolerance, may hope for if that falls as fast as 1/N.
fn goals(run: &Run) -> Vec<f64> {
    let (errors, left) = (errors(run), run.state.used as f64 / length(run) as f64);
    let allowed = run.settings.allowed(&run.results()).into_iter().map(|allowed| allowed / run.problem.plain_unit());
    let mut allowed = allowed.map(Some).chain(std::iter::repeat(None));
    errors.into_iter().map(|error| allowed.next().flatten().unwrap_or(error * left)).collect()
}

fn held<'r>(run: &'r Run) -> &'r [Clamp] {
    run.state.remainder.as_ref().map_or(&[], |remainder| &remainder.clamps)
}

fn search(run: &mut Run, explorer: &mut Explorer) -> Result<Arc<Search>> {
    if let Some(search) = &run.state.search.0 {
        return Ok(search.clone());
    }
    let (evidence, points) = (run.evidence(), length(run));
    let (survey, adapts) = (evidence.survey, evidence.method.adapts);
    let negligible =
        goals(run).into_iter().zip(errors(run)).map(|(goal, error)| NEGLIGIBLE * goal.min(error)).collect();
    if run.problem.is_black_box() {
        let budget = run.settings.budget() / run.problem.shape.evaluations_per_point;
        explorer.allowed = calls(&run.problem, survey, points, adapts).min(budget.saturating_sub(run.state.used));
    }
    let brief = Brief { seed: run.seed, points, negligible, survey, adapts };
    let search = Arc::new(Search::take(&run.problem, explorer, &brief, held(run))?);
    run.state.used += u64::from(run.problem.is_black_box()) * explorer.used;
    (run.state.search, explorer.allowed) = (Transient(Some(search.clone())), u64::MAX);
    Ok(search)
}

/// As it would be with so many times the run's points.
fn verdict(run: &Run, search: &Search, growth: f64, explorer: &mut Explorer) -> Result<Verdict> {
    let (planner, errors) = (&*run.state.strategy.planner, &errors(run));
    let coverage =
        Coverage { problem: &run.problem, planner, design: run.design(), summaries: &run.summaries, growth, errors };
    Ok(Verdict { used: run.state.used, ..coverage.verdict(search, |_| true, explorer)? })
}

/// Runs another problem to its end, in f64 on the CPU if that can be. `review` follows each step, as `settle` does.
fn aside<'s>(
    problem: Problem,
    settings: &'s Settings,
    seed: u64,
    pool: &mut Pool,
    review: fn(&mut Pool, &mut [Slot]) -> Result<bool>,
) -> Result<Option<Run<'s>>> {
    let (precision, mut reference) = (settings.fixed_precision(&problem).unwrap_or(Precision::F64), pool.reference());
    let pool = if problem.shape.program.wgsl().is_some() { pool } else { &mut reference };
    let (mut slots, observer) =
        ([Ok(Run::new(problem, settings, seed, precision))], &mut |_: &_| ControlFlow::Continue(()));
    let (mut rewind, mut watch) = (Rewind::default(), Watch::new(observer, 0.0));
    while engine::advance(pool, &mut slots, 1, &mut rewind, &mut watch)? | review(pool, &mut slots)? {}
    let [slot] = slots;
    Ok(slot.ok().filter(Run::has_estimate))
}

/// Chains go where the weight is, whatever the formula does elsewhere, and their density is not known. So their account is
/// that of the same mean as a ratio of integrals, which takes their place if they disagree with it.
fn take_of_chains(run: &mut Run, pool: &mut Pool) -> Result<()> {
    let (results, goals, problem) = (run.results(), goals(run), &run.problem);
    let rtol = run.settings.rtol.map_or(RATIO_RTOL, |rtol| RATIO_RTOL.min(REMAINDER_ERROR * rtol));
    let scale = |goal: f64| Some(REMAINDER_ERROR * goal / rtol).filter(|scale| scale.is_normal()).unwrap_or(1.0);
    let frames = Vec::from_iter(results.iter().zip(goals).map(|(result, goal)| [result.value, scale(goal)]));
    let log_unit =
        finite_or_zero(Reading::take(problem, &mut Explorer::new(pool), run.seed, run.state.used)?.log_totals[0]);
    let settings = Settings {
        samples: Some(run.settings.budget().min(REMAINDER_WORK / problem.whole.program.cost).max(FEWEST_POINTS)),
        rtol: Some(rtol),
        rtol_group: Some(1 + results.len() as u32),
        seconds: run.settings.seconds.map(|seconds| RATIO_TIME * seconds),
        precision: Some(Precision::F64),
        nonfinite_is_zero: run.settings.nonfinite_is_zero,
        ..Settings::default()
    };
    let mut verdict = Verdict { used: run.state.used, ..Verdict::default() };
    let ratio =
        problem.ratio(log_unit, &frames).map(|ratio| aside(ratio, &settings, child_seed(run.seed, 0), pool, settle));
    if let Some(ratio) = ratio.transpose()?.flatten().filter(|ratio| ratio.results()[0].value > 0.0) {
        let integrals = ratio.results();
        let (weight, its_error) = (integrals[0].value, integrals[0].error / integrals[0].value);
        let mean = |(integral, &[centre, scale]): (&Quantity, &[f64; 2])| {
            let (shift, error) = (scale * integral.value / weight, scale * integral.error / weight);
            [centre + shift, quadrature(quadrature(error, shift * its_error), f64::EPSILON * (centre + shift))]
        };
        let mut means = Vec::from_iter(integrals[1..].iter().zip(&frames).map(mean));
        let gap = |([value, error], result): (&[f64; 2], &Quantity)| {
            Some((value - result.value).abs())
                .filter(|&gap| gap > DISAGREEMENT * quadrature(*error, result.error))
                .unwrap_or(0.0)
        };
        verdict.doubts = means.iter().zip(&results).map(gap).collect();
        let is_sound = diagnose::warnings(&ratio.evidence(), &integrals, &mut Explorer::new(pool))?.is_empty();
        let is_warned = run.settings.is_implied && diagnose::of_samples(&run.evidence(), 0).is_some();
        if is_sound && (is_warned || verdict.doubts.iter().any(|&gap| gap > 0.0)) {
            means.push([weight.ln() + log_unit + problem.unfitted[1] - problem.log_volume, its_error]);
            run.state.ratio = Some(means);
            run.state.notes.push("the chains fell short, so the mean is a ratio of two integrals".into());
        }
    }
    run.state.verdict = Some(verdict);
    Ok(())
}

/// Integrates the remainder of a split at these sites. There is none if that cannot be trusted.
fn remainder(run: &mut Run, search: &Search, clamps: Vec<Clamp>, pool: &mut Pool) -> Result<Option<Remainder>> {
    let (problem, per_point) = (&run.problem, run.problem.shape.evaluations_per_point);
    // The points of a formula's first attempt were only a check. A black box's calls all count.
    let spent =
        if problem.is_black_box() { run.state.used } else { run.state.remainder.as_ref().map_or(0, |old| old.points) };
    let share = (run.settings.budget() / per_point).saturating_sub(spent) / 2;
    let mut explorer = Explorer::new(pool);
    explorer.allowed = if problem.is_black_box() { share / 2 } else { u64::MAX };
    let fit =
        (share >= FEWEST_POINTS).then(|| proposal(problem, search, &clamps, &mut explorer, run.seed)).transpose()?;
    let fitting = u64::from(problem.is_black_box()) * explorer.used;
    let Some(rest) = fit.flatten().map(|fit| problem.remainder(&clamps).fitted(fit.into())) else {
        run.state.used += fitting;
        return Ok(None);
    };
    let points = (share - fitting).min((REMAINDER_WORK / rest.shape.program.cost).max(FEWEST_POINTS));
    let least_goal = goals(run).into_iter().fold(f64::INFINITY, f64::min) * rest.factor.abs();
    let settings = Settings {
        samples: Some(points * per_point),
        min_samples: Some(REMAINDER_POINTS.min(points / 4) * per_point),
        rtol: run.settings.rtol.map(|rtol| REMAINDER_ERROR * rtol),
        atol: Some((REMAINDER_ERROR * least_goal).max(f64::MIN_POSITIVE)),
        rtol_group: run.settings.rtol_group,
        seconds: run.settings.seconds.map(|seconds| (seconds - run.state.seconds).max(0.0) / 2.0),
        precision: Some(Precision::F64),
        nonfinite_is_zero: run.settings.nonfinite_is_zero,
        ..Settings::default()
    };
    let Some(part) = aside(rest, &settings, child_seed(run.seed, clamps.len() as u64), pool, |_, _| Ok(false))? else {
        run.state.used += u64::from(problem.is_black_box()) * share;
        return Ok(None);
    };
    let points = fitting + part.state.used;
    run.state.used += u64::from(run.problem.is_black_box()) * points;

    let (planner, own) = (&*part.state.strategy.planner, &errors(&part));
    let coverage = Coverage {
        problem: &part.problem,
        planner,
        design: part.design(),
        summaries: &part.summaries,
        growth: 1.0,
        errors: own,
    };
    let doubts = coverage.verdict(search, |clamp| clamps.contains(&clamp), &mut Explorer::new(pool))?.doubts;
    if std::env::var("MG").is_ok() {
        eprintln!(
            "remainder used {} {:?} {:?} doubts {doubts:?} {:?}",
            part.state.used,
            part.results()[0].value,
            own,
            diagnose::of_samples(&part.evidence(), 0).map(|w| w.message)
        );
    }
    let is_sound = |result: usize| {
        part.summaries[result].samples.nonzero == 0 || diagnose::of_samples(&part.evidence(), result).is_none()
    };
    let (quantities, unit) = (part.quantities(usize::MAX), part.problem.plain_unit());
    let sign = part.problem.factor.signum();
    let doubts = doubts.into_iter().chain(std::iter::repeat(0.0));
    Ok((0..own.len()).all(is_sound).then(|| Remainder {
        values: quantities.iter().map(|quantity| sign * quantity.value / unit).collect(),
        errors: quantities
            .iter()
            .zip(doubts)
            .map(|(quantity, doubt)| quadrature(quantity.error / unit, doubt))
            .collect(),
        clamps,
        points,
    }))
}

/// Begins the run again on the bulk, if the remainder comes out better than it was known. Returns whether it did.
fn split(run: &mut Run, search: &Search, verdict: &Verdict, pool: &mut Pool) -> Result<bool> {
    let clamps = [held(run), &verdict.unseen].concat();
    let mut known = search.clone();
    known.trails.extend(run.state.split_trails.0.iter().flat_map(|earlier| earlier.trails.iter().cloned()));
    let (before, Some(remainder)) = (errors(run), remainder(run, &known, clamps, pool)?) else { return Ok(false) };
    let is_better =
        remainder.errors.iter().zip(&verdict.doubts).zip(before).all(|((new, doubt), old)| *new <= doubt.max(old));
    let Some(bulk) = run.problem.bulk(&remainder.clamps).filter(|_| is_better) else { return Ok(false) };
    let (fresh, old) = (Run::new(bulk, run.settings, run.seed, run.state.precision), &run.state);
    let state = State {
        used: if run.problem.is_black_box() { old.used } else { remainder.points },
        remainder: Some(remainder.into()),
        splits: old.splits,
        split_trails: Transient(Some(known.into())),
        seconds: old.seconds,
        rate: old.rate,
        precision: if old.notes_before_a_rule.is_some() { Precision::F32 } else { old.precision },
        ..fresh.state.clone()
    };
    *run = Run { state, ..fresh };
    run.keep_problem();
    Ok(true)
}

fn take(run: &mut Run, pool: &mut Pool) -> Result<()> {
    if run.design() == Design::Chains {
        return take_of_chains(run, pool);
    }
    let mut explorer = Explorer::new(pool);
    let search = search(run, &mut explorer)?;
    let now = verdict(run, &search, 1.0, &mut explorer)?;
    // A few hits are no better than none, but they make the error large, and the samples warn.
    let is_warned = (0..now.doubts.len()).any(|result| diagnose::of_samples(&run.evidence(), result).is_some());
    let part = if is_warned { TELLING } else { REMAINDER_ERROR };
    let matters = |verdict: &Verdict| verdict.doubts.iter().zip(goals(run)).any(|(doubt, goal)| *doubt > part * goal);
    if std::env::var("MG").is_ok() {
        eprintln!(
            "verdict {} used {} doubts {:?} errors {:?} goals {:?} unseen {:?} warned {is_warned} value {:?}",
            run.state.strategy.method(),
            run.state.used,
            now.doubts,
            errors(run),
            goals(run),
            now.unseen.iter().map(|c| c.site).collect::<Vec<_>>(),
            run.results()[0].value
        );
    }
    let may_split = run.settings.may_split() && run.problem.may_be_split() && !run.evidence().survey.may_diverge();
    if matters(&now) && may_split && run.state.splits.unwrap_or(0) < MOST_SPLITS {
        let at_the_end = verdict(run, &search, length(run) as f64 / run.state.used as f64, &mut explorer)?;
        if matters(&at_the_end) && !at_the_end.unseen.is_empty() {
            run.state.splits = Some(run.state.splits.unwrap_or(0) + 1);
            if split(run, &search, &at_the_end, pool)? {
                return Ok(());
            }
            run.state.splits = Some(MOST_SPLITS);
        }
    }
    run.state.verdict = Some(Verdict { used: run.state.used, ..now });
    if run.state.stop == Some(Stop::Tolerance) && !run.design().has_model() {
        // More points help only if the budget has enough of them to reach the site.
        let most = (run.state.used as f64 + schedule::remaining(run) as f64) / run.state.used as f64;
        let at_most = verdict(run, &search, most, &mut Explorer::new(pool))?;
        if at_most.doubts.iter().zip(goals(run)).all(|(doubt, goal)| *doubt < REMAINDER_ERROR * goal) {
            schedule::review(run);
        }
    }
    Ok(())
}

/// Takes the accounts that are due. Returns whether any run has more to do because of that.
pub fn settle(pool: &mut Pool, slots: &mut [Slot]) -> Result<bool> {
    let due = Vec::from_iter(slots.iter_mut().flatten().filter(|run| is_due(run)));
    let need_adapter = due.iter().any(|run| run.problem.shape.program.wgsl().is_some());
    let outcomes = pool.each(due, need_adapter, |run, pool| take(run, pool).map(|()| run.state.stop.is_none()));
    outcomes.into_iter().try_fold(false, |any, goes_on| Ok::<_, Failure>(any | goes_on?))
}
