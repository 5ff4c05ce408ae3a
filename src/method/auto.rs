//! Chooses a method: trains the map, tries the candidates that could win, and keeps the best with its training.
//!
//! No sample that had a say in the choice is in the estimate. Prices come from the programs' sizes and not from a
//! clock, so a seed always makes the same choice.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::pmc::{self, Pmc};
use super::qmc::Qmc;
use super::replicates::Replicates;
use super::vegas::{Trainer, Vegas};
use super::{Context, Jacobian, Method, Outcome, Outline, Plan, Planner, Strategy};
use crate::backend::Batch;
use crate::error::Result;
use crate::sampling::Map;
use crate::stats::{Summary, Warning};

const TRIAL_REPLICATES: u64 = 8;
/// A run shorter than this does not repay any trial; nor, shorter than the second, a mixture's training.
const SHORT_RUN: u64 = 1 << 16;
const MIXTURE_RUN: u64 = 1 << 19;

#[derive(Clone, Serialize, Deserialize)]
pub struct Auto {
    trainer: Trainer,
    /// Candidates still to try; the last is being tried.
    waiting: Vec<Strategy>,
    trial: Option<Replicates>,
    trial_points: u64,
    /// The best so far, with the logarithm of its variance times its price.
    best: Option<(Strategy, f64)>,
}

impl Auto {
    pub fn new(trainer: Trainer) -> Self {
        Self { trainer, waiting: Vec::new(), trial: None, trial_points: 0, best: None }
    }

    fn chosen(&self) -> Option<&Strategy> {
        self.best.as_ref().map(|best| &best.0).filter(|_| self.waiting.is_empty())
    }

    /// Without a map, a peak could be missed unseen. So that is tried only where there was none to miss.
    fn is_flat(&self) -> bool {
        !self.trainer.is_peaked() && self.trainer.first.abs > 0.8 * self.trainer.latest.abs
    }

    fn takes_miser(&self, context: &Context) -> bool {
        self.is_flat()
            && self.trainer.needs_no_search(context)
            && context.horizon() >= SHORT_RUN
            && context.tuning.clone().drop_foreign(Method::Miser).is_none()
    }

    /// Many more would be a part of a lattice or a shell, which a map follows better.
    fn has_scattered_peaks(&self, context: &Context) -> bool {
        context.axes() > 2 && (2..=6).contains(&self.trainer.peaks().len())
    }

    fn nominate(&mut self, context: &Context) {
        let (latest, horizon) = (self.trainer.latest, context.horizon());
        let usual = Strategy::Qmc(Qmc::new(Some(self.trainer.clone())));
        if context.axes() == 1 && horizon >= SHORT_RUN {
            // On a line, Sobol points are strata too, but sixteen times coarser for the sake of their replicates.
            let strata = if self.takes_miser(context) {
                Strategy::Miser(Default::default())
            } else {
                Strategy::Vegas(Vegas::new(self.trainer.clone()))
            };
            self.best = Some((strata, 0.0));
            return;
        }
        if horizon >= SHORT_RUN && latest.sigma > 0.0 {
            if self.is_flat() {
                self.waiting.push(Strategy::Qmc(Qmc::new(None)));
            }
            // What the map leaves uneven is not separable.
            if latest.efficiency() < 0.3 {
                self.waiting.push(Strategy::Vegas(Vegas::new(self.trainer.clone())));
                let flat_topped = context.problem.shape.jumps && latest.efficiency() > 0.03;
                let suits = !flat_topped && self.trainer.needs_no_search(context);
                if (2..=pmc::MOST_AXES / 2).contains(&context.axes()) && horizon >= MIXTURE_RUN && suits {
                    self.waiting.push(Strategy::Pmc(Pmc::knowing(self.trainer.peaks())));
                }
            }
        }
        if !self.waiting.is_empty() {
            self.waiting.push(usual.clone());
        }
        // The map's error says little of how long a mixture will need.
        let longest = if self.has_scattered_peaks(context) && context.open_ended { SHORT_RUN } else { 1 << 20 };
        self.trial_points = (horizon / 32).clamp(1 << 12, longest);
        self.best = Some((usual, f64::INFINITY));
    }

