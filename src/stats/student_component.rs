//! Student's t distribution in several dimensions, ready to draw from and to evaluate at many points.

use std::f64::consts::PI;

use fearless_simd::{Level, dispatch, f64x8, prelude::*};

use super::triangle::{Triangle, dot};

/// Even, so that χ² is the logarithm of a product of uniform numbers.
pub const FREEDOM: usize = 6;
/// The scale matrix, over the covariance, that best covers a normal target.
const SCALE: f64 = 0.85;
const LANES: usize = 8;

pub struct Factored<'a> {
    pub mean: &'a [f64],
    pub root: Triangle,
    pub inverse_root: Triangle,
    /// The density at the mean.
    pub height: f64,
}

/// The numbers from `first` on, and then zeros.
#[inline(always)]
fn lanes<S: Simd>(simd: S, row: &[f64], first: usize) -> f64x8<S> {
    match row.get(first..first + LANES) {
        Some(whole) => f64x8::from_slice(simd, whole),
        None => f64x8::from_fn(simd, |lane| row.get(first + lane).copied().unwrap_or(0.0)),
    }
}

impl<'a> Factored<'a> {
    pub fn new(mean: &'a [f64], covariance: &Triangle) -> Self {
        let mut root = covariance.cholesky();
        root.entries.iter_mut().for_each(|entry| *entry *= SCALE.sqrt());
        let (axes, nu) = (mean.len() as f64, FREEDOM as f64);
        let log_height = libm::lgamma((nu + axes) / 2.0)
            - libm::lgamma(nu / 2.0)
            - axes / 2.0 * (nu * PI).ln()
            - root.log_determinant();
        Self { mean, inverse_root: root.inverse(), root, height: log_height.exp() }
    }

    /// From a uniform number for each axis and `FREEDOM / 2` more. The point takes the place of the first ones.
    pub fn draw(&self, uniform: &mut [f64], normal_quantile: impl Fn(f64) -> f64) {
        let (own, shared) = uniform.split_at_mut(self.mean.len());
        let stretch = (-0.5 * FREEDOM as f64 / shared.iter().product::<f64>().ln()).sqrt();
        own.iter_mut().for_each(|u| *u = normal_quantile(*u) * stretch);
        (0..own.len()).rev().for_each(|row| own[row] = self.mean[row] + dot(self.root.row(row), own));
    }

    /// Adds this share of its density at each point, of those in `rows`.
    pub fn add_densities(&self, rows: &[Vec<f64>], share: f64, sums: &mut [f64]) {
        dispatch!(Level::new(), simd => self.add_densities_in_lanes(simd, rows, share, sums));
    }

    /// Over the points, each with its part: the sums of their gaps from the mean, and of the gaps' products.
    pub fn moments(&self, rows: &[Vec<f64>], parts: &[f64]) -> (Vec<f64>, Triangle) {
        dispatch!(Level::new(), simd => self.moments_in_lanes(simd, rows, parts))
    }

    #[inline(always)]
    fn fill_gaps<S: Simd>(&self, simd: S, rows: &[Vec<f64>], first: usize, gaps: &mut [f64x8<S>]) {
        for ((gap, row), &mean) in gaps.iter_mut().zip(rows).zip(self.mean) {
            *gap = lanes(simd, row, first) - mean;
        }
    }

    #[inline(always)]
    fn add_densities_in_lanes<S: Simd>(&self, simd: S, rows: &[Vec<f64>], share: f64, sums: &mut [f64]) {
        let (zero, power) = (f64x8::splat(simd, 0.0), FREEDOM + rows.len());
        let mut gaps = vec![zero; rows.len()];
        for (index, sums) in sums.chunks_mut(LANES).enumerate() {
            self.fill_gaps(simd, rows, index * LANES, &mut gaps);
            let mut distance = zero;
            for row in 0..gaps.len() {
                let mut along = zero;
                for (&entry, &gap) in self.inverse_root.row(row).iter().zip(&gaps) {
                    along += gap * entry;
                }
                distance += along * along;
            }
            let base = (zero + FREEDOM as f64) / (distance + FREEDOM as f64);
            let mut density = if power % 2 == 1 { base.sqrt() } else { zero + 1.0 } * (share * self.height);
            for _ in 0..power / 2 {
                density *= base;
            }
            for (sum, own) in sums.iter_mut().zip(density.as_slice()) {
                *sum += own;
            }
        }
    }

    #[inline(always)]
    fn moments_in_lanes<S: Simd>(&self, simd: S, rows: &[Vec<f64>], parts: &[f64]) -> (Vec<f64>, Triangle) {
        let (axes, zero) = (rows.len(), f64x8::splat(simd, 0.0));
        let (mut gaps, mut firsts, mut seconds) =
            (vec![zero; axes], vec![zero; axes], vec![zero; axes * (axes + 1) / 2]);
        for first in (0..parts.len()).step_by(LANES) {
            let parts = lanes(simd, parts, first);
            self.fill_gaps(simd, rows, first, &mut gaps);
            for axis in 0..axes {
                let weighted = parts * gaps[axis];
                firsts[axis] += weighted;
                for (sum, &gap) in seconds[axis * (axis + 1) / 2..].iter_mut().zip(&gaps[..=axis]) {
                    *sum += weighted * gap;
                }
            }
        }
        let total = |lanes: &f64x8<S>| lanes.as_slice().iter().sum();
        (firsts.iter().map(total).collect(), Triangle::from_fn(axes, |i, j| total(&seconds[i * (i + 1) / 2 + j])))
    }
}
