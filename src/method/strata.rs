//! The last stage of MISER and VEGAS+: cells with shares of the points, each cut into a jittered grid with two points a box.
//!
//! The host keeps only the cells, a few thousand at most. The fine jittered grids exist only as arithmetic in the kernel,
//! so the host's work does not grow with the run.

use std::sync::Arc;

use super::context::{Context, Outcome, Phase};
use crate::backend::{Batch, Cells, Region, Source};
use crate::record::stored;
use crate::sampling::{JitteredGrid, power_of_two_below};
use crate::stats::weights::normalise;
use crate::stats::{Rounds, Summary};

/// Cells, and cells times axes, with which the host still keeps up with a GPU (host benchmark).
const MOST_CELLS: u64 = 4096;
const MOST_SIDES: u64 = 1 << 16;
/// Each cell has every bin. All cells together have one for so many of the run's points, within this range (bins benchmark).
const POINTS_PER_BIN: u64 = 1024;
const BINS_OF_CELLS: [u64; 2] = [1 << 13, 1 << 20];
/// A last round under one part in so many of the run would cut its error by less than 1%.
const LEAST_LAST_ROUND: u64 = 64;

#[derive(Clone)]
pub struct Strata {
    pub cells: Arc<Cells>,
    /// They add up to 1.
    pub shares: Vec<f64>,
    pub rounds: Rounds,
}
stored!(Strata { cells: "cells", shares: "shares", rounds: "rounds" });

/// The most cells that the host keeps.
pub fn most_cells(context: &Context) -> u64 {
    let bins = context.problem.shape.program.binning.all_bins().max(1) as u64;
    let for_bins = (context.expected_points() / POINTS_PER_BIN).clamp(BINS_OF_CELLS[0], BINS_OF_CELLS[1]) / bins;
    power_of_two_below((MOST_SIDES / context.axes() as u64).min(for_bins)).min(MOST_CELLS)
}

pub fn summaries(strata: &Option<Strata>) -> Vec<Summary> {
    strata.iter().flat_map(|strata| &strata.rounds.sums).map(|&sum| sum.into()).collect()
}

impl Strata {
    /// With equal shares.
    pub fn new(cells: Cells) -> Self {
        Self {
            shares: vec![1.0 / cells.count() as f64; cells.count()],
            cells: Arc::new(cells),
            rounds: Rounds::default(),
        }
    }

    /// Moves the shares so far towards these weights, but for a part that follows the volume: a cell that looked flat
    /// may not be.
    pub fn reallocate(&mut self, mut weights: Vec<f64>, by_volume: f64, step: f64) {
        normalise(&mut weights);
        for (cell, (share, weight)) in self.shares.iter_mut().zip(weights).enumerate() {
            *share += step * ((1.0 - by_volume) * weight + by_volume * self.cells.volume(cell) - *share);
        }
    }

    fn least(&self) -> u64 {
        JitteredGrid::MIN_POINTS * self.shares.len() as u64
    }

    /// The points of a round in which no cell's share passes what a region holds.
    pub fn most(&self) -> u64 {
        let largest = self.shares.iter().copied().fold(0.0, f64::max);
        ((Region::MAX_POINTS - JitteredGrid::MIN_POINTS) as f64 / largest) as u64
    }

    pub fn batch(&self, context: &mut Context, points: u64) -> Batch {
        Batch {
            cells: Some(self.cells.clone()),
            ..context.fresh_batch(Source::Jittered, &allocate(&self.shares, points.min(self.most()).max(self.least())))
        }
    }

    /// The next round, unless what is left of the budget is too little to matter.
    pub fn round(&self, context: &mut Context) -> Option<Batch> {
        let started = !self.rounds.sums.is_empty();
        let points = context.round_of_at_least(self.least() * if started { 2 } else { 1 })?;
        (!started || context.remaining > context.used / LEAST_LAST_ROUND).then(|| self.batch(context, points))
    }

    pub fn absorb(&mut self, context: &mut Context, outcome: &Outcome) {
        // Finer jittered grids let a larger round count for more than its size. This is the least gain, as where f jumps.
        let weight = (outcome.plan.points() as f64).powf(1.0 + 1.0 / context.axes() as f64);
        let sums = outcome.sums();
        self.rounds.add(&sums, weight);
        context.log(Phase::Estimate, sums);
    }
}

/// Powers of two near the shares, which together come close to `total` and never pass it.
pub fn allocate(shares: &[f64], total: u64) -> Vec<u64> {
    // A little less, lest rounding lift the sum over the total.
    let free = (total - JitteredGrid::MIN_POINTS * shares.len() as u64) as f64 * (1.0 - 1e-9);
    let wanted = |cell: usize| JitteredGrid::MIN_POINTS as f64 + shares[cell] * free;
    let mut counts: Vec<u64> = (0..shares.len()).map(|cell| power_of_two_below(wanted(cell) as u64)).collect();
    let mut spare = total - counts.iter().sum::<u64>();
    let mut neediest: Vec<(u64, usize)> =
        (0..shares.len()).map(|cell| ((counts[cell] as f64 / wanted(cell)).to_bits(), cell)).collect();
    neediest.sort_unstable();
    for &(_, cell) in neediest.iter().chain(&neediest) {
        if counts[cell] <= spare && counts[cell] < Region::MAX_POINTS {
            spare -= counts[cell];
            counts[cell] *= 2;
        }
    }
    counts
}
