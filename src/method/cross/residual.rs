//! The estimate: the surrogate's integral, plus the mean of what it leaves at random points.
//!
//! The points owe nothing to the fit, so this has no bias however poor that is. Its error is their replicates' scatter.

use std::sync::Arc;

use super::surrogate::{Draw, Surrogate};
use crate::graph::Binning;
use crate::method::aim::{COMPARED_AT_ONCE, points_to_compare};
use crate::method::context::{Context, Outcome, Plan};
use crate::method::witness::{Claim, Sighting};
use crate::record::{Transient, stored};
use crate::sampling::{Coordinate, power_of_two_below};
use crate::stats::{Bin, Moments, Spread, Sum, Summary, finite_or_zero, quadrature};

/// The usual number of points comes in at least so many replicates. A residual is skewed, and few would understate it.
const REPLICATES: u64 = 24;
/// A pole that is not along an axis stays in the residual, whose variance may then be infinite (blind spots).
const UNMET_AT_A_POLE: f64 = 2.0;
/// A step has at most one in so many of the points so far, which keeps the driver's work small beside it.
const POINTS_PER_STEP_POINT: u64 = 32;

#[derive(Clone)]
struct Output {
    integral: f64,
    /// Of the integrand and of its residual over the density, and of the replicates' mean residuals.
    samples: Moments,
    residuals: Moments,
    means: Moments,
    /// The point with the largest residual.
    worst: Option<Arc<Sighting>>,
}
stored!(Output { integral: "integral", samples: "samples", residuals: "residuals", means: "means", worst: "worst" });

#[derive(Clone)]
pub struct Residual {
    pub surrogate: Arc<Surrogate>,
    /// A replicate's points of each component.
    length: usize,
    results: usize,
    has_pole: bool,
    outputs: Vec<Output>,
    draw: Transient<Draw>,
}
stored!(Residual {
    surrogate: "surrogate",
    length: "length",
    results: "results",
    has_pole: "has_pole",
    outputs: "outputs",
    draw: "draw"
});

/// What the results' values stand for in the outputs that follow them: a scaled sum for each covariance.
fn with_pairs<T: Clone>(context: &Context, mut results: Vec<T>, join: impl Fn([&T; 2], [f64; 2]) -> T) -> Vec<T> {
    let scales = &context.problem.params[context.problem.shape.first_scale..];
    for row in (0..results.len()).filter(|_| context.problem.shape.covariance) {
        (0..row)
            .for_each(|column| results.push(join([&results[row], &results[column]], [scales[row], scales[column]])));
    }
    results
}

impl Residual {
    pub fn new(context: &Context, surrogate: Arc<Surrogate>) -> Self {
        let (shape, components) = (&context.problem.shape, surrogate.components.len() as u64);
        let each = (points_to_compare(context).min(context.remaining) / REPLICATES)
            .min(COMPARED_AT_ONCE)
            .min(context.most_walkers());
        let integrals = with_pairs(context, surrogate.integrals(shape.results), |[a, b], [s, t]| s * a + t * b);
        let output = |output: usize| {
            let integral = integrals.get(output).copied().unwrap_or(0.0);
            Output { integral, samples: Moments::EMPTY, residuals: Moments::EMPTY, means: Moments::EMPTY, worst: None }
        };
        let has_pole = context.survey.has_pole && context.axes() > 1;
        let (length, outputs) = (power_of_two_below(each / components).max(1) as usize, 0..shape.program.width());
        Self {
            surrogate,
            length,
            results: shape.results,
            has_pole,
            outputs: outputs.map(output).collect(),
            draw: Transient::default(),
        }
    }

    pub fn points(&self) -> u64 {
        self.outputs[0].samples.count
    }

    /// A step towards so many more points.
    pub fn plan(&mut self, context: &mut Context, points: u64) -> Option<Plan> {
        let each = (self.length * self.surrogate.components.len()) as u64;
        let most = COMPARED_AT_ONCE.max(self.points() / POINTS_PER_STEP_POINT).min(context.most_walkers());
        let most = if context.problem.shape.program.is_closure() { most.min(context.round) } else { most };
        let least = if self.points() == 0 { 2 } else { 1 };
        let count = points.min(most).div_ceil(each).max(least).min(context.remaining / each);
        let draw = (count >= least).then(|| self.surrogate.draw(context, count as usize, self.length))?;
        let walk = context.walk_with_entries(&draw.points);
        self.draw.0 = Some(draw.into());
        Some(Plan::Measure(walk))
    }

