//! What a method is told, and what it hands over.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::tuning::Tuning;
use crate::backend::{Batch, Region, Source, Tally, Walk};
use crate::explore::Survey;
use crate::graph::Precision;
use crate::problem::Problem;
use crate::sampling::philox::Stream;
use crate::sampling::{Coordinate, JitteredGrid, Map};
use crate::stats::{Sum, quadrature};

/// A first round comes in up to so many doubling parts, which is enough for a picture of its convergence.
const MOST_DOUBLINGS: u32 = 6;
/// Beyond so many points, strata and Sobol points need only this power of what independent ones would, in one, two or
/// more dimensions (race).
const KNEE: f64 = 4096.0;
const POWERS: [f64; 3] = [0.4, 0.55, 0.8];
/// Coordinates and values: 8 MB.
const MOST_WALKED: u64 = 1 << 20;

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

/// The first output of an iteration.
#[derive(Clone, Copy)]
pub struct Logged {
    pub phase: Phase,
    pub sum: Sum,
}

/// What a run keeps for its methods.
#[derive(Clone, Default)]
pub struct Ledger {
    pub streams: u64,
    pub iterations: Vec<Logged>,
    /// Every output of the latest one.
    pub latest: Vec<Sum>,
    /// The latest map that any method trained.
    pub map: Option<Arc<Map>>,
    /// How many values were NaN or infinite, and counted as 0.
    pub nonfinite: u64,
    /// For each result, what is lost about the poles that points have fallen on.
    pub cut_off: Option<Vec<f64>>,
}

/// The first output part way through a round, with so many points still to come.
pub struct Partial {
    pub to_come: u64,
    pub value: f64,
    pub error: f64,
}

pub struct Context<'a> {
    pub problem: &'a Problem,
    pub survey: &'a Survey,
    pub tuning: &'a Tuning,
    pub seed: u64,
    pub precision: Precision,
    /// What the integrand or the user fixes.
    pub fixed_precision: Option<Precision>,
    pub nonfinite_is_zero: bool,
    pub ledger: &'a mut Ledger,
    /// Points used, points that the budget still allows, and those of them that the time allows too.
    pub used: u64,
    pub unspent: u64,
    pub remaining: u64,
    /// A good size for the next round of the estimate.
    pub round: u64,
    /// The points before which no tolerance ends the run, and those up to which a warning keeps it looking.
    pub least: u64,
    pub search: u64,
    /// The length of run that the first look and the first iteration are sized for.
    pub outlook: u64,
    /// In the units of the program's outputs.
    pub tolerance: Option<Tolerance>,
    /// Whether the run ends on a tolerance or a time, so that the price of a sample matters.
    pub open_ended: bool,
    /// Whether it runs on a hardware GPU, which only some hundred thousand chains can fill.
    pub is_on_hardware: bool,
    /// Whether its batches are to be compared between devices, so that it must have some in its own precision.
    pub is_verified: bool,
    /// For a method to fill as it absorbs a round.
    pub partials: Vec<Partial>,
}

/// When to go on through a map that is fitted to what the formula shows.
#[derive(Clone, Copy, PartialEq)]
pub enum Refit {
    Needed,
    /// If it is so good that no other map need be trained; or if it beats the one that has been.
    IfGood,
    IfBetter,
}

pub enum Plan {
    Refit(Refit),
    Train(Vec<Batch>),
    Estimate(Vec<Batch>),
    /// Points too few to repay a kernel.
    Evaluate(Walk),
    /// The nodes of a rule: on the CPU while it is only being tried, or on the device. The run itself may never go
    /// there, so if a closure fails, the values are NaN.
    Probe(Walk),
    Fit(Walk),
    /// Random points of the estimate, whose values the host compares with a rule's.
    Measure(Walk),
    /// Batches that a rule's result must agree with. They do not make that result, so their f32 needs no audit.
    Check(Vec<Batch>),
    /// Steps of Markov chains: those that only prepare, and those after which there is a new estimate.
    BurnIn(Walk),
    Advance(Walk),
}

pub struct Outcome<'a> {
    pub plan: &'a Plan,
    pub tallies: &'a [Vec<Tally>],
    /// For a walk, a row for each output.
    pub values: &'a [Vec<f64>],
}

impl Plan {
    pub fn batches(&self) -> &[Batch] {
        if let Self::Train(batches) | Self::Estimate(batches) | Self::Check(batches) = self { batches } else { &[] }
    }

    pub fn walk(&self) -> Option<&Walk> {
        match self {
            Self::Evaluate(walk) | Self::Probe(walk) | Self::Fit(walk) | Self::Measure(walk) => Some(walk),
            Self::BurnIn(walk) | Self::Advance(walk) => Some(walk),
            Self::Refit(_) | Self::Train(_) | Self::Estimate(_) | Self::Check(_) => None,
        }
    }

    pub fn is_estimate(&self) -> bool {
        matches!(self, Self::Estimate(_) | Self::Measure(_) | Self::Check(_) | Self::Advance(_))
    }

    pub fn points(&self) -> u64 {
        let walked = self.walk().map_or(0, |walk| walk.walkers() as u64 * u64::from(walk.steps));
        walked + self.batches().iter().map(Batch::points).sum::<u64>()
    }
}

