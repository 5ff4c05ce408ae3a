//! Moves one axis's bin edges towards where the marginal is high.

use std::f64::consts::TAU;

use crate::explore::Peak;
use crate::sampling::{Coordinate, Map, equal_mass_edges, snap_to_f32};
use crate::stats::ratio;
use crate::stats::weights::{normalise, tempered};

/// A wide bin beside a narrow one hides a tail, so no bin is more than about this many times its neighbour (calibration).
const WIDTH_RATIO: f64 = 3.0;
/// In logits: the tails are first laid out up to 5σ of a normal variable, in so many steps. Later they reach so much
/// farther than all but this part of the marginal, but never beyond 8σ (the calibration's tails).
const FIRST_TAILS: [f64; 2] = [-15.0, 15.0];
const TAIL_STEPS: i32 = 128;
const MARGIN: f64 = 12.0;
const OUTLYING: f64 = 1e-3;
const FARTHEST_LOGIT: f64 = 36.0;
/// The most that one step trusts a difference between two halves (race).
const MOST_CONTRAST: f64 = 0.95;
/// The noise of weights spread evenly up to 1 is 2/3. What passes this is a feature narrower than a bin.
const MOST_NOISE: f64 = 0.6;
/// Lepage's smoothing gives a bin this weight beside its two neighbours.
const OWN_WEIGHT: f64 = 6.0;
/// These are from the blind-spot tests. A peak is starved with under this part of its due on each axis. It then gets a
/// bell, erfc(distance/width) for so many of its own widths, with edges at so many steps of this part of a width.
const STARVED: f64 = 0.4;
const BELL_WIDTH: f64 = 1.6;
const KNOTS: i32 = 6;
const KNOT_STEP: f64 = 0.6;

/// The variance of a bin's sum per unit of that sum, from the differences between neighbours on all axes.
pub fn noise(sums: &[f64]) -> f64 {
    ratio(sums.chunks_exact(2).map(|pair| (pair[0] - pair[1]).powi(2)).sum(), sums.iter().sum()).min(MOST_NOISE)
}

/// Each bin's share of the marginal, keeping of each difference between halves only what stands clear of the noise.
///
/// Fixed smoothing cannot serve both a sharp edge and a hundred noisy axes, whose errors multiply.
fn denoise(marginal: &[f64], threshold: f64) -> Vec<f64> {
    // A binary tree in which node k has the halves 2k and 2k + 1. Sums go up it, and then shares come down.
    let bins = marginal.len();
    let mut tree = [marginal, marginal].concat();
    for node in (1..bins).rev() {
        tree[node] = tree[2 * node] + tree[2 * node + 1];
    }
    tree[1] = 1.0;
    for node in 1..bins {
        let (half, low, high) = (tree[node] / 2.0, tree[2 * node], tree[2 * node + 1]);
        let excess = (low - high).powi(2) - threshold * (low + high);
        let contrast = (excess / ((low - high) * (low + high))).clamp(-MOST_CONTRAST, MOST_CONTRAST);
        let contrast = if excess > 0.0 { contrast } else { 0.0 };
        (tree[2 * node], tree[2 * node + 1]) = (half * (1.0 + contrast), half * (1.0 - contrast));
    }
    tree.split_off(bins)
}

pub struct Refinement {
    /// See `noise`; times the square of the standard scores that count as signal.
    pub threshold: f64,
    /// The new density is the old times the marginal to this power.
    pub exponent: f64,
    /// The share that stays uniform.
    pub floor: f64,
    pub bins: usize,
}

impl Refinement {
    /// `tails` is the share that is spread evenly over the logits.
    pub fn apply(&self, edges: &[Coordinate], marginal: &[f64], tails: f64) -> Vec<Coordinate> {
        let shares = denoise(marginal, self.threshold);
        let last = shares.len() - 1;
        let power = |share: f64| if self.exponent == 0.5 { share.sqrt() } else { share.powf(self.exponent) };
        let mut masses: Vec<f64> = (0..=last)
            .map(|bin| power(shares[bin.saturating_sub(1)] + OWN_WEIGHT * shares[bin] + shares[last.min(bin + 1)]))
            .collect();
        normalise(&mut masses);
        let span = if tails > 0.0 { tail_span(edges, &masses) } else { FIRST_TAILS };
        for (mass, pair) in masses.iter_mut().zip(edges.windows(2)) {
            *mass += self.floor * (pair[1] - pair[0]) + if tails > 0.0 { tails * logit_share(pair, span) } else { 0.0 };
        }
        graded_edges(edges, &masses, self.bins)
    }
}

/// The logits that the tails' share is spread over, where the bins have these parts of the marginal.
fn tail_span(edges: &[Coordinate], masses: &[f64]) -> [f64; 2] {
    let outlying = |inwards: &mut dyn Iterator<Item = &f64>| {
        let mut sum = 0.0;
        1 + inwards
            .take_while(|&&mass| {
                sum += mass;
                sum < OUTLYING
            })
            .count()
    };
    let low = edges[outlying(&mut masses.iter()).min(masses.len())].logit() - MARGIN;
    let high = edges[masses.len().saturating_sub(outlying(&mut masses.iter().rev()))].logit() + MARGIN;
    [low.clamp(-FARTHEST_LOGIT, FIRST_TAILS[0]), high.clamp(FIRST_TAILS[1], FARTHEST_LOGIT)]
}

