//! Tensor-train cross interpolation (Oseledets and Tyrtyshnikov, Linear Algebra Appl. 432, 70; Dolgov and Savostyanov,
//! Comput. Phys. Commun. 246, 106869) as a control variate.
//!
//! What the estimate's points, the witness or the account find that the surrogate lacks sends it back to be fitted, and
//! the estimate then begins anew.

mod block;
mod bonds;
mod fit;
mod mesh;
mod residual;
mod surrogate;
mod trial;

pub use self::fit::Fit;
use self::residual::Residual;
use super::Strategy;
use super::aim::{Aim, Allowance, COMPARED, points_to_compare, points_to_look_at};
use super::context::{Context, Outcome, Plan};
use super::fallback::Fallback;
use super::planner::{Declaration, Density, Design, Planner};
use super::witness::{Claim, Sighting, Witness};
use crate::backend::Batch;
use crate::explore::transposed;
use crate::failure::Result;
use crate::record::stored;
use crate::sampling::Coordinate;
use crate::stats::{Sum, Summary, Warning, quadrature};

pub const CROSS: Declaration =
    Declaration { adapts: true, follows_tails: true, least_budget: 0, ..Declaration::of::<Cross>(Design::Surrogate) };

/// What is missed is let be if it has under this part of the tolerance (blind spots).
const NEGLIGIBLE: f64 = 0.5;
/// Less than so many roundings of ∫|f| is lost in the floor of f64.
const ROUNDINGS: f64 = 16.0;
/// The estimate's error is judged once it has one in so many of its points.
const POINTS_PER_JUDGED: u64 = 4;
/// A fit is taken up again if the estimate would need over so many times its usual points; but only so often.
const PATIENCE: f64 = 4.0;
const MOST_REFITS: u32 = 4;
/// Sampling seldom ends over so many times the best error that could be hoped of it (race).
const OUTDONE: f64 = 30.0;
/// A surrogate's multiplications for each unit of `Op::cost`, up to which its price is not counted (race).
const USUAL_WORK: f64 = 16.0;

#[derive(Clone, Default)]
pub struct Cross {
    fit: Fit,
    fallback: Fallback,
    /// For `auto`: what it may take before that is called.
    allowance: Option<Allowance>,
    refits: u32,
    residual: Option<Residual>,
    witness: Option<Witness>,
    /// For each result, what has been found that the surrogate lacks and that no further fit could take up.
    missed: Vec<f64>,
    is_checking: bool,
    is_witnessing: bool,
}
stored!(Cross {
    fit: "fit",
    fallback: "fallback",
    allowance: "allowance",
    refits: "refits",
    residual: "residual",
    witness: "witness",
    missed: "missed",
    is_checking: "is_checking",
    is_witnessing: "is_witnessing",
});

impl Cross {
    pub fn chosen(context: &mut Context, fit: Fit, allowance: Allowance, fallback: Strategy) -> Self {
        let mut cross = Self { fit, fallback: Fallback::to(fallback), allowance: Some(allowance), ..Self::default() };
        cross.begin_estimate(context);
        cross
    }

    fn allowance(&self, context: &Context) -> Allowance {
        self.allowance.unwrap_or_else(|| Allowance::of_chosen_rule(context))
    }

    fn begin_estimate(&mut self, context: &mut Context) {
        let surrogate = self.fit.best(context);
        self.witness = Some(Witness::new(context, surrogate.map(), !self.fit.has_several_peaks()));
        self.residual = Some(Residual::new(context, surrogate));
        self.missed = vec![0.0; context.problem.shape.results];
    }

    fn claims(&self) -> Vec<Claim> {
        self.residual.as_ref().map_or(Vec::new(), Residual::claims)
    }

    /// The points that the residual and the witness are still to take before the estimate may stand.
    fn unchecked(&self, context: &Context) -> [u64; 2] {
        let compared = self.residual.as_ref().map_or(0, Residual::points);
        let witnessed = self.witness.as_ref().map_or(0, Witness::points);
        [
            points_to_compare(context).saturating_sub(compared),
            points_to_look_at(context).saturating_sub(compared + witnessed),
        ]
    }

    /// The points at which the residual would meet the tolerance, or the floor.
    fn needed(&self, context: &Context, residual: &Residual) -> f64 {
        let summaries = &residual.summaries()[..context.problem.shape.results];
        let (values, abs): (Vec<f64>, Vec<f64>) = summaries.iter().map(|own| (own.value, own.samples.abs)).unzip();
        let goal = Aim::of(context, self.allowance(context), &values, &abs).goal;
        residual.points() as f64
            * summaries.iter().zip(goal).map(|(own, goal)| (own.sigma / goal).powi(2)).fold(0.0, f64::max)
    }

