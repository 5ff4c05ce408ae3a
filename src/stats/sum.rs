//! A weighted sum of samples from independent regions, with what the diagnostics need to know of it.

use serde::{Deserialize, Serialize};

use super::{Moments, Spread, quadrature, ratio};

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Sum {
    pub value: f64,
    /// The standard error, if the points are independent.
    pub sigma: f64,
    /// The fourth root of Welch and Satterthwaite's Σσ⁴/ν.
    doubt: f64,
    /// The estimate of ∫|f|.
    pub abs: f64,
    pub count: u64,
    pub nonzero: u64,
    /// The most that one sample could change it by, going by the range in each region.
    pub grain: f64,
    /// The largest deviation of one sample, and the root of the sum of all their squares.
    outlier: f64,
    scatter: f64,
}

impl Sum {
    pub fn of_region(moments: &Moments, kind: Spread, volume: f64) -> Self {
        let count = moments.count as f64;
        let weight = volume / count;
        let sigma = volume * moments.deviation(kind) / count.sqrt();
        let (freedom, outlier, scatter) = match kind {
            Spread::AboutMean => {
                (count - 1.0, (moments.high - moments.mean).max(moments.mean - moments.low), moments.spread)
            }
            // A few cells may hold all the variance of a fine lattice with nothing amiss. That lowers the degrees of
            // freedom, while outliers are judged against the samples' sizes.
            Spread::WithinPairs => (
                ratio(moments.spread, moments.largest_step).powi(2),
                moments.peak(),
                quadrature(moments.spread, moments.abs_mean * count.sqrt()),
            ),
        };
        Self {
            value: volume * moments.mean,
            sigma,
            doubt: sigma / freedom.max(1.0).sqrt().sqrt(),
            abs: volume * moments.abs_mean,
            count: moments.count,
            nonzero: moments.nonzero,
            grain: weight * (moments.high - moments.low),
            outlier: weight * outlier,
            scatter: weight * scatter,
        }
    }

    pub fn add(&mut self, other: &Self, weight: f64) {
        self.value += weight * other.value;
        self.sigma = quadrature(self.sigma, weight * other.sigma);
        let larger = self.doubt.max(weight * other.doubt);
        self.doubt =
            larger * (ratio(self.doubt, larger).powi(4) + ratio(weight * other.doubt, larger).powi(4)).sqrt().sqrt();
        self.abs += weight * other.abs;
        self.count += other.count;
        self.nonzero += other.nonzero;
        self.grain = self.grain.max(weight * other.grain);
        self.outlier = self.outlier.max(weight * other.outlier);
        self.scatter = quadrature(self.scatter, weight * other.scatter);
    }

    /// Becomes the weighted mean of itself and `other`, which gets `share`.
    pub fn blend(&mut self, other: &Self, share: f64) {
        // As a step from the old value, so that many equal values average to themselves.
        let value = self.value + share * (other.value - self.value);
        let old = std::mem::take(self);
        self.add(&old, 1.0 - share);
        self.add(other, share);
        self.value = value;
    }

    /// The degrees of freedom of `sigma`.
    pub fn freedom(&self) -> f64 {
        if self.doubt == 0.0 { f64::INFINITY } else { (self.sigma / self.doubt).powi(4).max(1.0) }
    }

    /// The part of the scatter's square that is due to one sample.
    pub fn outlier_share(&self) -> f64 {
        ratio(self.outlier, self.scatter).powi(2)
    }

    /// The standard deviation of one independent sample that would give this error.
    pub fn deviation(&self) -> f64 {
        self.sigma * (self.count as f64).sqrt()
    }

    /// Kish's effective share of the samples: 1 where all weigh the same, near 0 where a few carry the sum.
    pub fn efficiency(&self) -> f64 {
        ratio(self.abs, quadrature(self.deviation(), self.value)).powi(2)
    }
}
