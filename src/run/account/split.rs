//! Gives the sites that a run has missed points of their own, and begins the run again on what is left.

use std::sync::Arc;

use super::aside::{self, FEWEST_POINTS};
use super::goals::{PART_OF_THE_GOAL, coverage, errors, goals, held, is_warned};
use crate::account::{Remainder, Search, proposal};
use crate::backend::Pool;
use crate::explore::{Explorer, at_limits};
use crate::failure::Result;
use crate::graph::Precision;
use crate::problem::sites::Clamp;
use crate::record::Transient;
use crate::run::schedule;
use crate::run::settings::Settings;
use crate::run::state::{Run, State};
use crate::sampling::philox::child_seed;
use crate::stats::quadrature;

/// The remainder's least run. Its sites are known, so it need not wait for any to show.
const LEAST_POINTS: u64 = 1 << 14;
/// Where a few samples of a bounded integrand carry the variance, the error is too small by less than this (judge).
const UNDERSTATED: f64 = 3.0;
/// A pole that has this part of its mass in the last digits may have no integral.
const MOST_CUT_OFF: f64 = 0.01;
/// With a budget, the remainder stops early only at this part of the error that the run had hoped for.
const PART_OF_THE_HOPE: f64 = 3e-3;
/// So many sites are followed to the limits.
const MOST_FOLLOWED: usize = 8;
/// Of what a time limit has left, the part that is the remainder's.
const PART_OF_THE_TIME: f64 = 0.3;
/// A remainder that is short of its tolerance is taken again once the run has had so many times its points.
const OUTGROWN: u64 = 4;

/// It takes up to half of what the budget has left. There is none if it cannot be trusted.
fn remainder(run: &mut Run, search: &Search, clamps: Vec<Clamp>, pool: &mut Pool) -> Result<Option<Remainder>> {
    let (problem, per_point) = (&run.problem, run.problem.shape.evaluations_per_point);
    // The points of a formula's first attempt were only a check. A black box's calls all count.
    let spent = if problem.is_black_box() || clamps == held(run) { run.state.used } else { 0 };
    let share = (run.settings.budget() / per_point).saturating_sub(spent) / 2;
    let cut_off = search.cut_off(&clamps);
    let Some(fit) = proposal(search, &clamps).filter(|_| share >= FEWEST_POINTS && cut_off < Some(MOST_CUT_OFF)) else {
        return Ok(None);
    };
    let rest = problem.remainder(&clamps).fitted(fit.into());
    // Without a tolerance, the bulk may prove far easier than the whole has been.
    let part = if run.settings.tolerance().is_some() { PART_OF_THE_GOAL } else { PART_OF_THE_HOPE };
    let least_goal = goals(run).into_iter().fold(f64::INFINITY, f64::min) * rest.factor.abs();
    let usual = aside::settings(run, &rest, share);
    let settings = Settings {
        min_samples: Some((LEAST_POINTS * per_point).min(usual.budget() / 4)),
        rtol: run.settings.rtol.map(|rtol| PART_OF_THE_GOAL * rtol),
        atol: Some((part * least_goal).max(f64::MIN_POSITIVE)),
        rtol_group: run.settings.rtol_group,
        seconds: run.settings.seconds.map(|seconds| (seconds - run.state.seconds).max(0.0) * PART_OF_THE_TIME),
        nonfinite_is_zero: usual.nonfinite_is_zero || cut_off.is_some(),
        ..usual
    };
    let part =
        aside::run(rest, &settings, child_seed(run.seed, clamps.len() as u64 + run.state.used), pool, |_, _| {
            Ok(false)
        })?;
    run.state.used += u64::from(run.problem.is_black_box()) * part.as_ref().map_or(share, |part| part.state.used);
    let Some(part) = part else { return Ok(None) };

    let is_own = |clamp: Clamp| clamps.iter().any(|held| held.site == clamp.site);
    let doubts = coverage(&part, 1.0).verdict(search, is_own, &mut Explorer::new(pool))?.doubts;
    if std::env::var("MG").is_ok() {
        eprintln!(
            "remainder used {} {:?} {:?} doubts {doubts:?} {:?}",
            part.state.used,
            part.results()[0].value,
            errors(&part),
            is_warned(&part, 0)
        );
    }
    let is_uneven =
        (0..doubts.len()).any(|result| part.summaries[result].samples.nonzero > 0 && is_warned(&part, result));
    let (quantities, unit) = (part.quantities(usize::MAX), part.problem.plain_unit());
    let (sign, widening) = (part.problem.factor.signum(), if is_uneven { UNDERSTATED } else { 1.0 });
    let errors = quantities.iter().zip(doubts.into_iter().chain(std::iter::repeat(0.0)));
    Ok((search.is_bounded || !is_uneven).then(|| Remainder {
        values: quantities.iter().map(|quantity| sign * quantity.value / unit).collect(),
        errors: errors
            .map(|(quantity, doubt)| {
                quadrature(widening * quantity.error / unit, doubt)
                    + cut_off.unwrap_or(0.0) * quantity.value.abs() / unit
            })
            .collect(),
        points: part.state.used,
        clamps,
    }))
}

