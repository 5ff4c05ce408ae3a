//! Plain Monte Carlo: the mean of f over independent uniform points.

use serde::{Deserialize, Serialize};

use super::context::doubling_parts;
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
            let counts = if self.moments.is_empty() { doubling_parts(round, 4096) } else { vec![round] };
            Plan::Estimate(vec![context.fresh_batch(Source::Philox, &counts)])
        }))
    }

    fn absorb(&mut self, context: &mut Context, outcome: &Outcome) {
        let mut to_come = outcome.plan.points();
        for tally in outcome.single().1 {
            self.moments.resize(tally.moments.len(), Moments::EMPTY);
            self.moments.iter_mut().zip(&tally.moments).for_each(|(all, part)| all.merge(part, Spread::AboutMean));
            context.log(Phase::Estimate, sums(&tally.moments));
            to_come -= tally.moments[0].count;
            let so_far = Sum::of_region(&self.moments[0], Spread::AboutMean, 1.0);
            context.ledger.partial.push((to_come, so_far.value, so_far.sigma));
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
