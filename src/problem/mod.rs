//! Turns what the user asked for into one function on the unit cube.

mod bad_value;
mod builtins;
mod compiled;
mod cube;
mod definition;
mod distribution;
mod domain;
mod ends;
mod families;
mod frames;
mod histogram;
mod importance;
mod limits;
mod outside;
mod range;
mod regions;
mod rewrite;
mod shape;
mod tabulate;
mod union;
mod wgsl;

use std::sync::{Arc, PoisonError};

pub use builtins::Builtin;
pub use compiled::{CFunction, Compiled};
pub use definition::{Definition, Functions, Integrand, Weight};
pub use frames::{ChangeOfVariable, Frame};
pub use shape::Shape;

use crate::failure::{Failure, Result};
use crate::graph::{Id, Precision};
use crate::sampling::Coordinate;

/// A shape with values for its parameters.
#[derive(Clone)]
pub struct Problem {
    pub shape: Arc<Shape>,
    pub params: Vec<f64>,
    /// What the program's sums are multiplied by: the constant part of the Jacobian, or 1 for a mean under a weight.
    pub factor: f64,
    /// The logarithm of that part's size, and its sign. For a mean under a weight, these alone need be in range.
    pub log_volume: f64,
    pub orientation: f64,
    pub exact: Vec<f64>,
    pub control_integrals: Vec<f64>,
    pub definition: Arc<Definition>,
}

impl Problem {
    /// `known` is reused if the parameters differ only in what is data to it.
    pub fn new(definition: Definition, known: Option<&Self>) -> Result<Self> {
        Self::among(definition.into(), known.map(|known| &known.shape))
    }

    fn among<'s>(definition: Arc<Definition>, known: impl IntoIterator<Item = &'s Arc<Shape>>) -> Result<Self> {
        let (mut params, frames) = (definition.all_params()?, definition.frames());
        params.extend(frames.iter().enumerate().map(|(axis, frame)| (format!("scale of axis {axis}"), frame.scale)));
        let fits = |shape: &&Arc<Shape>| {
            frames.iter().map(|frame| &frame.power).eq(&shape.powers)
                && shape.pinned.iter().all(|&(index, value)| params[index].1 == value)
        };
        match known.into_iter().find(fits).map(|shape| Self::bind(shape.clone(), definition.clone(), &params)) {
            Some(Ok(problem)) => Ok(problem),
            _ => Self::bind(Arc::new(Shape::new(&definition, &params)?), definition, &params),
        }
    }

    /// The same problem with these frames on its infinite ranges.
    pub fn reframed(&self, frames: &[Frame]) -> Result<Self> {
        let change_of_variable = Some(ChangeOfVariable::of(frames));
        let definition = Definition { change_of_variable, ..Definition::clone(&self.definition) };
        let mut known = self.shape.relatives.scaled.lock().unwrap_or_else(PoisonError::into_inner);
        let problem = Self::among(definition.into(), known.iter())?;
        known.retain(|shape| shape.powers != problem.shape.powers);
        known.push(problem.shape.clone());
        Ok(problem)
    }

    pub fn change_of_variable(&self) -> ChangeOfVariable {
        self.definition.change_of_variable.clone().unwrap_or_default()
    }

    fn bind(shape: Arc<Shape>, definition: Arc<Definition>, named: &[(String, f64)]) -> Result<Self> {
        let mut params: Vec<f64> = named.iter().map(|param| param.1).collect();
        params.extend(std::iter::repeat_n(1.0, shape.results));
        let coefficients = shape.coefficients.iter().copied().cycle().chain(std::iter::repeat(0.0));
        params.extend(coefficients.take(shape.results * shape.controls.len()));
        let graph = &shape.program.graph;
        let values = graph.fixed_values(&params, Precision::F64);
        if let Some(broken) = shape.guards.iter().find(|guard| !graph.nodes[guard.0].varies && values[guard.0] == 0.0) {
            return Err(Failure::input(broken.1.clone()));
        }
        let [factors, exact, control_integrals] = [&shape.factors, &shape.exact, &shape.controls]
            .map(|ids| Vec::from_iter(ids.iter().map(|&id: &Id| values[id])));
        let (volume, log_volume) = (factors.iter().product::<f64>(), factors.iter().map(|part| part.abs().ln()).sum());
        let factor = match (definition.weight.is_some(), log_volume) {
            (true, f64::NEG_INFINITY) => return Err(Failure::input("the domain has no volume, so there is no mean")),
            (true, _) => 1.0,
            (false, f64::NEG_INFINITY) => 0.0,
            _ if volume.is_normal() => volume,
            _ => {
                return Err(Failure::input(
                    "the volume of the domain is beyond the range of f64; rescale the variables",
                ));
            }
        };
        Ok(Self {
            shape,
            params,
            factor,
            log_volume,
            orientation: volume.signum(),
            exact,
            control_integrals,
            definition,
        })
    }

    pub fn axes(&self) -> usize {
        self.shape.program.inputs
    }

    /// Whether the integrand is a closure or WGSL, of which only values are known.
    pub fn is_black_box(&self) -> bool {
        self.shape.program.external.is_some()
    }

    /// Whether it is a formula that jumps. A black box only may.
    pub fn is_known_to_jump(&self) -> bool {
        self.shape.jumps && !self.is_black_box()
    }

    /// Where the inverse scales start among the parameters. The control coefficients follow them.
    pub fn first_scale(&self) -> usize {
        self.params.len() - self.shape.results * (1 + self.shape.controls.len())
    }

    /// Gives each result the inverse of its size as its scale.
    pub fn set_scales(&mut self, sizes: impl Iterator<Item = f64>) {
        let first = self.first_scale();
        for (inverse, size) in self.params[first..][..self.shape.results].iter_mut().zip(sizes) {
            if (1.0 / size).is_normal() {
                *inverse = 1.0 / size;
            }
        }
    }

    /// Every node's value at a point of the unit cube, within the limits that `precision` keeps to. Calls are NaN.
    pub fn nodes_at(&self, point: &[Coordinate], precision: Precision) -> Vec<f64> {
        self.shape.program.graph.evaluate(point, &self.params, precision)
    }

    /// The variables at a point of the unit cube.
    pub fn variables_at(&self, point: &[Coordinate]) -> Vec<(String, f64)> {
        let names = self.shape.variables.iter().map(|variable| variable.0.clone());
        names.zip(self.locator()(point)).collect()
    }

    /// Their values alone, for many points.
    pub fn locator(&self) -> impl Fn(&[Coordinate]) -> Vec<f64> {
        let (graph, ids) = (&self.shape.program.graph, Vec::from_iter(self.shape.variables.iter().map(|own| own.1)));
        let order = graph.schedule(&ids);
        move |point| {
            let values = graph.evaluate_in_order(order.iter().copied(), point, &self.params, Precision::F64);
            ids.iter().map(|&id| values[id]).collect()
        }
    }
}
