//! Takes a run's account, after its first estimate and at its end, and acts on the verdict.

mod aside;
mod calls;
mod goals;
mod limits;
mod ratio;
mod remainder;
mod split;

use std::sync::Arc;
use std::time::Instant;

use self::calls::{calls_to_look_closely, exploring};
use self::goals::{PART_OF_THE_GOAL, coverage, errors, goals, held, is_warned, length};
use super::engine::Slot;
use super::schedule::{self, Stage};
use super::state::Run;
use super::step::with_context;
use super::survey::charge;
use crate::account::{Brief, Search, Verdict, look_between_nodes, look_closely};
use crate::backend::Pool;
use crate::diagnose::{ENOUGH, Evidence};
use crate::estimate::Stop;
use crate::explore::Explorer;
use crate::failure::{Failure, Result};
use crate::method::Design;
use crate::problem::sites::Clamp;
use crate::record::Transient;
use crate::sampling::philox::child_seed;

/// A site with this part of the error that a run will end with is lost in that, even if its volume is known only roughly.
const NEGLIGIBLE: f64 = 1e-3;
/// A doubt with this part of the goal is worked out again after each round, since more points make it smaller.
const TELLING: f64 = 0.1;
/// A black box's calls for the search are a part of those of the run, so it has them once this part of that is done.
const BLACK_BOX_START: f64 = 0.125;
/// Points times cost: a run that is over by then, in a tenth of a second or so, has its one account at its end.
const SHORT_RUN: u64 = 1 << 26;
/// A warning of the samples often goes away within so many points.
const PATIENCE: u64 = 1 << 18;
/// A bulk may be split again, and a model be amended again, up to so often.
const MOST_SPLITS: u32 = 3;
const MOST_AMENDMENTS: u32 = 3;

/// Whether its estimate has had no account. A black box under a weight has none, since that would take a second run; and
/// nor has a run so short that it warns of that.
pub fn is_owed(run: &Run) -> bool {
    let is_too_short = run.state.stop.is_some() && run.state.used < ENOUGH;
    run.state.verdict.is_none() && !is_too_short && !(run.design() == Design::Chains && run.problem.is_black_box())
}

/// Whether its samples warn, and more of them have not helped or are not to be had.
fn is_stuck(run: &Run) -> bool {
    let has_waited = run.state.stop.is_some() || run.state.rounding.points() >= PATIENCE;
    has_waited && may_split(run) && (0..run.problem.shape.results).any(|result| is_warned(run, result))
}

fn may_split(run: &Run) -> bool {
    run.settings.may_split()
        && run.problem.may_be_split()
        && !run.evidence().survey.may_diverge()
        && run.state.splits < Some(MOST_SPLITS)
}

/// Whether a first account should not wait for the run's end: what it may ask for takes time, or points.
fn is_pressing(run: &Run) -> bool {
    run.settings.seconds.is_some()
        || run.design().has_model() && run.settings.tolerance().is_none()
        || run.state.used.saturating_mul(run.problem.shape.program.cost) > SHORT_RUN
        || is_stuck(run)
}

fn is_due(run: &Run) -> bool {
    let (state, is_over) = (&run.state, run.state.stop.is_some());
    let is_telling =
        |verdict: &Verdict| verdict.doubts.iter().zip(goals(run)).any(|(doubt, goal)| *doubt > TELLING * goal);
    match &state.verdict {
        _ if !run.has_estimate() || run.evidence().survey.is_cut_short.is_some() => false,
        _ if run.design() == Design::Chains => is_over && is_owed(run),
        Some(verdict) if is_over => verdict.used != state.used || is_stuck(run),
        Some(verdict) => {
            verdict.used != state.used
                && (is_telling(verdict) && !state.strategy.planner.is_checking()
                    || remainder::is_outgrown(run)
                    || is_stuck(run))
        }
        None if !is_owed(run) => false,
        None if run.problem.is_black_box() && !is_over => {
            run.settings.tolerance().is_none() && state.used as f64 > BLACK_BOX_START * length(run) as f64
        }
        None => is_over || is_pressing(run),
    }
}

