//! MISER (Press and Farrar, Computers in Physics 4, 190), breadth first.
//!
//! One batch explores every open cell of a level. Each is cut on the axis with the least Σ volume × σ^(2/(1+α)) over
//! its two parts, and its budget is shared in that proportion. Exploration stays out of the estimate.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::strata::{self, Strata};
use super::{Context, Jacobian, Method, Outcome, Outline, Phase, Plan, Planner};
use crate::backend::{Batch, Cells, ProfileRequest, Source};
use crate::error::Result;
use crate::sampling::{Lattice, power_of_two_below};
use crate::stats::{Code, Moments, Profile, ProfileKind, Spread, Sum, Summary, Warning, quadrature, ratio};

const MOST_LEVELS: u32 = 48;
/// What each part of a cut keeps of the budget, however flat it looked.
const LEAST_SHARE: f64 = 0.05;
/// How far each level moves the shares towards its own findings.
const REBALANCE: f64 = 0.3;
/// The part of the points that is shared by volume alone, in case a peak was missed.
const BY_VOLUME: f64 = 0.1;
/// Each probe for a missed region is looked for in so many cells.
const MOST_BLANK: usize = 64;
/// Narrower cells could not be told apart in f32.
const LEAST_WIDTH: f64 = 1.0 / 262_144.0;

#[derive(Clone, Serialize, Deserialize)]
struct Node {
    sides: Vec<[f64; 2]>,
    share: f64,
    /// What exploring its parent made of its integral.
    glimpse: Sum,
    /// The standard deviation of f in it, as far as is known.
    deviation: f64,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Miser {
    level: u32,
    /// The points that the tree is sized for.
    horizon: u64,
    explored: u64,
    open: Vec<Node>,
    leaves: Vec<Node>,
    strata: Option<Strata>,
    cuts_a_peak: bool,
    /// For a union, the largest cells in which every sample so far was 0.
    blank: Vec<usize>,
}

impl Node {
    fn volume(&self) -> f64 {
        self.sides.iter().map(|side| side[1]).product()
    }
}

fn cells(nodes: &[Node]) -> Cells {
    Cells { axes: nodes[0].sides.len(), sides: nodes.iter().flat_map(|node| node.sides.iter().copied()).collect() }
}

impl Miser {
    /// The next level's batch, if any cell is still worth cutting and the budget allows.
    fn explore(&mut self, context: &mut Context) -> Option<Batch> {
        let axes = context.axes();
        if self.level == 0 {
            self.open.push(Node { sides: vec![[0.0, 1.0]; axes], share: 1.0, glimpse: Sum::default(), deviation: 0.0 });
            self.horizon = if context.tolerance.is_some() { context.remaining.min(1 << 18) } else { context.remaining };
        }
        let horizon = self.horizon as f64;
        let least =
            (context.tuning.min_bisect.unwrap_or(2048) as f64).max(2.0 * horizon / strata::most_cells(axes) as f64);
        let mut nodes = std::mem::take(&mut self.leaves);
        nodes.append(&mut self.open);
        let has_room = (nodes.len() as u64) < strata::most_cells(axes);
        let is_wide = |node: &Node| node.sides.iter().any(|side| side[1] > LEAST_WIDTH);
        (self.open, self.leaves) =
            nodes.into_iter().partition(|node| has_room && node.share * horizon >= least && is_wide(node));

        let explore = context.tuning.explore.unwrap_or(0.25);
        let per_level = explore * horizon / ((horizon / least).log2().max(0.0) + 2.0);
        let most = ((1 << 19) / self.open.len().max(1) as u64).clamp(256, 1 << 16);
        let counts: Vec<u64> = self
            .open
            .iter()
            .map(|node| power_of_two_below((per_level * node.share) as u64).clamp(64, power_of_two_below(most)))
            .collect();
        let points: u64 = counts.iter().sum();
        let leaves = (self.leaves.len() + 2 * self.open.len()) as u64;
        let affordable = points + 4 * Lattice::MIN_POINTS * leaves <= context.remaining
            && ((self.explored + points) as f64) < horizon * (2.0 * explore).clamp(0.3, 0.8);
        (points > 0 && self.level < MOST_LEVELS && affordable).then(|| {
            let bins = if context.tuning.dither.is_some_and(|dither| dither > 0.0) { 32 } else { 2 };
            let profile = Some(ProfileRequest { kind: ProfileKind::Variance, bins, output: context.guide() });
            Batch { cells: Some(Arc::new(cells(&self.open))), profile, ..context.fresh_batch(Source::Sobol, &counts) }
        })
    }