/// Whether the remainder is what keeps a long run from its tolerance.
pub fn is_outgrown(run: &Run) -> bool {
    run.state.remainder.as_ref().is_some_and(|remainder| {
        run.settings.tolerance().is_some()
            && run.state.used > OUTGROWN * remainder.points
            && schedule::remaining(run) > 2 * OUTGROWN * remainder.points
            && remainder.errors.iter().zip(goals(run)).any(|(error, goal)| *error > 1.5 * PART_OF_THE_GOAL * goal)
    })
}

/// Takes the remainder again, with more points.
pub fn refine(run: &mut Run, search: &Search, pool: &mut Pool) -> Result<()> {
    let (used, Some(old)) = (run.state.used, run.state.remainder.clone()) else { return Ok(()) };
    let new = remainder(run, search, old.clamps.clone(), pool)?.filter(|new| new.points > old.points);
    run.state.used = used + new.as_ref().map_or(0, |new| new.points);
    run.state.remainder = Some(new.unwrap_or_else(|| Remainder { points: used, ..Remainder::clone(&old) }).into());
    Ok(())
}

/// The survey has followed the integrand to its limits from even points, where a rare factor makes it 0. If it diverges
/// from these sites, that goes into the survey.
fn may_diverge(run: &mut Run, search: &Search, sites: &[Clamp], pool: &mut Pool) -> Result<bool> {
    let plain = run.problem.without_its_fit();
    for (points, masses) in search.masses_at(sites).take(MOST_FOLLOWED).filter(|_| !plain.is_black_box()) {
        let (_, mut growths) = at_limits(&plain, &mut Explorer::new(pool), &[], points, &masses)?;
        growths.retain(|growth| growth.precision == Precision::F64 && growth.may_diverge());
        if !growths.is_empty() {
            Arc::make_mut(run.state.survey.get_or_insert_default()).limits.extend(growths);
            return Ok(true);
        }
    }
    Ok(false)
}

/// At these sites too, if the remainder comes out better than the run's `doubts` and errors. Returns whether it did.
pub fn split(run: &mut Run, search: &Search, sites: &[Clamp], doubts: &[f64], pool: &mut Pool) -> Result<bool> {
    if may_diverge(run, search, sites, pool)? {
        return Ok(false);
    }
    let (before, clamps) = (errors(run), [held(run), sites].concat());
    let Some(remainder) = remainder(run, search, clamps, pool)? else { return Ok(false) };
    let is_better = remainder
        .errors
        .iter()
        .zip(doubts)
        .zip(before.into_iter().zip(goals(run)))
        .all(|((new, doubt), (old, goal))| *new <= doubt.max(old).max(goal));
    let Some(bulk) = run.problem.bulk(&remainder.clamps).filter(|_| is_better) else { return Ok(false) };
    let mut explorer = Explorer::new(pool);
    let search = search.holding(&bulk, &remainder.clamps, &mut explorer, run.seed)?;
    let (fresh, old) = (Run::new(bulk, run.settings, run.seed, run.state.precision), &run.state);
    let state = State {
        used: if run.problem.is_black_box() { old.used + explorer.used } else { remainder.points },
        remainder: Some(remainder.into()),
        splits: old.splits,
        search: Transient(Some(search.into())),
        seconds: old.seconds,
        rate: old.rate,
        precision: if old.notes_before_a_rule.is_some() { Precision::F32 } else { old.precision },
        ..fresh.state.clone()
    };
    *run = Run { state, ..fresh };
    run.keep_problem();
    Ok(true)
}
