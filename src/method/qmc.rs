//! Randomised quasi-Monte Carlo, straight or through a trained VEGAS map.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::replicates::Replicates;
use super::vegas::Trainer;
use super::{Context, Method, Outcome, Plan, Planner};
use crate::backend::{Batch, Source};
use crate::error::Result;
use crate::sampling::Map;
use crate::stats::{Summary, Warning};

#[derive(Clone, Serialize, Deserialize)]
pub struct Qmc {
    trainer: Option<Trainer>,
    replicates: Replicates,
}

impl Qmc {
    pub fn new(trainer: Option<Trainer>) -> Self {
        Self { trainer, replicates: Replicates::default() }
    }

    pub fn parts(&self, context: &Context) -> Vec<Batch> {
        vec![Batch { map: self.map(), ..context.batch(Source::Sobol) }]
    }
}

impl Planner for Qmc {
    fn plan(&mut self, context: &mut Context) -> Result<Option<Plan>> {
        if let Some(plan) = self.trainer.as_mut().map(|trainer| trainer.plan(context)).transpose()?.flatten() {
            return Ok(Some(plan));
        }
        Ok(self.replicates.plan(context, self.parts(context)).map(Plan::Estimate))
    }

    fn absorb(&mut self, context: &mut Context, outcome: &Outcome) {
        match self.trainer.as_mut().filter(|trainer| !trainer.is_frozen()) {
            Some(trainer) => trainer.absorb(context, outcome),
            None => context.ledger.partial = self.replicates.absorb(outcome),
        }
    }

    fn method(&self) -> Method {
        if self.trainer.is_some() { Method::VegasQmc } else { Method::Qmc }
    }

    fn summaries(&self) -> Vec<Summary> {
        self.replicates.summaries()
    }

    fn layout(&self, context: &mut Context) -> Vec<Batch> {
        Replicates::layout(context, self.parts(context))
    }

    fn warning(&self) -> Option<Warning> {
        self.trainer.as_ref()?.warning()
    }

    fn map(&self) -> Option<Arc<Map>> {
        self.trainer.as_ref()?.map.clone()
    }
}
