//! Integrates what a split takes out of a problem, through proposals that are fitted to its sites.

use super::aside::{self, FEWEST_POINTS};
use super::calls::{calls_to_look_closely, exploring};
use super::goals::{PART_OF_THE_GOAL, coverage, goals, held, is_warned};
use crate::account::{Remainder, Search, look_closely, marginal_map, mixture};
use crate::backend::Pool;
use crate::estimate::Quantity;
use crate::explore::Explorer;
use crate::failure::Result;
use crate::method::Tuning;
use crate::problem::Problem;
use crate::problem::sites::{Clamp, Kind};
use crate::run::schedule;
use crate::run::settings::Settings;
use crate::run::state::Run;
use crate::sampling::philox::child_seed;
use crate::stats::{Summary, quadrature};

/// Its least run. Its sites are known, so it need not wait for any to show.
const LEAST_POINTS: u64 = 1 << 14;
/// These are from the judge. Where a few samples carry the variance, the error is too small by less than this.
const UNDERSTATED: f64 = 3.0;
/// It is not trusted if the search has found so many times its mass.
const SHORT: f64 = 5.0;
/// With a budget, it stops early only at this part of the error that the run had hoped for, since the bulk may prove far
/// easier than the whole has been.
const PART_OF_THE_HOPE: f64 = 3e-3;
/// A map of the sites' marginals is trained so often.
const ITERATIONS: u64 = 8;
/// A pole that has this part of its mass in the last digits may have no integral.
const MOST_CUT_OFF: f64 = 0.01;
/// Of what a time limit has left, the part that is for each proposal.
const PART_OF_THE_TIME: f64 = 0.2;
/// One with this part of a tolerance is taken again, once the run has had so many times its points.
const MOST_OF_THE_GOAL: f64 = 0.75;
const OUTGROWN: u64 = 4;

/// The remainder of one split.
struct Task<'t> {
    search: &'t Search,
    clamps: &'t [Clamp],
}

impl Task<'_> {
    /// Half of what the budget has left. The points of a formula's first attempt were only a check, but a black box's all count.
    fn points(&self, run: &Run) -> u64 {
        let spent = if run.problem.is_black_box() || self.clamps == held(run) { run.state.used } else { 0 };
        (run.settings.budget() / run.problem.shape.evaluations_per_point).saturating_sub(spent) / 2
    }

    fn settings(&self, run: &Run, rest: &Problem) -> Settings {
        let part = if run.settings.tolerance().is_some() { PART_OF_THE_GOAL } else { PART_OF_THE_HOPE };
        let least_goal = goals(run).into_iter().fold(f64::INFINITY, f64::min) * rest.factor.abs();
        let usual = aside::settings(run, rest, self.points(run));
        Settings {
            min_samples: Some((LEAST_POINTS * rest.shape.evaluations_per_point).min(usual.budget() / 4)),
            rtol: run.settings.rtol.map(|rtol| PART_OF_THE_GOAL * rtol),
            atol: Some((part * least_goal).max(f64::MIN_POSITIVE)),
            rtol_group: run.settings.rtol_group,
            seconds: run.settings.seconds.map(|seconds| (seconds - run.state.seconds).max(0.0) * PART_OF_THE_TIME),
            nonfinite_is_zero: usual.nonfinite_is_zero || self.search.cut_off().is_some(),
            ..usual
        }
    }

    /// The remainder, and whether its proposal is poor: a few samples carry its variance, or it has missed a part.
    fn attempt(
        &self,
        run: &mut Run,
        rest: Problem,
        settings: &Settings,
        pool: &mut Pool,
    ) -> Result<Option<(Remainder, bool)>> {
        let seed = child_seed(child_seed(run.seed, run.state.used), self.clamps.len() as u64);
        let part = aside::run(rest, settings, seed, pool, |_, _| Ok(false))?;
        let calls = part.as_ref().map_or(self.points(run), |part| part.state.used);
        run.state.used += u64::from(run.problem.is_black_box()) * calls;
        let Some(part) = part else { return Ok(None) };

        let doubts = coverage(&part, 1.0).verdict(self.search, &mut Explorer::new(pool))?.doubts;
        let is_uneven =
            (0..doubts.len()).any(|result| part.summaries[result].samples.nonzero > 0 && is_warned(&part, result));
        let (quantities, unit) = (part.quantities(usize::MAX), part.problem.plain_unit());
        // Bells may fit one piece of a thin sheet well, and leave out the rest.
        let is_short =
            |(mass, summary): (f64, &Summary)| mass > SHORT * summary.samples.abs * part.problem.factor.abs() / unit;
        if self.search.trails.iter().any(|trail| {
            trail.lead.kind != Kind::Tail && trail.visit.sure_masses().into_iter().zip(&part.summaries).any(is_short)
        }) {
            return Ok(None);
        }
        // A doubt that comes from a rough volume is no error bar. It shows only that the proposal has missed a part.
        let is_missed = |((doubt, quantity), goal): ((&f64, &Quantity), f64)| {
            *doubt > (UNDERSTATED * quantity.error / unit).max(goal)
        };
        let has_missed = doubts.iter().zip(&quantities).zip(goals(run)).any(is_missed);
        if has_missed && self.search.trails.iter().any(|trail| trail.is_rough) {
            return Ok(None);
        }
        let (widening, cut_off) = (if is_uneven { UNDERSTATED } else { 1.0 }, self.search.cut_off().unwrap_or(0.0));
        let doubts = doubts.into_iter().chain(std::iter::repeat(0.0));
        let errors = quantities.iter().zip(doubts).map(|(quantity, doubt)| {
            quadrature((widening * quantity.error / unit).max(doubt), cut_off * quantity.value / unit)
        });
        let values = quantities.iter().map(|quantity| part.problem.factor.signum() * quantity.value / unit).collect();
        let remainder =
            Remainder { values, errors: errors.collect(), points: part.state.used, clamps: self.clamps.to_vec() };
        Ok((!is_uneven || self.search.is_finite()).then_some((remainder, is_uneven || has_missed)))
    }
}