    pub fn absorb(&mut self, context: &Context, outcome: &Outcome) {
        let Some(draw) = self.draw.0.take() else { return };
        let (count, results) = (draw.densities.len(), context.problem.shape.results);
        let join = |[a, b]: [&Vec<f64>; 2], [s, t]: [f64; 2]| a.iter().zip(b).map(|(a, b)| s * a + t * b).collect();
        let expected = with_pairs(context, draw.expected.clone(), join);
        let (rows, entries) = outcome.values.split_at(context.problem.shape.program.outputs.len());
        self.absorb_bins(&context.problem.shape.program.binning, &draw, entries);
        for (index, (output, row)) in self.outputs.iter_mut().zip(rows).enumerate() {
            let residuals = Vec::from_iter(draw.weigh(row, expected.get(index), 0..count));
            let replicates = residuals.chunks(self.length * self.surrogate.components.len());
            let means = Moments::of(replicates.map(|own| own.iter().map(|value| value / own.len() as f64).sum()));
            let all = Moments::of(residuals.iter().copied());
            if let Some(worst) = residuals.iter().position(|own| own.abs() == all.peak())
                && index < results
                && all.peak() > output.residuals.peak()
            {
                let point = draw.points.iter().map(|row| row[worst]).collect();
                let values = outcome.values[..results].iter().map(|row| finite_or_zero(row[worst])).collect();
                output.worst = Some(Sighting::new(point, values, 1.0 / draw.densities[worst]).into());
            }
            output.samples.merge(&Moments::of(draw.weigh(row, None, 0..count)), Spread::AboutMean);
            output.residuals.merge(&all, Spread::AboutMean);
            output.means.merge(&means, Spread::AboutMean);
        }
    }

    /// The surrogate explains nothing of a bin.
    fn absorb_bins(&mut self, binning: &Binning, draw: &Draw, entries: &[Vec<f64>]) {
        let (length, mut first) =
            (self.length * self.surrogate.components.len(), self.outputs.len() - binning.all_bins());
        for (&count, entries) in binning.bins.iter().zip(entries.chunks(2 * binning.entries_each().max(1))) {
            for points in (0..draw.densities.len()).step_by(length).map(|start| start..start + length) {
                let mut bins = vec![Bin::EMPTY; count];
                for entry in entries.chunks(2) {
                    let hits = draw.weigh(&entry[0], None, points.clone()).zip(&entry[1][points.clone()]);
                    hits.filter(|&(value, &bin)| value != 0.0 && bin >= 0.0)
                        .for_each(|(value, &bin)| bins[bin as usize].add(value, None));
                }
                for (output, bin) in self.outputs[first..].iter_mut().zip(bins) {
                    let own = bin.moments(length as u64, Spread::AboutMean);
                    output.samples.merge(&own, Spread::AboutMean);
                    output.residuals.merge(&own, Spread::AboutMean);
                    let mean = Moments { low: own.mean, high: own.mean, abs_mean: own.mean.abs(), spread: 0.0, ..own };
                    output.means.merge(&Moments { count: 1, nonzero: own.nonzero.min(1), ..mean }, Spread::AboutMean);
                }
            }
            first += count;
        }
    }

    /// Each result's worst point.
    pub fn suspects(&self) -> Vec<Sighting> {
        let worst = self.outputs.iter().filter_map(|output| output.worst.as_deref().cloned());
        worst.map(|own| Sighting { volume: own.volume / self.points() as f64, ..own }).collect()
    }

    /// Takes the surrogate from these values. Where there is none, the mean stands in, which adds nothing to the error either.
    pub fn subtract(&self, points: &[Vec<Coordinate>], values: &mut [Vec<f64>]) {
        self.surrogate.subtract(points, values);
        for (row, output) in values.iter_mut().zip(&self.outputs).filter(|_| self.surrogate.cores.is_empty()) {
            row.iter_mut().for_each(|value| *value -= output.residuals.mean);
        }
    }

    /// Of a result's residual.
    fn sum(&self, result: usize) -> Sum {
        Sum::of_region(&self.outputs[result].residuals, Spread::AboutMean, 1.0)
    }

    pub fn summaries(&self) -> Vec<Summary> {
        let summary = |(index, output): (usize, &Output)| {
            let (mut samples, left) = (Sum::of_region(&output.samples, Spread::AboutMean, 1.0), self.sum(index));
            // A tail that the surrogate has taken up is no longer one.
            if left.outlier_share() < samples.outlier_share() {
                (samples.outlier, samples.scatter, samples.sigma) = (left.outlier, left.scatter, left.sigma);
            }
            let replicates = Sum::of_region(&output.means, Spread::AboutMean, 1.0);
            // Where a few points carry the residual, as many may have been missed.
            let unmet = if self.has_pole { UNMET_AT_A_POLE } else { left.outlier_share().sqrt() };
            let sigma = quadrature(replicates.sigma, unmet * left.outlier);
            let (value, freedom) = (output.integral + replicates.value, output.means.count as f64 - 1.0);
            let Moments { low, mean, high, .. } = output.residuals;
            Summary { value, sigma, freedom, samples, largest: (high - mean).max(mean - low) }
        };
        self.outputs.iter().enumerate().filter(|_| self.points() > 0).map(summary).collect()
    }

    pub fn claims(&self) -> Vec<Claim> {
        let claim = |own: Summary| Claim {
            value: own.value,
            abs: own.samples.abs.max(own.value.abs()),
            error: 2.0 * own.sigma,
        };
        self.summaries().into_iter().take(self.results).map(claim).collect()
    }
}
