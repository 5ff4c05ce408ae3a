//! A black box's calls all count, the account's too.

use super::goals::length;
use crate::backend::Pool;
use crate::explore::Explorer;
use crate::failure::Result;
use crate::run::schedule;
use crate::run::state::Run;

/// A close look may take one in so many of the calls that are left (judge).
const CALLS_LEFT_PER_CLOSE_LOOK: u64 = 8;

pub fn calls_to_look_closely(run: &Run) -> u64 {
    schedule::remaining(run).min(length(run)) / CALLS_LEFT_PER_CLOSE_LOOK
}

/// Calls `action` with an explorer, within so many of a black box's calls, and counts those.
pub fn exploring<T>(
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
