//! What a run gives back.

mod grid;
mod json;
mod text;

pub use grid::Grid;
use serde::{Deserialize, Serialize};

use crate::backend::DeviceInfo;
use crate::graph::Precision;
use crate::method::{ChainReport, Iteration, Method};
use crate::stats::{Consistency, Warning};

/// The result of an integral.
///
/// It displays as the value and its error, rounded to the digits that mean something.
///
/// ```
/// let estimate = montegrate::Integral::new("[x, x^2]").over("x", 0.0, 1.0).seed(1).run()?;
/// assert!((estimate.value - 0.5).abs() < 5.0 * estimate.error);
/// assert!((estimate.results[1].value - 1.0 / 3.0).abs() < 5.0 * estimate.results[1].error);
/// assert!(estimate.warnings.is_empty());
/// # Ok::<(), montegrate::Error>(())
/// ```
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Estimate {
    /// The integral or, for an array, its first element; or the real part of that.
    pub value: f64,
    /// Its 1σ error, rounding included.
    pub error: f64,
    /// Every result in full: one, unless the integrand is an array.
    pub results: Vec<Quantity>,
    /// Whether the integrand is an array.
    pub is_array: bool,
    /// Whether it is complex. `results` then has the real and the imaginary part of each element, one after the other.
    #[serde(default)]
    pub is_complex: bool,
    /// Reasons to doubt the result. Read them before you trust the error.
    pub warnings: Vec<Warning>,
    /// Choices that the run made, such as a move to f64.
    pub notes: Vec<String>,
    /// Evaluations of the integrand, warm-up included.
    pub evaluations: u64,
    /// The time from parsing to the result.
    pub seconds: f64,
    /// The method that ran. It is `Auto` only if none did, since all the terms of a sum were added up.
    pub method: Method,
    /// Where it ended.
    pub device: DeviceInfo,
    /// The precision it ended in.
    pub precision: Precision,
    /// The seed that repeats it.
    pub seed: u64,
    /// Why it ended.
    pub stop: Stop,
    /// Whether the error is within the tolerance, if there was one.
    pub tolerance_met: Option<bool>,
    /// The level of the results' intervals.
    pub confidence: Option<f64>,
    /// Whether the iterations agree, where there were several.
    pub consistency: Option<Consistency>,
    /// Each iteration's own estimate. A sweep's rows leave it empty.
    pub iterations: Vec<Iteration>,
    /// The running estimate of the first result. A sweep's rows leave it empty.
    pub trace: Vec<TracePoint>,
    /// How many values were NaN or infinite, and counted as 0.
    pub nonfinite: u64,
    /// The statistical covariance of the results, on request.
    pub covariance: Option<Vec<Vec<f64>>>,
    /// One for each that was asked for.
    pub histograms: Vec<Histogram>,
    /// The trained VEGAS map. A sweep's rows leave it out.
    pub grid: Option<Grid>,
    /// Weighted points, on request.
    pub points: Option<Points>,
    /// Unweighted points, on request.
    #[serde(default)]
    pub events: Option<Events>,
    /// Where the method put its points, on request.
    pub sketch: Option<Sketch>,
    /// For a mean under a weight, how the chains behaved.
    pub chains: Option<ChainReport>,
    /// From `smc`, the integral of the weight.
    pub weight_integral: Option<Quantity>,
    /// From `smc`, the logarithm of that integral's size, which is in range where the integral is not.
    pub log_weight_integral: Option<Quantity>,
    /// For an integrand that gives its logarithm, that of the integral's size. It is in range where `value` is 0 or infinite.
    #[serde(default)]
    pub log_value: Option<f64>,
    /// Its 1σ error, which is the integral's relative error.
    #[serde(default)]
    pub log_error: Option<f64>,
    /// One for each that was asked for.
    #[serde(default)]
    pub derivatives: Vec<Derivative>,
}

/// A derivative of the integral by parameters, from the same points.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Derivative {
    /// One parameter, or two.
    pub by: Vec<String>,
    /// That of the first result.
    pub value: f64,
    /// Its 1σ error.
    pub error: f64,
    /// That of each of [`Estimate::results`].
    pub results: Vec<Quantity>,
    /// For an integrand that gives its logarithm, the derivative over the integral, which for one parameter is that of
    /// `log_value`. Its error holds however the two are correlated.
    pub relative: Option<Quantity>,
}

/// A number and its error. It displays like an [`Estimate`].
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Quantity {
    /// The estimate.
    pub value: f64,
    /// The 1σ error: the next two in quadrature.
    pub error: f64,
    /// The part due to sampling, with Student's factor. For `midpoint`, the change from a coarser grid, and for
    /// `cubature`, what its null rules give.
    pub statistical_error: f64,
    /// The part due to rounding.
    pub rounding_error: f64,
    /// The interval at the confidence that was asked for.
    pub interval: Option<[f64; 2]>,
    /// The true value, if it is known.
    pub exact: Option<f64>,
}