/// A model that has been amended knows the last search's points, so the next has others.
fn seed(run: &Run) -> u64 {
    run.state.amendments.map_or(run.seed, |count| child_seed(!run.seed, count.into()))
}

fn brief<'r>(run: &'r Run) -> Brief<'r> {
    let negligible = goals(run).into_iter().zip(errors(run)).map(|(goal, error)| NEGLIGIBLE * goal.min(error));
    let Evidence { survey, method, .. } = run.evidence();
    // A black box's rule has had the calls of its nodes and its witness, and takes as many again.
    let has_more_to_do = run.problem.is_black_box() && method.design == Design::Subdivision;
    let points = (length(run) << (2 * u32::from(has_more_to_do))).min(run.settings.budget().max(length(run)));
    Brief { seed: seed(run), points, negligible: negligible.collect(), survey, method }
}

fn search(run: &mut Run, pool: &mut Pool) -> Result<Arc<Search>> {
    exploring(run, pool, brief(run).calls(&run.problem), |run, explorer| {
        let search = Search::take(&run.problem, explorer, &brief(run), held(run))?;
        Ok(search.of_bulk(&run.problem, held(run), explorer)?.into())
    })
}

/// As it would be with so many times the run's points.
fn verdict(run: &Run, search: &Search, growth: f64, pool: &mut Pool) -> Result<Verdict> {
    let verdict = coverage(run, growth).verdict(search, &mut Explorer::new(pool))?;
    Ok(Verdict { used: run.state.used, ..verdict })
}

/// Whether some doubt has this part of the error that its result aims at.
fn exceeds(run: &Run, verdict: &Verdict) -> bool {
    verdict.doubts.iter().zip(goals(run)).any(|(doubt, goal)| *doubt > PART_OF_THE_GOAL * goal)
}

/// Sends a model back for what it lacks. Returns whether it went.
fn amend(run: &mut Run, search: &Search, now: &Verdict) -> bool {
    if !run.design().has_model() || run.state.amendments >= Some(MOST_AMENDMENTS) || !exceeds(run, now) {
        return false;
    }
    let (sightings, mut next) = (coverage(run, 1.0).sightings(search), run.clone());
    let has_room = schedule::remaining(run) > run.state.used / 2;
    let went = has_room && with_context(&mut next, 0, |strategy, context| strategy.planner.heed(context, sightings));
    if went {
        (next.state.stop, next.state.amendments) = (None, Some(run.state.amendments.unwrap_or(0) + 1));
        next.renew_summaries();
        *run = next;
    }
    went
}

/// The sites to split off, if any.
fn to_split(run: &Run, search: &Search, now: &Verdict, pool: &mut Pool) -> Result<Vec<Clamp>> {
    if !may_split(run) || search.is_partial {
        return Ok(Vec::new());
    }
    // A few hits leave no doubt that the error does not cover, but they make that error large and uncertain.
    let sites = if is_stuck(run) {
        search.sites_with_mass()
    } else {
        let growth = length(run) as f64 / run.state.used as f64;
        let at_the_end = exceeds(run, now).then(|| verdict(run, search, growth, pool)).transpose()?;
        at_the_end.filter(|verdict| exceeds(run, verdict)).map_or(Vec::new(), |verdict| verdict.unseen)
    };
    if sites.is_empty() { Ok(sites) } else { coverage(run, 1.0).holdable(search, sites, &mut Explorer::new(pool)) }
}

/// Whether its error may be next to nothing without its points having met every edge.
fn may_seem_exact(run: &Run) -> bool {
    run.design().has_model() || run.design() == Design::Rule || run.problem.definition.has_variance_reduction()
}