    /// Moves the shares towards what all cells' latest σ say, so that a cut made on a poor look is not final.
    fn rebalance(&mut self, exponent: f64) {
        let mut wanted: Vec<f64> =
            self.open.iter().chain(&self.leaves).map(|node| (node.volume() * node.deviation).powf(exponent)).collect();
        if wanted.iter().any(|&weight| weight > 0.0) {
            strata::normalise(&mut wanted);
            self.open
                .iter_mut()
                .chain(&mut self.leaves)
                .zip(wanted)
                .for_each(|(node, wanted)| node.share += REBALANCE * (wanted - node.share));
        }
    }

    fn close(&mut self) -> Strata {
        self.leaves.append(&mut self.open);
        let cells = cells(&self.leaves);
        let share = |(cell, node): (usize, Node)| (1.0 - BY_VOLUME) * node.share + BY_VOLUME * cells.volume(cell);
        let mut shares: Vec<f64> = self.leaves.drain(..).enumerate().map(share).collect();
        strata::normalise(&mut shares);
        Strata::new(cells, shares)
    }
}

/// The two parts of `node`, cut after `cut` of its `bins` on the best axis.
fn bisect(node: &Node, profile: &Profile, seen: &Moments, [cut, bins]: [usize; 2], exponent: f64) -> Option<[Node; 2]> {
    let fraction = cut as f64 / bins as f64;
    let halves = |axis: usize| {
        let first = axis * bins;
        [(fraction, first..first + cut), (1.0 - fraction, first + cut..first + bins)]
            .map(|(volume, part)| (volume, profile.moments(part)))
    };
    // A part that looks flat may only have been unlucky, the more so the fewer samples carry the cell's variance.
    let whole = profile.moments(0..bins);
    let voices = ratio(whole.spread, seen.high - seen.low).powi(2);
    let doubt = whole.deviation(Spread::AboutMean).max(0.25 * node.deviation) / (1.0 + voices).sqrt();
    let deviation = |moments: &Moments| quadrature(moments.deviation(Spread::AboutMean), doubt);
    let weights = |axis: usize| halves(axis).map(|(volume, moments)| volume * deviation(&moments).powf(exponent));
    // A slight taste for wide axes settles ties, as at a peak in the very middle, in favour of compact cells.
    let merit = |axis: usize, [low, high]: [f64; 2]| (low + high) * (1.0 - 0.01 * node.sides[axis][1].log2());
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
        let (fraction, moments) = halves(axis)[part];
        let glimpse = Sum::of_region(&moments, Spread::AboutMean, fraction * node.volume());
        Node { sides, share: node.share * parts[part].1, glimpse, deviation: deviation(&moments) }
    }))
}

