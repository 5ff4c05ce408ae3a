//! Turns what the user asked for into one function on the unit cube.

mod bad_value;
mod builtins;
mod chart;
mod compiled;
mod counts;
mod cube;
mod definition;
mod derivatives;
mod distribution;
mod domain;
mod ends;
mod families;
mod fit;
mod fitted;
mod frames;
mod histogram;
mod importance;
mod latent;
mod limits;
mod outside;
mod range;
mod ratio;
pub mod reading;
mod regions;
mod rewrite;
mod shape;
pub mod sites;
mod tabulate;
mod terms;
mod wgsl;

use std::sync::{Arc, PoisonError};

pub use builtins::Builtin;
pub use chart::Chart;
pub use compiled::{CFunction, Compiled};
pub use definition::{Definition, Functions, Integrand, Weight};
pub use fit::{Component, Cut, Fit, Mirrors};
pub use fitted::{FARTHEST_CUTS, LONGEST_STEP};
pub use frames::{ChangeOfVariable, Frame};
pub use shape::Shape;

use crate::failure::{Failure, Result};
use crate::graph::{Id, Precision, Program};
use crate::sampling::Coordinate;

/// A fitted map's unit leaves the results' factor so far within the range of f64.
const MOST_LOG_FACTOR: f64 = 700.0;
/// The shapes of so many maps are kept for a sweep's later points.
const KEPT_FITS: usize = 16;
/// Early points may put a result hundreds of decades too low, and its later values times its scale must stay in range.
const LARGEST_SCALE: f64 = 1e100;

/// A shape with values for its parameters.
#[derive(Clone)]
pub struct Problem {
    pub shape: Arc<Shape>,
    /// The shape before any fitted map or wide exponents, which is the one that is read.
    pub plain: Arc<Shape>,
    /// The same before any split, which is the one that has the sites.
    pub whole: Arc<Shape>,
    pub params: Vec<f64>,
    /// What the program's sums are multiplied by: the constant part of the Jacobian, or 1 for a mean under a weight.
    pub factor: f64,
    /// The logarithm of that part's size, and its sign. For a mean under a weight, and for an integrand that is given by
    /// its logarithm, these alone need be in range.
    pub log_volume: f64,
    /// The factor and that logarithm without the unit of any fitted map.
    pub unfitted: [f64; 2],
    pub orientation: f64,
    pub exact: Vec<f64>,
    pub control_integrals: Vec<f64>,
    pub definition: Arc<Definition>,
}

impl Problem {
    /// `known` is reused if the parameters differ only in what is data to it.
    pub fn new(definition: Definition, known: Option<&Self>) -> Result<Self> {
        Self::among(definition.into(), known.map(|known| &known.whole))
    }

    /// Through a map from a file, if there is one.
    pub fn through_stored(self, fit: Option<Arc<Fit>>) -> Result<Self> {
        match fit {
            Some(fit) if self.suits(&fit) => Ok(self.fitted(fit)),
            Some(_) => Err(Failure::input("the checkpoint's fitted map does not suit this problem; run without it")),
            None => Ok(self),
        }
    }

