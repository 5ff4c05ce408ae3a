//! Chooses a method: trains the map, tries the candidates that could win, and hands over to the best with its training.
//!
//! No sample that had a say in the choice is in the estimate. Prices come from the programs' sizes, not from a clock.

use std::ops::RangeInclusive;

use super::context::{Context, Outcome, Plan, Refit, evenness_power};
use super::lattice::Lattice;
use super::planner::{ADAPTIVE_BUDGET, Declaration, Design, Planner};
use super::qmc::Qmc;
use super::rules::{self, Rules, Turn};
use super::tuning::Tuning;
use super::vegas::{Trainer, Vegas};
use super::{Method, Strategy};
use crate::explore::Need;
use crate::failure::Result;
use crate::problem::Definition;
use crate::record::stored;
use crate::sampling::Map;
use crate::stats::{Sum, Summary};

pub const AUTO: Declaration = Declaration {
    adapts: true,
    // The first box of cubature on a line is a tenth of this.
    least_budget: 160,
    options: &["bins", "iterations", "warmup", "damping", "load-grid", "replicates", "components"],
    ..Declaration::of::<Auto>(Design::Replicates)
};

/// These are from the race, and from `auto` against the best fixed method. A run shorter than this repays no trial; nor,
/// shorter than the second, both a map and a mixture.
const SHORT_RUN: u64 = 1 << 16;
const MIXTURE_RUN: u64 = 1 << 19;
/// A run of so many repays a trial of a fitted map, and after training one of so many times the shortest.
const FITTED_RUN: u64 = 1 << 14;
const LONG_RUN: u64 = 4;
/// Fitting takes up to a tenth of a run of so many points times their cost. A shorter one needs a map with under this
/// efficiency, or the second with a condition.
const DEAR_RUN: u64 = 1 << 33;
const POOR: [f64; 2] = [0.15, 0.03];
/// Training a mixture takes at least as long as so many samples.
const MIXTURE_TRAINING: f64 = 1e6;
/// A lattice pulls ahead of Sobol points only in a run of so many.
const LATTICE_RUN: u64 = 1 << 19;
/// A trial takes one in so many of the expected points, within this range. Each leaves one in so many of the budget.
const POINTS_PER_TRIAL_POINT: u64 = 32;
const TRIAL_POINTS: [u64; 2] = [1 << 12, 1 << 20];
const BUDGET_PER_LEFT: u64 = 3;
/// The integrand is flat if even points saw this part of what the map sees. On a line, so many points settle that.
const FLAT: f64 = 0.8;
const LINE_POINTS: u64 = 1 << 13;
/// By the map's effective share of its points: below the first, what it leaves is not separable; below the second after
/// so many points, it is let go for a mixture; and a jump above the third is a plateau, which no mixture fits.
const UNEVEN: f64 = 0.3;
const HOPELESS: f64 = 0.1;
const PATIENCE: u64 = 1 << 15;
const PLATEAU: f64 = 0.03;
/// With a larger effective share, further training gains little. Sobol points then need about the ratio of the deviation
/// to the error, to this power.
const EVEN: f64 = 0.5;
const SOBOL_POWER: f64 = 1.25;
/// More peaks would be a part of a regular array or a shell, which a map follows better.
const MOST_SCATTERED: usize = 6;
/// In fewer axes a map follows several peaks well enough, and in more a mixture is too dear to try.
const MIXTURE_AXES: RangeInclusive<usize> = 3..=16;
/// A map's price for each axis, in the units of `Op::cost`.
const MAP_COST: u64 = 8;
/// A trial is short. From there on the variance of Sobol points falls about so much further than that of strata, and as
/// much again without a map's steps, unless the integrand has its own.
const HANDICAP: f64 = 2.0;

/// The method that other options leave no choice of.
pub fn implied_method(method: Method, problem: &Definition, tuning: &Tuning) -> Method {
    match method {
        Method::Auto if problem.weight.is_some() => Method::Metropolis,
        Method::Auto if tuning.strata.is_some() || tuning.allocation.is_some() => Method::Stratified,
        Method::Auto if tuning.beta.is_some() => Method::Vegas,
        Method::Auto if problem.bound.is_some() => Method::HitOrMiss,
        method => method,
    }
}

#[derive(Clone, Default)]
pub struct Auto {
    trainer: Trainer,
    /// The rules, while they are being tried; and whether one has been chosen and has failed its checks.
    rules: Option<Rules>,
    distrusts_rules: Option<bool>,
    /// How often it has asked for a fitted map: before training one of its own, and after.
    refits: Option<u32>,
    /// Whether the map was let go for a mixture, and if so whether that has since lost.
    has_mixture_lost: Option<bool>,
    /// Candidates still to try. The last is being tried, and a copy of it takes its first round as the trial.
    waiting: Vec<Strategy>,
    trial: Option<Strategy>,
    trial_points: u64,
    /// The best so far, and the logarithm of its variance times its price.
    best: Option<Strategy>,
    score: Option<f64>,
}
stored!(Auto {
    trainer: "trainer",
    rules: "rules",
    distrusts_rules: "distrusts_rules",
    refits: "refits",
    has_mixture_lost: "has_mixture_lost",
    waiting: "waiting",
    trial: "trial",
    trial_points: "trial_points",
    best: "best",
    score: "score",
});

