//! Tries the rules for `auto`, side by side, on a small part of what sampling would take.

use super::aim::{Aim, Allowance, COMPARED, closes_faces, points_to_compare};
use super::context::{Context, Outcome, Plan};
use super::cross::{Cross, Fit};
use super::cubature::{Cubature, Tree};
use super::vegas::Trainer;
use super::{Method, Strategy};
use crate::graph::Precision;
use crate::record::stored;
use crate::stats::{Sum, ratio};

/// The rules may take one in so many of a run's points: where calls are all that counts, and for a formula, beside which
/// the host's work on a node shows. One that is on its way to a better error than sampling's may take so many times that.
const POINTS_PER_NODE: [u64; 2] = [10, 16];
const IF_PROMISING: u64 = 4;
/// These are from the race. Until a map is trained, it is taken to leave no more than this relative deviation.
const LEFT_BY_A_MAP: f64 = 0.3;
/// At best, sampling's error falls as the points to minus this power in one, two and more dimensions.
const BEST_RATES: [f64; 3] = [1.5, 1.2, 0.9];
/// In more dimensions, cubature's boxes are too dear; and without a polynomial to compare, a black box would go unchecked.
const MOST_CUBATURE_AXES: [usize; 2] = [3, 8];
/// The favourite takes so many nodes for each of the other's. That is cubature at a pole or in up to so many dimensions.
const FAVOUR: u64 = 16;
const QUICK_AXES: usize = 6;
const FEW_AXES: usize = 2;
/// A surrogate's multiplications that take as long as one unit of `Op::cost`. What measures its residual may take one in
/// so many of the run's points.
const WORK_PER_COST: f64 = 3.0;
const POINTS_PER_RESIDUAL: u64 = 16;
/// The samples of a formula that take as long as one point that the host compares with a model. With a condition, it
/// has many panels, and the run's length is overrated more than the model's chances.
const POINTS_PER_COMPARED: [u64; 2] = [16, 48];
/// Cubature that will end within so many nodes takes less time than a cross's fit and residual. It shows that within so many.
const QUICK_CUBATURE: [u64; 2] = [1 << 17, 1 << 12];
/// Where there are several peaks, sampling needs at least so many points.
const POINTS_FOR_PEAKS: u64 = 1 << 19;

#[derive(Clone, Default)]
pub struct Rules {
    cross: Fit,
    cubature: Tree,
}
stored!(Rules { cross: "cross", cubature: "cubature" });

pub enum Turn {
    Step(Plan),
    Winner(Strategy),
    /// Neither can do more on what it is allowed so far.
    Idle,
}

/// Whether the problem is one that a rule could serve, and could hide nothing from that sampling would have found.
pub fn are_worth_trying(context: &Context, trainer: &Trainer) -> bool {
    let (shape, even) = (&context.problem.shape, context.survey.even);
    let is_free = context.tuning.clone().keep_only(&[]).is_none() && context.fixed_precision != Some(Precision::F32);
    // Variance reduction asks for sampling.
    let is_reduced = shape.unproposed.is_some() || !shape.controls.is_empty() || context.problem.definition.antithetic;
    let is_plain = shape.histograms.is_empty() && !is_reduced && !(closes_faces(context) && shape.may_be_a_union);
    let varies = even.sigma > 0.0 || !context.survey.peaks.is_empty();
    is_free
        && is_plain
        && varies
        && !context.is_verified
        && !context.survey.may_diverge()
        && trainer.needs_no_search(context)
}

fn allowance(context: &Context, trainer: &Trainer) -> Allowance {
    let (shape, even, is_closure) =
        (&context.problem.shape, context.survey.even, context.problem.shape.program.is_closure());
    let seen = if trainer.latest.count > 0 { trainer.latest } else { even };
    let deviation = ratio(seen.deviation(), seen.abs).min(if trainer.frozen { f64::INFINITY } else { LEFT_BY_A_MAP });
    let expected = match context.tolerance {
        _ if trainer.frozen => context.expected_points(),
        Some(tolerance) => {
            let latest = context.ledger.latest.first().map_or(1.0, |sum| ratio(sum.value.abs() + sum.sigma, sum.abs));
            let allowed = (tolerance.relative * latest).max(ratio(tolerance.absolute, seen.abs));
            context.points_worth((deviation / allowed).powi(2))
        }
        None => context.budget(),
    };
    // A pole's warnings would keep sampling going.
    let least = if context.survey.has_pole {
        context.search
    } else {
        u64::from(context.survey.peaks.len() > 1) * POINTS_FOR_PEAKS
    };
    let expected = expected.max(least.min(context.budget()));
    let rate =
        BEST_RATES[context.axes().min(BEST_RATES.len()) - 1].min(if context.survey.has_pole { 0.5 } else { 2.0 });
    let rival = deviation.max(f64::EPSILON) * (context.budget() as f64).powf(-rate);
    let (points, residuals) = (expected / POINTS_PER_NODE[usize::from(!is_closure)], expected / POINTS_PER_RESIDUAL);
    let work = WORK_PER_COST * shape.program.cost as f64 * expected as f64 / points_to_compare(context) as f64;
    let allowance = Allowance { points, if_promising: IF_PROMISING * points, rival, work, residuals };
    allowance.with_work(if is_closure { work.max(MOST_WORK_OF_A_CALL) } else { work })
}

