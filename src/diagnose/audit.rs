//! Measures the bias of f32: a few slices of a step run again in f32 where the step ran and in f64 on the CPU.
//!
//! Both see the same points, so the statistical error cancels from the differences.

use super::rounding::Bias;
use crate::backend::{Batch, Pool, Region, Tally, Walk};
use crate::explore::transposed;
use crate::failure::Result;
use crate::graph::Precision;
use crate::problem::Problem;
use crate::sampling::{Coordinate, power_of_two_below};
use crate::stats::{Moments, Summary, finite_or_zero, mean_and_error};

/// So many times √N points, in a slice for so many of the step, with their number and length in these ranges. That
/// takes 0.3% of a long run (audit benchmark).
const ROOTS: u64 = 4;
const POINTS_PER_SLICE: u64 = 1 << 14;
const SLICES: [u64; 2] = [4, 16];
const LENGTHS: [u64; 2] = [64, 2048];
/// Stands for the infinite bias where f32 saw nothing and f64 saw something.
const ALL_LOST: f64 = 1e30;

fn bias(differences: impl Iterator<Item = f64> + Clone, abs: f64) -> Bias {
    let relative = |part: f64| if part == 0.0 { 0.0 } else { (part / abs).clamp(-ALL_LOST, ALL_LOST) };
    let (mean, error) = mean_and_error(differences);
    Bias { mean: relative(mean), error: relative(error) }
}

#[derive(Default)]
pub struct Audit {
    pub single: Vec<Batch>,
    pub double: Vec<Batch>,
    /// Or some of the given points of a step, in f64.
    pub walk: Option<Walk>,
    /// For each slice, what turns its mean into an estimate of the whole step's sum.
    weights: Vec<f64>,
}

impl Audit {
    pub fn new(batches: &[Batch]) -> Self {
        let points: u64 = batches.iter().map(Batch::points).sum();
        let slices = (points / POINTS_PER_SLICE).clamp(SLICES[0], SLICES[1]).min(points.div_ceil(LENGTHS[0]).max(2));
        let length = power_of_two_below(ROOTS * points.isqrt() / slices).clamp(LENGTHS[0], LENGTHS[1]) as u32;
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
                let single = Batch { regions, marginals: None, precision: Precision::F32, ..batch.clone() };
                audit.double.push(Batch { precision: Precision::F64, ..single.clone() });
                audit.single.push(single);
            }
        }
        audit
    }

    pub fn of_points(walk: &Walk) -> Self {
        let count = (ROOTS * (walk.walkers() as u64).isqrt()).max(LENGTHS[0]) as usize;
        Self {
            walk: Some(Walk { precision: Precision::F64, ..walk.part(0..count.min(walk.walkers())) }),
            ..Self::default()
        }
    }

    /// For each output, from its values at those points and more in f32, and at those in f64.
    pub fn biases_at_points(single: &[Vec<f64>], double: &[Vec<f64>]) -> Vec<Bias> {
        let of_output = |(single, double): (&Vec<f64>, &Vec<f64>)| {
            let abs = Moments::of(double.iter().copied().map(finite_or_zero)).abs_mean;
            bias(single.iter().zip(double).map(|(single, double)| finite_or_zero(single - double)), abs)
        };
        single.iter().zip(double).map(of_output).collect()
    }

    /// For each output, given the step's own sums of |f|.
    pub fn biases(&self, single: &[Vec<Tally>], double: &[Vec<Tally>], abs: &[f64]) -> Vec<Bias> {
        let pairs = single.iter().flatten().zip(double.iter().flatten()).zip(&self.weights);
        let of_output = |(output, &abs): (usize, &f64)| {
            let gap = |single: &Tally, double: &Tally| single.moments[output].mean - double.moments[output].mean;
            bias(pairs.clone().map(|((single, double), weight)| weight * gap(single, double)), abs)
        };
        abs.iter().enumerate().filter(|_| !self.weights.is_empty()).map(of_output).collect()
    }
}

/// The same for chains, from these of their walkers: each mean's bias, and that of the weight's logarithm.
pub fn of_walkers(
    problem: &Problem,
    points: &[Vec<Coordinate>],
    summaries: &[Summary],
    pool: &mut Pool,
) -> Result<Vec<Bias>> {
    let walk = Walk::at_points(&problem.shape.program, problem.params.clone(), &transposed(problem.axes(), points));
    let (double, single) = (pool.evaluate(&walk)?, pool.walk(&Walk { precision: Precision::F32, ..walk })?);
    let gap = |row: usize, index: usize| finite_or_zero(single[row][index] - double[row][index]);
    let of_output = |(row, summary): (usize, &Summary)| {
        // A wrong weight moves a mean by its covariance with the formula.
        let deviation = |index: usize| f64::from(row < problem.shape.results) * (double[row][index] - summary.value);
        let through_weight = |index: usize| finite_or_zero(deviation(index) * gap(problem.shape.results, index));
        bias((0..points.len()).map(|index| gap(row, index) + through_weight(index)), summary.samples.abs)
    };
    Ok(summaries.iter().enumerate().map(of_output).collect())
}
