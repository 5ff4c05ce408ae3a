//! A mixture of Student's t components over the unit cube, and its fit to weighted points.

use std::f64::consts::PI;

use crate::graph::Op;
use crate::record::stored;
use crate::sampling::philox::Stream;
use crate::stats::triangle::{Triangle, dot};
use crate::stats::weights::resample;

/// Even, so that χ² is the logarithm of a product of uniform numbers.
pub const FREEDOM: usize = 6;
/// The scale matrix, over the covariance, that best covers a normal target.
const SCALE: f64 = 0.85;
/// These are from the race. Two components become one if that costs less than this, in nats for each axis.
const MERGE_LOSS: f64 = 0.04;
/// A first component has at least this variance.
const LEAST_VARIANCE: f64 = 1e-3;
/// A fit passes over points with less of the largest weight, and claims on less of a point. It drops components with
/// less of the whole.
const LEAST_WEIGHT: f64 = 1e-4;
const LEAST_CLAIM: f64 = 0.01;
const LEAST_COMPONENT: f64 = 1e-5;

#[derive(Clone)]
pub struct Component {
    pub weight: f64,
    pub mean: Vec<f64>,
    pub covariance: Triangle,
}
stored!(Component { weight: "weight", mean: "mean", covariance: "covariance" });

/// A component, ready to draw from and to evaluate.
pub struct Factored<'a> {
    pub mean: &'a [f64],
    pub root: Triangle,
    pub inverse_root: Triangle,
    /// The density at the mean.
    pub height: f64,
}

impl Component {
    pub fn factored(&self) -> Factored<'_> {
        let mut root = self.covariance.cholesky();
        root.entries.iter_mut().for_each(|entry| *entry *= SCALE.sqrt());
        let (axes, nu) = (self.mean.len() as f64, FREEDOM as f64);
        let log_height = libm::lgamma((nu + axes) / 2.0)
            - libm::lgamma(nu / 2.0)
            - axes / 2.0 * (nu * PI).ln()
            - root.log_determinant();
        Factored { mean: &self.mean, inverse_root: root.inverse(), root, height: log_height.exp() }
    }

    fn gap(&self, point: &[f64]) -> Vec<f64> {
        point.iter().zip(&self.mean).map(|(z, mean)| z - mean).collect()
    }

    /// The one component with the moments of both, and the information lost (Runnalls 2007).
    fn merged(&self, other: &Self) -> (Self, f64) {
        let weight = self.weight + other.weight;
        let (share, gap) = (other.weight / weight, self.gap(&other.mean));
        let mut covariance = Triangle::from_fn(gap.len(), |i, j| {
            (1.0 - share) * self.covariance.row(i)[j] + share * other.covariance.row(i)[j]
        });
        covariance.add_outer(&gap, share * (1.0 - share));
        let merged = Self {
            weight,
            mean: self.mean.iter().zip(&gap).map(|(mean, gap)| mean + share * gap).collect(),
            covariance,
        };
        let entropy = |component: &Self| component.weight * component.covariance.cholesky().log_determinant();
        // Relative to the root of the weight, so that a small peak of its own is not swallowed.
        let loss = (entropy(&merged) - entropy(self) - entropy(other)) / self.weight.min(other.weight).sqrt();
        (merged, loss)
    }
}

impl Factored<'_> {
    pub fn density(&self, point: &[f64], gap: &mut [f64]) -> f64 {
        gap.iter_mut().zip(point).zip(self.mean).for_each(|((gap, z), mean)| *gap = z - mean);
        let distance: f64 = (0..gap.len()).map(|row| dot(self.inverse_root.row(row), gap).powi(2)).sum();
        self.height / (1.0 + distance / FREEDOM as f64).sqrt().powi((FREEDOM + gap.len()) as i32)
    }

    /// From a uniform number for each axis and `FREEDOM / 2` more.
    pub fn draw(&self, uniform: &[f64]) -> Vec<f64> {
        let (own, shared) = uniform.split_at(self.mean.len());
        let stretch = (-0.5 * FREEDOM as f64 / shared.iter().product::<f64>().ln()).sqrt();
        let normal: Vec<f64> = own.iter().map(|&u| Op::NormInv.apply(&[u, 1.0 - u]).unwrap_or(0.0) * stretch).collect();
        self.mean.iter().enumerate().map(|(row, mean)| mean + dot(self.root.row(row), &normal)).collect()
    }
}

