//! A test of the surrogate at a few random points.

use std::sync::Arc;

use super::block::Pivot;
use super::surrogate::{Draw, Surrogate};
use crate::explore::transposed;
use crate::method::witness::Sighting;
use crate::record::stored;
use crate::sampling::Coordinate;
use crate::stats::weights::resample;
use crate::stats::{Sum, finite_or_zero, quadrature, ratio};

/// Enough for the bonds' largest rank.
const MOST_CANDIDATES: usize = 160;
/// How far from each face a corner is taken (race).
const CORNER: f64 = 0.03;

#[derive(Default)]
pub struct Trial {
    /// For each result: its integral, that of its size, and the root mean square of its residual.
    pub sums: Vec<Sum>,
    pub abs: Vec<f64>,
    residuals: Vec<f64>,
    /// Kish's effective share of the points, in the result where that is least.
    pub efficiency: f64,
    /// By turns a point with a large residual and a typical one.
    pub candidates: Vec<Arc<Pivot>>,
}
stored!(Trial { sums: "sums", abs: "abs", residuals: "residuals", efficiency: "efficiency", candidates: "candidates" });

impl Trial {
    pub fn pivot(draw: &Draw, results: &[Vec<f64>], index: usize) -> Arc<Pivot> {
        let values = results.iter().map(|row| finite_or_zero(row[index])).collect();
        Arc::new(Pivot { point: draw.points.iter().map(|row| row[index]).collect(), values })
    }

    /// Points near the corners that these values rise and fall towards. They can be pivots, but have no values for a line.
    pub fn corners(draw: &Draw, values: &[f64]) -> [Arc<Pivot>; 2] {
        let mean = Sum::of(values.iter().copied()).value;
        let rises = |row: &Vec<Coordinate>| {
            row.iter().zip(values).map(|(u, &f)| (u.value() - 0.5) * (finite_or_zero(f) - mean)).sum::<f64>() > 0.0
        };
        let rises = Vec::from_iter(draw.points.iter().map(rises));
        [false, true].map(|falls| {
            let point = rises.iter().map(|&rises| Coordinate::from_end(CORNER, rises != falls)).collect();
            Arc::new(Pivot { point, values: Vec::new() })
        })
    }

    pub fn of(surrogate: &Surrogate, draw: &Draw, results: &[Vec<f64>], suspects: &[Arc<Sighting>]) -> Self {
        let (count, mut trial) = (draw.densities.len(), Self { efficiency: 1.0, ..Self::default() });
        let at_suspects =
            surrogate.at(&transposed(draw.points.len(), &Vec::from_iter(suspects.iter().map(|own| own.point.clone()))));
        // In units of each result's size: the points' and then the suspects' residuals, and the points' weights.
        let (mut misses, mut weights) = (vec![0.0_f64; count + suspects.len()], vec![0.0; count]);
        for ((result, row), integral) in results.iter().enumerate().zip(surrogate.integrals(results.len())) {
            let (samples, residuals) =
                (draw.weigh(row, None, 0..count), draw.weigh(row, draw.expected.get(result), 0..count));
            let (all, left) = (Sum::of(samples.clone()), Sum::of(residuals.clone()));
            let of_suspect = |(index, own): (usize, &Arc<Sighting>)| {
                let miss = own.values[result] - at_suspects.get(result).map_or(0.0, |row| row[index]);
                // It stands for one point in so many, where the test's stand for one in `count`.
                let density = surrogate.density_at(&own.point);
                finite_or_zero(miss / density * (own.volume * density * count as f64).sqrt())
            };
            let residuals = Vec::from_iter(residuals.chain(suspects.iter().enumerate().map(of_suspect)));
            misses.iter_mut().zip(&residuals).for_each(|(miss, own)| *miss = miss.max(ratio(own.abs(), all.abs)));
            weights.iter_mut().zip(samples).for_each(|(weight, own)| *weight += ratio(own.abs(), all.abs));
            let value = integral + left.value;
            trial.sums.push(Sum { value, sigma: left.sigma, ..all });
            trial.abs.push(all.abs.max(value.abs()));
            trial.residuals.push(residuals.into_iter().fold(0.0, quadrature) / (count as f64).sqrt());
            trial.efficiency = trial.efficiency.min(if all.abs > 0.0 { all.efficiency() } else { 1.0 });
        }
        let mut worst = Vec::from_iter(0..misses.len());
        worst.sort_unstable_by(|&a, &b| misses[b].total_cmp(&misses[a]).then(a.cmp(&b)));
        // In the order of reversed bits, so that any first few are spread over all components.
        let typical = resample(&weights, 1 << u8::BITS, 0.5);
        let typical = (0..=u8::MAX).map(|turn| typical[usize::from(turn.reverse_bits())]);
        let mut is_taken = vec![false; misses.len()];
        let order = worst.into_iter().zip(typical).flat_map(<[usize; 2]>::from);
        let candidate = |index: usize| match index.checked_sub(count) {
            Some(own) => Arc::new(Pivot { point: suspects[own].point.clone(), values: suspects[own].values.clone() }),
            None => Self::pivot(draw, results, index),
        };
        let order = order.filter(|&index| !std::mem::replace(&mut is_taken[index], true));
        trial.candidates = order.take(MOST_CANDIDATES).map(candidate).collect();
        trial
    }

    /// The largest ratio of a result's residual to what it may be.
    pub fn shortfall(&self, allowed: &[f64]) -> f64 {
        self.residuals
            .iter()
            .zip(allowed)
            .map(|(&own, &most)| ratio(own, most))
            .reduce(f64::max)
            .unwrap_or(f64::INFINITY)
    }
}
