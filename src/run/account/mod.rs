//! Takes a run's account, after its first estimate and at its end, and acts on the verdict.

mod aside;
mod goals;
mod ratio;
mod split;

use std::sync::Arc;

use self::goals::{PART_OF_THE_GOAL, coverage, errors, goals, held, is_warned, length};
use super::engine::Slot;
use super::schedule;
use super::state::Run;
use crate::account::{Brief, Search, Verdict, calls, look_closely};
use crate::backend::Pool;
use crate::estimate::Stop;
use crate::explore::Explorer;
use crate::failure::{Failure, Result};
use crate::method::Design;
use crate::problem::sites::Clamp;
use crate::record::Transient;

/// A site with this part of the error that a run will end with is lost in that, even if its volume is known only roughly.
const NEGLIGIBLE: f64 = 1e-3;
/// A doubt with this part of the error is worked out again after each round, since more points make it smaller.
const TELLING: f64 = 0.1;
/// A black box's calls for the search are a part of those of the run, so it has them once this part of that is done. A
/// close look may take the second part of the calls that are left.
const BLACK_BOX_START: f64 = 0.125;
const CALLS_LEFT_PER_CLOSE_LOOK: u64 = 8;
/// A bulk may be split again, up to so often.
const MOST_SPLITS: u32 = 3;

fn is_due(run: &Run) -> bool {
    let (state, is_over) = (&run.state, run.state.stop.is_some());
    let is_telling =
        |verdict: &Verdict| verdict.doubts.iter().zip(errors(run)).any(|(doubt, error)| *doubt > TELLING * error);
    match &state.verdict {
        _ if !run.has_estimate() || !is_over && state.strategy.planner.is_checking() => false,
        verdict if run.design() == Design::Chains => is_over && verdict.is_none() && !run.problem.is_black_box(),
        Some(verdict) => verdict.used != state.used && (is_over || is_telling(verdict)),
        None if run.problem.is_black_box() && !is_over => {
            run.settings.tolerance().is_none() && state.used as f64 > BLACK_BOX_START * length(run) as f64
        }
        None => true,
    }
}

/// Calls `action` with an explorer, within so many of a black box's calls, and counts those.
fn exploring<T>(
    run: &mut Run,
    pool: &mut Pool,
    calls: u64,
    action: impl FnOnce(&Run, &mut Explorer) -> Result<T>,
) -> Result<T> {
    let (mut explorer, is_black_box) = (Explorer::new(pool), run.problem.is_black_box());
    let left = (run.settings.budget() / run.problem.shape.evaluations_per_point).saturating_sub(run.state.used);
    explorer.allowed = if is_black_box { calls.min(left) } else { u64::MAX };
    let outcome = action(run, &mut explorer);
    run.state.used += u64::from(is_black_box) * explorer.used;
    outcome
}

fn search(run: &mut Run, pool: &mut Pool) -> Result<Arc<Search>> {
    let (points, adapts) = (length(run), run.evidence().method.adapts);
    let calls = calls(&run.problem, run.evidence().survey, points, adapts);
    exploring(run, pool, calls, |run, explorer| {
        let negligible = goals(run).into_iter().zip(errors(run)).map(|(goal, error)| NEGLIGIBLE * goal.min(error));
        let brief =
            Brief { seed: run.seed, points, negligible: negligible.collect(), survey: run.evidence().survey, adapts };
        Ok(Search::take(&run.problem, explorer, &brief)?.holding(&run.problem, held(run), explorer, run.seed)?.into())
    })
}

fn is_free(run: &Run, clamp: Clamp) -> bool {
    held(run).iter().all(|held| held.site != clamp.site)
}

/// As it would be with so many times the run's points.
fn verdict(run: &Run, search: &Search, growth: f64, pool: &mut Pool) -> Result<Verdict> {
    let verdict = coverage(run, growth).verdict(search, |clamp| is_free(run, clamp), &mut Explorer::new(pool))?;
    Ok(Verdict { used: run.state.used, ..verdict })
}

