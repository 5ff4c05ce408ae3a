//! Turns what the user asked for into one function on the unit cube.

mod bad_value;
mod builtins;
mod cross_check;
mod definition;
mod distribution;
mod domain;
mod importance;
mod limits;
mod rewrite;
mod singular;
mod tabulate;
mod union;
mod wgsl;

use std::sync::Arc;

pub use builtins::Builtin;
pub use definition::{Definition, Integrand, Weight};

use crate::error::{Error, Result};
use crate::graph::{Id, Precision, Program};
use crate::stats::Warning;

/// All of a problem that does not change with the values of its free parameters.
///
/// The program's outputs are the results, a scaled sum for each covariance, the histogram bins and, for an array, a
/// guide to adapt to. Its parameters are the user's, an inverse scale per result, and the control coefficients.
pub struct Shape {
    pub program: Arc<Program>,
    /// Each result, then each control, without coefficients: what they are fitted from.
    pub pilot: Option<Arc<Program>>,
    /// Where there are proposals or controls to check.
    cross_check: Option<Arc<Program>>,
    pub results: usize,
    pub is_array: bool,
    pub covariance: bool,
    /// The output that adaptive methods follow.
    pub guide: usize,
    pub controls: usize,
    /// Whether the control coefficients are still to be found.
    pub fits_controls: bool,
    pub histograms: Vec<HistogramShape>,
    pub evaluations_per_point: u64,
    /// Whether the results, and not only the histograms, can jump.
    pub jumps: bool,
    /// Whether they can be 0 on a whole region: by a jump, or as in `max(x, 0)`.
    pub is_conditional: bool,
    /// Whether what is left may be several regions.
    pub may_be_a_union: bool,
    pub warnings: Vec<Warning>,
    pub variables: Vec<(String, Id)>,
    /// For each axis, whether its variable has an infinite range.
    pub unbounded: Vec<bool>,
    /// The results before any weight or rewrite.
    pub integrand: Vec<Id>,
    /// What must be true, and what to say if it is not.
    pub guards: Vec<(Id, String)>,
    /// The part of the Jacobian that is the same everywhere; the host applies it in f64.
    factors: Vec<Id>,
    is_weighted: bool,
    exact: Vec<Id>,
    coefficients: Vec<f64>,
    /// Parameters whose values are built in.
    pinned: Vec<(usize, f64)>,
}

pub struct HistogramShape {
    pub formula: String,
    pub first_output: usize,
    pub bins: usize,
    pub range: [f64; 2],
}

/// A shape with values for its parameters.
#[derive(Clone)]
pub struct Problem {
    pub shape: Arc<Shape>,
    pub params: Vec<f64>,
    pub factor: f64,
    /// The logarithm of its size. For a mean under a weight, this alone need be in range.
    pub log_factor: f64,
    pub exact: Vec<f64>,
}

impl Problem {
    /// `known` is reused if the parameters differ only in what is data to it.
    pub fn new(definition: &Definition, known: Option<&Arc<Shape>>) -> Result<Self> {
        let params = definition.all_params()?;
        let fits = |shape: &&Arc<Shape>| shape.pinned.iter().all(|&(index, value)| params[index].1 == value);
        match known.filter(fits).map(|shape| Self::bind(shape.clone(), &params)) {
            Some(Ok(problem)) => Ok(problem),
            _ => Self::bind(Arc::new(rewrite::shape(definition, &params)?), &params),
        }
    }

    fn bind(shape: Arc<Shape>, named: &[(String, f64)]) -> Result<Self> {
        let mut params: Vec<f64> = named.iter().map(|param| param.1).collect();
        params.extend(std::iter::repeat_n(1.0, shape.results));
        params.extend(shape.coefficients.iter().cycle().take(shape.results * shape.controls));
        let graph = &shape.program.graph;
        let values = graph.evaluate(&[], &params, Precision::F64);
        if let Some((_, message)) =
            shape.guards.iter().find(|&&(holds, _)| !graph.nodes[holds].varies && values[holds] == 0.0)
        {
            return Err(Error::input(message));
        }
        let factors = shape.factors.iter().map(|&id| values[id]);
        let log_factor: f64 = factors.clone().map(|factor| factor.abs().ln()).sum();
        let factor = if log_factor == f64::NEG_INFINITY { 0.0 } else { factors.product::<f64>() };
        if !factor.is_normal() && log_factor != f64::NEG_INFINITY && !shape.is_weighted {
            return Err(Error::input("the volume of the domain is beyond the range of f64; rescale the variables"));
        }
        Ok(Self { exact: shape.exact.iter().map(|&id| values[id]).collect(), shape, params, factor, log_factor })
    }

    pub fn axes(&self) -> usize {
        self.shape.program.inputs
    }

    /// Where the inverse scales start among the parameters. The control coefficients follow them.
    pub fn first_scale(&self) -> usize {
        self.params.len() - self.shape.results * (1 + self.shape.controls)
    }

    /// The variables at a point of the unit cube.
    pub fn variables_at(&self, point: &[f64]) -> Vec<(String, f64)> {
        let values = self.shape.program.graph.evaluate(point, &self.params, Precision::F64);
        self.shape.variables.iter().map(|(name, id)| (name.clone(), values[*id])).collect()
    }
}
