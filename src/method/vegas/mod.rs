//! VEGAS+ (Lepage, J. Comput. Phys. 439, 110386): a separable map, and hypercubes whose shares follow σ^β.
//!
//! The map is trained and frozen first. Rounds then average with weights that depend on their sizes alone:
//! inverse-variance weights are biased, and break on a variance of zero.

pub mod refine;
mod train;

use std::sync::Arc;

pub use train::Trainer;

use super::context::{Context, Outcome, Phase, Plan};
use super::planner::{Declaration, Density, Design, Planner};
use super::strata::{self, Strata};
use crate::backend::{Batch, Cells, Tally};
use crate::failure::Result;
use crate::record::stored;
use crate::sampling::{JitteredGrid, Map, power_of_two_below};
use crate::stats::{Spread, Summary};

pub const VEGAS: Declaration = Declaration {
    adapts: true,
    follows_tails: true,
    has_map: true,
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
/// In up to so many axes, the trained density to these powers is tried too. One whose ∫|f| is off by more has missed a part.
const FEW_AXES: usize = 3;
const GENTLER: [f64; 2] = [0.4, 0.0];
const SAME_WHOLE: f64 = 0.02;
/// The least part of a neighbour's weight that a cube has, where the integrand jumps (calibration).
const LENT: f64 = 0.25;

#[derive(Clone, Default)]
pub struct Vegas {
    trainer: Trainer,
    strata: Option<Strata>,
    pilots: u32,
    pilot_points: u64,
    /// What the first pilot chose in place of the trained map.
    gentler: Option<Arc<Map>>,
}
stored!(Vegas {
    trainer: "trainer",
    strata: "strata",
    pilots: "pilots",
    pilot_points: "pilot_points",
    gentler: "gentler"
});

impl Vegas {
    pub fn through(trainer: Trainer) -> Self {
        Self { trainer, ..Self::default() }
    }

    fn hypercubes(&mut self, context: &Context) -> Strata {
        let usual = (context.expected_points() / POINTS_PER_PILOT_POINT).clamp(PILOT_POINTS[0], PILOT_POINTS[1]);
        self.pilot_points = usual.min(context.remaining / REMAINING_PER_PILOT_POINT);
        let (axes, fitting) = (context.axes(), power_of_two_below(self.pilot_points / (2 * JitteredGrid::MIN_POINTS)));
        // The jittered grids favour the last axes, so the cubes favour the first.
        let bits = fitting.clamp(1, strata::most_cells(context)).ilog2() as usize;
        Strata::new(Cells::grid(&Vec::from_iter((0..axes).map(|axis| 1 << ((bits + axes - 1 - axis) / axes)))))
    }

    fn mapped(&self, batch: Batch) -> Vec<Batch> {
        vec![Batch { map: self.gentler.clone().or(self.trainer.map.clone()), ..batch }]
    }

    /// Fine strata care for the integrand's slope and not its size, and a map's steps add to the slope. So in few
    /// dimensions the first pilot tries gentler maps too, unless the trained one is asked for or guards against a miss.
    fn first_pilot(&self, context: &mut Context, strata: &Strata) -> Vec<Batch> {
        let is_free = context.tuning.clone().keep_only(&["beta"]).is_none();
        let is_safe =
            context.survey.peaks.len() < 2 && !context.survey.has_pole && self.trainer.needs_no_search(context);
        let has_room = 2 * GENTLER.len() as u64 * self.pilot_points <= context.remaining;
        let tries = context.axes() <= FEW_AXES && is_free && is_safe && has_room;
        let gentler = self
            .trainer
            .map
            .iter()
            .filter(|_| tries)
            .flat_map(|map| GENTLER.map(|power| refine::tempered_map(map, power)));
        let mut batches = self.mapped(strata.batch(context, self.pilot_points));
        batches.extend(gentler.map(|map| Batch { map: Some(map.into()), ..strata.batch(context, self.pilot_points) }));
        batches
    }
}

/// Which of a pilot's batches would have the least error once its points were shared well, of those that saw the whole.
fn best_of(outcome: &Outcome, target: usize) -> usize {
    let sums = |index: usize| outcome.plan.batches()[index].sums(&outcome.tallies[index])[target];
    let error = |index: usize| {
        outcome.tallies[index].iter().map(|own| own.moments[target].deviation(Spread::WithinPairs)).sum::<f64>()
    };
    let whole = (0..outcome.tallies.len())
        .filter(|&index| index == 0 || (sums(index).abs / sums(0).abs - 1.0).abs() < SAME_WHOLE);
    whole.min_by(|&a, &b| error(a).total_cmp(&error(b))).unwrap_or(0)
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
            let batches = if self.pilots == 0 {
                self.first_pilot(context, strata)
            } else {
                self.mapped(strata.batch(context, self.pilot_points))
            };
            return Ok(Some(Plan::Train(batches)));
        }
        self.pilots = PILOTS;
        Ok(strata.round(context).map(|batch| Plan::Estimate(self.mapped(batch))))
    }

    fn absorb(&mut self, context: &mut Context, outcome: &Outcome) -> Result<()> {
        let Some(strata) = &mut self.strata else {
            self.trainer.absorb(context, outcome);
            return Ok(());
        };
        let best = if outcome.tallies.len() > 1 { best_of(outcome, context.target()) } else { 0 };
        let (batch, tallies) = (&outcome.plan.batches()[best], &outcome.tallies[best]);
        if best > 0 {
            self.gentler.clone_from(&batch.map);
        }
        if self.pilots < PILOTS {
            context.log(Phase::Pilot, batch.sums(tallies));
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
        let weights = Vec::from_iter(tallies.iter().map(weight));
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
        match &self.gentler {
            Some(map) => Some(Box::new(|point| 1.0 / map.jacobian_at(0, point))),
            None => self.trainer.density(),
        }
    }

    fn support(&self) -> Option<f64> {
        self.trainer.support()
    }
}
