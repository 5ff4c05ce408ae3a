//! Plain Monte Carlo: the mean of f over independent uniform points.

use super::context::{Context, Outcome, Partial, Phase, Plan, doubling_parts};
use super::planner::{Declaration, Design, Planner};
use crate::backend::{Batch, Source};
use crate::failure::Result;
use crate::message::option;
use crate::record::stored;
use crate::stats::{Moments, Spread, Sum, Summary};

pub const PLAIN: Declaration = Declaration::of::<Plain>(Design::Independent);
/// The rest of it is a rewrite of the problem.
pub const HIT_OR_MISS: Declaration = Declaration {
    refusal: |problem| {
        problem.bound.is_none().then(|| "hit-or-miss needs " + option("bound") + ", the height of its box")
    },
    ..PLAIN
};

/// The mean of a shorter part of the first round would be too far from normal for χ² (calibration).
const SHORTEST_PART: u64 = 4096;

#[derive(Clone, Default)]
pub struct Plain {
    moments: Vec<Moments>,
}
stored!(Plain { moments: "moments" });

fn sums(moments: &[Moments]) -> Vec<Sum> {
    moments.iter().map(|moments| Sum::of_region(moments, Spread::AboutMean, 1.0)).collect()
}

impl Planner for Plain {
    fn plan(&mut self, context: &mut Context) -> Result<Option<Plan>> {
        Ok(context.round_of_at_least(1).map(|round| {
            let counts = if self.moments.is_empty() { doubling_parts(round, SHORTEST_PART) } else { vec![round] };
            Plan::Estimate(vec![context.fresh_batch(Source::Philox, &counts)])
        }))
    }

    fn absorb(&mut self, context: &mut Context, outcome: &Outcome) -> Result<()> {
        let mut to_come = outcome.plan.points();
        for tally in outcome.single().1 {
            self.moments.resize(tally.moments.len(), Moments::EMPTY);
            self.moments.iter_mut().zip(&tally.moments).for_each(|(all, part)| all.merge(part, Spread::AboutMean));
            context.log(Phase::Estimate, sums(&tally.moments));
            to_come -= tally.moments[0].count;
            let so_far = sums(&self.moments[..1])[0];
            context.partials.push(Partial { to_come, value: so_far.value, error: so_far.sigma });
        }
        Ok(())
    }

    fn summaries(&self) -> Vec<Summary> {
        sums(&self.moments).into_iter().map(Summary::from).collect()
    }

    fn layout(&self, context: &mut Context) -> Vec<Batch> {
        vec![context.fresh_batch(Source::Philox, &[context.round])]
    }
}