/// Whether a weighty cell has, across a face, a cell too thinly sampled to show its mirror image.
fn cuts_a_peak(context: &Context, outcome: &Outcome, earlier_points: u64) -> bool {
    const EXAMINED: usize = 16;
    let (batch, tallies) = outcome.single();
    let Some(cells) = &batch.cells else { return false };
    let moments = |cell: usize| &tallies[cell].moments[context.guide()];
    let mass = |cell: usize| cells.volume(cell) * moments(cell).abs_mean;
    let mut weighty: Vec<(u64, usize)> = (0..cells.count()).map(|cell| (!mass(cell).to_bits(), cell)).collect();
    weighty.sort_unstable();
    let sigma = batch.sums(tallies)[context.guide()].sigma;
    let rounds = 1.0 + earlier_points as f64 / batch.points() as f64;
    let is_across = |cell: usize, other: usize| {
        let holds_centre =
            |&(own, other): &(&[f64; 2], &[f64; 2])| (0.0..other[1]).contains(&(own[0] + 0.5 * own[1] - other[0]));
        let mut apart = cells.get(cell).iter().zip(cells.get(other)).filter(|sides| !holds_centre(sides));
        let touches =
            |(own, other): (&[f64; 2], &[f64; 2])| own[0] + own[1] == other[0] || other[0] + other[1] == own[0];
        apart.next().is_some_and(touches) && apart.next().is_none()
    };
    weighty.into_iter().take(EXAMINED).filter(|&(_, cell)| mass(cell) > 5.0 * sigma).any(|(_, cell)| {
        let image = mass(cell) / moments(cell).peak();
        let is_thin = |other: usize| rounds * moments(other).count as f64 * image < 5.0 * cells.volume(other);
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

    fn absorb(&mut self, context: &mut Context, outcome: &Outcome) {
        if let Some(strata) = &mut self.strata {
            // Around a single region, blank cells hold about as much as the error allows for.
            if strata.rounds.sums.is_empty() && context.problem.shape.may_be_a_union {
                self.blank = (0..strata.cells.count()).collect();
                self.blank.sort_by(|&a, &b| strata.cells.volume(b).total_cmp(&strata.cells.volume(a)));
            }
            self.blank.retain(|&cell| outcome.single().1[cell].moments[context.guide()].nonzero == 0);
            self.blank.truncate(MOST_BLANK);
            self.cuts_a_peak = cuts_a_peak(context, outcome, strata.rounds.sums.first().map_or(0, |sum| sum.count));
            return strata.absorb(context, outcome);
        }
        if self.level == 0 {
            context.log(Phase::Warmup, outcome.sums());
            self.horizon = context.horizon();
        }
        self.level += 1;
        self.explored += outcome.plan.points();
        let exponent = 2.0 / (1.0 + context.tuning.miser_alpha.unwrap_or(2.0));
        let (batch, tallies) = outcome.single();
        let bins = batch.profile.map_or(2, |request| request.bins);
        let offset = ((context.tuning.dither.unwrap_or(0.0) * bins as f64).ceil() as usize).min(bins / 2 - 1);
        for ((node, tally), region) in std::mem::take(&mut self.open).into_iter().zip(tallies).zip(&batch.regions) {
            let cut = if batch.stream(region).unit(0, 0) < 0.5 { bins / 2 - offset } else { bins / 2 + offset };
            match tally
                .profile
                .as_ref()
                .and_then(|profile| bisect(&node, profile, &tally.moments[context.guide()], [cut, bins], exponent))
            {
                Some(parts) => self.open.extend(parts),
                None => self.leaves.push(node),
            }
        }
        self.rebalance(exponent);
        if self.level > 1 && context.guide() == 0 {
            let mut whole = Sum::default();
            self.open.iter().chain(&self.leaves).for_each(|node| whole.add(&node.glimpse, 1.0));
            whole.count = outcome.plan.points();
            context.ledger.iterations.push((Phase::Warmup, whole));
        }
    }

    fn method(&self) -> Method {
        Method::Miser
    }

    fn summaries(&self) -> Vec<Summary> {
        self.strata.as_ref().map(|strata| strata.rounds.summaries()).unwrap_or_default()
    }

    fn layout(&self, context: &mut Context) -> Vec<Batch> {
        self.strata.iter().map(|strata| strata.batch(context, context.round)).collect()
    }

    fn warning(&self) -> Option<Warning> {
        self.cuts_a_peak.then(|| Code::MapUnsettled.warn("a peak reaches a cut whose other side has hardly any points"))
    }

    /// Its samples have no weights of their own. But whatever lies in a blank cell is as lost as if none came there.
    fn jacobian(&self) -> Option<Jacobian<'_>> {
        let cells = &self.strata.as_ref().filter(|_| !self.blank.is_empty())?.cells;
        let is_blank = |point: &[f64]| self.blank.iter().any(|&cell| cells.holds(cell, point));
        Some(Box::new(move |point| if is_blank(point) { f64::INFINITY } else { 0.0 }))
    }

    fn outlines(&self) -> Vec<Outline> {
        self.strata.as_ref().map(|strata| strata::outlines(&strata.cells)).unwrap_or_default()
    }
}
