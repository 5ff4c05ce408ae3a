//! A run of another problem, in the middle of one's own.

use std::ops::ControlFlow;

use crate::backend::Pool;
use crate::failure::Result;
use crate::graph::Precision;
use crate::problem::Problem;
use crate::run::engine::{self, Rewind, Slot};
use crate::run::settings::Settings;
use crate::run::state::Run;
use crate::run::watch::Watch;

/// Points times cost: as much as so many of the run's budgets, between about one second and ten; or as the run has taken.
const BUDGETS: u64 = 2;
const WORK: [u64; 2] = [1 << 31, 1 << 34];
/// With fewer points than this, its error would itself be in doubt.
pub const FEWEST_POINTS: u64 = 512;

/// What follows each step, and returns whether there is more to do.
pub type Review = fn(&mut Pool, &mut [Slot]) -> Result<bool>;

/// For a problem beside this run's, with up to so many points.
pub fn settings(run: &Run, problem: &Problem, points: u64) -> Settings {
    let work_of = |points: u64| points.saturating_mul(run.problem.shape.program.cost);
    let work =
        work_of(run.settings.budget().saturating_mul(BUDGETS)).clamp(WORK[0], WORK[1]).max(work_of(run.state.used));
    let points = points.min(work / problem.shape.program.cost).max(FEWEST_POINTS);
    Settings {
        samples: Some(points * problem.shape.evaluations_per_point),
        precision: Some(Precision::F64),
        nonfinite_is_zero: run.settings.nonfinite_is_zero,
        ..Settings::default()
    }
}

/// On the CPU, if that can run it, since a kernel of its own would seldom repay. There is none if it fails.
pub fn run<'s>(
    problem: Problem,
    settings: &'s Settings,
    seed: u64,
    pool: &mut Pool,
    review: Review,
) -> Result<Option<Run<'s>>> {
    let (precision, mut reference) = (settings.fixed_precision(&problem).unwrap_or(Precision::F64), pool.reference());
    let pool = if problem.shape.program.wgsl().is_some() { pool } else { &mut reference };
    let (mut slots, observer) =
        ([Ok(Run::new(problem, settings, seed, precision))], &mut |_: &_| ControlFlow::Continue(()));
    let (mut rewind, mut watch) = (Rewind::default(), Watch::new(observer, 0.0));
    while engine::advance(pool, &mut slots, 1, &mut rewind, &mut watch)? | review(pool, &mut slots)? {}
    let [slot] = slots;
    Ok(slot.ok().filter(|run| run.has_estimate() && run.evidence().survey.is_cut_short.is_none()))
}
