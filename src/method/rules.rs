//! Tries the rules for `auto`, side by side, on a small part of what sampling would take.

use super::aim::{Aim, Allowance, COMPARED, closes_faces, points_to_compare};
use super::context::{Context, Outcome, Plan};
use super::cross::{Cross, Fit};
use super::cubature::{Cubature, Tree};
use super::lattice::Lattice;
use super::vegas::Trainer;
use super::{Method, Strategy};
use crate::explore::{Need, Peak};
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
/// In more dimensions, cubature's boxes are too dear; and without a polynomial to compare, a black box or a kink would go unchecked.
const MOST_CUBATURE_AXES: [usize; 2] = [3, 8];
/// The favourite takes so many nodes for each of the other's. That is cubature at a pole or in up to so many dimensions.
const FAVOUR: u64 = 16;
const QUICK_AXES: usize = 6;
pub const FEW_AXES: usize = 2;
/// A surrogate may take so many multiplications for each unit of `Op::cost` that sampling would. What measures its residual may take one in
/// so many of the run's points.
const WORK_PER_COST: f64 = 0.5;
const POINTS_PER_RESIDUAL: u64 = 16;
/// The samples of a formula that take as long as one point that the host compares with a model. With a condition, it
/// has many panels, and the run's length is overrated more than the model's chances.
const POINTS_PER_COMPARED: [u64; 2] = [16, 48];
/// Cubature that will end within so many nodes takes less time than a cross's fit and residual. It shows that within so many.
const QUICK_CUBATURE: [u64; 2] = [1 << 17, 1 << 12];
/// A map is trained only for a run of at least so many times the points that this takes.
const POINTS_PER_TRAINING_POINT: u64 = 4;
/// A pole has a low rank or a very high one. So while cubature is on its way, a cross takes no more nodes than this.
const CROSS_AT_A_POLE: u64 = 1 << 16;
/// The most samples whose weight a jump adds to the error. A tolerance has to be met in spite of that.
const SAMPLES_AT_A_JUMP: f64 = 16.0;
/// In more axes, cubature has a symmetric rule.
const PRODUCT_RULE_AXES: usize = 3;
/// Where there are several peaks, sampling needs at least so many points.
const POINTS_FOR_PEAKS: u64 = 1 << 19;
/// Even points may end a run far sooner than the deviation suggests. So the rules go by a run of no more than the first of
/// these until a lattice has scouted briefly, and the second until it has scouted as for the third. The brief look is of no
/// use below this tolerance.
const HORIZONS: [u64; 3] = [1 << 18, 1 << 22, 1 << 23];
const BRIEFLY_SCOUTED: f64 = 1e-7;
/// The lattice is the choice, unless they will do, if it needs under one in so many of sampling's points.
const POINTS_PER_LATTICE_POINT: u64 = 4;

#[derive(Clone, Default)]
pub struct Rules {
    cross: Fit,
    cubature: Tree,
    lattice: Lattice,
    /// How many of the horizons it has scouted past.
    scouted: usize,
}
stored!(Rules { cross: "cross", cubature: "cubature", lattice: "lattice", scouted: "scouted" });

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
    let is_reduced = context.problem.definition.has_variance_reduction();
    // Away from a peak's far tails, a black box is 0 only where a condition makes it so.
    let has_zeros = even.nonzero < even.count && !context.survey.is_peaked() && context.axes() > 1;
    let has_regions = if context.problem.is_black_box() {
        has_zeros
    } else {
        shape.is_conditional && context.axes() > 1 && context.survey.may_be_a_union(context.problem)
    };
    let is_plain = shape.histograms.is_empty() && !is_reduced && !has_regions;
    let varies = even.sigma > 0.0 || !context.survey.peaks.is_empty();
    is_free
        && is_plain
        && varies
        && !context.is_verified
        && !context.problem.is_fitted()
        && !context.survey.may_diverge()
        && trainer.needs_no_search(context)
}