fn look_at(run: &mut Run, search: &mut Arc<Search>, sites: &[Clamp], pool: &mut Pool) -> Result<()> {
    let calls = schedule::remaining(run).min(length(run)) / CALLS_LEFT_PER_CLOSE_LOOK;
    exploring(run, pool, calls, |run, explorer| {
        look_closely(&run.problem, Arc::make_mut(search), [held(run), sites], explorer, run.seed)
    })
}

/// The sites to split off, if any.
fn to_split(run: &Run, search: &Search, now: &Verdict, pool: &mut Pool) -> Result<Vec<Clamp>> {
    let may_split = run.settings.may_split() && run.problem.may_be_split() && !run.evidence().survey.may_diverge();
    let exceeds =
        |verdict: &Verdict| verdict.doubts.iter().zip(goals(run)).any(|(doubt, goal)| *doubt > PART_OF_THE_GOAL * goal);
    if !may_split || run.state.splits >= Some(MOST_SPLITS) {
        return Ok(Vec::new());
    }
    // A few hits leave no doubt that the error does not cover, but they make that error large and uncertain.
    if (0..now.doubts.len()).any(|result| is_warned(run, result)) {
        return Ok(search.sites_with_mass().filter(|&clamp| is_free(run, clamp)).collect());
    }
    let growth = length(run) as f64 / run.state.used as f64;
    let at_the_end = exceeds(now).then(|| verdict(run, search, growth, pool)).transpose()?;
    Ok(at_the_end.filter(exceeds).map_or(Vec::new(), |verdict| verdict.unseen))
}

fn take(run: &mut Run, pool: &mut Pool) -> Result<()> {
    if run.design() == Design::Chains {
        return ratio::check(run, pool, settle);
    }
    let mut search = run.state.search.0.take().map_or_else(|| search(run, pool), Ok)?;
    let mut now = verdict(run, &search, 1.0, pool)?;
    if !now.uncertain.is_empty() {
        look_at(run, &mut search, &now.uncertain, pool)?;
        now = verdict(run, &search, 1.0, pool)?;
    }
    let sites = to_split(run, &search, &now, pool)?;
    if std::env::var("MG").is_ok() {
        eprintln!(
            "verdict {} used {} doubts {:?} errors {:?} goals {:?} split {:?} value {:?}",
            run.state.strategy.method(),
            run.state.used,
            now.doubts,
            errors(run),
            goals(run),
            sites.iter().map(|c| c.site).collect::<Vec<_>>(),
            run.results()[0].value
        );
    }
    if !sites.is_empty() {
        look_at(run, &mut search, &sites, pool)?;
        run.state.splits = Some(run.state.splits.unwrap_or(0) + 1);
        if split::split(run, &search, &sites, &now.doubts, pool)? {
            return Ok(());
        }
        run.state.splits = Some(MOST_SPLITS);
    }
    run.state.verdict = Some(Verdict { used: run.state.used, ..now });
    if run.state.stop == Some(Stop::Tolerance) && run.settings.is_short(&run.results()) && !run.design().has_model() {
        // More points help only if the budget has enough of them to reach the site.
        let most = 1.0 + schedule::remaining(run) as f64 / run.state.used as f64;
        if verdict(run, &search, most, pool)?
            .doubts
            .iter()
            .zip(goals(run))
            .all(|(doubt, goal)| *doubt < PART_OF_THE_GOAL * goal)
        {
            schedule::review(run);
        }
    }
    run.state.search = Transient(Some(search));
    Ok(())
}

/// Takes the accounts that are due. Returns whether any run has more to do because of that.
pub fn settle(pool: &mut Pool, slots: &mut [Slot]) -> Result<bool> {
    let due = Vec::from_iter(slots.iter_mut().flatten().filter(|run| is_due(run)));
    let need_adapter = due.iter().any(|run| run.problem.shape.program.wgsl().is_some());
    let outcomes = pool.each(due, need_adapter, |run, pool| take(run, pool).map(|()| run.state.stop.is_none()));
    outcomes.into_iter().try_fold(false, |any, goes_on| Ok::<_, Failure>(any | goes_on?))
}
