//! What a run asks of the search, and the even points that this gets.

use crate::explore::{Sample, Survey};
use crate::method::{Declaration, Design};
use crate::problem::Problem;

/// These are from the judge. The even points: one for so many of the run's, within this range.
const POINTS_PER_EVEN: u64 = 16;
const EVEN_POINTS: [u64; 2] = [32, 384];
/// The most points near the faces.
pub const OUTER_POINTS: u64 = 4096;
/// A black box's calls count. Its descents may take one in so many of the run's, up to the second, and so may points near
/// the faces.
const CALLS_PER_PROBE: u64 = 32;
const MOST_CALLS: u64 = 1 << 14;
/// Its even points take one in so many if it is 0 in places, and so may have separate regions; one in the second if they
/// are compared with a rule; and at most the third.
const CALLS_PER_EVEN: u64 = 8;
const CALLS_PER_COMPARED: u64 = 4;
const MOST_EVEN_CALLS: u64 = 1 << 17;

pub struct Brief<'a> {
    pub seed: u64,
    /// The run's length, in points.
    pub points: u64,
    /// For each result, a mass that is sure not to matter.
    pub negligible: Vec<f64>,
    pub survey: &'a Survey,
    pub method: &'a Declaration,
}

impl Brief<'_> {
    /// Whether the method has a model, and no points of its own to compare that with.
    pub(super) fn is_for_a_rule(&self) -> bool {
        self.method.design == Design::Subdivision
    }

    /// Whether it may have no points in a wide part of the cube: it adapts, or has a grid, which ends short of the faces.
    pub(super) fn may_leave_out(&self) -> bool {
        self.method.adapts || self.method.design == Design::Rule
    }

    pub(super) fn sample(&self, problem: &Problem) -> Sample {
        let (Self { seed, points, survey, method, .. }, axes) = (self, problem.whole.program.inputs);
        let usual = (points / POINTS_PER_EVEN).clamp(EVEN_POINTS[0], EVEN_POINTS[1]);
        if !problem.is_black_box() {
            return Sample::even(*seed, axes, usual);
        }
        let even = match method.adapts && survey.even.nonzero < survey.even.count {
            _ if self.is_for_a_rule() => points / CALLS_PER_COMPARED,
            true => points / CALLS_PER_EVEN,
            false => usual.min(points / CALLS_PER_PROBE),
        };
        let outer = u64::from(method.adapts) * (points / CALLS_PER_PROBE).min(OUTER_POINTS);
        Sample::even(*seed, axes, even.min(MOST_EVEN_CALLS)).with_outer(outer)
    }

    /// Those that the search may make of a black box.
    pub fn calls(&self, problem: &Problem) -> u64 {
        let all = || u64::from(self.sample(problem).count()) + (self.points / CALLS_PER_PROBE).min(MOST_CALLS);
        if problem.is_black_box() { all() } else { 0 }
    }
}