    /// Whether the estimate's points show that it would take too long to meet the tolerance.
    fn is_slow(&self, context: &Context, residual: &Residual) -> bool {
        let usual = points_to_compare(context);
        let is_judged =
            context.tolerance.is_some() && residual.points() >= usual.min(COMPARED[0]).max(usual / POINTS_PER_JUDGED);
        is_judged && self.needed(context, residual) > PATIENCE * usual as f64
    }

    /// Each result's tolerance.
    fn allowed(&self, context: &Context) -> Option<Vec<f64>> {
        context.tolerance.map(|own| own.allowed(self.claims().iter().map(|own| own.value)))
    }

    /// What it is known to have missed, as a part of the tolerance. No number of points would make that smaller.
    fn missed_share(&self, context: &Context) -> f64 {
        let allowed = self.allowed(context);
        allowed.iter().flatten().zip(&self.missed).map(|(allowed, missed)| missed / allowed).fold(0.0, f64::max)
    }

    /// Whether the points that a budget gives it have all been compared, and leave an error far over sampling's.
    fn is_outdone(&self, context: &Context) -> bool {
        let (rival, summaries) = (self.allowance(context).rival, self.summaries());
        let floor = ROUNDINGS * f64::EPSILON;
        let is_worse = |own: &Summary| own.sigma > OUTDONE * rival.max(floor) * own.samples.abs;
        context.tolerance.is_none()
            && self.unchecked(context)[0] == 0
            && summaries.iter().take(context.problem.shape.results).any(is_worse)
    }

    /// Returns whether it could go back to the fit.
    fn refit(&mut self, context: &Context, suspects: Vec<Sighting>) -> bool {
        let has_room = context.remaining > points_to_compare(context).min(context.used) && self.refits < MOST_REFITS;
        let mut fit = self.fit.clone();
        let may = has_room && fit.reopen(context, suspects) && fit.used < self.allowance(context).if_promising;
        if may {
            (self.fit, self.residual, self.witness, self.refits) = (fit, None, None, self.refits + 1);
        }
        may
    }

    /// Takes a step of the residual. Returns whether the surrogate has proved too poor, beyond mending.
    fn absorb_residual(&mut self, context: &Context, outcome: &Outcome, mut residual: Residual) -> bool {
        residual.absorb(context, outcome);
        self.residual = Some(residual.clone());
        let is_slow = self.is_slow(context, &residual);
        if is_slow && self.refit(context, residual.suspects()) {
            return false;
        }
        // The allowance is for a surrogate that takes about as long as a few samples.
        let (program, work) = (&context.problem.shape.program, residual.surrogate.work());
        let price = if program.is_closure() { 1.0 } else { (work / (USUAL_WORK * program.cost as f64)).max(1.0) };
        is_slow && price * self.needed(context, &residual) > PATIENCE * self.allowance(context).residuals as f64
    }

    /// Takes a step of the witness. Returns whether the surrogate has proved too poor, beyond mending.
    fn absorb_witness(&mut self, context: &Context, outcome: &Outcome) -> bool {
        let claims = self.claims();
        let Some(found) = self.witness.as_mut().and_then(|own| own.absorb(context, outcome, &claims)) else {
            return self.witness.as_ref().is_some_and(|own| !own.is_busy()) && self.objection().is_some();
        };
        let mut left = transposed(found.values.len(), std::slice::from_ref(&found.values));
        self.subtract_model(&transposed(context.axes(), std::slice::from_ref(&found.point)), &mut left);
        let missed = Vec::from_iter(left.iter().map(|row| row[0].abs() * found.volume));
        let Some(result) = (0..claims.len()).find(|&result| missed[result] > claims[result].error) else {
            return self.objection().is_some();
        };
        self.missed[result] = self.missed[result].max(missed[result]);
        !self.refit(context, vec![found])
    }
}

