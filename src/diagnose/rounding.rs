//! The rounding error of an estimate: a floor, and what the audit or the error analysis found.

use crate::explore::Survey;
use crate::graph::{Op, Precision};
use crate::problem::Problem;
use crate::stats::quadrature;

/// As parts of ∫|f|. The first two cover the sums' own roundings. WGSL has no twin in f64 to check it by.
const F32_FLOOR: f64 = f32::EPSILON as f64;
const F64_FLOOR: f64 = 16.0 * f64::EPSILON;
const WGSL_FLOOR: f64 = 16.0 * F32_FLOOR;
/// A part beyond f64's range has a logarithm of over 700, whose rounding is so many of the part's own.
const WIDE_FLOOR: f64 = 700.0 * f64::EPSILON;
/// Each derivative has so many times the rounding of the one before, or with special functions the second (conformance tests).
const PER_DERIVATIVE: [f64; 2] = [2.0, 64.0];
/// With a larger bias, half of f32's digits are gone, and no step is kept in it.
pub const GROSS: f64 = 1e-3;

/// A closure's constants are rounded too, and that is a bias of about its values' noise (black-box tests).
const BIAS_PER_NOISE: f64 = 4.0;
/// Rounding to f32 leaves a noise of at least 1.7e-8, which a few values can understate.
const SINGLE_NOISE: f64 = 2e-9;

/// Whether a closure computes in f32, or worse.
pub fn is_single(survey: &Survey) -> bool {
    survey.noise.is_some_and(|noise| noise > SINGLE_NOISE)
}

pub fn floor(problem: &Problem, survey: &Survey, precision: Precision) -> f64 {
    let least = match precision {
        Precision::F32 if problem.shape.program.wgsl().is_some() => {
            // The rounding of a logarithm is a part of the value.
            WGSL_FLOOR.max(F32_FLOOR * problem.log_unit().map_or(0.0, |log| (log - problem.log_volume).abs()))
        }
        Precision::F64 if problem.shape.is_wide => WIDE_FLOOR,
        Precision::F64 if !is_single(survey) => F64_FLOOR,
        _ => F32_FLOOR,
    };
    least.max(problem.roundings() * f64::EPSILON).max(BIAS_PER_NOISE * survey.noise.unwrap_or(0.0))
}

/// As a part of ∫|f|: what an output has beyond the floor, if it is a derivative.
pub fn of_a_derivative(problem: &Problem, output: usize) -> f64 {
    let place = (output / problem.shape.values).checked_sub(1);
    let Some(by) = place.and_then(|place| problem.definition.derivatives.get(place)) else { return 0.0 };
    let is_fit = |op: Op| matches!(op, Op::Piecewise(_) | Op::Special(_));
    let has_fits = problem.plain.program.graph.nodes.iter().any(|node| is_fit(node.op));
    F64_FLOOR * PER_DERIVATIVE[usize::from(has_fits)].powi(by.len() as i32)
}

/// The bias of one output and its standard error, as parts of ∫|f|.
#[derive(Debug, Clone, Copy, Default)]
pub struct Bias {
    pub mean: f64,
    pub error: f64,
}

impl Bias {
    pub fn size(self) -> f64 {
        quadrature(self.mean, self.error)
    }
}

/// The points taken in one precision and, once it has been made, each result's error by the analysis.
#[derive(Clone, Default)]
pub struct Analysed {
    pub points: u64,
    pub errors: Option<Vec<f64>>,
}

/// Over all the estimate's steps, each weighed by its points.
#[derive(Clone, Default)]
pub struct Rounding {
    pub floor: f64,
    pub biases: Vec<Bias>,
    pub single: Analysed,
    pub double: Analysed,
}

impl Rounding {
    /// The points in the estimate.
    pub fn points(&self) -> u64 {
        self.single.points + self.double.points
    }

    pub fn of(&mut self, precision: Precision) -> &mut Analysed {
        if precision == Precision::F32 { &mut self.single } else { &mut self.double }
    }

    pub fn add(&mut self, floor: f64, points: u64, precision: Precision, biases: &[Bias]) {
        self.of(precision).points += points;
        self.floor += floor * points as f64;
        self.biases.resize(self.biases.len().max(biases.len()), Bias::default());
        for (total, Bias { mean, error }) in self.biases.iter_mut().zip(biases) {
            *total =
                Bias { mean: total.mean + mean * points as f64, error: quadrature(total.error, error * points as f64) };
        }
    }

    /// As a part of ∫|f|. The audit and the analysis may have seen the same thing, so the larger counts.
    pub fn relative(&self, output: usize) -> f64 {
        let analysed = |own: &Analysed| Some(own.points as f64 * own.errors.as_ref()?.get(output)?);
        let analysed = [&self.single, &self.double].into_iter().filter_map(analysed).sum();
        let found = self.biases.get(output).map_or(0.0, |bias| bias.size()).max(analysed);
        quadrature(self.floor, found) / self.points().max(1) as f64
    }
}
