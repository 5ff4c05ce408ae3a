//! The moments of a histogram's bins, from the few points that each one has. All the others are 0 to it.

use super::{Moments, Spread};

/// A bin's numbers are scaled anew once one is so large, which keeps their squares in range.
const LARGE: f64 = 1e18;

/// The points of one bin that are not 0. All but the count, the lowest and the highest are times `scale`.
#[derive(Clone, Copy)]
pub struct Bin {
    pub scale: f64,
    pub pivot: f64,
    /// Σ(f − pivot) and Σ|f|.
    pub sum: f64,
    pub abs_sum: f64,
    /// Σ(f − pivot)², or for pairs Σ(f₁ − f₂)².
    pub squares: f64,
    pub low: f64,
    pub high: f64,
    pub largest_step: f32,
    pub nonzero: u32,
}

impl Bin {
    pub const EMPTY: Self = Self {
        scale: f64::INFINITY,
        pivot: 0.0,
        sum: 0.0,
        abs_sum: 0.0,
        squares: 0.0,
        low: f64::INFINITY,
        high: f64::NEG_INFINITY,
        largest_step: 0.0,
        nonzero: 0,
    };

    #[cold]
    fn rescale(&mut self, value: f64, reach: f64) {
        // A power of two, so that scaling rounds nothing.
        let scale = 1.0 / f64::from_bits(reach.clamp(f64::MIN_POSITIVE, 1.0 / f64::MIN_POSITIVE).to_bits() >> 52 << 52);
        let shrink = scale / self.scale;
        self.pivot = if self.nonzero == 0 { value * scale } else { self.pivot * shrink };
        (self.sum, self.abs_sum, self.squares) =
            (self.sum * shrink, self.abs_sum * shrink, self.squares * shrink * shrink);
        (self.largest_step, self.scale) = (self.largest_step * shrink as f32, scale);
    }

    /// Takes a finite value that is not 0 and, for pairs, its `step` to its partner, or 0 if that has been taken.
    #[inline(always)]
    pub fn add(&mut self, value: f64, step: Option<f64>) {
        let reach = step.map_or(value.abs(), |step| value.abs() + step.abs());
        if reach * self.scale > LARGE {
            self.rescale(value, reach);
        }
        let gap = value * self.scale - self.pivot;
        let step = step.map(|step| (step * self.scale).abs());
        self.sum += gap;
        self.abs_sum += (value * self.scale).abs();
        self.squares += step.map_or(gap * gap, |step| step * step);
        self.low = if value < self.low { value } else { self.low };
        self.high = if value > self.high { value } else { self.high };
        self.nonzero += 1;
        if let Some(step) = step.map(|step| step as f32) {
            self.largest_step = if step > self.largest_step { step } else { self.largest_step };
        }
    }

    /// Among so many points in all.
    #[inline]
    pub fn moments(&self, count: u64, kind: Spread) -> Moments {
        let (hits, unit) = (f64::from(self.nonzero), 1.0 / self.scale);
        if self.nonzero == 0 {
            return Moments { count, low: 0.0, high: 0.0, ..Moments::EMPTY };
        }
        let (shift, share) = (self.sum / hits, hits / count as f64);
        let squares = match kind {
            Spread::WithinPairs => self.squares,
            Spread::AboutMean => {
                (self.squares - self.sum * shift).max(0.0) + (self.pivot + shift).powi(2) * hits * (1.0 - share)
            }
        };
        let has_zeros = u64::from(self.nonzero) < count;
        Moments {
            count,
            nonzero: self.nonzero.into(),
            mean: (self.pivot + shift) * share * unit,
            abs_mean: self.abs_sum / count as f64 * unit,
            spread: squares.sqrt() * unit,
            low: if has_zeros { self.low.min(0.0) } else { self.low },
            high: if has_zeros { self.high.max(0.0) } else { self.high },
            largest_step: f64::from(self.largest_step) * unit,
        }
    }
}