fn logit_share(pair: &[Coordinate], [low, high]: [f64; 2]) -> f64 {
    (pair[1].logit().clamp(low, high) - pair[0].logit().clamp(low, high)) / (high - low)
}

/// An even axis, but for this share that is spread evenly over the logits.
pub fn with_tails(bins: usize, tails: f64) -> Vec<Coordinate> {
    let inner = (-TAIL_STEPS..=TAIL_STEPS)
        .map(|step| Coordinate::from_logit(FIRST_TAILS[1] * f64::from(step) / f64::from(TAIL_STEPS)));
    let edges = Vec::from_iter([Coordinate::ZERO].into_iter().chain(inner).chain([Coordinate::ONE]));
    graded_edges(
        &edges,
        &Vec::from_iter(edges.windows(2).map(|pair| pair[1] - pair[0] + tails * logit_share(pair, FIRST_TAILS))),
        bins,
    )
}

fn graded_edges(edges: &[Coordinate], masses: &[f64], bins: usize) -> Vec<Coordinate> {
    let graded = grade(equal_mass_edges(edges, masses, bins));
    let mut edges =
        if graded.len() == bins + 1 { graded } else { equal_mass_edges(&graded, &vec![1.0; graded.len() - 1], bins) };
    snap_to_f32(&mut edges);
    edges
}

/// The map whose density is this power of the given one's.
pub fn tempered_map(map: &Map, power: f64) -> Map {
    let masses =
        |edges: &[Coordinate]| Vec::from_iter(edges.windows(2).map(|pair| (pair[1] - pair[0]).powf(1.0 - power)));
    match power {
        0.0 => Map::identity(map.edges.len(), 2),
        _ => Map { edges: map.edges.iter().map(|edges| graded_edges(edges, &masses(edges), map.bins())).collect() },
    }
}

/// Gives bins to each peak that has well under its due. On a separable map, that follows its mass to 2/(axes + 1).
pub fn with_peaks(mut map: Map, peaks: &[Peak]) -> Map {
    let (axes, bins) = (map.edges.len() as f64, map.bins());
    let mut dues = tempered(&peaks.iter().map(Peak::log_mass).collect::<Vec<_>>(), 2.0 / (axes + 1.0));
    normalise(&mut dues);
    let chance =
        |(axis, (u, width)): (usize, (Coordinate, f64))| (TAU.sqrt() * width / map.jacobian_at(axis, &[u])).min(1.0);
    let is_starved = |(peak, due): &(&Peak, f64)| {
        peak.in_cube().enumerate().map(chance).product::<f64>() < (STARVED * due).powf(axes)
    };
    let starved: Vec<(&Peak, f64)> = peaks.iter().zip(dues).filter(is_starved).collect();
    for (axis, old) in map.edges.iter_mut().enumerate().filter(|_| !starved.is_empty()) {
        let bells = || starved.iter().map(|(peak, due)| (peak.centre[axis], peak.widths[axis], due));
        let knots = bells().flat_map(|(centre, width, _)| {
            (-KNOTS..=KNOTS).map(move |step| centre + KNOT_STEP * width * f64::from(step))
        });
        let mut edges = Vec::from_iter(old.iter().copied().chain(knots.map(Coordinate::from_logit)));
        edges.sort();
        edges.dedup();
        let below = |x: Coordinate| {
            let bin = old.partition_point(|&edge| edge <= x).clamp(1, bins) - 1;
            let bell =
                |(centre, width, due): (f64, f64, &f64)| due * libm::erfc((centre - x.logit()) / (BELL_WIDTH * width));
            (bin as f64 + ratio(x - old[bin], old[bin + 1] - old[bin])) / bins as f64 + bells().map(bell).sum::<f64>()
        };
        let masses: Vec<f64> =
            edges.windows(2).map(|pair| (below(pair[1]) - below(pair[0])).max(f64::MIN_POSITIVE)).collect();
        *old = graded_edges(&edges, &masses, bins);
    }
    map
}

/// Adds edges until widths grow gently, first to the right and then to the left.
fn grade(mut edges: Vec<Coordinate>) -> Vec<Coordinate> {
    let is_gentle = |three: &[Coordinate]| {
        let (left, right) = (three[1] - three[0], three[2] - three[1]);
        left.max(right) <= WIDTH_RATIO * left.min(right)
    };
    if edges.windows(3).all(is_gentle) {
        return edges;
    }
    for _ in 0..2 {
        let mut graded = Vec::with_capacity(2 * edges.len());
        graded.extend_from_slice(&edges[..2]);
        for &edge in &edges[2..] {
            loop {
                let (end, previous) = (graded[graded.len() - 1], graded[graded.len() - 1] - graded[graded.len() - 2]);
                if (edge - end).abs() <= WIDTH_RATIO * previous.abs() || previous == 0.0 {
                    break;
                }
                graded.push(end + previous * WIDTH_RATIO.min((edge - end) / previous / 2.0));
            }
            graded.push(edge);
        }
        graded.reverse();
        edges = graded;
    }
    edges
}
