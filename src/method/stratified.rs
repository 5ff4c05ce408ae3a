//! Stratified sampling on a fixed grid, with equal shares or Neyman's, which follow σ.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Allocation, Context, Method, Outcome, Outline, Phase, Plan, Planner, strata};
use crate::backend::{Batch, Cells, Source, Tile};
use crate::error::{Error, Result};
use crate::stats::{Rounds, Spread, Summary};

/// A pilot can miss a stratum's variance, so this part of the points is shared equally.
const EQUAL_PART: f64 = 0.1;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Stratified {
    cells: Option<Arc<Cells>>,
    /// Empty while a pilot is due.
    shares: Vec<f64>,
    rounds: Rounds,
}

fn grid(context: &Context) -> Result<Cells> {
    let axes = context.axes();
    let automatic = || {
        ((context.round.min(context.remaining) / 256)
            .min(strata::most_cells(axes))
            .min(Tile::MOST_TALLIES / context.problem.shape.program.outputs.len() as u64) as f64
            + 0.5)
            .powf(1.0 / axes as f64) as u64
    };
    let steps = context.tuning.strata.unwrap_or_else(automatic).max(1);
    let width = axes.max(context.problem.shape.program.outputs.len()) as u64;
    let per_stratum = if context.tuning.allocation == Some(Allocation::Optimal) { 8 } else { 2 };
    match steps.checked_pow(axes as u32).filter(|count| count.saturating_mul(width) <= Tile::MOST_TALLIES) {
        None => Err(Error::input(format!(
            "{steps} strata on each of {axes} axes are too many; use fewer, or --method vegas"
        ))),
        Some(count) if count * per_stratum > context.remaining => Err(Error::input(format!(
            "{count} strata need at least {} samples, more than the budget or the time allows",
            count * per_stratum
        ))),
        Some(_) => Ok(Cells::grid(&vec![steps; axes])),
    }
}

impl Stratified {
    fn batch(&self, context: &mut Context, counts: &[u64]) -> Batch {
        Batch { cells: self.cells.clone(), ..context.fresh_batch(Source::Philox, counts) }
    }

    fn counts(&self, total: u64) -> Vec<u64> {
        let free = total.saturating_sub(2 * self.shares.len() as u64) as f64;
        self.shares.iter().map(|share| 2 + (share * free + 1e-7) as u64).collect()
    }
}

impl Planner for Stratified {
    fn plan(&mut self, context: &mut Context) -> Result<Option<Plan>> {
        if self.cells.is_none() {
            let count = self.cells.insert(Arc::new(grid(context)?)).count();
            if context.tuning.allocation == Some(Allocation::Optimal) {
                let each = (context.remaining / 100 / count as u64).clamp(4, 1024);
                return Ok(Some(Plan::Train(vec![self.batch(context, &vec![each; count])])));
            }
            self.shares = vec![1.0 / count as f64; count];
        }
        let least = self.shares.len() as u64 * if self.rounds.sums.is_empty() { 2 } else { 8 };
        Ok(context.round_of_at_least(least).map(|round| Plan::Estimate(vec![self.batch(context, &self.counts(round))])))
    }

    fn absorb(&mut self, context: &mut Context, outcome: &Outcome) {
        let sums = outcome.sums();
        if self.shares.is_empty() {
            self.shares = outcome
                .single()
                .1
                .iter()
                .map(|tally| tally.moments[context.guide()].deviation(Spread::AboutMean))
                .collect();
            strata::normalise(&mut self.shares);
            let equal = EQUAL_PART / self.shares.len() as f64;
            self.shares.iter_mut().for_each(|share| *share = (1.0 - EQUAL_PART) * *share + equal);
            return context.log(Phase::Warmup, sums);
        }
        self.rounds.add(&sums, outcome.plan.points() as f64);
        context.log(Phase::Estimate, sums);
    }

    fn method(&self) -> Method {
        Method::Stratified
    }

    fn summaries(&self) -> Vec<Summary> {
        self.rounds.summaries()
    }

    fn layout(&self, context: &mut Context) -> Vec<Batch> {
        vec![self.batch(context, &self.counts(context.round))]
    }

    fn outlines(&self) -> Vec<Outline> {
        self.cells.as_deref().map(strata::outlines).unwrap_or_default()
    }
}