impl Planner for Cross {
    fn plan(&mut self, context: &mut Context) -> Result<Option<Plan>> {
        if self.residual.is_none() {
            let allowance = self.allowance(context);
            if let Some(plan) = self.fit.plan(context, allowance) {
                return Ok(Some(plan));
            }
            self.fallback.call_if(context, !self.fit.suffices(context, allowance));
            self.begin_estimate(context);
        }
        let [to_compare, to_witness] = self.unchecked(context);
        let is_hopeless =
            |own: &Residual| own.points() >= context.search && self.needed(context, own) > context.budget() as f64;
        let has_stalled = !self.is_checking && self.missed_share(context) > 1.0
            || context.tolerance.is_some() && self.residual.as_ref().is_some_and(is_hopeless);
        self.fallback.call_if(context, has_stalled && self.allowance(context).falls_short(context, &self.summaries()));
        let is_over = has_stalled || self.fallback.is_called;
        // Where a formula jumps, their error has the weight of a few compared points until the account.
        let is_met = context.tolerance.filter(|_| !context.problem.is_known_to_jump()).is_some_and(|tolerance| {
            let summaries = &self.summaries()[..];
            let allowed = tolerance.allowed(summaries.iter().take(context.problem.shape.results).map(|own| own.value));
            !summaries.is_empty()
                && summaries.iter().zip(allowed).all(|(own, allowed)| own.sigma < NEGLIGIBLE * allowed)
        });
        let (Some(residual), Some(witness), false) = (&mut self.residual, &mut self.witness, is_over) else {
            return Ok(None);
        };
        // A run that goes on only to look further needs no more of the dear points that are compared.
        let to_witness = if to_witness == 0 && is_met { context.round } else { to_witness };
        let round = if context.tolerance.is_some() { u64::MAX } else { context.round };
        let plan = (witness.is_busy() || to_compare == 0 && to_witness > 0)
            .then(|| witness.plan(context, to_witness.min(round)))
            .flatten();
        self.is_witnessing = plan.is_some();
        let more = if to_compare > 0 { to_compare } else { context.round };
        Ok(plan.or_else(|| {
            (to_compare > 0 || context.tolerance.is_some()).then(|| residual.plan(context, more)).flatten()
        }))
    }

    fn absorb(&mut self, context: &mut Context, outcome: &Outcome) -> Result<()> {
        let Some(residual) = self.residual.clone() else {
            self.fit.absorb(context, self.allowance(context), outcome);
            return Ok(());
        };
        let is_refuted = match self.is_witnessing {
            true => self.absorb_witness(context, outcome),
            false => self.absorb_residual(context, outcome, residual),
        };
        let is_poor = self.missed_share(context) > NEGLIGIBLE || self.is_outdone(context);
        self.fallback.call_if(context, is_refuted || is_poor);
        let is_busy = self.witness.as_ref().is_some_and(Witness::is_busy);
        self.is_checking = is_busy || self.fallback.is_called || self.unchecked(context) != [0, 0];
        Ok(())
    }

    fn summaries(&self) -> Vec<Summary> {
        let (Some(residual), Some(witness)) = (&self.residual, &self.witness) else { return Vec::new() };
        let mut summaries = residual.summaries();
        for (result, claim) in self.claims().iter().enumerate() {
            let (sigma, missed) = (&mut summaries[result].sigma, self.missed[result]);
            *sigma = quadrature(sigma.max(missed), witness.gap_to(result, claim, missed));
        }
        // The witness has more points by which to judge the integrand's tail.
        for (Summary { samples, .. }, seen) in summaries.iter_mut().zip(witness.summaries()) {
            if seen.samples.count > samples.count && seen.samples.outlier_share() < samples.outlier_share() {
                let Sum { outlier, scatter, sigma, .. } = seen.samples;
                (samples.outlier, samples.scatter, samples.sigma) = (outlier, scatter, sigma);
            }
        }
        summaries
    }

    fn provisional(&self) -> Vec<Sum> {
        self.fit.sums()
    }

    fn layout(&self, context: &mut Context) -> Vec<Batch> {
        self.witness.as_ref().map_or(Vec::new(), |witness| witness.layout(context))
    }

    fn density(&self) -> Option<Density<'_>> {
        let surrogate = &self.residual.as_ref()?.surrogate;
        Some(Box::new(|point| surrogate.density_at(point)))
    }

    fn subtract_model(&self, points: &[Vec<Coordinate>], values: &mut [Vec<f64>]) {
        self.residual.iter().for_each(|own| own.subtract(points, values));
    }

    fn heed(&mut self, context: &Context, sightings: Vec<Sighting>) -> bool {
        self.refit(context, sightings)
    }

    fn is_checking(&self) -> bool {
        self.is_checking
    }

    fn objection(&self) -> Option<Warning> {
        self.witness.as_ref()?.objection(&self.claims())
    }

    fn successor(&self) -> Option<Strategy> {
        self.fallback.successor()
    }
}
