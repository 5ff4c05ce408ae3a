//! How the integrand varies along each axis of a region: what VEGAS and MISER adapt to.

use serde::{Deserialize, Serialize};

use super::Moments;

/// What is summed in each bin, with `d = (f - pivot) / unit`.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum MarginalKind {
    /// |d| to this power, with a pivot of 0.
    Power(f64),
    /// d, then d².
    Variance,
}

impl MarginalKind {
    pub fn sums_per_bin(self) -> usize {
        if self == Self::Variance { 2 } else { 1 }
    }
}

/// Marginals are taken with Sobol points, which put the same number in every bin.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Marginals {
    pub kind: MarginalKind,
    pub points_per_bin: f64,
    pub pivot: f64,
    pub unit: f64,
    /// Bin after bin, axis after axis.
    pub sums: Vec<f64>,
}

impl Marginals {
    /// The same sums about another pivot and in another unit.
    pub fn reframe(&mut self, pivot: f64, unit: f64) {
        let (scale, shift) = (super::ratio(self.unit, unit), super::ratio(self.pivot - pivot, unit));
        match self.kind {
            MarginalKind::Power(power) => {
                let factor = scale.abs().powf(power);
                self.sums.iter_mut().for_each(|sum| *sum *= factor);
            }
            MarginalKind::Variance => {
                for bin in self.sums.chunks_exact_mut(2) {
                    bin[1] = scale * (scale * bin[1] + 2.0 * shift * bin[0]) + self.points_per_bin * shift * shift;
                    bin[0] = scale * bin[0] + self.points_per_bin * shift;
                }
            }
        }
        (self.pivot, self.unit) = (pivot, unit);
    }

    pub fn merge(&mut self, mut other: Self) {
        let unit = self.unit.abs().max(other.unit.abs()).max((other.pivot - self.pivot).abs());
        self.reframe(self.pivot, unit);
        other.reframe(self.pivot, unit);
        self.sums.iter_mut().zip(other.sums).for_each(|(sum, more)| *sum += more);
        self.points_per_bin += other.points_per_bin;
    }

    /// The count, mean and spread of f over these bins of `Variance` marginals.
    pub fn moments(&self, bins: std::ops::Range<usize>) -> Moments {
        let count = self.points_per_bin * bins.len() as f64;
        let [sum, squares] = [0, 1].map(|power| bins.clone().map(|bin| self.sums[2 * bin + power]).sum::<f64>());
        let (mean, spread) =
            (self.pivot + self.unit * sum / count, (squares - sum * sum / count).max(0.0).sqrt() * self.unit.abs());
        Moments { count: count as u64, mean, spread, low: mean, high: mean, ..Moments::EMPTY }
    }
}