    /// Ends the present trial. `deviation` is its error times the root of its points.
    fn judge(&mut self, context: &Context, batch: &Batch, value: f64, deviation: f64) {
        let Some(candidate) = self.waiting.pop() else { return };
        let map_cost = if batch.map.is_some() { 8 * batch.axes() as u64 } else { 0 };
        let price = if context.open_ended { (batch.program.cost + map_cost) as f64 } else { 1.0 };
        // A trial is short. From there on the error of Sobol points falls faster than that of strata, and faster still
        // without the map's steps, unless the integrand has its own.
        let handicap = match candidate.method() {
            Method::Vegas => 2.0,
            Method::Qmc if !context.problem.shape.jumps => 0.5,
            _ => 1.0,
        };
        let score = 2.0 * deviation.ln() + (price * handicap).ln();
        // A small error around a smaller integral of |f| means that a peak was lost.
        let seen = self.trainer.latest;
        let complete = value > 0.98 * seen.abs - 3.0 * seen.sigma;
        if complete && self.best.as_ref().is_some_and(|best| score < best.1) {
            self.best = Some((candidate, score));
        }
    }
}

impl Planner for Auto {
    fn plan(&mut self, context: &mut Context) -> Result<Option<Plan>> {
        if self.best.is_none() && self.has_scattered_peaks(context) {
            // A short run has no room for both a map and a mixture. In a long one, a map that is still uneven is let go.
            if context.budget() < MIXTURE_RUN {
                self.best = Some((Strategy::Pmc(Pmc::knowing(self.trainer.peaks())), 0.0));
            } else if context.used > SHORT_RUN / 2 && self.trainer.latest.efficiency() < 0.1 {
                self.trainer.give_up();
            }
        }
        // On a line without a peak, strata will need no map.
        if self.best.is_none() && context.axes() == 1 && context.used > SHORT_RUN / 8 && self.takes_miser(context) {
            self.trainer.give_up();
        }
        if self.best.is_none() {
            if let Some(plan) = self.trainer.plan(context)? {
                return Ok(Some(plan));
            }
            self.nominate(context);
        }
        if context.remaining < context.budget() / 3 {
            self.waiting.clear();
        }
        let parts = match self.waiting.last_mut() {
            None => return self.best.as_mut().map_or(Ok(None), |best| best.0.plan(context)),
            Some(Strategy::Qmc(qmc)) => qmc.parts(context),
            Some(Strategy::Pmc(pmc)) => match pmc.train(context) {
                Some(plan) => return Ok(Some(plan)),
                None => pmc.parts(context),
            },
            // Its pilots are its trial.
            Some(vegas) => return vegas.plan(context),
        };
        let trial = self.trial.insert(Replicates::default());
        Ok(Some(Plan::Train(trial.trial(context, parts, TRIAL_REPLICATES, self.trial_points))))
    }

    fn absorb(&mut self, context: &mut Context, outcome: &Outcome) {
        let Some((best, _)) = &mut self.best else { return self.trainer.absorb(context, outcome) };
        let Some(candidate) = self.waiting.last_mut() else { return best.absorb(context, outcome) };
        let summary = match self.trial.take() {
            Some(mut trial) => {
                trial.absorb(outcome);
                trial.summaries()[context.guide()]
            }
            None => {
                candidate.absorb(context, outcome);
                if !matches!(candidate, Strategy::Vegas(vegas) if vegas.is_ready()) {
                    return;
                }
                outcome.sums()[context.guide()].into()
            }
        };
        let deviation = summary.sigma * (outcome.plan.points() as f64).sqrt();
        self.judge(context, &outcome.plan.batches()[0], summary.samples.abs + 3.0 * summary.samples.sigma, deviation);
    }

    fn method(&self) -> Method {
        self.chosen().map_or(Method::VegasQmc, |chosen| chosen.method())
    }

    fn summaries(&self) -> Vec<Summary> {
        self.chosen().map(|chosen| chosen.summaries()).unwrap_or_default()
    }

    fn layout(&self, context: &mut Context) -> Vec<Batch> {
        self.chosen().map(|chosen| chosen.layout(context)).unwrap_or_default()
    }

    fn warning(&self) -> Option<Warning> {
        self.chosen()?.warning()
    }

    fn map(&self) -> Option<Arc<Map>> {
        self.trainer.map.clone()
    }

    fn jacobian(&self) -> Option<Jacobian<'_>> {
        self.chosen()?.jacobian()
    }

    fn outlines(&self) -> Vec<Outline> {
        self.chosen().map(|chosen| chosen.outlines()).unwrap_or_default()
    }
}