impl Outcome<'_> {
    /// For a plan of one batch.
    pub fn single(&self) -> (&Batch, &[Tally]) {
        (&self.plan.batches()[0], &self.tallies[0])
    }

    pub fn regions(&self) -> impl Iterator<Item = (&Batch, &Region, &Tally)> {
        let batches = self.plan.batches().iter().zip(self.tallies);
        batches
            .flat_map(|(batch, tallies)| batch.regions.iter().zip(tallies).map(move |(own, tally)| (batch, own, tally)))
    }

    pub fn sums(&self) -> Vec<Sum> {
        self.plan.batches()[0].sums(&self.tallies[0])
    }
}

/// `total` in parts that each double the sum so far, none shorter than `least`.
///
/// A first round comes in such parts, so that even a short run shows its convergence and has means to compare.
pub fn doubling_parts(total: u64, least: u64) -> Vec<u64> {
    let ends: Vec<u64> = (1..=MOST_DOUBLINGS)
        .rev()
        .map(|halvings| total >> halvings)
        .filter(|&end| end >= least)
        .chain([total])
        .collect();
    ends.iter().scan(0, |start, &end| Some(end - std::mem::replace(start, end))).collect()
}

/// The power of what independent points would need that strata and Sobol points need.
pub fn evenness_power(axes: usize) -> f64 {
    POWERS[axes.min(POWERS.len()) - 1]
}

impl Context<'_> {
    pub fn axes(&self) -> usize {
        self.problem.axes()
    }

    pub fn target(&self) -> usize {
        self.problem.shape.target
    }

    /// Reserves so many streams, and returns the first.
    pub fn streams(&mut self, count: u64) -> u64 {
        self.ledger.streams += count;
        self.ledger.streams - count
    }

    /// A batch of the problem over the whole cube, with no regions yet.
    pub fn batch(&self, source: Source) -> Batch {
        let (program, params) = (self.problem.shape.program.clone(), self.problem.params.clone());
        Batch::new(program, params, self.precision, self.seed, source)
    }

    /// A batch with so many points in each cell in turn, each on a fresh stream.
    pub fn fresh_batch(&mut self, source: Source, counts: &[u64]) -> Batch {
        let (first, axes) = (self.streams(counts.len() as u64), self.axes());
        let region = |(cell, &count): (usize, &u64)| {
            let grid_bits = if source == Source::Jittered { JitteredGrid::new(count, axes).bits } else { 0 };
            Region { cell, stream: first + cell as u64, first: 0, count: count as u32, grid_bits }
        };
        Batch { regions: counts.iter().enumerate().map(region).collect(), ..self.batch(source) }
    }

    /// The problem at these points, which have a row for each axis, with all the digits that it may have.
    pub fn walk_at(&self, points: &[Vec<Coordinate>]) -> Walk {
        let walk = Walk::at_points(&self.problem.shape.program, self.problem.params.clone(), points);
        Walk { precision: self.fixed_precision.unwrap_or(Precision::F64), ..walk }
    }

    /// The same, with the rows of any histograms' entries.
    pub fn walk_with_entries(&self, points: &[Vec<Coordinate>]) -> Walk {
        let walk = Walk::with_entries(&self.problem.shape.program, self.problem.params.clone(), points);
        Walk { precision: self.fixed_precision.unwrap_or(Precision::F64), ..walk }
    }

    /// The most points for one such walk, so that it stays small in memory.
    pub fn most_walkers(&self) -> u64 {
        MOST_WALKED / (self.axes() + self.problem.shape.program.root_count()) as u64
    }

    pub fn fresh_stream(&mut self) -> Stream {
        Stream { seed: self.seed, number: self.streams(1) }
    }

    pub fn log(&mut self, phase: Phase, sums: Vec<Sum>) {
        self.ledger.iterations.push(Logged { phase, sum: sums[0] });
        self.ledger.latest = sums;
    }

    pub fn budget(&self) -> u64 {
        self.used + self.remaining
    }

    /// How many points the whole run is likely to take, going by the latest iteration.
    pub fn expected_points(&self) -> u64 {
        let (Some(tolerance), false) = (self.tolerance, self.ledger.latest.is_empty()) else { return self.budget() };
        let results = &self.ledger.latest[..self.problem.shape.results];
        let allowed = tolerance.allowed(results.iter().map(|sum| sum.value.abs() + sum.sigma));
        let seen = results.iter().zip(allowed).filter(|(sum, _)| sum.nonzero > 0);
        let independent = seen.map(|(sum, allowed)| (sum.deviation() / allowed).powi(2)).reduce(f64::max);
        self.points_worth(independent.unwrap_or(f64::INFINITY))
    }

    /// The length of a run whose error is that of so many independent points.
    pub fn points_worth(&self, independent: f64) -> u64 {
        let knee = KNEE.min(self.least as f64);
        let needed = knee * (independent / knee).max(1.0).powf(evenness_power(self.axes()));
        (needed as u64).max(self.least).min(self.budget())
    }

    /// The size of the next round, for a method whose rounds need at least `least` points.
    pub fn round_of_at_least(&self, least: u64) -> Option<u64> {
        Some(self.round.max(least).min(self.remaining)).filter(|&round| round >= least)
    }
}
