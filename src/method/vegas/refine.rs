//! Moves one axis's bin edges towards where the profile is high.

use crate::method::strata::normalise;
use crate::sampling::{equal_mass_edges, snap_to_f32};

/// A wide bin beside a narrow one hides a tail, so no bin is more than about this many times its neighbour.
const WIDTH_RATIO: f64 = 3.0;
/// The most that one step trusts a difference between two halves.
const MOST_CONTRAST: f64 = 0.95;

/// The variance of a bin's sum per unit of that sum, from the differences between neighbours on all axes.
///
/// No weight is above 1, so what passes that is a feature narrower than a bin, and not noise.
pub fn noise(profile: &[f64]) -> f64 {
    crate::stats::ratio(profile.chunks_exact(2).map(|pair| (pair[0] - pair[1]).powi(2)).sum(), profile.iter().sum())
        .min(0.6)
}

/// Fills `shares` with the profile, keeping of each difference between halves only what stands clear of the noise.
///
/// Fixed smoothing cannot serve both a sharp edge and a hundred noisy axes, whose errors multiply.
fn denoise(profile: &[f64], total: f64, threshold: f64, shares: &mut [f64]) {
    if profile.len() == 1 {
        shares[0] = total;
        return;
    }
    let (left, right) = profile.split_at(profile.len() / 2);
    let (low, high) = (left.iter().sum::<f64>(), right.iter().sum::<f64>());
    let excess = (low - high).powi(2) - threshold * (low + high);
    let contrast =
        if excess > 0.0 { (excess / ((low - high) * (low + high))).clamp(-MOST_CONTRAST, MOST_CONTRAST) } else { 0.0 };
    let (left_shares, right_shares) = shares.split_at_mut(left.len());
    denoise(left, total * (1.0 + contrast) / 2.0, threshold, left_shares);
    denoise(right, total * (1.0 - contrast) / 2.0, threshold, right_shares);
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
    pub fn apply(&self, edges: &[f64], profile: &[f64]) -> Vec<f64> {
        let mut shares = vec![0.0; profile.len()];
        denoise(profile, 1.0, self.threshold, &mut shares);
        let last = shares.len() - 1;
        let power = |share: f64| if self.exponent == 0.5 { share.sqrt() } else { share.powf(self.exponent) };
        let mut masses: Vec<f64> = (0..=last)
            .map(|bin| power(shares[bin.saturating_sub(1)] + 6.0 * shares[bin] + shares[last.min(bin + 1)]))
            .collect();
        normalise(&mut masses);
        for (mass, pair) in masses.iter_mut().zip(edges.windows(2)) {
            *mass += self.floor * (pair[1] - pair[0]);
        }
        let graded = grade(equal_mass_edges(edges, &masses, self.bins));
        let mut edges = equal_mass_edges(&graded, &vec![1.0; graded.len() - 1], self.bins);
        snap_to_f32(&mut edges);
        edges
    }
}

/// Adds edges until widths grow gently, first to the right and then to the left.
fn grade(mut edges: Vec<f64>) -> Vec<f64> {
    for _ in 0..2 {
        let mut graded = edges[..2].to_vec();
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
