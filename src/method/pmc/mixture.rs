//! A mixture of Student's t components over the unit cube, and its fit to weighted points.

use crate::explore::Rows;
use crate::record::stored;
use crate::sampling::philox::Stream;
use crate::stats::student_component::Factored;
use crate::stats::triangle::{Triangle, dot};
use crate::stats::weights::resample;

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

impl Component {
    pub fn factored(&self) -> Factored<'_> {
        Factored::new(&self.mean, &self.covariance)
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

/// Components around well-separated points of high weight (k-means++), each as wide as the whole cloud shared among them.
pub fn seed(rows: &[Vec<f64>], weights: &[f64], count: usize, stream: Stream) -> Vec<Component> {
    let (axes, total) = (rows.len(), weights.iter().sum::<f64>());
    let spread = |row: &Vec<f64>| {
        row.iter().zip(weights).map(|(z, weight)| weight * z.powi(2)).sum::<f64>() / total
            - (dot(row, weights) / total).powi(2)
    };
    let spreads = Vec::from_iter(rows.iter().map(spread));
    let covariance = Triangle::from_fn(axes, |i, j| if i == j { 0.5 * spreads[i] + LEAST_VARIANCE } else { 0.0 });
    let mut distances = vec![f64::MAX.sqrt(); weights.len()];
    let pick = |index: usize| {
        let odds: Vec<f64> =
            weights.iter().zip(&distances).map(|(weight, distance)| weight * (distance + f64::EPSILON)).collect();
        let chosen = resample(&odds, 1, stream.unit(index as u32, 0))[0];
        let (mean, mut squares) = (Vec::from_iter(rows.iter().map(|row| row[chosen])), vec![0.0; odds.len()]);
        for (row, mean) in rows.iter().zip(&mean) {
            squares.iter_mut().zip(row).for_each(|(sum, z)| *sum += (z - mean).powi(2));
        }
        distances.iter_mut().zip(squares).for_each(|(distance, own)| *distance = distance.min(own));
        Component { weight: 1.0 / count as f64, mean, covariance: covariance.clone() }
    };
    (0..count).map(pick).collect()
}

/// One step of expectation-maximisation. Each component's old shape counts as a few points, so that none collapses.
pub fn refit(components: &[Component], rows: &[Vec<f64>], weights: &[f64]) -> Vec<Component> {
    let kept =
        |row: &[f64]| Vec::from_iter(row.iter().zip(weights).filter(|own| *own.1 > LEAST_WEIGHT).map(|own| *own.0));
    let (axes, rows, weights): (_, Rows, _) = (rows.len(), rows.iter().map(|row| kept(row)).collect(), kept(weights));
    let factored: Vec<Factored> = components.iter().map(Component::factored).collect();
    let (mut claims, mut totals) = (vec![vec![0.0; weights.len()]; components.len()], vec![0.0; weights.len()]);
    for ((claims, own), component) in claims.iter_mut().zip(&factored).zip(components) {
        own.add_densities(&rows, component.weight, claims);
        totals.iter_mut().zip(claims).for_each(|(total, claim)| *total += *claim);
    }
    let of_component = |(mut parts, own): (Vec<f64>, &Factored)| {
        for ((part, total), weight) in parts.iter_mut().zip(&totals).zip(&weights) {
            *part = if *part > LEAST_CLAIM * total { weight * *part / total } else { 0.0 };
        }
        let (mean, covariance) = own.moments(&rows, &parts);
        (Component { weight: parts.iter().sum(), mean, covariance }, dot(&parts, &parts))
    };
    let (sums, squares): (Vec<Component>, Vec<f64>) = claims.into_iter().zip(&factored).map(of_component).unzip();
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