/// The relative deviation that sampling would be left with.
fn deviation(context: &Context, trainer: &Trainer) -> f64 {
    if trainer.latest.count == 0 && context.survey.need >= Some(Need::Separate) {
        return LEFT_BY_A_MAP;
    }
    let seen = if trainer.latest.count > 0 { trainer.latest } else { context.survey.even };
    ratio(seen.deviation(), seen.abs).min(if trainer.frozen { f64::INFINITY } else { LEFT_BY_A_MAP })
}

/// The tolerance, as a part of ∫|f|.
fn allowed(context: &Context, trainer: &Trainer) -> Option<f64> {
    let abs = if trainer.latest.count > 0 { trainer.latest.abs } else { context.survey.even.abs };
    let latest = context.ledger.latest.first().map_or(1.0, |sum| ratio(sum.value.abs() + sum.sigma, sum.abs));
    context.tolerance.map(|tolerance| (tolerance.relative * latest).max(ratio(tolerance.absolute, abs)))
}

/// The points that sampling would take.
fn sampled_points(context: &Context, trainer: &Trainer) -> u64 {
    let expected = match allowed(context, trainer) {
        _ if trainer.frozen => context.expected_points(),
        Some(allowed) => context.points_worth((deviation(context, trainer) / allowed).powi(2)),
        None => context.budget(),
    };
    // A pole's warnings would keep sampling going.
    let least = if context.survey.has_pole {
        context.search
    } else {
        u64::from(context.survey.peaks.len() > 1 && context.survey.is_peaked()) * POINTS_FOR_PEAKS
    };
    let trained: u64 = context.ledger.iterations.iter().map(|own| own.sum.count).sum();
    expected.max(least.max(POINTS_PER_TRAINING_POINT * trained).min(context.budget()))
}

/// The tolerance that a lattice is to scout for, if it could serve in a run that may be long.
fn to_scout(context: &Context, trainer: &Trainer) -> Option<f64> {
    let (shape, survey) = (&context.problem.shape, &context.survey);
    let suits = context.axes() > FEW_AXES && !shape.is_conditional && !survey.has_pole && shape.results == 1;
    let is_long = |&allowed: &f64| sampled_points(context, trainer) > HORIZONS[first_horizon(allowed)];
    allowed(context, trainer).filter(|_| suits && Lattice::may_go_unmapped(context, trainer)).filter(is_long)
}

fn first_horizon(allowed: f64) -> usize {
    usize::from(allowed < BRIEFLY_SCOUTED)
}