/// Why a run ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Stop {
    /// Its budget was spent.
    Samples,
    /// It met its tolerance.
    Tolerance,
    /// Its time was up.
    Time,
    /// Rounding had become larger than both the statistical error and the tolerance.
    Rounding,
    /// It was cancelled.
    Interrupted,
    /// The integral could not be told from 0, so that its relative tolerance was out of reach.
    #[serde(rename = "near-zero")]
    NearZero,
    /// The integrand does not fall off towards an infinite limit, so that no number of samples meets a tolerance.
    Divergent,
    /// A rule could get no nearer to the tolerance, though most of the budget was left.
    Stalled,
}

/// The running estimate after so many evaluations.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TracePoint {
    /// Evaluations so far, warm-up included.
    pub evaluations: u64,
    /// The estimate then.
    pub value: f64,
    /// Its error.
    pub error: f64,
}

/// The integral, split by the value of a formula.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Histogram {
    /// What was binned.
    pub formula: String,
    /// The bins' edges.
    pub edges: Vec<f64>,
    /// The integral over each bin.
    pub values: Vec<f64>,
    /// Their 1σ errors.
    pub errors: Vec<f64>,
}

/// Points drawn as the method draws them. Each result's weights add up to an estimate of its integral.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Points {
    /// The variables' names.
    pub variables: Vec<String>,
    /// For each point, the variables' values.
    pub coordinates: Vec<Vec<f64>>,
    /// For each point, a weight for each result.
    pub weights: Vec<Vec<f64>>,
}

/// Independent points whose density follows the size of the integrand.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Events {
    /// The variables' names.
    pub variables: Vec<String>,
    /// For each event, the variables' values.
    pub coordinates: Vec<Vec<f64>>,
    /// For each event 1, or -1 where the integrand is negative; or more in size for the few that pass the ceiling.
    pub weights: Vec<f64>,
    /// The part of the points tried that became events.
    pub efficiency: f64,
}

impl Events {
    /// How many have a weight above 1 in size.
    pub fn overweight(&self) -> usize {
        self.weights.iter().filter(|weight| weight.abs() > 1.0).count()
    }
}

/// What a picture of the sampling needs, on the first two variables.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Sketch {
    /// One name or two.
    pub variables: Vec<String>,
    /// Typical points. With one variable, the second coordinate means nothing.
    pub points: Vec<[f64; 2]>,
    /// Lines of the VEGAS grid, MISER's cells or the mixture's components.
    pub outlines: Vec<Vec<[f64; 2]>>,
}

/// A number times the exponential of another, which may by itself be out of range.
pub(crate) fn in_unit(number: f64, log_unit: f64) -> f64 {
    (number.abs().ln() + log_unit).exp().copysign(number)
}

impl Quantity {
    pub(crate) fn new(value: f64, statistical_error: f64, rounding_error: f64) -> Self {
        let error = crate::stats::quadrature(statistical_error, rounding_error);
        Self { value, error, statistical_error, rounding_error, interval: None, exact: None }
    }
}

impl Estimate {
    /// Multiplies the results by the exponential of this, and keeps the logarithm. Bins, weights and iterations become parts
    /// of the integral, which are in range.
    pub(crate) fn apply_unit(&mut self, log_unit: f64) {
        let (whole, scaled) = (self.results[0], |number: &mut f64| *number = in_unit(*number, log_unit));
        let log_error = crate::stats::quadrature(whole.error / whole.value.abs(), f64::EPSILON * log_unit);
        (self.log_value, self.log_error) = (Some(whole.value.abs().ln() + log_unit), Some(log_error));
        for derivative in &mut self.derivatives {
            let value = derivative.value / whole.value;
            let over = |own: fn(&Quantity) -> f64| {
                (own(&derivative.results[0]) + value.abs() * own(&whole)) / whole.value.abs()
            };
            derivative.relative =
                Some(Quantity::new(value, over(|own| own.statistical_error), over(|own| own.rounding_error)));
            [&mut derivative.value, &mut derivative.error].into_iter().for_each(scaled);
        }
        for own in self.results.iter_mut().chain(self.derivatives.iter_mut().flat_map(|own| &mut own.results)) {
            let numbers = [&mut own.value, &mut own.error, &mut own.statistical_error, &mut own.rounding_error];
            numbers.into_iter().chain(own.interval.iter_mut().flatten()).for_each(scaled);
        }
        let iterations = self.iterations.iter_mut().flat_map(|own| [&mut own.value, &mut own.error]);
        let trace = self.trace.iter_mut().flat_map(|own| [&mut own.value, &mut own.error]);
        let bins = self.histograms.iter_mut().flat_map(|own| own.values.iter_mut().chain(&mut own.errors));
        let weights = self.points.iter_mut().flat_map(|own| own.weights.iter_mut().flatten());
        iterations.chain(bins).chain(weights).for_each(|own| *own = crate::stats::ratio(*own, whole.value.abs()));
        trace.chain([&mut self.value, &mut self.error]).for_each(scaled);
        self.covariance.iter_mut().flatten().flatten().for_each(|own| *own = in_unit(*own, 2.0 * log_unit));
    }

    /// Whether the error comes from the scatter of random samples. It does for every method but `midpoint`.
    pub fn is_statistical(&self) -> bool {
        self.method.declaration().design.is_statistical()
    }
}