    fn among<'s>(definition: Arc<Definition>, known: impl IntoIterator<Item = &'s Arc<Shape>>) -> Result<Self> {
        let (mut params, frames) = (definition.all_params()?, definition.frames());
        params.extend(definition.log_integrand.then(|| ("logarithm of the unit".into(), 0.0)));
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

    /// Whether it can go through this map, which may come from a file.
    fn suits(&self, fit: &Fit) -> bool {
        let (shape, is_formula) = (&self.plain, !self.is_black_box());
        let has_switch = |cut: &Cut| self.may_be_cut() && cut.switch < shape.switches().count();
        let is_followed = || is_formula && shape.terms().all.first().is_some_and(|term| term.axes == fit.axes);
        !self.definition.has_variance_reduction()
            && fit.is_sound(shape.program.inputs)
            && fit.cuts.iter().all(has_switch)
            && (fit.followers.is_empty() || is_followed())
            && (!fit.components.is_empty() && !fit.is_across
                || fit.axes.iter().all(|&axis| shape.reaches[axis].is_none()))
    }

    /// Whether a point may be a sum along a line. It then has no one bin, weight or call.
    pub fn may_be_cut(&self) -> bool {
        !self.is_black_box() && self.definition.histograms.is_empty() && self.definition.weight.is_none()
    }

    /// The same problem through a map. Points of a sweep whose maps differ only in their numbers share a shape.
    pub fn fitted(&self, fit: Arc<Fit>) -> Self {
        let (plain, mut params) = (&self.plain, self.params.clone());
        params.truncate(plain.first_scale + plain.results);
        params.extend(self.charts().iter().map(|chart| chart.scale()));
        let has_factor = self.definition.weight.is_none() && !self.definition.log_integrand;
        let log_unit = match fit.log_unit {
            _ if fit.components.is_empty() => 0.0,
            log if has_factor => (log + self.log_volume).clamp(-MOST_LOG_FACTOR, MOST_LOG_FACTOR) - self.log_volume,
            log => log,
        };
        let log_volume = self.log_volume + log_unit;
        let factor = if has_factor && log_unit != 0.0 { self.orientation * log_volume.exp() } else { self.factor };
        let form = Fit { log_unit, ..Fit::clone(&fit) }.map(|number| params.push(number));
        let known = || plain.relatives.fitted.lock().unwrap_or_else(PoisonError::into_inner);
        let found = known().iter().find(|own| own.0 == form).map(|own| own.1.clone());
        let shape = found.unwrap_or_else(|| {
            let (shape, mut known) = (Arc::new(plain.through(&fit)), known());
            let stale = known.len().saturating_sub(KEPT_FITS);
            known.splice(..stale, []);
            known.push((form, shape.clone()));
            shape
        });
        let change_of_variable = Some(self.change_of_variable().with_fit(Some(fit)));
        let definition = Definition { change_of_variable, ..Definition::clone(&self.definition) }.into();
        Self {
            shape: if self.shape.is_wide { shape.wide() } else { shape },
            params,
            factor,
            log_volume,
            definition,
            ..self.clone()
        }
    }

    /// The size of an integral of 1 over the plain cube, in the results' units.
    pub fn plain_unit(&self) -> f64 {
        if self.definition.log_integrand { (self.unfitted[1] - self.log_volume).exp() } else { self.unfitted[0].abs() }
    }

    /// Whether a fitted map gives this axis a point of the cube, and not its variable itself.
    pub fn is_read_through_its_probability(&self, axis: usize) -> bool {
        self.plain.reaches[axis].is_none() && !self.plain.normal_axes().contains(&axis)
    }

    /// See `Shape::log_density_of`, if it has a fitted map.
    pub fn log_density(&self) -> Option<Arc<Program>> {
        self.fit().map(|fit| self.shape.program.derived(("density", 0), || self.plain.log_density_of(fit)))
    }

    /// See `Shape::origins_of`, if it has a fitted map.
    pub fn origins(&self) -> Option<Arc<Program>> {
        self.fit().map(|fit| self.shape.program.derived(("origins", 0), || self.plain.origins_of(fit, self.axes())))
    }

    /// See `Shape::pointwise`.
    pub fn pointwise(&self) -> Self {
        let single = |program| Arc::new(Shape { program, ..Shape::clone(&self.shape) });
        Self { shape: self.shape.pointwise.clone().map_or(self.shape.clone(), single), ..self.clone() }
    }

    /// Those of f64 that its laws and its fitted map may cost.
    pub fn roundings(&self) -> f64 {
        self.plain.skew + self.fit().map_or(0.0, |fit| fit.roundings(&self.charts()) + self.log_volume.abs())
    }

    pub fn fit(&self) -> Option<&Arc<Fit>> {
        self.definition.change_of_variable.as_ref()?.fit()
    }

    pub fn is_fitted(&self) -> bool {
        self.fit().is_some()
    }

    /// Of the axes of its plain shape.
    pub fn charts(&self) -> Vec<Chart> {
        self.plain.charts(self.definition.frames())
    }

    fn place_of_log_unit(&self) -> Option<usize> {
        self.definition.log_integrand.then(|| self.shape.first_scale - self.definition.frames().len() - 1)
    }

    /// For an integrand that is given by its logarithm: that of what the results are multiplied by, beyond `factor`.
    pub fn log_unit(&self) -> Option<f64> {
        self.place_of_log_unit().map(|place| self.params[place] + self.log_volume)
    }

    pub fn has_first_unit(&self) -> bool {
        self.place_of_log_unit().is_some_and(|place| self.params[place] == 0.0)
    }

    /// Divides such an integrand by the exponential of this.
    pub fn raise_unit(&mut self, log: f64) {
        if let Some(place) = self.place_of_log_unit().filter(|_| log.is_finite()) {
            self.params[place] += log;
        }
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
        let setting = derivatives::Setting { graph, unbounded: &shape.unbounded, params: &params };
        shape
            .premises
            .check(setting)
            .map_err(|reason| Failure::input(format!("there is no derivative here: {reason}")))?;
        let [factors, exact, control_integrals] = [&shape.factors, &shape.exact, &shape.controls]
            .map(|ids| Vec::from_iter(ids.iter().map(|&id: &Id| values[id])));
        let (volume, log_volume) = (factors.iter().product::<f64>(), factors.iter().map(|part| part.abs().ln()).sum());
        let factor = match (definition.weight.is_some(), log_volume) {
            (true, f64::NEG_INFINITY) => return Err(Failure::input("the domain has no volume, so there is no mean")),
            (true, _) => 1.0,
            (false, f64::NEG_INFINITY) if !definition.derivatives.is_empty() => {
                return Err(Failure::input("the domain has no volume here, so no points can give a derivative"));
            }
            (false, f64::NEG_INFINITY) => 0.0,
            _ if definition.log_integrand => volume.signum(),
            _ if volume.is_normal() => volume,
            _ => {
                return Err(Failure::input(
                    "the volume of the domain is beyond the range of f64; rescale the variables",
                ));
            }
        };
        Ok(Self {
            plain: shape.clone(),
            whole: shape.clone(),
            unfitted: [factor, log_volume],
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

    /// Gives each result the inverse of its size as its scale.
    pub fn set_scales(&mut self, sizes: impl Iterator<Item = f64>) {
        let first = self.shape.first_scale;
        for (inverse, size) in self.params[first..][..self.shape.results].iter_mut().zip(sizes) {
            if (1.0 / size).is_normal() {
                *inverse = (1.0 / size).min(LARGEST_SCALE);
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
