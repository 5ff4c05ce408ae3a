//! What a rule aims at, and what it may spend on the way.

use super::context::Context;
use crate::graph::Precision;
use crate::record::stored;
use crate::stats::Summary;

/// As parts of ∫|f|: the least errors worth aiming at in f32 and in f64, where the values' own rounding begins to show.
const FLOORS: [f64; 2] = [1e-7, 2e-14];
/// What lies nearer to a limit than points come is lost whatever the rule does. Aiming at this part of it is enough.
const PART_OF_LOST: f64 = 0.5;
/// A rule that the user chose may spend one in so many of the budget on its nodes.
const BUDGET_PER_NODE: u64 = 2;
/// Multiplications of a surrogate for one point: some 50 µs.
const MOST_WORK: f64 = 1e6;
/// A jump or a kink across the axes has no low rank, and there more points gain more than a higher one (calibration).
const MOST_WORK_IF_ROUGH: f64 = 1e4;

#[derive(Clone, Copy)]
pub struct Allowance {
    /// The rule's evaluations: at most, and at most if it is seen to be on its way to an error that will do.
    pub points: u64,
    pub if_promising: u64,
    /// The error that sampling would reach instead, as a part of ∫|f|. Infinite if it will not be asked.
    pub rival: f64,
    /// The multiplications that a surrogate may take for a point, and the points that may then measure what it leaves.
    pub work: f64,
    pub residuals: u64,
}

stored!(Allowance {
    points: "points",
    if_promising: "if_promising",
    rival: "rival",
    work: "work",
    residuals: "residuals"
});

impl Allowance {
    pub fn of_chosen_rule(context: &Context) -> Self {
        let points = context.budget() / BUDGET_PER_NODE;
        let work = if closes_faces(context) { MOST_WORK_IF_ROUGH } else { MOST_WORK };
        Self { points, if_promising: points, rival: f64::INFINITY, work, residuals: points }
    }

    pub fn with_work(self, work: f64) -> Self {
        Self { work: work.min(MOST_WORK), ..self }
    }

    /// Whether an estimate misses a tolerance, and sampling could do better.
    pub fn falls_short(self, context: &Context, summaries: &[Summary]) -> bool {
        let results = || summaries.iter().take(context.problem.shape.results);
        let (values, abs): (Vec<f64>, Vec<f64>) = results().map(|own| (own.value, own.samples.abs)).unzip();
        let enough = Aim::of(context, self, &values, &abs).enough;
        context.tolerance.is_some() && results().zip(enough).any(|(own, most)| own.sigma > most)
    }

    pub fn has_rival(self) -> bool {
        self.rival.is_finite()
    }
}

/// For each result: the error to work towards, and one that would still be better than sampling's.
pub struct Aim {
    pub goal: Vec<f64>,
    pub enough: Vec<f64>,
}

impl Aim {
    /// For results with about these values and integrals of their sizes.
    pub fn of(context: &Context, allowance: Allowance, values: &[f64], abs: &[f64]) -> Self {
        let precision = context.fixed_precision.unwrap_or(Precision::F64);
        let floor = FLOORS[precision as usize].max(context.survey.noise.unwrap_or(0.0));
        let allowed = context.tolerance.map_or(vec![0.0; abs.len()], |own| own.allowed(values.iter().copied()));
        let goal = |result: usize| {
            let lost = PART_OF_LOST * context.survey.cut_off(result, precision);
            allowed[result].max(floor * abs[result]).max(lost).max(f64::MIN_POSITIVE)
        };
        let goal = Vec::from_iter((0..abs.len()).map(goal));
        Self { enough: goal.iter().zip(abs).map(|(goal, abs)| goal.max(allowance.rival * abs)).collect(), goal }
    }

    /// How many times its goal the error of every result may be.
    pub fn slack(&self) -> f64 {
        self.enough.iter().zip(&self.goal).map(|(enough, goal)| enough / goal).fold(f64::INFINITY, f64::min)
    }
}

/// The account looks for what is rare in a formula, so a rule's estimate needs no more points than this (judge).
pub const POINTS_BESIDE_THE_ACCOUNT: u64 = 1 << 14;

/// The points that a rule's estimate is to have, so that a rare region has the chance to show that sampling gives it.
pub fn points_to_look_at(context: &Context) -> u64 {
    if context.tolerance.is_some() { context.least.min(context.budget()) } else { context.budget() }
}

/// These are from the race and the blind-spot tests. The part of those points at which the host compares the integrand
/// with the model, in one, two and more dimensions, within this range. The rest are the witness's.
const COMPARED_PARTS: [u64; 3] = [4, 8, 32];
pub const COMPARED: [u64; 2] = [1 << 11, 1 << 20];
/// The usual points of one step of that, which stay in the cache.
pub const COMPARED_AT_ONCE: u64 = 1 << 12;

/// A smooth formula's features have flanks, which show beside a model far sooner than in a mean. Others may have none.
pub fn points_to_compare(context: &Context) -> u64 {
    let (shape, all) = (&context.problem.shape, points_to_look_at(context));
    let is_smooth = !shape.is_conditional && shape.histograms.is_empty();
    let part = if is_smooth { COMPARED_PARTS[context.axes().min(COMPARED_PARTS.len()) - 1] } else { 1 };
    (all / part).clamp(COMPARED[0], COMPARED[1]).min(all >> u32::from(context.is_verified))
}

/// Whether nodes may stand on the faces of the cube: a formula's jump may be just inside one.
pub fn closes_faces(context: &Context) -> bool {
    context.problem.shape.is_conditional && !context.problem.is_black_box()
}
