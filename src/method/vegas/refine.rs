//! Moves one axis's bin edges towards where the profile is high.

use crate::method::peaks::Peak;
use crate::method::strata::normalise;
use crate::sampling::{Map, equal_mass_edges, logistic, logit, snap_to_f32};
use crate::stats::ratio;
use crate::stats::weights::tempered;

/// A wide bin beside a narrow one hides a tail, so no bin is more than about this many times its neighbour.
const WIDTH_RATIO: f64 = 3.0;
/// f32 cannot tell a coordinate beyond this from 1.
const FARTHEST_LOGIT: f64 = 15.0;
/// The most that one step trusts a difference between two halves.
const MOST_CONTRAST: f64 = 0.95;

/// The variance of a bin's sum per unit of that sum, from the differences between neighbours on all axes.
///
/// No weight is above 1, so what passes that is a feature narrower than a bin, and not noise.
pub fn noise(profile: &[f64]) -> f64 {
    ratio(profile.chunks_exact(2).map(|pair| (pair[0] - pair[1]).powi(2)).sum(), profile.iter().sum()).min(0.6)
}

/// The same from the median, which a few steep bins do not move. Every bin must have many samples.
pub fn median_noise(profile: &[f64]) -> f64 {
    const MEDIAN_OF_CHI2: f64 = 0.455;
    let mut parts: Vec<f64> =
        profile.chunks_exact(2).map(|pair| ratio((pair[0] - pair[1]).powi(2), pair[0] + pair[1])).collect();
    let middle = parts.len() / 2;
    (*parts.select_nth_unstable_by(middle, f64::total_cmp).1 / MEDIAN_OF_CHI2).min(noise(profile))
}

/// Each bin's share of the profile, keeping of each difference between halves only what stands clear of the noise.
///
/// Fixed smoothing cannot serve both a sharp edge and a hundred noisy axes, whose errors multiply.
fn denoise(profile: &[f64], threshold: f64) -> Vec<f64> {
    // A binary tree in which node k has the halves 2k and 2k + 1. Sums go up it, and then shares come down.
    let bins = profile.len();
    let mut tree = [profile, profile].concat();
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
    /// The new density is the old times the profile to this power.
    pub exponent: f64,
    /// The share that stays uniform.
    pub floor: f64,
    pub bins: usize,
}

impl Refinement {
    /// `tails` is the share that is spread evenly over the logits.
    pub fn apply(&self, edges: &[f64], profile: &[f64], tails: f64) -> Vec<f64> {
        let shares = denoise(profile, self.threshold);
        let last = shares.len() - 1;
        let power = |share: f64| if self.exponent == 0.5 { share.sqrt() } else { share.powf(self.exponent) };
        let mut masses: Vec<f64> = (0..=last)
            .map(|bin| power(shares[bin.saturating_sub(1)] + 6.0 * shares[bin] + shares[last.min(bin + 1)]))
            .collect();
        normalise(&mut masses);
        for (mass, pair) in masses.iter_mut().zip(edges.windows(2)) {
            *mass += self.floor * (pair[1] - pair[0]) + if tails > 0.0 { tails * logit_share(pair) } else { 0.0 };
        }
        graded_edges(edges, &masses, self.bins)
    }
}

fn logit_share(pair: &[f64]) -> f64 {
    let place = |x: f64| logit(x).clamp(-FARTHEST_LOGIT, FARTHEST_LOGIT);
    (place(pair[1]) - place(pair[0])) / (2.0 * FARTHEST_LOGIT)
}

/// An even axis, but for this share that is spread evenly over the logits.
pub fn with_tails(bins: usize, tails: f64) -> Vec<f64> {
    let inner = (-128..=128).map(|step| logistic(FARTHEST_LOGIT * f64::from(step) / 128.0));
    let edges: Vec<f64> = [0.0].into_iter().chain(inner).chain([1.0]).collect();
    graded_edges(
        &edges,
        &edges.windows(2).map(|pair| pair[1] - pair[0] + tails * logit_share(pair)).collect::<Vec<_>>(),
        bins,
    )
}

fn graded_edges(edges: &[f64], masses: &[f64], bins: usize) -> Vec<f64> {
    let graded = grade(equal_mass_edges(edges, masses, bins));
    let mut edges =
        if graded.len() == bins + 1 { graded } else { equal_mass_edges(&graded, &vec![1.0; graded.len() - 1], bins) };
    snap_to_f32(&mut edges);
    edges
}

/// Gives bins to each peak that has well under its due. On a separable map, that follows its mass to 2/(axes + 1).
pub fn with_peaks(mut map: Map, peaks: &[Peak]) -> Map {
    let (axes, bins) = (map.edges.len() as f64, map.bins());
    let mut dues = tempered(&peaks.iter().map(Peak::log_mass).collect::<Vec<_>>(), 2.0 / (axes + 1.0));
    normalise(&mut dues);
    let starved: Vec<(&Peak, f64)> =
        peaks.iter().zip(dues).filter(|(peak, due)| peak.log_chance(&map) < axes * (0.4 * due).ln()).collect();
    for (axis, old) in map.edges.iter_mut().enumerate().filter(|_| !starved.is_empty()) {
        let bells = || starved.iter().map(|(peak, due)| (peak.centre[axis], peak.widths[axis], due));
        let knots =
            bells().flat_map(|(centre, width, _)| (-6..=6).map(move |step| centre + 0.6 * width * f64::from(step)));
        let mut edges: Vec<f64> = old.iter().copied().chain(knots.map(logistic)).collect();
        edges.sort_by(f64::total_cmp);
        edges.dedup();
        let below = |x: f64| {
            let bin = old.partition_point(|&edge| edge <= x).clamp(1, bins) - 1;
            let bell = |(centre, width, due): (f64, f64, &f64)| due * libm::erfc((centre - logit(x)) / (1.6 * width));
            (bin as f64 + ratio(x - old[bin], old[bin + 1] - old[bin])) / bins as f64 + bells().map(bell).sum::<f64>()
        };
        let masses: Vec<f64> = edges.windows(2).map(|pair| (below(pair[1]) - below(pair[0])).max(1e-300)).collect();
        *old = graded_edges(&edges, &masses, bins);
    }
    map
}

/// Adds edges until widths grow gently, first to the right and then to the left.
fn grade(mut edges: Vec<f64>) -> Vec<f64> {
    let is_gentle = |three: &[f64]| {
        let (left, right) = (three[1] - three[0], three[2] - three[1]);
        left.max(right) <= WIDTH_RATIO * left.min(right)
    };
    if edges.windows(3).all(is_gentle) {
        return edges;
    }
    for _ in 0..2 {
        let mut graded = Vec::with_capacity(edges.len() + 16);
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
