//! NaN and infinity. They have counted as 0, which stands only if the user allows it, if they are next to
//! nothing, or if they have no volume.

use super::isolated::Inspector;
use crate::backend::Batch;
use crate::graph::Precision;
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
    /// A point fell on an integrable pole, or on a removable gap.
    Isolated,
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
    /// For each result, the most that is lost about an isolated one; and the calls of a black box that it took to tell.
    pub cut_off: Vec<f64>,
    pub calls: u64,
}

/// Raises each of `most` to its twin in `more`.
pub fn keep_larger(most: &mut Vec<f64>, more: &[f64]) {
    most.resize(most.len().max(more.len()), 0.0);
    most.iter_mut().zip(more).for_each(|(most, more)| *most = most.max(*more));
}

/// `abs` is the least ∫|f| of any result. Isolated values are told from undefined ones only if the run `would_fail`.
pub fn examine(problem: &Problem, outcome: &Outcome, abs: f64, would_fail: bool) -> Option<BadValues> {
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
    let (mut inspector, mut cut_off) = ((would_fail && count > 0).then(|| Inspector::new(problem)), Vec::new());
    let examine = |&(drawn, index): &(Option<(&Batch, _)>, u32)| {
        let (point, precision) = match drawn {
            Some((batch, region)) => {
                (batch.program.cube_point(batch.point(region, index).0, &batch.params), batch.precision)
            }
            None => measured.map(|walk| (walk.point(problem.axes(), index as usize), walk.precision))?,
        };
        let cause = match problem.size_past_overflow(&point) {
            Some(size) if size <= abs * precision.epsilon() * NEGLIGIBLE => Cause::Harmless,
            // Forced f32 has no wide form to go on in, and may have rounded the point to a pole.
            Some(_) if !problem.shape.is_wide && (precision == Precision::F64 || !would_fail) => Cause::Overflow,
            _ if problem.breaks_guard(&point) => Cause::BrokenGuard,
            _ => match inspector.as_mut().and_then(|inspector| inspector.cut_off(&point, precision)) {
                Some(lost) => {
                    keep_larger(&mut cut_off, &lost);
                    Cause::Isolated
                }
                None => {
                    // One such point ends the run.
                    inspector = None;
                    Cause::Undefined
                }
            },
        };
        Some((cause, point))
    };
    let examined = bad.iter().step_by(bad.len().div_ceil(EXAMINED).max(1)).filter_map(examine);
    let (cause, point) = examined.reduce(|gravest, other| if other.0 > gravest.0 { other } else { gravest })?;
    let calls = inspector.filter(|_| problem.is_black_box()).map_or(0, |inspector| inspector.calls);
    Some(BadValues { count, cause, point, cut_off, calls })
}
