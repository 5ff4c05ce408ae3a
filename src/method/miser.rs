//! MISER (Press and Farrar, Computers in Physics 4, 190), breadth first.
//!
//! One batch explores every open cell of a level. Each is cut on the axis with the least Σ volume × σ^(2/(1+α)) over
//! its two parts, and its budget is shared in that proportion. Exploration stays out of the estimate.

use std::cell::OnceCell;
use std::sync::Arc;

use super::context::{Context, Outcome, Phase, Plan};
use super::cuts::Cuts;
use super::planner::{Declaration, Density, Design, Planner};
use super::strata::{self, Strata};
use crate::backend::{Batch, Cells, MarginalRequest, Source};
use crate::failure::Result;
use crate::record::stored;
use crate::sampling::{JitteredGrid, power_of_two_below};
use crate::stats::weights::normalise;
use crate::stats::{MarginalKind, Marginals, Moments, Spread, Summary, quadrature, ratio};

pub const MISER: Declaration = Declaration {
    adapts: true,
    reads_survey: false,
    follows_tails: true,
    options: &["miser-alpha", "dither", "explore", "min-bisect"],
    ..Declaration::of::<Miser>(Design::Strata)
};

/// Press and Farrar's.
const USUAL_ALPHA: f64 = 2.0;
/// Narrower cells could not be told apart in f32, and a deeper tree would have narrower ones in two dimensions.
const LEAST_WIDTH: f64 = 1.0 / 262_144.0;
const MOST_LEVELS: u32 = 48;
/// The rest is from the race and the calibration. The defaults of the options, and the steps of a dithered cut.
const USUAL_EXPLORE: f64 = 0.25;
const USUAL_MIN_BISECT: u64 = 2048;
const DITHER_BINS: usize = 32;
/// Exploring may overrun its share twofold, within this range.
const MOST_EXPLORED: [f64; 2] = [0.3, 0.8];
/// With a tolerance, the first level is sized for a run of so many points.
const FIRST_GUESS: u64 = 1 << 18;
/// A cell's exploration has at least so many points. The most are its part of a level's, within this range.
const LEAST_POINTS: u64 = 64;
const LEVEL_POINTS: u64 = 1 << 19;
const MOST_POINTS: [u64; 2] = [256, 1 << 16];
/// What each part of a cut keeps of the budget, and a cell of its parent's σ, however flat it looked.
const LEAST_SHARE: f64 = 0.05;
const INHERITED: f64 = 0.25;
/// The taste for an axis twice as wide, which settles ties, as at a peak in the very middle, in favour of compact cells.
const WIDE_BONUS: f64 = 0.01;
/// How far each level moves the shares towards its own findings, and the part of the points that follows volume alone.
const REBALANCE: f64 = 0.3;
const BY_VOLUME: f64 = 0.1;
/// So many of the weightiest cells are searched for a cut peak.
const WEIGHTIEST: usize = 16;
/// A cell matters with so many σ of the integral. Its mirror image shows with so many points, missed once in 150.
const WEIGHTY: f64 = 5.0;
const SHOWING: f64 = 5.0;

#[derive(Clone)]
struct Node {
    sides: Vec<[f64; 2]>,
    share: f64,
    /// The standard deviation of f in it, as far as is known.
    deviation: f64,
}
stored!(Node { sides: "sides", share: "share", deviation: "deviation" });

#[derive(Clone, Default)]
pub struct Miser {
    level: u32,
    /// The points that the tree is sized for.
    sized_for: u64,
    explored: u64,
    open: Vec<Node>,
    leaves: Vec<Node>,
    strata: Option<Strata>,
    cuts_a_peak: bool,
}
stored!(Miser {
    level: "level",
    sized_for: "sized_for",
    explored: "explored",
    open: "open",
    leaves: "leaves",
    strata: "strata",
    cuts_a_peak: "cuts_a_peak",
});

impl Node {
    fn volume(&self) -> f64 {
        self.sides.iter().map(|side| side[1]).product()
    }
}

fn cells(nodes: &[Node]) -> Cells {
    Cells { axes: nodes[0].sides.len(), sides: nodes.iter().flat_map(|node| node.sides.iter().copied()).collect() }
}

