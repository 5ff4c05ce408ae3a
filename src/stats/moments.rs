//! What is kept of a set of samples.

use serde::{Deserialize, Serialize};

use super::quadrature;

/// How the variance is measured.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Spread {
    AboutMean,
    /// Between the two points of each cell of a jittered grid.
    WithinPairs,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Moments {
    pub count: u64,
    pub nonzero: u64,
    pub mean: f64,
    pub abs_mean: f64,
    /// √Σ(f − mean)², or for pairs √Σ(f₁ − f₂)².
    pub spread: f64,
    pub low: f64,
    pub high: f64,
    /// For pairs, the largest |f₁ − f₂|.
    pub largest_step: f64,
}

impl Moments {
    pub const EMPTY: Self = Self {
        count: 0,
        nonzero: 0,
        mean: 0.0,
        abs_mean: 0.0,
        spread: 0.0,
        low: f64::INFINITY,
        high: f64::NEG_INFINITY,
        largest_step: 0.0,
    };

    pub fn of(values: impl IntoIterator<Item = f64>) -> Self {
        let values = Vec::from_iter(values);
        if values.is_empty() {
            return Self::EMPTY;
        }
        let (share, mut all) = (1.0 / values.len() as f64, Self { count: values.len() as u64, ..Self::EMPTY });
        for &value in &values {
            all.mean += share * value;
            all.abs_mean += share * value.abs();
            all.nonzero += u64::from(value != 0.0);
            all.low = if value < all.low { value } else { all.low };
            all.high = if value > all.high { value } else { all.high };
        }
        // The second pass mends the rounding of the first, and is scaled so that the squares stay in range.
        let (mean, scale) = (all.mean.max(all.low).min(all.high), 1.0 / all.peak().max(f64::MIN_POSITIVE));
        let (mut residue, mut abs_residue, mut squares) = (0.0, 0.0, 0.0);
        for &value in &values {
            residue += share * (value - mean);
            abs_residue += share * (value.abs() - all.abs_mean);
            squares += ((value - mean) * scale).powi(2);
        }
        Self { mean: mean + residue, abs_mean: all.abs_mean + abs_residue, spread: squares.sqrt() / scale, ..all }
    }

    pub fn pooled(parts: &[Self]) -> Self {
        let mut all = Self::EMPTY;
        parts.iter().for_each(|part| all.merge(part, Spread::AboutMean));
        all
    }

    /// Chan, Golub and LeVeque's update.
    #[inline]
    pub fn merge(&mut self, other: &Self, kind: Spread) {
        if self.count == 0 {
            *self = *other;
            return;
        }
        let share = other.count as f64 / (self.count + other.count) as f64;
        let shift = other.mean - self.mean;
        self.spread = quadrature(self.spread, other.spread);
        if kind == Spread::AboutMean {
            self.spread = quadrature(self.spread, shift * (self.count as f64 * share).sqrt());
        }
        self.mean += shift * share;
        self.abs_mean += (other.abs_mean - self.abs_mean) * share;
        self.count += other.count;
        self.nonzero += other.nonzero;
        self.low = self.low.min(other.low);
        self.high = self.high.max(other.high);
        self.largest_step = self.largest_step.max(other.largest_step);
    }

    /// The standard deviation of one sample.
    pub fn deviation(&self, kind: Spread) -> f64 {
        self.spread / ((self.count - u64::from(kind == Spread::AboutMean)).max(1) as f64).sqrt()
    }

    pub fn peak(&self) -> f64 {
        self.high.max(-self.low)
    }

    pub fn is_finite(&self) -> bool {
        self.mean.is_finite() && self.abs_mean.is_finite() && self.spread.is_finite()
    }
}