/// Some 2 µs, which is what Python takes for the simplest function.
const MOST_WORK_OF_A_CALL: f64 = 4e4;

impl Rules {
    /// Whether each may run: the cross, and cubature.
    fn entrants(context: &Context, allowance: Allowance) -> [bool; 2] {
        let (shape, is_black_box, axes) = (&context.problem.shape, context.problem.is_black_box(), context.axes());
        let has_jumps = shape.jumps && !is_black_box;
        // Where a formula jumps, the error keeps the weight of a sample, for what may lie between the points.
        let floor = ratio(1.0, points_to_compare(context).max(allowance.residuals.min(COMPARED[1])) as f64);
        let enough = Aim::of(context, allowance, &[context.survey.even.abs], &[context.survey.even.abs]).enough[0];
        let cubature =
            axes <= MOST_CUBATURE_AXES[usize::from(!shape.is_conditional)] && !has_jumps && !shape.covariance;
        [(axes > 1 || !cubature) && !(has_jumps && (axes == 1 || enough < floor * context.survey.even.abs)), cubature]
    }

    /// `fallback` is who goes on if the winner fails its checks.
    pub fn turn(&mut self, context: &mut Context, trainer: &Trainer, fallback: impl FnOnce() -> Strategy) -> Turn {
        let whole = allowance(context, trainer);
        let [cross, cubature] = Self::entrants(context, whole);
        // Where sampling would end about as soon as a rule's checks, the rule could only add to it.
        let each = POINTS_PER_COMPARED[usize::from(closes_faces(context))];
        let price = if context.problem.shape.program.is_closure() { 0 } else { each * points_to_compare(context) };
        if context.tolerance.is_some() && whole.residuals * POINTS_PER_RESIDUAL <= context.least + price {
            return Turn::Idle;
        }
        let less = |other: u64| Allowance { points: whole.points.saturating_sub(other), ..whole };
        let allowances = [less(self.cubature.used), less(self.cross.used)];
        let is_quick = match self.cubature.used {
            _ if context.tolerance.is_none() || context.axes() > QUICK_AXES => false,
            // A symmetric rule's checks are the weaker where a peak may have short flanks.
            _ if context.problem.shape.program.has_exponentials(&context.problem.shape.integrand) => false,
            used => used < QUICK_CUBATURE[1] || self.cubature.foreseen_nodes() < QUICK_CUBATURE[0] as f64,
        };
        let is_cubature_first = is_quick
            || match context.survey.has_pole || context.axes() <= FEW_AXES {
                true => self.cubature.used <= FAVOUR * self.cross.used,
                false => FAVOUR * (self.cubature.used + (1 << context.axes().min(32))) < self.cross.used,
            };
        let mut is_over = [!cross, !cubature];
        for is_cubature in
            [is_cubature_first, !is_cubature_first].into_iter().filter(|&own| [cross, cubature][usize::from(own)])
        {
            let plan = if is_cubature {
                self.cubature.plan(context, allowances[1])
            } else {
                self.cross.plan(context, allowances[0])
            };
            if let Some(Plan::Fit(walk)) = plan {
                return Turn::Step(Plan::Probe(walk));
            }
            is_over[usize::from(is_cubature)] = true;
            // With a budget, the other may still get further.
            if context.tolerance.is_some() || is_over == [true; 2] || self.is_at_floor(context, whole, is_cubature) {
                match self.leader(context, whole) {
                    Some(Method::Cubature) => {
                        let planner = Box::new(Cubature::chosen(self.cubature.clone(), whole.if_promising, fallback()));
                        return Turn::Winner(Strategy { method: Method::Cubature, planner });
                    }
                    Some(method) if is_over[0] => {
                        let planner = Box::new(Cross::chosen(context, self.cross.clone(), whole, fallback()));
                        return Turn::Winner(Strategy { method, planner });
                    }
                    _ => {}
                }
            }
        }
        Turn::Idle
    }

    fn is_at_floor(&self, context: &Context, allowance: Allowance, is_cubature: bool) -> bool {
        let strict = Allowance { rival: 0.0, ..allowance };
        if is_cubature { self.cubature.suffices(context, strict) } else { self.cross.suffices(context, strict) }
    }

    /// The one with the smaller error, of those whose error will do.
    fn leader(&self, context: &Context, allowance: Allowance) -> Option<Method> {
        let cross = self
            .cross
            .suffices(context, allowance)
            .then(|| self.cross.relative_residual() / (points_to_compare(context) as f64).sqrt());
        let errors = || self.cubature.claims().into_iter().map(|own| ratio(own.error, own.abs)).fold(0.0, f64::max);
        match (cross, self.cubature.suffices(context, allowance).then(errors)) {
            (Some(cross), cubature) if cubature.is_none_or(|own| cross < own) => Some(Method::Cross),
            (_, cubature) => cubature.map(|_| Method::Cubature),
        }
    }

    pub fn provisional(&self) -> Vec<Sum> {
        Some(self.cubature.sums()).filter(|sums| !sums.is_empty()).unwrap_or_else(|| self.cross.sums())
    }

    pub fn absorb(&mut self, context: &Context, trainer: &Trainer, outcome: &Outcome) {
        match self.cubature.is_cutting() {
            true => self.cubature.absorb(context, outcome),
            false => self.cross.absorb(context, allowance(context, trainer), outcome),
        }
    }
}
