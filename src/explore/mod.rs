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
/// There are at least so many, unless that would be more than one in so many of the budget.
const FEWEST_POINTS: u64 = 32;
const LEAST_BUDGET_PER_POINT: u64 = 4;
/// With a smaller effective share of the even points, a map could lose one of several peaks; and with the second, they
/// are sharp (blind spots).
const UNEVEN: f64 = 0.2;
const PEAKED: f64 = 0.05;
/// With a smaller effective number of them, adaptation would have to creep up a peak (race).
const FLANKS: f64 = 4.0;
/// A black box's calls all count, and probes may take one in so many.
const BUDGET_PER_PROBE: u64 = 8;

/// What is known of the integrand before any estimate.
#[derive(Clone, Default)]
pub struct Survey {
    /// The target at the even points.
    pub even: Sum,
    /// Whether f32 would make 0 of most of those that are not.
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
    /// Whether the coefficients and scales are still to be set, a method is to adapt, and poles matter to the error.
    pub fits: bool,
    pub adapts: bool,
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
        let count = if count == 0 {
            0
        } else {
            count.clamp(FEWEST_POINTS, USUAL_POINTS).min(brief.budget / LEAST_BUDGET_PER_POINT)
        };
        let points = Sample::even(brief.seed, problem.axes(), count).draw(0..count as u32);
        let program = problem.shape.uncontrolled.as_ref().unwrap_or(&problem.shape.program).clone();
        let values = explorer.evaluate(problem, &program, &points)?;
        if brief.fits {
            controls::fit(problem, &values);
        }
        let heights = controls::heights(problem, &values);
        survey.even = Sum::of(heights.iter().copied());
        survey.underflows = 2 * (heights.iter().filter(|&&own| own as f32 > 0.0).count() as u64) < survey.even.nonzero;

        explorer.allowed = brief.budget / BUDGET_PER_PROBE;
        let Sum { count, nonzero, .. } = survey.even;
        if brief.adapts && survey.even.efficiency() < UNEVEN {
            let found = peaks::find(problem, explorer, &points, &heights)?;
            // Where most points are 0, another peak could have left no trace, and a map that began at this one would lose it.
            let saw_only_flanks = survey.even.efficiency() * (count as f64) < FLANKS && 2 * nonzero > count;
            survey.peaks = if found.len() > 1 || saw_only_flanks { found } else { Vec::new() };
        }
        let steering = if brief.adapts || fits { explorer.used } else { 0 };
        explorer.allowed = if problem.is_black_box() { explorer.allowed } else { u64::MAX };
        (survey.has_pole, survey.limits) = poles::at_limits(problem, explorer)?;
        survey.has_pole =
            brief.seeks_poles && (survey.has_pole || poles::inside(problem, explorer, &points, &heights)?);
        Ok((survey, if problem.is_black_box() { explorer.used } else { steering }))
    }
}