impl Miser {
    /// The next level's batch, if any cell still repays a cut and the budget allows.
    fn explore(&mut self, context: &mut Context) -> Option<Batch> {
        let axes = context.axes();
        if self.level == 0 {
            self.open.push(Node { sides: vec![[0.0, 1.0]; axes], share: 1.0, deviation: 0.0 });
            self.sized_for = context.remaining.min(if context.tolerance.is_some() { FIRST_GUESS } else { u64::MAX });
        }
        let (total, most_cells) = (self.sized_for as f64, strata::most_cells(context));
        let least = (context.tuning.min_bisect.unwrap_or(USUAL_MIN_BISECT) as f64).max(2.0 * total / most_cells as f64);
        let has_room = ((self.leaves.len() + self.open.len()) as u64) < most_cells;
        let is_wide = |node: &Node| node.sides.iter().any(|side| side[1] > LEAST_WIDTH);
        let nodes = self.leaves.drain(..).chain(self.open.drain(..));
        (self.open, self.leaves) = nodes.partition(|node| has_room && node.share * total >= least && is_wide(node));

        let explore = context.tuning.explore.unwrap_or(USUAL_EXPLORE);
        let per_level = explore * total / ((total / least).log2().max(0.0) + 2.0);
        let most = (LEVEL_POINTS / self.open.len().max(1) as u64).clamp(MOST_POINTS[0], MOST_POINTS[1]);
        let count = |node: &Node| power_of_two_below(((per_level * node.share) as u64).clamp(LEAST_POINTS, most));
        let counts: Vec<u64> = self.open.iter().map(count).collect();
        let (points, leaves) = (counts.iter().sum::<u64>(), (self.leaves.len() + 2 * self.open.len()) as u64);
        let affordable = points + 4 * JitteredGrid::MIN_POINTS * leaves <= context.remaining
            && ((self.explored + points) as f64) < total * (2.0 * explore).clamp(MOST_EXPLORED[0], MOST_EXPLORED[1]);
        (points > 0 && self.level < MOST_LEVELS && affordable).then(|| {
            let bins = if context.tuning.dither.is_some_and(|dither| dither > 0.0) { DITHER_BINS } else { 2 };
            let marginals = Some(MarginalRequest { kind: MarginalKind::Variance, bins, output: context.target() });
            Batch { cells: Some(Arc::new(cells(&self.open))), marginals, ..context.fresh_batch(Source::Sobol, &counts) }
        })
    }

    fn deepen(&mut self, context: &mut Context, outcome: &Outcome) {
        if self.level == 0 {
            context.log(Phase::Warmup, outcome.sums());
            self.sized_for = context.expected_points();
        }
        (self.level, self.explored) = (self.level + 1, self.explored + outcome.plan.points());
        let exponent = 2.0 / (1.0 + context.tuning.miser_alpha.unwrap_or(USUAL_ALPHA));
        let (batch, tallies) = outcome.single();
        let bins = batch.marginals.map_or(2, |request| request.bins);
        let offset = ((context.tuning.dither.unwrap_or(0.0) * bins as f64).ceil() as usize).min(bins / 2 - 1);
        for ((node, tally), region) in std::mem::take(&mut self.open).into_iter().zip(tallies).zip(&batch.regions) {
            let cut = if batch.stream(region).unit(0, 0) < 0.5 { bins / 2 - offset } else { bins / 2 + offset };
            let seen = &tally.moments[context.target()];
            match tally.marginals.as_ref().and_then(|marginals| bisect(&node, marginals, seen, [cut, bins], exponent)) {
                Some(parts) => self.open.extend(parts),
                None => self.leaves.push(node),
            }
        }
        self.rebalance(exponent);
    }

    /// Moves the shares towards what all cells' latest σ say, so that a cut made on a poor look is not final.
    fn rebalance(&mut self, exponent: f64) {
        let mut wanted: Vec<f64> =
            self.open.iter().chain(&self.leaves).map(|node| (node.volume() * node.deviation).powf(exponent)).collect();
        if wanted.iter().any(|&weight| weight > 0.0) {
            normalise(&mut wanted);
            let nodes = self.open.iter_mut().chain(&mut self.leaves);
            nodes.zip(wanted).for_each(|(node, wanted)| node.share += REBALANCE * (wanted - node.share));
        }
    }

    fn close(&mut self) -> Strata {
        self.leaves.append(&mut self.open);
        let mut strata = Strata::new(cells(&self.leaves));
        strata.reallocate(self.leaves.drain(..).map(|node| node.share).collect(), BY_VOLUME, 1.0);
        strata
    }
}

