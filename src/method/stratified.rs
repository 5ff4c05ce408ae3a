//! Stratified sampling on a fixed grid, with equal shares or Neyman's, which follow σ.

use super::context::{Context, Outcome, Phase, Plan};
use super::planner::{Declaration, Design, Planner};
use super::strata::{self, Strata};
use super::tuning::Allocation;
use crate::backend::{Batch, Cells, Region, Source, Tally};
use crate::failure::{Failure, Result};
use crate::message::setting;
use crate::record::stored;
use crate::stats::{Spread, Summary};

pub const STRATIFIED: Declaration =
    Declaration { options: &["strata", "allocation"], ..Declaration::of::<Stratified>(Design::Strata) };

/// Points of a round in each stratum: usually, which fills a tile; for a variance at all; and for a useful one.
const USUAL_POINTS: u64 = 256;
const LEAST_POINTS: u64 = 2;
const FEW_POINTS: u64 = 8;
/// The pilot takes one point in so many, within this range for each stratum, and this part of the points ignores it.
/// That costs under 1% of Neyman's error (textbook variances).
const BUDGET_PER_PILOT_POINT: u64 = 100;
const PILOT_POINTS: [u64; 2] = [4, 1024];
const EQUAL_PART: f64 = 0.1;

#[derive(Clone, Default)]
pub struct Stratified {
    strata: Option<Strata>,
}
stored!(Stratified { strata: "strata" });

fn grid(context: &Context, least_points: u64) -> Result<Cells> {
    let (axes, outputs) = (context.axes(), context.problem.shape.program.width());
    let most = strata::most_cells(context).min(Region::MOST_TALLIES / outputs as u64);
    let usual = (context.round.min(context.remaining) / USUAL_POINTS).min(most) as f64;
    let steps = context.tuning.strata.unwrap_or((usual + 0.5).powf(1.0 / axes as f64) as u64).max(1);
    let count = steps.saturating_pow(axes as u32);
    if count.saturating_mul(axes.max(outputs) as u64) > Region::MOST_TALLIES {
        let seen = format!("{steps} strata on each of {axes} axes are too many; use fewer, or ");
        return Err(Failure::Input(seen.as_str() + setting("method", "vegas")));
    }
    let least = count * least_points;
    if least > context.remaining {
        let seen = format!("{count} strata need at least {least} samples, more than the budget or the time allows");
        return Err(Failure::input(seen));
    }
    Ok(Cells::grid(&vec![steps; axes]))
}

fn batch(strata: &Strata, context: &mut Context, total: u64) -> Vec<Batch> {
    let free = total.min(strata.most()).saturating_sub(LEAST_POINTS * strata.shares.len() as u64) as f64;
    // Equal shares of a whole multiple must not round down.
    let counts = Vec::from_iter(strata.shares.iter().map(|share| LEAST_POINTS + (share * free + 1e-7) as u64));
    vec![Batch { cells: Some(strata.cells.clone()), ..context.fresh_batch(Source::Philox, &counts) }]
}

impl Planner for Stratified {
    fn plan(&mut self, context: &mut Context) -> Result<Option<Plan>> {
        let has_pilot = self.strata.is_none() && context.tuning.allocation == Some(Allocation::Optimal);
        let strata = match &mut self.strata {
            Some(strata) => strata,
            none => none.insert(Strata::new(grid(context, if has_pilot { FEW_POINTS } else { LEAST_POINTS })?)),
        };
        let count = strata.shares.len() as u64;
        if has_pilot {
            let each = (context.remaining / BUDGET_PER_PILOT_POINT / count).clamp(PILOT_POINTS[0], PILOT_POINTS[1]);
            return Ok(Some(Plan::Train(batch(strata, context, each * count))));
        }
        let least = count * if strata.rounds.sums.is_empty() { LEAST_POINTS } else { FEW_POINTS };
        Ok(context.round_of_at_least(least).map(|round| Plan::Estimate(batch(strata, context, round))))
    }

    fn absorb(&mut self, context: &mut Context, outcome: &Outcome) -> Result<()> {
        let (Some(strata), sums) = (&mut self.strata, outcome.sums()) else { return Ok(()) };
        if outcome.plan.is_estimate() {
            strata.rounds.add(&sums, outcome.plan.points() as f64);
            context.log(Phase::Estimate, sums);
        } else {
            let deviation = |tally: &Tally| tally.moments[context.target()].deviation(Spread::AboutMean);
            strata.reallocate(outcome.single().1.iter().map(deviation).collect(), EQUAL_PART, 1.0);
            context.log(Phase::Warmup, sums);
        }
        Ok(())
    }

    fn summaries(&self) -> Vec<Summary> {
        strata::summaries(&self.strata)
    }

    fn layout(&self, context: &mut Context) -> Vec<Batch> {
        self.strata.iter().flat_map(|strata| batch(strata, context, context.round)).collect()
    }
}