/// Components around well-separated points of high weight (k-means++), each as wide as the whole cloud shared among them.
pub fn seed(points: &[Vec<f64>], weights: &[f64], count: usize, stream: Stream) -> Vec<Component> {
    let (axes, total) = (points[0].len(), weights.iter().sum::<f64>());
    let average = |of: &dyn Fn(&[f64]) -> f64| {
        points.iter().zip(weights).map(|(point, weight)| weight * of(point)).sum::<f64>() / total
    };
    let spreads: Vec<f64> =
        (0..axes).map(|axis| average(&|z| z[axis].powi(2)) - average(&|z| z[axis]).powi(2)).collect();
    let covariance = Triangle::from_fn(axes, |i, j| if i == j { 0.5 * spreads[i] + LEAST_VARIANCE } else { 0.0 });
    let mut distances = vec![f64::MAX.sqrt(); points.len()];
    let pick = |index: usize| {
        let odds: Vec<f64> =
            weights.iter().zip(&distances).map(|(weight, distance)| weight * (distance + f64::EPSILON)).collect();
        let mean = points[resample(&odds, 1, stream.unit(index as u32, 0))[0]].clone();
        for (distance, point) in distances.iter_mut().zip(points) {
            *distance = distance.min(point.iter().zip(&mean).map(|(z, mean)| (z - mean).powi(2)).sum());
        }
        Component { weight: 1.0 / count as f64, mean, covariance: covariance.clone() }
    };
    (0..count).map(pick).collect()
}

/// One step of expectation-maximisation. Each component's old shape counts as a few points, so that none collapses.
pub fn refit(components: &[Component], points: &[Vec<f64>], weights: &[f64]) -> Vec<Component> {
    let axes = points[0].len();
    let factored: Vec<Factored> = components.iter().map(Component::factored).collect();
    let empty = Component { weight: 0.0, mean: vec![0.0; axes], covariance: Triangle::from_fn(axes, |_, _| 0.0) };
    let (mut sums, mut squares) = (vec![empty; components.len()], vec![0.0; components.len()]);
    let (mut gaps, mut claims) = (vec![vec![0.0; axes]; components.len()], vec![0.0; components.len()]);
    for (point, &weight) in points.iter().zip(weights).filter(|pair| *pair.1 > LEAST_WEIGHT) {
        for (k, claim) in claims.iter_mut().enumerate() {
            *claim = components[k].weight * factored[k].density(point, &mut gaps[k]);
        }
        let total: f64 = claims.iter().sum();
        for k in (0..claims.len()).filter(|&k| claims[k] > LEAST_CLAIM * total) {
            let part = weight * claims[k] / total;
            sums[k].weight += part;
            squares[k] += part * part;
            sums[k].mean.iter_mut().zip(&gaps[k]).for_each(|(sum, gap)| *sum += part * gap);
            sums[k].covariance.add_outer(&gaps[k], part);
        }
    }
    let total: f64 = sums.iter().map(|sum| sum.weight).sum();
    if !total.is_normal() {
        return components.to_vec();
    }
    let update = |((old, sum), square): ((&Component, Component), f64)| {
        let size = sum.weight.powi(2) / square;
        let trust = size / (size + 2.0 * axes as f64);
        let shift: Vec<f64> = sum.mean.iter().map(|sum_of_gaps| sum_of_gaps / sum.weight).collect();
        let seen = |i: usize, j: usize| sum.covariance.row(i)[j] / sum.weight - shift[i] * shift[j];
        let covariance = Triangle::from_fn(axes, |i, j| trust * seen(i, j) + (1.0 - trust) * old.covariance.row(i)[j]);
        let mean = old.mean.iter().zip(&shift).map(|(mean, shift)| mean + shift * size / (size + 1.0)).collect();
        Component { weight: sum.weight / total, mean, covariance }
    };
    components
        .iter()
        .zip(sums)
        .zip(squares)
        .filter(|((_, sum), _)| sum.weight > LEAST_COMPONENT * total)
        .map(update)
        .collect()
}

/// Joins components that say the same thing: every one is paid for at every sample.
pub fn simplify(components: &mut Vec<Component>) {
    loop {
        let pairs = (0..components.len()).flat_map(|second| (0..second).map(move |first| (first, second)));
        let best = pairs
            .map(|(first, second)| (first, second, components[first].merged(&components[second])))
            .min_by(|a, b| a.2.1.total_cmp(&b.2.1));
        let Some((first, second, (merged, _))) =
            best.filter(|best| best.2.1 < MERGE_LOSS * components[0].mean.len() as f64)
        else {
            return;
        };
        components[first] = merged;
        components.swap_remove(second);
    }
}
