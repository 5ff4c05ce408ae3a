//! VEGAS+ (Lepage, J. Comput. Phys. 439, 110386): a separable map, and hypercubes whose shares follow σ^β.
//!
//! The map is trained and frozen first. Rounds then average with weights that depend on their sizes alone:
//! inverse-variance weights are biased, and break on a variance of zero.

pub mod refine;
mod scouts;
mod train;

use std::sync::Arc;

use serde::{Deserialize, Serialize};
pub use train::Trainer;

use super::strata::{self, Strata};
use super::{Context, Method, Outcome, Outline, Phase, Plan, Planner};
use crate::backend::{Batch, Cells};
use crate::error::Result;
use crate::sampling::{Lattice, Map, power_of_two_below};
use crate::stats::{Spread, Summary, Warning};

const PILOTS: u32 = 2;
/// The part of the points that is shared equally, since a cube that looked flat may not be.
const EQUAL_PART: f64 = 0.25;

#[derive(Clone, Serialize, Deserialize)]
pub struct Vegas {
    trainer: Trainer,
    strata: Option<Strata>,
    pilots: u32,
    pilot_points: u64,
}

impl Vegas {
    pub fn new(trainer: Trainer) -> Self {
        Self { trainer, strata: None, pilots: 0, pilot_points: 0 }
    }

    pub fn is_ready(&self) -> bool {
        self.pilots >= PILOTS
    }

    fn hypercubes(&mut self, context: &Context) -> Strata {
        let axes = context.axes();
        self.pilot_points = (context.horizon() / 32).clamp(8 * Lattice::MIN_POINTS, 1 << 21).min(context.remaining / 8);
        let count =
            power_of_two_below(self.pilot_points / (2 * Lattice::MIN_POINTS)).clamp(1, strata::most_cells(axes));
        if count == 1 {
            self.pilots = PILOTS;
        }
        // The lattices favour the last axes, so the cubes favour the first.
        let bits = count.ilog2() as usize;
        let steps: Vec<u64> = (0..axes).map(|axis| 1 << ((bits + axes - 1 - axis) / axes)).collect();
        Strata::new(Cells::grid(&steps), vec![1.0 / count as f64; count as usize])
    }

    fn mapped(&self, batch: Batch) -> Batch {
        Batch { map: self.trainer.map.clone(), ..batch }
    }
}

impl Planner for Vegas {
    fn plan(&mut self, context: &mut Context) -> Result<Option<Plan>> {
        if let Some(plan) = self.trainer.plan(context)? {
            return Ok(Some(plan));
        }
        if self.strata.is_none() {
            self.strata = Some(self.hypercubes(context));
        }
        let Some(strata) = &self.strata else { return Ok(None) };
        if !self.is_ready() && 2 * self.pilot_points <= context.remaining {
            return Ok(Some(Plan::Train(vec![self.mapped(strata.batch(context, self.pilot_points))])));
        }
        self.pilots = PILOTS;
        Ok(strata.round(context).map(|batch| Plan::Estimate(vec![self.mapped(batch)])))
    }

    fn absorb(&mut self, context: &mut Context, outcome: &Outcome) {
        let ready = self.is_ready();
        let Some(strata) = &mut self.strata else { return self.trainer.absorb(context, outcome) };
        if ready {
            strata.absorb(context, outcome);
        } else {
            context.log(Phase::Pilot, outcome.sums());
            self.pilots += 1;
        }
        let beta = context.tuning.beta.unwrap_or(0.75);
        let power = |sigma: f64| if beta == 0.75 { sigma.sqrt() * sigma.sqrt().sqrt() } else { sigma.powf(beta) };
        let mut wanted: Vec<f64> = outcome
            .single()
            .1
            .iter()
            .map(|tally| power(tally.moments[context.guide()].deviation(Spread::WithinPairs)))
            .collect();
        strata::normalise(&mut wanted);
        let (equal, trust) = (EQUAL_PART / wanted.len() as f64, if self.pilots == 1 { 1.0 } else { 0.5 });
        for (share, wanted) in strata.shares.iter_mut().zip(wanted) {
            *share += trust * ((1.0 - EQUAL_PART) * wanted + equal - *share);
        }
    }

    fn method(&self) -> Method {
        Method::Vegas
    }

    fn summaries(&self) -> Vec<Summary> {
        self.strata.as_ref().map(|strata| strata.rounds.summaries()).unwrap_or_default()
    }

    fn layout(&self, context: &mut Context) -> Vec<Batch> {
        self.strata.iter().map(|strata| self.mapped(strata.batch(context, context.round))).collect()
    }

    fn warning(&self) -> Option<Warning> {
        self.trainer.warning()
    }

    fn map(&self) -> Option<Arc<Map>> {
        self.trainer.map.clone()
    }
}

/// Some of the grid's lines on the first two axes.
pub fn outlines(map: &Map) -> Vec<Outline> {
    let lines =
        |axis: usize| map.edges.get(axis).into_iter().flat_map(|edges| edges.iter().step_by((map.bins() / 32).max(1)));
    lines(0).map(|&x| vec![[x, 0.0], [x, 1.0]]).chain(lines(1).map(|&y| vec![[0.0, y], [1.0, y]])).collect()
}