/// Through a mixture, or else through a VEGAS map, which suits a region with many corners or many parts. There is none if
/// it cannot be trusted.
pub fn take(run: &mut Run, whole: &Search, clamps: &[Clamp], pool: &mut Pool) -> Result<Option<Remainder>> {
    let search = &exploring(run, pool, calls_to_look_closely(run), |run, explorer| {
        let mut search = whole.of_remainder(&run.problem, clamps, explorer)?;
        look_closely(&run.problem, &mut search, |_| true, explorer, run.seed).map(|()| search)
    })?;
    let (task, rest) = (Task { search, clamps }, run.problem.remainder(clamps));
    let is_possible = task.points(run) >= FEWEST_POINTS && search.cut_off() < Some(MOST_CUT_OFF);
    let Some(fit) = mixture(search).filter(|_| is_possible) else { return Ok(None) };
    let fitted = rest.fitted(fit.into());
    let settings = task.settings(run, &fitted);
    let first = task.attempt(run, fitted, &settings, pool)?;
    if first.as_ref().is_some_and(|(_, is_poor)| !is_poor) || task.points(run) < LEAST_POINTS / 4 {
        return Ok(first.map(|(remainder, _)| remainder));
    }
    let (method, tuning) = Tuning::trained_from(marginal_map(search, whole, rest.axes()), ITERATIONS);
    let settings = Settings { method, tuning, ..task.settings(run, &rest) };
    let second = task.attempt(run, rest, &settings, pool)?;
    let worst = |remainder: &Remainder| {
        let scales = &run.problem.params[run.problem.whole.first_scale..][..run.problem.shape.results];
        remainder.errors.iter().zip(scales).map(|(error, scale)| error * scale).fold(0.0, f64::max)
    };
    Ok(first.into_iter().chain(second).map(|(remainder, _)| remainder).min_by(|a, b| worst(a).total_cmp(&worst(b))))
}

/// Whether the remainder is what keeps a long run from its tolerance.
pub fn is_outgrown(run: &Run) -> bool {
    run.state.remainder.as_ref().is_some_and(|remainder| {
        run.settings.tolerance().is_some()
            && run.state.used > OUTGROWN * remainder.points
            && schedule::remaining(run) > 2 * OUTGROWN * remainder.points
            && remainder.errors.iter().zip(goals(run)).any(|(error, goal)| *error > MOST_OF_THE_GOAL * goal)
    })
}

/// Takes the remainder again, with more points.
pub fn refine(run: &mut Run, search: &Search, pool: &mut Pool) -> Result<()> {
    let (used, Some(old)) = (run.state.used, run.state.remainder.clone()) else { return Ok(()) };
    let new = take(run, search, &old.clamps, pool)?.filter(|new| new.points > old.points);
    run.state.used = used + new.as_ref().map_or(0, |new| new.points);
    run.state.remainder = Some(new.unwrap_or_else(|| Remainder { points: used, ..Remainder::clone(&old) }).into());
    Ok(())
}
