//! What a method is told, and what it hands over.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Tuning;
use crate::backend::{Batch, Region, Source, Tally, Walk};
use crate::graph::{Precision, Program};
use crate::problem::Problem;
use crate::sampling::Lattice;
use crate::sampling::philox::Stream;
use crate::stats::{Sum, quadrature};

#[derive(Debug, Clone, Copy)]
pub struct Tolerance {
    pub relative: f64,
    pub absolute: f64,
    /// So many results in a row have one size, their norm.
    pub group: usize,
}

impl Tolerance {
    /// The error allowed to each of the results with these values.
    pub fn allowed(self, values: impl IntoIterator<Item = f64>) -> Vec<f64> {
        let mut values: Vec<f64> = values.into_iter().collect();
        for group in values.chunks_mut(self.group) {
            group.fill(self.absolute.max(self.relative * group.iter().copied().fold(0.0, quadrature)));
        }
        values
    }
}

/// What an iteration was for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Phase {
    /// It trained a map, a tree or a mixture, and is not in the estimate.
    Warmup,
    /// It chose shares or a method. It is not in the estimate, but counts in χ².
    Pilot,
    /// It is in the estimate.
    Estimate,
}

/// One independent estimate made on the way. For an array it is of the first element.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Iteration {
    /// What it was for.
    pub phase: Phase,
    /// Its own evaluations.
    pub evaluations: u64,
    /// Its own value.
    pub value: f64,
    /// Its own statistical error.
    pub error: f64,
}

/// What a run keeps for its methods.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Ledger {
    streams: u64,
    /// The first output of every iteration.
    pub iterations: Vec<(Phase, Sum)>,
    /// Every output of the latest one.
    pub latest: Vec<Sum>,
    /// The first output's value and error part way through the latest round, each with the points then still to come.
    pub partial: Vec<(u64, f64, f64)>,
}

pub struct Context<'a> {
    pub problem: &'a Problem,
    pub tuning: &'a Tuning,
    pub seed: u64,
    pub precision: Precision,
    pub ledger: &'a mut Ledger,
    /// Points used, and points that the budget and the time still allow.
    pub used: u64,
    pub remaining: u64,
    /// A good size for the next round of the estimate.
    pub round: u64,
    /// The points before which no tolerance ends the run.
    pub least: u64,
    /// In the units of the program's outputs.
    pub tolerance: Option<Tolerance>,
    /// Whether the run ends on a tolerance or a time, so that the price of a sample matters.
    pub open_ended: bool,
}

pub enum Plan {
    Train(Vec<Batch>),
    Estimate(Vec<Batch>),
    Evaluate(Walk),
}

pub struct Outcome<'a> {
    pub plan: &'a Plan,
    pub tallies: &'a [Vec<Tally>],
    /// For `Plan::Evaluate`, a row for each output.
    pub values: &'a [Vec<f64>],
}

impl Plan {
    pub fn batches(&self) -> &[Batch] {
        match self {
            Self::Train(batches) | Self::Estimate(batches) => batches,
            Self::Evaluate(_) => &[],
        }
    }

    pub fn points(&self) -> u64 {
        match self {
            Self::Evaluate(walk) => walk.walkers() as u64,
            _ => self.batches().iter().map(Batch::points).sum(),
        }
    }
}

impl Outcome<'_> {
    /// For a plan of one batch.
    pub fn single(&self) -> (&Batch, &[Tally]) {
        (&self.plan.batches()[0], &self.tallies[0])
    }

    pub fn sums(&self) -> Vec<Sum> {
        self.plan.batches()[0].sums(&self.tallies[0])
    }
}

/// `total` in parts that each double the sum so far, none shorter than `least`.
///
/// A first round comes in such parts, so that even a short run shows its convergence and has means to compare.
pub fn doubling_parts(total: u64, least: u64) -> Vec<u64> {
    let ends: Vec<u64> =
        (1..=6).rev().map(|halvings| total >> halvings).filter(|&end| end >= least).chain([total]).collect();
    ends.iter().scan(0, |start, &end| Some(end - std::mem::replace(start, end))).collect()
}