fn has_scattered_peaks(context: &Context) -> bool {
    let fits = MIXTURE_AXES.contains(&context.axes()) && context.tuning.grid.is_none();
    fits && context.survey.is_peaked() && (2..=MOST_SCATTERED).contains(&context.survey.peaks.len())
}

/// Going by a trial of so many points.
fn would_end_before_a_mixture(context: &Context, summaries: &[Summary], points: u64) -> bool {
    let results = &summaries[..context.problem.shape.results];
    context.tolerance.is_some_and(|tolerance| {
        let needed = |(own, allowed): (&Summary, f64)| {
            points as f64 * (own.sigma / allowed).powf(2.0 * evenness_power(context.axes()))
        };
        results
            .iter()
            .zip(tolerance.allowed(results.iter().map(|own| own.value)))
            .map(needed)
            .all(|own| own < MIXTURE_TRAINING)
    }) && !has_scattered_peaks(context)
}

impl Auto {
    /// Without a map, a peak could be missed unseen. So that is tried only where there was none to miss.
    fn is_flat(&self, context: &Context) -> bool {
        !context.survey.is_peaked() && context.survey.even.abs > FLAT * self.trainer.latest.abs
    }

    fn is_free(&self, context: &Context) -> bool {
        context.tuning.clone().keep_only(&["replicates"]).is_none()
    }

    /// Whether there are too few points to train one, or Sobol's alone will meet the tolerance as soon as a run may end.
    fn needs_no_map(&self, context: &Context) -> bool {
        let (even, shape) = (context.survey.even, &context.problem.shape);
        let suffices = context.tolerance.is_some_and(|tolerance| {
            let needed = (even.deviation() / tolerance.allowed([even.abs])[0]).powf(SOBOL_POWER);
            context.survey.cancels == Some(false) && shape.results == 1 && needed <= context.least as f64
        });
        let is_even = even.efficiency() > EVEN && even.nonzero == even.count && !context.survey.has_pole;
        // A second map would take points from a mixture's skirts.
        let fit = context.problem.fit().filter(|_| self.is_free(context));
        let is_fitted = fit.is_some_and(|fit| !fit.components.is_empty() || even.efficiency() > UNEVEN);
        context.budget() < ADAPTIVE_BUDGET
            || is_fitted
            || suffices && is_even && self.is_free(context) && context.axes() > 1
    }

    fn takes_miser(&self, context: &Context) -> bool {
        let is_free = context.tuning.clone().keep_only(Method::Miser.declaration().options).is_none();
        let is_long_line = context.axes() == 1 && context.expected_points() >= SHORT_RUN;
        is_long_line && is_free && self.is_flat(context) && self.trainer.needs_no_search(context)
    }

    /// The candidates, from the least likely to the one that is taken if there is no time for trials.
    fn candidates(&self, context: &Context) -> Vec<Strategy> {
        let (efficiency, expected) = (self.trainer.latest.efficiency(), context.expected_points());
        let strata = Strategy { method: Method::Vegas, planner: Box::new(Vegas::through(self.trainer.clone())) };
        let usual = Strategy { method: Method::VegasQmc, planner: Box::new(Qmc::through(self.trainer.clone())) };
        if context.axes() == 1 && expected >= SHORT_RUN {
            // On a line, Sobol points are strata too, but sixteen times coarser for the sake of their replicates.
            return vec![if self.takes_miser(context) { Strategy::fresh(Method::Miser) } else { strata }];
        }
        let repays_trials = expected >= SHORT_RUN && self.trainer.latest.sigma > 0.0;
        let suits_a_mixture = context.axes() <= *MIXTURE_AXES.end()
            && expected >= MIXTURE_RUN
            && !context.problem.is_fitted()
            && self.has_mixture_lost != Some(true)
            && !(context.problem.shape.jumps && efficiency > PLATEAU)
            && self.trainer.needs_no_search(context);
        let suits_a_lattice = expected >= LATTICE_RUN && !context.problem.shape.is_conditional && efficiency > HOPELESS;
        let rivals = [
            (self.is_flat(context), Strategy::fresh(Method::Qmc)),
            (
                suits_a_lattice,
                Strategy { method: Method::Lattice, planner: Box::new(Lattice::through(self.trainer.clone())) },
            ),
            (efficiency < UNEVEN, strata),
            (efficiency < UNEVEN && suits_a_mixture, Strategy::fresh(Method::Pmc)),
        ];
        rivals.into_iter().filter(|rival| repays_trials && rival.0).map(|rival| rival.1).chain([usual]).collect()
    }

