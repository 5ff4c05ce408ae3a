//! The last stage of MISER and VEGAS+: cells with shares of the points, each cut into a lattice with two points a box.
//!
//! The host keeps only the cells, a few thousand at most. The fine lattices exist only as arithmetic in the kernel,
//! so the host's work does not grow with the run.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Context, Outcome, Outline, Phase};
use crate::backend::{Batch, Cells, Source};
use crate::sampling::{Lattice, power_of_two_below};
use crate::stats::Rounds;

#[derive(Clone, Serialize, Deserialize)]
pub struct Strata {
    pub cells: Arc<Cells>,
    /// They add up to 1.
    pub shares: Vec<f64>,
    pub rounds: Rounds,
}

/// The most cells that the host keeps.
pub fn most_cells(axes: usize) -> u64 {
    power_of_two_below((1 << 16) / axes as u64).min(4096)
}

impl Strata {
    pub fn new(cells: Cells, shares: Vec<f64>) -> Self {
        Self { cells: Arc::new(cells), shares, rounds: Rounds::default() }
    }

    fn least(&self) -> u64 {
        Lattice::MIN_POINTS * self.shares.len() as u64
    }

    pub fn batch(&self, context: &mut Context, points: u64) -> Batch {
        Batch {
            cells: Some(self.cells.clone()),
            ..context.fresh_batch(Source::Lattice, &allocate(&self.shares, points.max(self.least())))
        }
    }

    /// The next round, unless what is left of the budget is too little to matter.
    pub fn round(&self, context: &mut Context) -> Option<Batch> {
        let started = !self.rounds.sums.is_empty();
        let points = context.round_of_at_least(self.least() * if started { 2 } else { 1 })?;
        (!started || context.remaining > context.used / 64).then(|| self.batch(context, points))
    }

    pub fn absorb(&mut self, context: &mut Context, outcome: &Outcome) {
        // Finer lattices make a larger round worth more than its size. This is the gain where f jumps; the least.
        let weight = (outcome.plan.points() as f64).powf(1.0 + 1.0 / context.axes() as f64);
        let sums = outcome.sums();
        self.rounds.add(&sums, weight);
        context.log(Phase::Estimate, sums);
    }
}

/// Powers of two near the shares, which together come close to `total` and never pass it.
pub fn allocate(shares: &[f64], total: u64) -> Vec<u64> {
    let free = (total - Lattice::MIN_POINTS * shares.len() as u64) as f64 * (1.0 - 1e-9);
    let wanted = |cell: usize| Lattice::MIN_POINTS as f64 + shares[cell] * free;
    let mut counts: Vec<u64> = (0..shares.len()).map(|cell| power_of_two_below(wanted(cell) as u64)).collect();
    let mut spare = total - counts.iter().sum::<u64>();
    let mut neediest: Vec<(u64, usize)> =
        (0..shares.len()).map(|cell| ((counts[cell] as f64 / wanted(cell)).to_bits(), cell)).collect();
    neediest.sort_unstable();
    for &(_, cell) in neediest.iter().chain(&neediest) {
        if counts[cell] <= spare {
            spare -= counts[cell];
            counts[cell] *= 2;
        }
    }
    counts
}

/// Scales the weights to add up to 1; if they are all 0, they become equal.
pub fn normalise(weights: &mut [f64]) {
    let (total, count) = (weights.iter().sum::<f64>(), weights.len() as f64);
    weights.iter_mut().for_each(|weight| *weight = if total.is_normal() { *weight / total } else { 1.0 / count });
}

/// The cells that the middle plane of the first two axes cuts.
pub fn outlines(cells: &Cells) -> Vec<Outline> {
    let cut = (0..cells.count())
        .map(|cell| cells.get(cell))
        .filter(|sides| sides.iter().skip(2).all(|&[low, width]| low <= 0.5 && 0.5 < low + width));
    cut.map(|sides| {
        let ([x, width], [y, height]) = (sides[0], sides.get(1).copied().unwrap_or([0.0, 1.0]));
        vec![[x, y], [x + width, y], [x + width, y + height], [x, y + height], [x, y]]
    })
    .collect()
}
