//! Measures the bias of f32: a few slices of a step run again in f32 where the step ran and in f64 on the CPU.
//!
//! Both see the same points, so the statistical error cancels from the differences.

use serde::{Deserialize, Serialize};

use crate::backend::{Batch, Region, Tally};
use crate::graph::{Precision, Program};
use crate::sampling::power_of_two_below;
use crate::stats::{mean_and_error, quadrature};

const SLICES: u64 = 16;
/// Floors of the rounding error, as parts of ∫|f|. The first two cover the sums. WGSL has no twin to check it by.
const F32_FLOOR: f64 = f32::EPSILON as f64;
const F64_FLOOR: f64 = 16.0 * f64::EPSILON;
const WGSL_FLOOR: f64 = 16.0 * F32_FLOOR;

pub fn floor(program: &Program, precision: Precision) -> f64 {
    match precision {
        Precision::F32 if program.wgsl().is_some() => WGSL_FLOOR,
        Precision::F32 => F32_FLOOR,
        Precision::F64 => F64_FLOOR,
    }
}

#[derive(Default)]
pub struct Audit {
    pub single: Vec<Batch>,
    pub double: Vec<Batch>,
    /// For each slice, what turns its mean into an estimate of the whole step's sum.
    weights: Vec<f64>,
}

/// The bias of one output and its standard error, as parts of ∫|f|.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Bias {
    mean: f64,
    error: f64,
}

impl Bias {
    pub fn size(self) -> f64 {
        quadrature(self.mean, self.error)
    }
}

impl Audit {
    /// The slices grow as the root of the step and then not at all, so their share of a long run vanishes.
    pub fn new(batches: &[Batch]) -> Self {
        let points: u64 = batches.iter().map(Batch::points).sum();
        let slices = (points >> 14).clamp(4, SLICES).min(points.div_ceil(64).max(2));
        let length = power_of_two_below(4 * points.isqrt() / slices).clamp(64, 2048) as u32;
        let mut audit = Self::default();
        let (mut passed, mut taken) = (0, 0);
        for batch in batches {
            let mut regions = Vec::new();
            for region in &batch.regions {
                passed += u64::from(region.count);
                while taken < slices && points * (2 * taken + 1) < passed * 2 * slices {
                    let count = length.min(1 << region.count.ilog2());
                    let place = batch.stream(region).words(taken as u32, u32::MAX)[0] % (region.count / count);
                    regions.push(Region { first: region.first + place * count, count, ..*region });
                    audit.weights.push(batch.volume(region) * points as f64 / f64::from(region.count));
                    taken += 1;
                }
            }
            if !regions.is_empty() {
                let single = Batch { regions, profile: None, ..batch.clone() };
                audit.double.push(Batch { precision: Precision::F64, ..single.clone() });
                audit.single.push(single);
            }
        }
        audit
    }

    /// For each output, given the step's own sums of |f|.
    pub fn biases(&self, single: &[Vec<Tally>], double: &[Vec<Tally>], abs: &[f64]) -> Vec<Bias> {
        let bias = |(output, &abs): (usize, &f64)| {
            let pairs = single.iter().flatten().zip(double.iter().flatten()).zip(&self.weights);
            let (mean, error) = mean_and_error(pairs.map(|((single, double), weight)| {
                weight * (single.moments[output].mean - double.moments[output].mean)
            }));
            // If f32 saw nothing where f64 saw something, all is lost.
            let relative = |part: f64| if part == 0.0 { 0.0 } else { (part / abs).clamp(-1e30, 1e30) };
            Bias { mean: relative(mean), error: relative(error) }
        };
        abs.iter().enumerate().map(bias).collect()
    }
}

/// The rounding of all the estimate's steps, each weighed by its points.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Rounding {
    pub points: u64,
    floor: f64,
    biases: Vec<Bias>,
    /// For f32 and f64: the points taken in it and, once they have been looked for, the errors in thin spots.
    thin_spots: [(u64, Option<Vec<f64>>); 2],
}

impl Rounding {
    pub fn thin_spots(&mut self, precision: Precision) -> &mut Option<Vec<f64>> {
        &mut self.thin_spots[precision as usize].1
    }

    /// The most that thin spots can have moved a step in either precision.
    pub fn worst_thin_spot(&self, output: usize) -> f64 {
        self.thin_spots.iter().filter_map(|(_, errors)| errors.as_ref()?.get(output).copied()).fold(0.0, f64::max)
    }

    pub fn add(&mut self, points: u64, precision: Precision, floor: f64, biases: &[Bias]) {
        self.points += points;
        self.thin_spots[precision as usize].0 += points;
        self.floor += floor * points as f64;
        self.biases.resize(self.biases.len().max(biases.len()), Bias::default());
        for (total, bias) in self.biases.iter_mut().zip(biases) {
            *total = Bias {
                mean: total.mean + bias.mean * points as f64,
                error: quadrature(total.error, bias.error * points as f64),
            };
        }
    }

    /// As a part of ∫|f|.
    pub fn relative(&self, output: usize) -> f64 {
        let thin =
            self.thin_spots.iter().filter_map(|(points, errors)| Some(*points as f64 * errors.as_ref()?.get(output)?));
        // Both may have seen the same thing.
        let found = self.biases.get(output).map_or(0.0, |bias| bias.size()).max(thin.sum());
        quadrature(self.floor, found) / self.points.max(1) as f64
    }
}
