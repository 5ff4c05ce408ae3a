//! Gives the sites that a run has missed points of their own, and begins the run again on what is left.

use super::goals::{errors, goals, held, is_warned};
use super::{limits, remainder};
use crate::account::Search;
use crate::backend::Pool;
use crate::explore::Explorer;
use crate::failure::Result;
use crate::graph::Precision;
use crate::problem::sites::Clamp;
use crate::record::Transient;
use crate::run::state::{Run, State};

const NOTE: &str = "a part that the points hardly met was integrated by itself";
/// An error over this part of its value says little of that.
const TELLING: f64 = 0.4;

/// At these sites too, if the remainder comes out better than the run's `doubts` and errors. Returns whether it did.
pub fn split(run: &mut Run, search: &Search, sites: &[Clamp], doubts: &[f64], pool: &mut Pool) -> Result<bool> {
    if limits::follow(run, search, sites, pool)? {
        return Ok(false);
    }
    let (before, clamps) = (errors(run), [held(run), sites].concat());
    let Some(remainder) = remainder::take(run, search, &clamps, pool)? else { return Ok(false) };
    // An error that is warned of may be far too small, so one that says anything of the value is better.
    let is_better = (0..doubts.len()).zip(goals(run)).all(|(result, goal)| {
        let is_met = run.settings.tolerance().is_some() && before[result] <= goal;
        let telling = if is_warned(run, result) && !is_met { TELLING * remainder.values[result].abs() } else { 0.0 };
        remainder.errors[result] <= doubts[result].max(before[result]).max(goal).max(telling)
    });
    let Some(bulk) = run.problem.bulk(&remainder.clamps).filter(|_| is_better) else { return Ok(false) };
    let mut explorer = Explorer::new(pool);
    let search = search.clone().of_bulk(&bulk, &remainder.clamps, &mut explorer)?;
    let (fresh, old) = (Run::new(bulk, run.settings, run.seed, run.state.precision), &run.state);
    let state = State {
        used: if run.problem.is_black_box() { old.used + explorer.used } else { remainder.points },
        remainder: Some(remainder.into()),
        splits: old.splits,
        search: Transient(Some(search.into())),
        notes: [&fresh.state.notes[..], &[NOTE.into()]].concat(),
        seconds: old.seconds,
        rate: old.rate,
        precision: if old.notes_before_a_rule.is_some() { Precision::F32 } else { old.precision },
        ..fresh.state.clone()
    };
    *run = Run { state, ..fresh };
    run.keep_problem();
    Ok(true)
}