    /// A rule's next step, if what is known so far of the run's length allows one. A rule that will do is the choice.
    fn try_rules(&mut self, context: &mut Context) -> Option<Plan> {
        if self.distrusts_rules.is_some() || !rules::are_worth_trying(context, &self.trainer) {
            return None;
        }
        let trainer = &self.trainer;
        let sampler = || Self { trainer: trainer.clone(), distrusts_rules: Some(true), ..Self::default() };
        let fallback = || Strategy { method: Method::Auto, planner: Box::new(sampler()) };
        match self.rules.get_or_insert_default().turn(context, trainer, fallback) {
            Turn::Step(plan) => return Some(plan),
            Turn::Winner(rule) => self.best = Some(rule),
            Turn::Idle => {}
        }
        None
    }

    /// Unless it has asked so often already.
    fn refit(&mut self, context: &Context, times: u32, request: Refit) -> Option<Plan> {
        let is_allowed =
            context.survey.need.is_some() && context.tuning.grid.is_none() && self.refits.unwrap_or(0) < times;
        // A black box has paid for its reading in calls, which is the larger part.
        let is_cheap = context.budget() >= FITTED_RUN || context.problem.is_black_box();
        let repays = request == Refit::Needed || self.is_free(context) && is_cheap;
        (is_allowed && repays).then(|| {
            self.refits = Some(times);
            Plan::Refit(request)
        })
    }

    fn early_refit(&mut self, context: &Context) -> Option<Plan> {
        let (need, shape) = (context.survey.need.filter(|_| self.refits.is_none())?, &context.problem.shape);
        if need >= Need::Separate {
            return self.refit(context, 1, Refit::Needed);
        }
        if need == Need::Broad {
            return (!has_scattered_peaks(context)).then(|| self.refit(context, 1, Refit::IfGood))?;
        }
        let may_turn =
            || !context.problem.is_black_box() && shape.normal_axes().len() + usize::from(shape.is_conditional) > 1;
        let is_wanted = need == Need::Tilted || !self.needs_no_map(context) && may_turn();
        is_wanted.then(|| self.refit(context, 1, Refit::IfGood))?
    }

    fn late_refit(&mut self, context: &Context) -> Option<Plan> {
        let is_peaked = matches!(context.survey.need, Some(Need::Peaked | Need::Tilted));
        let (points, cost) = (context.expected_points(), context.problem.shape.program.cost);
        let is_dear = context.problem.is_black_box() || points.saturating_mul(cost) > DEAR_RUN;
        let is_long = is_dear && points > LONG_RUN * context.least.min(SHORT_RUN);
        let is_poor = self.trainer.latest.efficiency()
            < if is_long { EVEN } else { POOR[usize::from(context.problem.shape.is_conditional)] };
        (is_peaked && is_poor).then(|| self.refit(context, 2, Refit::IfBetter))?
    }

    /// A rule's next step or the map's next iteration, unless it is time to choose.
    fn train(&mut self, context: &mut Context) -> Result<Option<Plan>> {
        // A black box's calls are too few to lose on a rule that a tilt will defeat. A lattice's scouts seldom meet a
        // funnel's rare weights, and would take it for easy.
        let is_a_funnel = context.survey.is_bent.is_some() && context.axes() > rules::FEW_AXES;
        let before_rules = if context.problem.is_black_box() || is_a_funnel { Need::Tilted } else { Need::Hidden };
        let plan = (context.survey.need >= Some(before_rules)).then(|| self.early_refit(context)).flatten();
        let plan = plan.or_else(|| self.try_rules(context));
        if plan.is_some() || self.best.is_some() {
            return Ok(plan);
        }
        if let Some(plan) = self.early_refit(context) {
            return Ok(Some(plan));
        }
        if self.trainer.map.is_none() && self.needs_no_map(context) {
            self.best = Some(Strategy::fresh(Method::Qmc));
            return Ok(None);
        }
        if context.used > PATIENCE
            && self.trainer.latest.efficiency() < HOPELESS.powi(2)
            && let Some(plan) = self.late_refit(context)
        {
            return Ok(Some(plan));
        }
        let is_done = context.tolerance.is_some()
            && self.trainer.latest.efficiency() > EVEN
            && context.expected_points() <= context.least;
        self.trainer.frozen |= is_done && self.is_free(context) && self.trainer.needs_no_search(context);
        let is_scattered = has_scattered_peaks(context) && self.has_mixture_lost != Some(true);
        if let Some(plan) = is_scattered.then(|| self.late_refit(context)).flatten() {
            return Ok(Some(plan));
        }
        let is_hopeless = is_scattered && context.used > PATIENCE && self.trainer.latest.efficiency() < HOPELESS;
        if is_hopeless && !self.trainer.frozen {
            self.has_mixture_lost = Some(false);
        }
        self.trainer.frozen |= is_hopeless || context.used > LINE_POINTS && self.takes_miser(context);
        let plan = self.trainer.plan(context)?;
        if is_scattered && context.budget() < MIXTURE_RUN {
            self.best = Some(Strategy::fresh(Method::Pmc));
            return Ok(None);
        }
        if plan.is_none() {
            let plan = self.try_rules(context);
            if plan.is_some() || self.best.is_some() {
                return Ok(plan);
            }
            if let Some(plan) = self.late_refit(context) {
                return Ok(Some(plan));
            }
            self.rules = None;
            let candidates = self.candidates(context);
            self.best = candidates.last().cloned();
            self.waiting = if candidates.len() > 1 { candidates } else { Vec::new() };
            // The map's error says little of how long a mixture will need.
            let longest = if is_scattered && context.open_ended { SHORT_RUN } else { TRIAL_POINTS[1] };
            self.trial_points = (context.expected_points() / POINTS_PER_TRIAL_POINT).clamp(TRIAL_POINTS[0], longest);
        }
        Ok(plan)
    }

