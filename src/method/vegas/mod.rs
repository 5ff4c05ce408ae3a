//! VEGAS+ (Lepage, J. Comput. Phys. 439, 110386): a separable map, and hypercubes whose shares follow σ^β.
//!
//! The map is trained and frozen first. Rounds then average with weights that depend on their sizes alone:
//! inverse-variance weights are biased, and break on a variance of zero.

pub mod refine;
mod train;

pub use train::Trainer;

use super::context::{Context, Outcome, Phase, Plan};
use super::planner::{Declaration, Density, Design, Planner};
use super::strata::{self, Strata};
use crate::backend::{Batch, Cells, Tally};
use crate::failure::Result;
use crate::record::stored;
use crate::sampling::{JitteredGrid, power_of_two_below};
use crate::stats::{Spread, Summary};

pub const VEGAS: Declaration = Declaration {
    adapts: true,
    follows_tails: true,
    options: &["bins", "iterations", "warmup", "damping", "load-grid", "beta"],
    ..Declaration::of::<Vegas>(Design::Strata)
};

/// Lepage's.
const USUAL_BETA: f64 = 0.75;
/// These are from the race. A pilot takes one in so many of the expected points, within this range, and at most one in
/// so many of those that remain.
const PILOTS: u32 = 2;
const POINTS_PER_PILOT_POINT: u64 = 32;
const PILOT_POINTS: [u64; 2] = [8 * JitteredGrid::MIN_POINTS, 1 << 21];
const REMAINING_PER_PILOT_POINT: u64 = 8;
/// The part of the points that is shared equally, and how far each round after the first pilot moves the shares.
const EQUAL_PART: f64 = 0.25;
const STEP: f64 = 0.5;
/// The least part of a neighbour's weight that a cube has, where the integrand jumps (calibration).
const LENT: f64 = 0.25;

#[derive(Clone, Default)]
pub struct Vegas {
    trainer: Trainer,
    strata: Option<Strata>,
    pilots: u32,
    pilot_points: u64,
}
stored!(Vegas { trainer: "trainer", strata: "strata", pilots: "pilots", pilot_points: "pilot_points" });

impl Vegas {
    pub fn through(trainer: Trainer) -> Self {
        Self { trainer, ..Self::default() }
    }

    fn hypercubes(&mut self, context: &Context) -> Strata {
        let usual = (context.expected_points() / POINTS_PER_PILOT_POINT).clamp(PILOT_POINTS[0], PILOT_POINTS[1]);
        self.pilot_points = usual.min(context.remaining / REMAINING_PER_PILOT_POINT);
        let (axes, fitting) = (context.axes(), power_of_two_below(self.pilot_points / (2 * JitteredGrid::MIN_POINTS)));
        // The jittered grids favour the last axes, so the cubes favour the first.
        let bits = fitting.clamp(1, strata::most_cells(axes)).ilog2() as usize;
        Strata::new(Cells::grid(&Vec::from_iter((0..axes).map(|axis| 1 << ((bits + axes - 1 - axis) / axes)))))
    }

    fn mapped(&self, batch: Batch) -> Vec<Batch> {
        vec![Batch { map: self.trainer.map.clone(), ..batch }]
    }
}

/// A jump may clip the corner of a cube that looked flat, where a rare hit would then outweigh all other samples.
fn lent_to_neighbours(cubes: &Cells, weights: &[f64]) -> Vec<f64> {
    let (mut lent, mut stride) = (weights.to_vec(), 1);
    for steps in cubes.get(0).iter().map(|side| (1.0 / side[1]) as usize) {
        for cube in (0..weights.len()).filter(|cube| cube / stride % steps > 0) {
            lent[cube] = lent[cube].max(LENT * weights[cube - stride]);
            lent[cube - stride] = lent[cube - stride].max(LENT * weights[cube]);
        }
        stride *= steps;
    }
    lent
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
        if self.pilots < PILOTS && strata.shares.len() > 1 && 2 * self.pilot_points <= context.remaining {
            return Ok(Some(Plan::Train(self.mapped(strata.batch(context, self.pilot_points)))));
        }
        self.pilots = PILOTS;
        Ok(strata.round(context).map(|batch| Plan::Estimate(self.mapped(batch))))
    }

    fn absorb(&mut self, context: &mut Context, outcome: &Outcome) -> Result<()> {
        let Some(strata) = &mut self.strata else {
            self.trainer.absorb(context, outcome);
            return Ok(());
        };
        if self.pilots < PILOTS {
            context.log(Phase::Pilot, outcome.sums());
            self.pilots += 1;
        } else {
            strata.absorb(context, outcome);
        }
        let beta = context.tuning.beta.unwrap_or(USUAL_BETA);
        // Roots are much quicker than a power of ¾.
        let weight = |tally: &Tally| match tally.moments[context.target()].deviation(Spread::WithinPairs) {
            sigma if beta == USUAL_BETA => sigma.sqrt() * sigma.sqrt().sqrt(),
            sigma => sigma.powf(beta),
        };
        let step = if self.pilots == 1 { 1.0 } else { STEP };
        let weights = Vec::from_iter(outcome.single().1.iter().map(weight));
        let weights = if context.problem.shape.jumps { lent_to_neighbours(&strata.cells, &weights) } else { weights };
        strata.reallocate(weights, EQUAL_PART, step);
        Ok(())
    }

    fn summaries(&self) -> Vec<Summary> {
        strata::summaries(&self.strata)
    }

    fn layout(&self, context: &mut Context) -> Vec<Batch> {
        self.strata.iter().flat_map(|strata| self.mapped(strata.batch(context, context.round))).collect()
    }

    fn density(&self) -> Option<Density<'_>> {
        self.trainer.density()
    }

    fn support(&self) -> Option<f64> {
        self.trainer.support()
    }
}
