//! A weighted sum of samples from independent regions, with what the diagnostics need to know of it.

use super::{Moments, Spread, finite_or_zero, quadrature, ratio};

/// These are from the blind-spot tests. A region has a spike if one side holds this part of its range,
/// and a pair spans that part. Its largest sample is one at so many times the mean size.
const ONE_SIDED: f64 = 0.8;
const STEEP: f64 = 0.02;
const TOWERING: f64 = 20.0;
/// Along a smooth slope, Σ step² over the largest step is a sixth of the range. Four times more leaves room for chance.
const SMOOTH_RANGE: f64 = 25.0;

#[derive(Debug, Clone, Copy, Default)]
pub struct Sum {
    pub value: f64,
    /// The standard error, if the points are independent.
    pub sigma: f64,
    /// The fourth root of Welch and Satterthwaite's Σσ⁴/ν.
    pub welch_term: f64,
    /// The estimate of ∫|f|.
    pub abs: f64,
    pub count: u64,
    pub nonzero: u64,
    /// The most that one sample could change it by, going by the range in each region.
    pub grain: f64,
    /// The same for a region whose pairs cannot be trusted to show it: one with a hidden jump, or a spike.
    pub hidden_jump: f64,
    /// The most that one sample adds that towers over the rest of its region.
    pub spike: f64,
    /// The range of all samples, and the largest weight of one.
    pub low: f64,
    pub high: f64,
    pub heaviest: f64,
    /// The largest deviation of one sample, and the root of the sum of all their squares.
    pub outlier: f64,
    pub scatter: f64,
}

fn unseen_by_pairs(moments: &Moments) -> f64 {
    let Moments { low, high, mean, largest_step, spread, .. } = *moments;
    // At a singularity one cell has most of the variance, and its two points are often too close to show it.
    let is_spike = (high - mean).max(mean - low) > ONE_SIDED * (high - low) && largest_step > STEEP * (high - low);
    // What is beyond this is a jump that fell between pairs.
    let explained = SMOOTH_RANGE * spread * ratio(spread, largest_step);
    if is_spike { high - low } else { 0.5 * (high - low - explained).max(0.0) }
}

impl Sum {
    /// The mean of independent values, of which the bad ones count as 0.
    pub fn of(values: impl Iterator<Item = f64>) -> Self {
        let moments = Moments::of(values.map(finite_or_zero));
        if moments.count == 0 { Self::default() } else { Self::of_region(&moments, Spread::AboutMean, 1.0) }
    }

    pub fn of_region(moments: &Moments, kind: Spread, volume: f64) -> Self {
        let count = moments.count as f64;
        let weight = volume / count;
        let sigma = volume * moments.deviation(kind) / count.sqrt();
        let (freedom, outlier, scatter) = match kind {
            Spread::AboutMean => {
                (count - 1.0, (moments.high - moments.mean).max(moments.mean - moments.low), moments.spread)
            }
            // A few cells may hold all the variance of a fine jittered grid with nothing amiss. That lowers the degrees of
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
            welch_term: sigma / freedom.max(1.0).sqrt().sqrt(),
            abs: volume * moments.abs_mean,
            count: moments.count,
            nonzero: moments.nonzero,
            grain: weight * (moments.high - moments.low),
            hidden_jump: if kind == Spread::WithinPairs { weight * unseen_by_pairs(moments) } else { 0.0 },
            spike: if kind == Spread::WithinPairs && moments.peak() > TOWERING * moments.abs_mean {
                weight * moments.peak()
            } else {
                0.0
            },
            low: moments.low,
            high: moments.high,
            heaviest: weight,
            outlier: weight * outlier,
            scatter: weight * scatter,
        }
    }

    pub fn add(&mut self, other: &Self, weight: f64) {
        self.value += weight * other.value;
        self.sigma = quadrature(self.sigma, weight * other.sigma);
        let larger = self.welch_term.max(weight * other.welch_term);
        self.welch_term = larger
            * (ratio(self.welch_term, larger).powi(4) + ratio(weight * other.welch_term, larger).powi(4)).sqrt().sqrt();
        self.abs += weight * other.abs;
        (self.low, self.high) = if self.count == 0 {
            (other.low, other.high)
        } else {
            (self.low.min(other.low), self.high.max(other.high))
        };
        self.heaviest = self.heaviest.max(weight * other.heaviest);
        self.spike = self.spike.max(weight * other.spike);
        self.hidden_jump = self.hidden_jump.max(weight * other.hidden_jump);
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

    pub fn is_constant(&self) -> bool {
        self.count > 0 && self.low == self.high
    }

    /// The degrees of freedom of `sigma`.
    pub fn freedom(&self) -> f64 {
        if self.welch_term == 0.0 { f64::INFINITY } else { (self.sigma / self.welch_term).powi(4).max(1.0) }
    }

    /// The part of the scatter's square that is due to one sample.
    pub fn outlier_share(&self) -> f64 {
        ratio(self.outlier, self.scatter).powi(2).min(1.0)
    }

    /// The standard deviation of one independent sample that would give this error.
    pub fn deviation(&self) -> f64 {
        self.sigma * (self.count as f64).sqrt()
    }

    /// Kish's effective share of the samples: 1 where all weigh the same, near 0 where a few carry the sum.
    pub fn efficiency(&self) -> f64 {
        ratio(self.abs, quadrature(self.deviation(), self.value)).powi(2)
    }

    /// Kish's effective number of samples.
    pub fn effective_size(&self) -> f64 {
        self.efficiency() * self.count as f64
    }
}