    fn judge(&mut self, context: &mut Context, mut trial: Strategy, outcome: &Outcome) -> Result<()> {
        let ledger = context.ledger.clone();
        trial.planner.absorb(context, outcome)?;
        *context.ledger = ledger;
        let (batch, declared) = (&outcome.plan.batches()[0], trial.method.declaration());
        let cost = batch.program.cost + if batch.map.is_some() { MAP_COST * batch.axes() as u64 } else { 0 };
        let handicap = match declared.design {
            Design::Strata => HANDICAP,
            _ if trial.planner.density().is_none() && !context.problem.shape.jumps => 1.0 / HANDICAP,
            _ => 1.0,
        };
        let price = handicap * outcome.plan.points() as f64 * if context.open_ended { cost as f64 } else { 1.0 };
        let score = 2.0 * trial.planner.summaries()[context.target()].sigma.ln() + price.ln();
        let candidate = self.waiting.pop();
        if would_end_before_a_mixture(context, &trial.planner.summaries(), outcome.plan.points()) {
            self.waiting.retain(|own| own.method != Method::Pmc);
        }
        if self.score.is_none_or(|best| score < best) {
            (self.best, self.score) = (candidate, Some(score));
        }
        Ok(())
    }
}

impl Planner for Auto {
    fn plan(&mut self, context: &mut Context) -> Result<Option<Plan>> {
        if self.best.is_none()
            && let Some(plan) = self.train(context)?
        {
            return Ok(Some(plan));
        }
        // Whoever asks for the grid gets one, if only the even one that was used.
        let axes = context.axes();
        context.ledger.map.get_or_insert_with(|| Map::identity(axes, 2).into());
        let Some(candidate) =
            self.waiting.last_mut().filter(|_| context.remaining >= context.budget() / BUDGET_PER_LEFT)
        else {
            if self.has_mixture_lost == Some(false)
                && self.best.as_ref().is_some_and(|best| best.method.declaration().follows_tails)
            {
                // The rest of the run is the map's after all, and repays its training.
                (self.has_mixture_lost, self.best, self.score, self.trainer.frozen) = (Some(true), None, None, false);
                self.waiting.clear();
                return self.plan(context);
            }
            return Ok(None);
        };
        let (mut copy, round) = (candidate.clone(), std::mem::replace(&mut context.round, self.trial_points));
        let plan = copy.plan(context)?;
        context.round = round;
        if let Some(Plan::Estimate(batches)) = plan {
            self.trial = Some(copy);
            return Ok(Some(Plan::Train(batches)));
        }
        *candidate = copy;
        Ok(plan)
    }

    fn absorb(&mut self, context: &mut Context, outcome: &Outcome) -> Result<()> {
        if let Some(rules) =
            self.rules.as_mut().filter(|own| own.is_scouting() || matches!(outcome.plan, Plan::Probe(_)))
        {
            rules.absorb(context, &self.trainer, outcome);
            return Ok(());
        }
        match (self.trial.take(), self.waiting.last_mut()) {
            (Some(trial), _) => self.judge(context, trial, outcome)?,
            (None, Some(candidate)) => candidate.planner.absorb(context, outcome)?,
            (None, None) => self.trainer.absorb(context, outcome),
        }
        Ok(())
    }

    fn summaries(&self) -> Vec<Summary> {
        Vec::new()
    }

    fn provisional(&self) -> Vec<Sum> {
        self.rules.as_ref().map_or(Vec::new(), Rules::provisional)
    }

    fn successor(&self) -> Option<Strategy> {
        self.best.clone()
    }
}