/// For a run that would otherwise take so many points.
fn allowance(context: &Context, trainer: &Trainer, expected: u64) -> Allowance {
    let (shape, deviation) = (&context.problem.shape, deviation(context, trainer));
    let is_closure = shape.program.is_closure();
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
        let (shape, has_jumps, axes) = (&context.problem.shape, context.problem.is_known_to_jump(), context.axes());
        // Where a formula jumps, the error has the weight of a few samples until the account has looked between the points.
        let samples = if context.tolerance.is_some() { SAMPLES_AT_A_JUMP } else { 1.0 };
        let floor = ratio(samples, points_to_compare(context).max(allowance.residuals.min(COMPARED[1])) as f64);
        let enough = Aim::of(context, allowance, &[context.survey.even.abs], &[context.survey.even.abs]).enough[0];
        let is_smooth = !shape.is_conditional && !context.problem.has_edges();
        // On a line a condition's jump is a point, which halving finds to the last digit, and the account checks.
        let is_followed = !has_jumps || axes == 1 && !context.problem.has_stairs();
        let cubature = axes <= MOST_CUBATURE_AXES[usize::from(is_smooth)] && is_followed && !shape.covariance;
        // Only long flanks lead nodes to a narrow peak, and those of a symmetric rule not even they. But boxes close in on a round one.
        let is_narrow = context.survey.need == Some(Need::Narrow);
        let is_blind = is_narrow && shape.program.has_exponentials(&shape.integrand);
        let has_a_sheet = is_narrow && !context.survey.peaks.iter().all(Peak::is_round);
        let has_unknown_tops = context.survey.is_crowded.is_some();
        let cubature = cubature && !has_unknown_tops && !(has_a_sheet && (is_blind || axes > PRODUCT_RULE_AXES));
        [
            (axes > 1 || !cubature)
                && !is_blind
                && !(has_jumps && (axes == 1 || enough < floor * context.survey.even.abs)),
            cubature,
        ]
    }

    fn allowance(&self, context: &Context, trainer: &Trainer) -> Allowance {
        let most = to_scout(context, trainer).map_or(u64::MAX, |allowed| {
            let stage = self.scouted.max(first_horizon(allowed));
            let horizon = if stage + 1 < HORIZONS.len() { HORIZONS[stage] } else { u64::MAX };
            horizon.min(if self.lattice.is_sure() { self.lattice.points_for(context, allowed) } else { u64::MAX })
        });
        allowance(context, trainer, sampled_points(context, trainer).min(most))
    }

    /// `fallback` is who goes on if the winner fails its checks.
    pub fn turn(&mut self, context: &mut Context, trainer: &Trainer, fallback: impl Fn() -> Strategy) -> Turn {
        let turn = self.turn_of_models(context, trainer, &fallback);
        let (Turn::Idle, Some(allowed)) = (&turn, to_scout(context, trainer)) else { return turn };
        let (sampled, stage) = (sampled_points(context, trainer), self.scouted.max(first_horizon(allowed)));
        let needed = if self.lattice.is_sure() { self.lattice.points_for(context, allowed) } else { context.budget() };
        if stage + 1 < HORIZONS.len() && sampled.min(needed) > HORIZONS[stage] {
            let heat = self.lattice.scout(context, allowed, if stage == 0 { 0 } else { HORIZONS[stage + 1] });
            self.scouted = stage + usize::from(heat.is_none());
            return heat.map_or_else(|| self.turn(context, trainer, fallback), Turn::Step);
        }
        let to_beat = if sampled < context.budget() { sampled / POINTS_PER_LATTICE_POINT } else { sampled };
        if needed < to_beat { Turn::Winner(self.lattice.strategy(needed)) } else { Turn::Idle }
    }

    pub fn is_scouting(&self) -> bool {
        self.lattice.is_racing()
    }

    fn turn_of_models(&mut self, context: &mut Context, trainer: &Trainer, fallback: &dyn Fn() -> Strategy) -> Turn {
        let whole = self.allowance(context, trainer);
        let [cross, cubature] = Self::entrants(context, whole);
        // Where sampling would end about as soon as a rule's checks, the rule could only add to it.
        let each = POINTS_PER_COMPARED[usize::from(closes_faces(context))];
        let price = if context.problem.shape.program.is_closure() { 0 } else { each * points_to_compare(context) };
        if context.tolerance.is_some() && whole.residuals * POINTS_PER_RESIDUAL <= context.least + price {
            return Turn::Idle;
        }
        let less = |other: u64| Allowance { points: whole.points.saturating_sub(other), ..whole };
        let mut allowances = [less(self.cubature.used), less(self.cross.used)];
        let foreseen = self.cubature.foreseen_nodes();
        if context.tolerance.is_some() && context.survey.has_pole && foreseen < context.budget() as f64 {
            let [points, if_promising] = [allowances[0].points, whole.if_promising].map(|own| own.min(CROSS_AT_A_POLE));
            allowances[0] = Allowance { points, if_promising, ..whole };
        }
        let is_quick = match self.cubature.used {
            _ if context.tolerance.is_none() || context.axes() > QUICK_AXES => false,
            used if used >= QUICK_CUBATURE[1] && foreseen >= QUICK_CUBATURE[0] as f64 => false,
            // A symmetric rule's checks are the weaker where a peak may have short flanks.
            _ => !context.problem.shape.program.has_exponentials(&context.problem.shape.integrand),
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
                        let planner = Box::new(Cubature::chosen(context, self.cubature.clone(), whole, fallback()));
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
            _ if self.is_scouting() => self.lattice.judge_heat(context, outcome),
            true => self.cubature.absorb(context, outcome),
            false => self.cross.absorb(context, self.allowance(context, trainer), outcome),
        }
    }
}