impl Context<'_> {
    pub fn axes(&self) -> usize {
        self.problem.axes()
    }

    pub fn guide(&self) -> usize {
        self.problem.shape.guide
    }

    /// Reserves so many streams, and returns the first.
    pub fn streams(&mut self, count: u64) -> u64 {
        self.ledger.streams += count;
        self.ledger.streams - count
    }

    /// A batch of the problem over the whole cube, with no regions yet.
    pub fn batch(&self, source: Source) -> Batch {
        let (program, params) = (self.problem.shape.program.clone(), self.problem.params.clone());
        Batch {
            program,
            params,
            precision: self.precision,
            seed: self.seed,
            source,
            cells: None,
            map: None,
            regions: Vec::new(),
            profile: None,
            weight: 1.0,
        }
    }

    /// A batch with so many points in each cell in turn, each on a fresh stream.
    pub fn fresh_batch(&mut self, source: Source, counts: &[u64]) -> Batch {
        let (first, axes) = (self.streams(counts.len() as u64), self.axes());
        let region = |(cell, &count): (usize, &u64)| {
            let lattice_bits = if source == Source::Lattice { Lattice::new(count, axes).bits } else { 0 };
            Region { cell, stream: first + cell as u64, first: 0, count: count as u32, lattice_bits }
        };
        Batch { regions: counts.iter().enumerate().map(region).collect(), ..self.batch(source) }
    }

    pub fn fresh_stream(&mut self) -> Stream {
        Stream { seed: self.seed, number: self.streams(1) }
    }

    /// A row for each axis.
    pub fn uniform_points(&mut self, count: u32) -> Vec<Vec<f64>> {
        let (stream, mut rows) = (self.fresh_stream(), vec![Vec::with_capacity(count as usize); self.axes()]);
        for (block, rows) in (0..).zip(rows.chunks_mut(4)) {
            for index in 0..count {
                rows.iter_mut()
                    .zip(stream.words(index, block))
                    .for_each(|(row, word)| row.push(crate::sampling::open_unit(word)));
            }
        }
        rows
    }

    /// Evaluates `program` once at each of `points`, which has a row for each axis.
    ///
    /// So few points do not repay a kernel of their own, so they go to the CPU, in f64, unless they need WGSL.
    pub fn evaluation(&self, program: Arc<Program>, points: Vec<Vec<f64>>) -> Walk {
        Walk::evaluation(program, self.problem.params.clone(), points)
    }

    pub fn log(&mut self, phase: Phase, sums: Vec<Sum>) {
        self.ledger.iterations.push((phase, sums[0]));
        self.ledger.latest = sums;
    }

    pub fn budget(&self) -> u64 {
        self.used + self.remaining
    }

    /// How many points the whole run is likely to take, going by the latest iteration.
    pub fn horizon(&self) -> u64 {
        let (Some(tolerance), false) = (self.tolerance, self.ledger.latest.is_empty()) else { return self.budget() };
        let results = &self.ledger.latest[..self.problem.shape.results];
        let allowed = tolerance.allowed(results.iter().map(|sum| sum.value.abs() + sum.sigma));
        let seen = results.iter().zip(allowed).filter(|(sum, _)| sum.nonzero > 0);
        let independent = seen.map(|(sum, allowed)| (sum.deviation() / allowed).powi(2)).reduce(f64::max);
        // Strata and Sobol points need fewer than independent points would, and the more so in few dimensions.
        const KNEE: f64 = 4096.0;
        let rate = match self.axes() {
            1 => 0.4,
            2 => 0.55,
            _ => 0.8,
        };
        let needed = independent.map_or(u64::MAX, |needed| (KNEE * (needed / KNEE).max(1.0).powf(rate)) as u64);
        needed.max(self.least).min(self.budget())
    }

    /// The size of the next round, for a method whose rounds need at least `least` points.
    pub fn round_of_at_least(&self, least: u64) -> Option<u64> {
        Some(self.round.max(least).min(self.remaining)).filter(|&round| round >= least)
    }
}
