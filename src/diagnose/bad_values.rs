//! NaN and infinity. They have counted as 0, which stands only if the user allows it, or if they are next to nothing.

use crate::failure::Result;
use crate::method::Outcome;
use crate::problem::Problem;

/// Bad points of one step that are worked out again, which takes a scalar evaluation each.
const EXAMINED: usize = 32;
/// A value is negligible at this part of one rounding of ∫|f|.
const NEGLIGIBLE: f64 = 1e-3;

/// How many values of this step were bad, and whether only a part of the formula overflowed where the whole is negligible.
pub fn examine(problem: &Problem, outcome: &Outcome, abs: f64, counts_as_zero: bool) -> Result<(u64, bool)> {
    let (mut count, mut bad, mut is_harmless) = (0, Vec::new(), true);
    for (batch, region, tally) in outcome.regions() {
        count += tally.bad_count;
        bad.extend(tally.bad_points.iter().map(|&index| (batch, region, index)));
    }
    for &(batch, region, index) in bad.iter().step_by(bad.len().div_ceil(EXAMINED).max(1)) {
        let point = batch.program.cube_point(batch.point(region, index).0, &batch.params);
        is_harmless &= problem.is_harmless_overflow(&point, abs * batch.precision.epsilon() * NEGLIGIBLE);
        if !is_harmless && (!counts_as_zero || problem.breaks_guard(&point)) {
            return Err(problem.bad_value(&point, batch.precision));
        }
    }
    Ok((count, is_harmless))
}
