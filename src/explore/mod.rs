//! Looks at the integrand once, before any estimate: one sample, one optimiser, and a `Survey` of what they find.
//!
//! It needs only values, so closures and WGSL get all that formulas do.

mod controls;
mod explorer;
mod optimiser;
mod peaks;
mod poles;
mod sample;

pub use explorer::{Explorer, Rows};
pub use peaks::Peak;
pub use poles::Growth;
pub use sample::Sample;

use crate::failure::Result;
use crate::problem::Problem;
use crate::stats::Sum;

/// The even points: enough for a start near each of a few peaks, and a small part of the budget (blind spots).
const USUAL_POINTS: u64 = 4096;
const BUDGET_PER_POINT: u64 = 32;
/// Where nothing adapts: what fits controls well enough (textbook variances), or starts the climb to a pole.
const BUDGET_PER_FITTING_POINT: u64 = 100;
/// There are at least so many, and at most one in so many of the budget, which a second look takes.
const FEWEST_POINTS: u64 = 32;
const LEAST_BUDGET_PER_POINT: u64 = 6;
/// One of four like regions has none of so many hits once in a hundred runs.
pub const ENOUGH_HITS: u64 = 20;
/// With a smaller effective share of the even points, a map could lose one of several peaks; and with the second, they
/// are sharp (blind spots).
const UNEVEN: f64 = 0.2;
const PEAKED: f64 = 0.05;
/// Choosing the starts takes a time that grows with the square of the points, and broad peaks need few, unless
/// an infinite range has squeezed them towards a face (race).
const POINTS_FOR_BROAD_PEAKS: usize = 512;
/// With a smaller effective number, the even points have seen only flanks, which a map would have to creep up (race).
const FEW: f64 = 4.0;
/// A black box's calls all count, and probes may take one in so many.
const BUDGET_PER_PROBE: u64 = 8;

/// What is known of the integrand before any estimate.
#[derive(Clone, Default)]
pub struct Survey {
    /// The target at the even points.
    pub even: Sum,
    /// Whether f32 would make 0 of most of those that are not, in a run that is free to use f64.
    pub underflows: bool,
    /// Several, or one that the even points saw only the flanks of.
    pub peaks: Vec<Peak>,
    /// Whether the target may grow somewhere too fast to have a fourth moment.
    pub has_pole: bool,
    pub limits: Vec<Growth>,
}

/// What a run asks of its survey.
pub struct Brief {
    pub seed: u64,
    /// The points that the whole run may take from here.
    pub budget: u64,
    /// Whether the coefficients and scales are still to be set; a method is to adapt, and to start from the survey; and
    /// poles matter to the error.
    pub fits: bool,
    pub adapts: bool,
    pub steers: bool,
    pub seeks_poles: bool,
}

impl Survey {
    pub fn is_peaked(&self) -> bool {
        self.even.efficiency() < PEAKED
    }

    /// The survey, and the points that it takes from the budget. It fits the problem's coefficients and scales.
    ///
    /// Points that steer the run count. Those that only check a formula do not, but a black box may count its calls.
    pub fn take(problem: &mut Problem, explorer: &mut Explorer, brief: &Brief) -> Result<(Self, u64)> {
        let (mut survey, fits) = (Self::default(), brief.fits && problem.shape.uncontrolled.is_some());
        let count = match brief.adapts {
            true => brief.budget / BUDGET_PER_POINT,
            false if fits => brief.budget / BUDGET_PER_FITTING_POINT,
            false => u64::from(brief.seeks_poles),
        };
        let most = USUAL_POINTS.min(brief.budget / LEAST_BUDGET_PER_POINT);
        let count = if count == 0 { 0 } else { count.max(FEWEST_POINTS).min(most) };
        let (mut points, mut heights) = survey.look(problem, explorer, brief, count)?;
        if brief.adapts && survey.saw_little() && survey.even.nonzero < ENOUGH_HITS && 2 * count < most {
            (points, heights) = survey.look(problem, explorer, brief, most)?;
        }

        explorer.allowed = brief.budget / BUDGET_PER_PROBE;
        if brief.adapts && survey.even.efficiency() < UNEVEN {
            let are_broad = !survey.is_peaked() && !problem.shape.unbounded.contains(&true);
            let starts = if are_broad { heights.len().min(POINTS_FOR_BROAD_PEAKS) } else { heights.len() };
            let found = peaks::find(problem, explorer, &points, &heights[..starts])?;
            // Where most points are 0, a second peak may have left no trace, and a start at the first would lose it.
            let is_alone = survey.saw_little() && 2 * survey.even.nonzero > survey.even.count;
            survey.peaks = if found.len() > 1 || is_alone { found } else { Vec::new() };
        }
        let steering = if brief.adapts && brief.steers || fits { explorer.used } else { 0 };
        explorer.allowed = if problem.is_black_box() { explorer.allowed } else { u64::MAX };
        (survey.has_pole, survey.limits) = poles::at_limits(problem, explorer)?;
        survey.has_pole =
            brief.seeks_poles && (survey.has_pole || poles::inside(problem, explorer, &points, &heights)?);
        Ok((survey, if problem.is_black_box() { explorer.used } else { steering }))
    }

    fn saw_little(&self) -> bool {
        self.even.effective_size() < FEW
    }

    /// The first so many even points, and the target's size at each.
    fn look(
        &mut self,
        problem: &mut Problem,
        explorer: &mut Explorer,
        brief: &Brief,
        count: u64,
    ) -> Result<(Rows, Vec<f64>)> {
        let points = Sample::even(brief.seed, problem.axes(), count).draw(0..count as u32);
        let program = problem.shape.uncontrolled.as_ref().unwrap_or(&problem.shape.program).clone();
        let values = explorer.evaluate(problem, &program, &points)?;
        if brief.fits {
            controls::fit(problem, &values);
        }
        let heights = controls::heights(problem, &values);
        self.even = Sum::of(heights.iter().copied());
        self.underflows = 2 * (heights.iter().filter(|&&own| own as f32 > 0.0).count() as u64) < self.even.nonzero;
        Ok((points, heights))
    }
}
