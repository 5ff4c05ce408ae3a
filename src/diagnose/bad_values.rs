//! NaN and infinity. They have counted as 0, which stands only if the user allows it, or if they are next to nothing.

use crate::backend::Batch;
use crate::method::{Outcome, Plan};
use crate::problem::Problem;
use crate::sampling::Coordinate;

/// Bad points of one step that are worked out again, which takes a scalar evaluation each.
const EXAMINED: usize = 32;
/// A value is negligible at this part of one rounding of ∫|f|.
const NEGLIGIBLE: f64 = 1e-3;

/// What the bad values of a step are, from the least grave to the most.
#[derive(PartialEq, PartialOrd)]
pub enum Cause {
    /// Only a part of the formula overflowed, and the whole is negligible.
    Harmless,
    /// The integrand has no value, or a rule of the problem is broken.
    Undefined,
    BrokenGuard,
    /// Only a part of the formula overflowed, and the whole matters.
    Overflow,
}

pub struct BadValues {
    pub count: u64,
    pub cause: Cause,
    /// The first point with that cause.
    pub point: Vec<Coordinate>,
}

/// `abs` is the least ∫|f| of any result.
pub fn examine(problem: &Problem, outcome: &Outcome, abs: f64) -> Option<BadValues> {
    let (mut count, mut bad) = (0, Vec::new());
    for (batch, region, tally) in outcome.regions() {
        count += tally.bad_count;
        bad.extend(tally.bad_points.iter().map(|&index| (Some((batch, region)), index)));
    }
    let measured = if let Plan::Measure(walk) = outcome.plan { Some(walk) } else { None };
    for row in outcome.values.iter().take(problem.shape.program.outputs.len()).filter(|_| measured.is_some()) {
        let before = bad.len();
        bad.extend((0..).zip(row).filter(|own| !own.1.is_finite()).map(|own| (None, own.0)));
        count += (bad.len() - before) as u64;
    }
    let examine = |&(drawn, index): &(Option<(&Batch, _)>, u32)| {
        let (point, precision) = match drawn {
            Some((batch, region)) => {
                (batch.program.cube_point(batch.point(region, index).0, &batch.params), batch.precision)
            }
            None => measured.map(|walk| (walk.point(problem.axes(), index as usize), walk.precision))?,
        };
        let cause = match problem.size_past_overflow(&point) {
            Some(size) if size <= abs * precision.epsilon() * NEGLIGIBLE => Cause::Harmless,
            Some(_) if !problem.shape.is_wide => Cause::Overflow,
            _ if problem.breaks_guard(&point) => Cause::BrokenGuard,
            _ => Cause::Undefined,
        };
        Some(BadValues { count, cause, point })
    };
    let examined = bad.iter().step_by(bad.len().div_ceil(EXAMINED).max(1)).filter_map(examine);
    examined.reduce(|gravest, other| if other.cause > gravest.cause { other } else { gravest })
}