/// The search, and its verdict on the estimate as it stands.
fn examine(run: &mut Run, pool: &mut Pool) -> Result<(Arc<Search>, Verdict)> {
    let is_new = run.state.search.0.is_none();
    let mut search = run.state.search.0.take().map_or_else(|| search(run, pool), Ok)?;
    let (must_look, shape) = (may_seem_exact(run) && !search.has_looked_between_nodes(), &run.problem.shape);
    if (is_new || must_look) && shape.program.may_diverge(&shape.integrand) {
        limits::follow(run, &search, &search.rare_sites(), pool)?;
    }
    if must_look {
        let has_points = run.design() != Design::Subdivision;
        look_between_nodes(&run.problem, Arc::make_mut(&mut search), has_points, &mut Explorer::new(pool), seed(run))?;
    }
    let mut now = verdict(run, &search, 1.0, pool)?;
    if !now.uncertain.is_empty() {
        let is_wanted = |clamp| now.uncertain.contains(&clamp);
        exploring(run, pool, calls_to_look_closely(run), |run, explorer| {
            look_closely(&run.problem, Arc::make_mut(&mut search), is_wanted, explorer, run.seed)
        })?;
        now = verdict(run, &search, 1.0, pool)?;
    }
    Ok((search, now))
}

/// Runs `action` on a copy, which takes the run's place unless the stage's time is up first.
fn in_time<'a, T>(
    run: &mut Run<'a>,
    pool: &mut Pool,
    stage: Stage,
    action: impl FnOnce(&mut Run<'a>, &mut Pool) -> Result<T>,
) -> Result<Option<T>> {
    let (start, cluster, mut next) = (Instant::now(), pool.cluster, run.clone());
    let outcome = cluster.in_time(schedule::deadline(run, stage), || action(&mut next, pool))?;
    if outcome.is_some() {
        *run = next;
    }
    charge(run, start, cluster).map(|()| outcome)
}

/// A doubt may keep a run from its tolerance. More points help only if the budget has enough of them to reach the site.
fn review(run: &mut Run, search: &Search, pool: &mut Pool) -> Result<()> {
    if !matches!(run.state.stop, None | Some(Stop::Tolerance)) || !run.settings.is_short(&run.results()) {
        return Ok(());
    }
    let most =
        if run.design().has_model() { 1.0 } else { 1.0 + schedule::remaining(run) as f64 / run.state.used as f64 };
    let is_otherwise_done = errors(run).into_iter().zip(goals(run)).all(|(error, goal)| error <= goal);
    let doubts = verdict(run, search, most, pool)?.doubts;
    if is_otherwise_done && doubts.into_iter().zip(goals(run)).any(|(doubt, goal)| doubt > goal) {
        run.state.stop = Some(Stop::Stalled);
    } else if run.state.stop.is_some() {
        schedule::review(run);
    }
    Ok(())
}

fn take(run: &mut Run, pool: &mut Pool) -> Result<()> {
    if run.design() == Design::Chains {
        let checked = in_time(run, pool, Stage::End, |run, pool| ratio::check(run, pool, settle))?;
        checked.unwrap_or_else(|| schedule::cut_short(run));
        return Ok(());
    }
    let Some((search, now)) = in_time(run, pool, Stage::Account, examine)? else {
        schedule::cut_short(run);
        return Ok(());
    };
    if amend(run, &search, &now) {
        return Ok(());
    }
    let sites = to_split(run, &search, &now, pool)?;
    let split = |run: &mut Run, pool: &mut Pool| {
        run.state.splits = Some(run.state.splits.unwrap_or(0) + 1);
        split::split(run, &search, &sites, &now.doubts, pool)
    };
    if !sites.is_empty() && in_time(run, pool, Stage::Split, split)? == Some(true) {
        return Ok(());
    }
    if !sites.is_empty() || is_stuck(run) {
        run.state.splits = Some(MOST_SPLITS);
    }
    if remainder::is_outgrown(run) {
        in_time(run, pool, Stage::Account, |run, pool| remainder::refine(run, &search, pool))?;
    }
    let is_tolerated =
        run.settings.tolerance().is_some() && now.doubts.iter().zip(goals(run)).all(|(doubt, goal)| *doubt <= goal);
    run.state.verdict = Some(Verdict { used: run.state.used, is_tolerated, ..now });
    review(run, &search, pool)?;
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