/// The two parts of `node`, cut after `cut` of its `bins` on the best axis.
fn bisect(
    node: &Node,
    marginals: &Marginals,
    seen: &Moments,
    [cut, bins]: [usize; 2],
    exponent: f64,
) -> Option<[Node; 2]> {
    let fraction = cut as f64 / bins as f64;
    let halves = |axis: usize| {
        let first = axis * bins;
        [(fraction, first..first + cut), (1.0 - fraction, first + cut..first + bins)]
            .map(|(volume, part)| (volume, marginals.moments(part)))
    };
    // A part that looks flat may only have been unlucky, the more so the fewer samples carry the cell's variance.
    let whole = marginals.moments(0..bins);
    let effective_size = ratio(whole.spread, seen.high - seen.low).powi(2);
    let prior = whole.deviation(Spread::AboutMean).max(INHERITED * node.deviation) / (1.0 + effective_size).sqrt();
    let deviation = |moments: &Moments| quadrature(moments.deviation(Spread::AboutMean), prior);
    let weights = |axis: usize| halves(axis).map(|(volume, moments)| volume * deviation(&moments).powf(exponent));
    let merit = |axis: usize, [low, high]: [f64; 2]| (low + high) * (1.0 - WIDE_BONUS * node.sides[axis][1].log2());
    let candidates =
        (0..node.sides.len()).filter(|&axis| node.sides[axis][1] > LEAST_WIDTH).map(|axis| (axis, weights(axis)));
    let (axis, [low, high]) = candidates.min_by(|a, b| {
        merit(a.0, a.1).total_cmp(&merit(b.0, b.1)).then(node.sides[b.0][1].total_cmp(&node.sides[a.0][1]))
    })?;
    let share =
        if (low + high).is_normal() { LEAST_SHARE + (1.0 - 2.0 * LEAST_SHARE) * low / (low + high) } else { fraction };
    let [start, width] = node.sides[axis];
    let parts =
        [([start, fraction * width], share), ([start + fraction * width, (1.0 - fraction) * width], 1.0 - share)];
    Some([0, 1].map(|part| {
        let mut sides = node.sides.clone();
        sides[axis] = parts[part].0;
        Node { sides, share: node.share * parts[part].1, deviation: deviation(&halves(axis)[part].1) }
    }))
}

/// Whether a weighty cell has, across a face, a cell too thinly sampled to show its mirror image.
fn cuts_a_peak(context: &Context, outcome: &Outcome, earlier_points: u64) -> bool {
    let (batch, tallies) = outcome.single();
    let Some(cells) = &batch.cells else { return false };
    let moments = |cell: usize| &tallies[cell].moments[context.target()];
    let mass = |cell: usize| cells.volume(cell) * moments(cell).abs_mean;
    let mut weighty: Vec<(u64, usize)> = (0..cells.count()).map(|cell| (!mass(cell).to_bits(), cell)).collect();
    weighty.sort_unstable();
    let sigma = batch.sums(tallies)[context.target()].sigma;
    let rounds = 1.0 + earlier_points as f64 / batch.points() as f64;
    let is_across = |cell: usize, other: usize| {
        let holds_centre =
            |&(own, other): &(&[f64; 2], &[f64; 2])| (0.0..other[1]).contains(&(own[0] + 0.5 * own[1] - other[0]));
        let mut apart = cells.get(cell).iter().zip(cells.get(other)).filter(|sides| !holds_centre(sides));
        let touches =
            |(own, other): (&[f64; 2], &[f64; 2])| own[0] + own[1] == other[0] || other[0] + other[1] == own[0];
        apart.next().is_some_and(touches) && apart.next().is_none()
    };
    weighty.into_iter().take(WEIGHTIEST).filter(|&(_, cell)| mass(cell) > WEIGHTY * sigma).any(|(_, cell)| {
        let image = mass(cell) / moments(cell).peak();
        let is_thin = |other: usize| rounds * moments(other).count as f64 * image < SHOWING * cells.volume(other);
        (0..cells.count()).any(|other| is_thin(other) && is_across(cell, other))
    })
}

impl Planner for Miser {
    fn plan(&mut self, context: &mut Context) -> Result<Option<Plan>> {
        if self.strata.is_none() {
            if let Some(batch) = self.explore(context) {
                return Ok(Some(Plan::Train(vec![batch])));
            }
            self.strata = Some(self.close());
        }
        Ok(self.strata.as_ref().and_then(|strata| strata.round(context)).map(|batch| Plan::Estimate(vec![batch])))
    }

    fn absorb(&mut self, context: &mut Context, outcome: &Outcome) -> Result<()> {
        if let Some(strata) = &mut self.strata {
            self.cuts_a_peak = cuts_a_peak(context, outcome, strata.rounds.sums.first().map_or(0, |sum| sum.count));
            strata.absorb(context, outcome);
        } else {
            self.deepen(context, outcome);
        }
        Ok(())
    }

    /// Its samples are not divided by the density, so the largest quotient is the largest part of the sum.
    fn summaries(&self) -> Vec<Summary> {
        let weighed = |own: Summary| Summary { largest: own.samples.outlier * own.samples.count as f64, ..own };
        strata::summaries(&self.strata).into_iter().map(weighed).collect()
    }

    fn layout(&self, context: &mut Context) -> Vec<Batch> {
        self.strata.iter().map(|strata| strata.batch(context, context.round)).collect()
    }

    fn density(&self) -> Option<Density<'_>> {
        let Strata { cells, shares, rounds } = self.strata.as_ref()?;
        let (least, cuts) = (JitteredGrid::MIN_POINTS as f64 / rounds.sums.first()?.count as f64, OnceCell::new());
        Some(Box::new(move |point| {
            let cell = cuts.get_or_init(|| Cuts::of(cells)).cell_at(point);
            (shares[cell] + least) / cells.volume(cell)
        }))
    }

    fn cuts_a_peak(&self) -> bool {
        self.cuts_a_peak
    }
}
