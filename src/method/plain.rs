//! Plain Monte Carlo: the mean of f over independent uniform points.

use serde::{Deserialize, Serialize};

use super::{Context, Method, Outcome, Phase, Plan, Planner};
use crate::backend::{Batch, Source};
use crate::error::Result;
use crate::stats::{Moments, Spread, Sum, Summary};

#[derive(Clone, Serialize, Deserialize)]
pub struct Plain {
    method: Method,
    moments: Vec<Moments>,
}

impl Plain {
    pub fn new(method: Method) -> Self {
        Self { method, moments: Vec::new() }
    }
}

fn sums(moments: &[Moments]) -> Vec<Sum> {
    moments.iter().map(|moments| Sum::of_region(moments, Spread::AboutMean, 1.0)).collect()
}

impl Planner for Plain {
    fn plan(&mut self, context: &mut Context) -> Result<Option<Plan>> {
        Ok(context.round_of_at_least(1).map(|round| {
            // The first round comes in parts, so that even a short run has batch means to compare.
            let parts = if self.moments.is_empty() { (round >> 14).clamp(1, 8) } else { 1 };
            let counts: Vec<u64> = (0..parts).map(|part| (round + part) / parts).collect();
            Plan::Estimate(vec![context.fresh_batch(Source::Philox, &counts)])
        }))
    }

    fn absorb(&mut self, context: &mut Context, outcome: &Outcome) {
        for tally in outcome.single().1 {
            self.moments.resize(tally.moments.len(), Moments::EMPTY);
            self.moments.iter_mut().zip(&tally.moments).for_each(|(all, part)| all.merge(part, Spread::AboutMean));
            context.log(Phase::Estimate, sums(&tally.moments));
        }
    }

    fn method(&self) -> Method {
        self.method
    }

    fn summaries(&self) -> Vec<Summary> {
        sums(&self.moments).into_iter().map(Summary::from).collect()
    }

    fn layout(&self, context: &mut Context) -> Vec<Batch> {
        vec![context.fresh_batch(Source::Philox, &[context.round])]
    }
}
