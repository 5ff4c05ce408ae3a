//! Plain Monte Carlo: the mean of f over independent uniform points.

use super::context::{Context, Outcome, Partial, Phase, Plan, doubling_parts};
use super::planner::{Declaration, Design, Planner};
use crate::backend::{Batch, Region, Source};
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

/// So many points, in as few parts as regions can hold.
fn in_regions(points: u64) -> impl Iterator<Item = u64> {
    (0..points).step_by(Region::MAX_POINTS as usize).map(move |first| Region::MAX_POINTS.min(points - first))
}

fn sums(moments: &[Moments]) -> Vec<Sum> {
    moments.iter().map(|moments| Sum::of_region(moments, Spread::AboutMean, 1.0)).collect()
}

impl Planner for Plain {
    fn plan(&mut self, context: &mut Context) -> Result<Option<Plan>> {
        Ok(context.round_of_at_least(1).map(|round| {
            let counts = if self.moments.is_empty() { doubling_parts(round, SHORTEST_PART) } else { vec![round] };
            let counts = Vec::from_iter(counts.into_iter().flat_map(in_regions));
            Plan::Estimate(vec![context.fresh_batch(Source::Philox, &counts)])
        }))
    }

    fn absorb(&mut self, context: &mut Context, outcome: &Outcome) -> Result<()> {
        let mut to_come = outcome.plan.points();
        let tallies = outcome.single().1;
        // Only the parts of a first round are worth a line each.
        let is_first = self.moments.is_empty();
        for part in tallies.chunks(if is_first { 1 } else { tallies.len() }) {
            let mut tally = part[0].clone();
            part[1..].iter().for_each(|more| tally.merge(&mut more.clone(), Spread::AboutMean));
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
