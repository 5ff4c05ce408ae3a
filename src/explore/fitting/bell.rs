//! A normal distribution on the host, and its cheapest form as a component of a map.

use std::f64::consts::{PI, TAU};

use nalgebra::{DMatrix, DVector};

use crate::explore::reading::Site;
use crate::explore::spectrum::{eigenpairs, factorising};
use crate::halt;
use crate::problem::{Component, Mirrors};
use crate::sampling::open_unit;
use crate::sampling::philox::Stream;
use crate::stats::quadrature;

/// With widths that differ more, eigenvalues are found only after scaling the axes.
const LIKE_WIDTHS: f64 = 1e3;

/// In nanoseconds, by `perf`.
const FOUR_NORMALS: usize = 100;

/// Standard normal points, a row for each, by Box and Muller's method.
pub fn standard_points(stream: Stream, count: usize, axes: usize) -> DMatrix<f64> {
    let pair = |radius: u32, angle: u32| {
        let (size, (sin, cos)) = ((-2.0 * open_unit(radius).ln()).sqrt(), (TAU * open_unit(angle)).sin_cos());
        [size * cos, size * sin]
    };
    let words = (0..).map(|index| stream.words(index, 0)).inspect(|_| halt::spend(FOUR_NORMALS));
    DMatrix::from_iterator(
        count,
        axes,
        words.flat_map(|[a, b, c, d]| [pair(a, b), pair(c, d)]).flatten().take(count * axes),
    )
}

/// What is only rounding beside this size becomes 0, since f32 might have no number so small.
fn snapped(number: f64, size: f64) -> f64 {
    if number.abs() < f64::EPSILON * size { 0.0 } else { number }
}

fn reflect(mirror: &[f64], point: &mut [f64]) {
    let first = point.len() - mirror.len();
    let along: f64 = point[first..].iter().zip(mirror).map(|(x, own)| x * own).sum();
    point[first..].iter_mut().zip(mirror).for_each(|(x, own)| *x -= along * own);
}

/// Those that take the first axes to these orthonormal directions, but for their signs.
pub fn mirrors_to(directions: impl IntoIterator<Item = DVector<f64>>) -> Mirrors<f64> {
    let mut mirrors = Mirrors::new();
    for mut direction in directions {
        mirrors.iter().for_each(|mirror| reflect(mirror, direction.as_mut_slice()));
        let mut mirror = direction.as_slice()[mirrors.len()..].to_vec();
        let length = |own: &[f64]| own.iter().copied().fold(0.0, quadrature);
        mirror[0] += length(&mirror).copysign(mirror[0]);
        let factor = 2_f64.sqrt() / length(&mirror);
        mirrors.push(mirror.into_iter().map(|own| snapped(own * factor, 1.0)).collect());
    }
    mirrors
}

pub fn turned(mirrors: &Mirrors<f64>, mut point: DVector<f64>) -> DVector<f64> {
    mirrors.iter().rev().for_each(|mirror| reflect(mirror, point.as_mut_slice()));
    point
}

/// Where they take the first of so many axes.
pub fn first_direction(mirrors: &Mirrors<f64>, axes: usize) -> DVector<f64> {
    turned(mirrors, DVector::from_fn(axes, |axis, _| f64::from(axis == 0)))
}

/// What takes a standard point to its gap from the component's centre.
pub fn root_of(component: &Component) -> DMatrix<f64> {
    let (axes, scales) = (component.centre.len(), DVector::from_column_slice(&component.scales));
    let column = |place: usize| {
        let stretched =
            DVector::from_fn(axes, |row, _| f64::from(row == place) * component.stretches.get(place).unwrap_or(&1.0));
        turned(&component.mirrors, stretched).component_mul(&scales)
    };
    DMatrix::from_columns(&Vec::from_iter((0..axes).map(column)))
}

/// The logarithms of a standard core's density and of its skirt's, at this squared distance in so many axes.
pub fn log_profiles(axes: usize) -> impl Fn(f64) -> [f64; 2] {
    let (half, power) = (0.5 * axes as f64, 0.5 * (axes as f64 + 1.0));
    let height = libm::lgamma(power) - power * PI.ln();
    move |square| [-0.5 * square - half * TAU.ln(), height - power * square.ln_1p()]
}

#[derive(Clone)]
pub struct Bell {
    pub centre: DVector<f64>,
    /// Cholesky's factor of the covariance.
    pub root: DMatrix<f64>,
}

impl Bell {
    pub fn new(centre: DVector<f64>, covariance: DMatrix<f64>) -> Option<Self> {
        let root = factorising(covariance, DMatrix::cholesky)?.unpack();
        root.iter().chain(&centre).all(|own| own.is_finite()).then_some(Self { centre, root })
    }

    pub fn of(site: &Site) -> Option<Self> {
        Self::new(
            site.centre.clone(),
            factorising(site.precision.clone(), |precision| Some(precision.cholesky()?.inverse()))?,
        )
    }

    /// One around all these, as pieces of one ridge. A few points say little of its directions, so it has none of its own.
    pub fn around(sites: &[&Site]) -> Option<Self> {
        let (count, bells) = (sites.len() as f64, sites.iter().map(|site| Self::of(site)).collect::<Option<Vec<_>>>()?);
        let centre = bells.iter().map(|own| own.centre.clone()).reduce(|a, b| a + b)? / count;
        let variances = |own: &Self| {
            own.covariance().diagonal() + (&own.centre - &centre).map(|gap| gap * gap * (count + 1.0) / (count - 1.0))
        };
        let variances = bells.iter().map(variances).reduce(|a, b| a + b)? / count;
        Self::new(centre, DMatrix::from_diagonal(&variances))
    }

    pub fn covariance(&self) -> DMatrix<f64> {
        halt::spend(self.root.len());
        &self.root * self.root.transpose()
    }

    /// With up to so many times its variance across each of these walls: all of that for one that is within a width.
    pub fn widened(&self, walls: &[DVector<f64>], factor: f64) -> Self {
        let (covariance, mut wider) = (self.covariance(), self.covariance());
        for wall in walls {
            let along = &covariance * wall;
            wider.ger((factor - 1.0) / wall.dot(&along).max(1.0), &along, &along, 1.0);
        }
        Self::new(self.centre.clone(), wider).unwrap_or_else(|| self.clone())
    }

    /// Its marginal on all but the first of these orthonormal columns.
    pub fn across(&self, turn: &DMatrix<f64>) -> Option<Self> {
        let rest = turn.columns(1, turn.ncols() - 1);
        Self::new(rest.tr_mul(&self.centre), rest.tr_mul(&self.covariance()) * rest)
    }

    /// Of the root's determinant.
    pub fn log_size(&self) -> f64 {
        self.root.diagonal().iter().map(|own| own.ln()).sum()
    }

    /// From standard ones. Each is a row.
    pub fn points(&self, standard: &DMatrix<f64>) -> DMatrix<f64> {
        halt::spend(standard.len());
        let mut points = standard * self.root.transpose();
        points.column_iter_mut().zip(&self.centre).for_each(|(mut column, &centre)| column.add_scalar_mut(centre));
        points
    }

    /// Mahalanobis's squared distance of each row.
    pub fn distances(&self, points: &DMatrix<f64>) -> Vec<f64> {
        let mut gaps = points.transpose();
        for mut gap in gaps.column_iter_mut() {
            halt::spend(self.root.len());
            gap -= &self.centre;
            self.root.solve_lower_triangular_mut(&mut gap);
        }
        gaps.column_iter().map(|own| own.norm_squared()).collect()
    }

    /// With as few directions of their own as leave so much variance in the logarithm of a weight. Its shares are still to be set.
    pub fn component(&self, axes: &[usize], tolerance: f64) -> Option<Component> {
        let (covariance, size) = (self.covariance(), self.centre.len());
        let widths = covariance.diagonal().map(f64::sqrt);
        let with_scales = |scales: DVector<f64>| {
            let scaled =
                DMatrix::from_fn(size, size, |row, column| covariance[(row, column)] / (scales[row] * scales[column]));
            let is_round = 0.5 * (&scaled - DMatrix::identity(size, size)).norm_squared() < tolerance;
            let mut pairs = if is_round { Vec::new() } else { eigenpairs(scaled)? };
            let (bulk, mut lost) = (pairs.get(size / 2).map_or(1.0, |own| own.0), 0.0);
            let oddness = |variance: f64| 0.5 * (variance / bulk).ln().powi(2);
            pairs.sort_by(|a, b| oddness(a.0).total_cmp(&oddness(b.0)));
            pairs.retain(|own| {
                lost += oddness(own.0);
                lost >= tolerance
            });
            pairs.sort_by(|a, b| b.0.total_cmp(&a.0));
            let stretches = Vec::from_iter(pairs.iter().map(|own| (own.0 / bulk).sqrt()));
            let centre = self.centre.iter().zip(&widths).map(|(&own, &width)| snapped(own, width)).collect();
            let scales = (scales * bulk.sqrt()).data.into();
            let mirrors = mirrors_to(pairs.into_iter().map(|own| own.1));
            let is_sound = !lost.is_nan() && stretches.iter().all(|own| own.is_normal());
            is_sound.then(|| Component {
                axes: axes.to_vec(),
                core: 0.0,
                skirt: None,
                centre,
                stretches,
                mirrors,
                scales,
            })
        };
        let scaled = with_scales(widths.clone());
        let may_do_better =
            scaled.as_ref().is_none_or(|own| own.mirrors.len() > 1) && widths.max() < LIKE_WIDTHS * widths.min();
        let unscaled = may_do_better.then(|| with_scales(DVector::repeat(size, 1.0))).flatten();
        scaled.into_iter().chain(unscaled).min_by_key(|own| own.mirrors.len())
    }
}
