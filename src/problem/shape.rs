//! Puts the integrand and its rewrites together into programs.

use std::sync::{Arc, Mutex, OnceLock};

use super::cube::{Cube, Reach};
use super::definition::Definition;
use super::derivatives::{self, Premises};
use super::fit::Fit;
use super::histogram::{HistogramShape, histogram, paired};
use super::outside::Outside;
use super::rewrite::{self, check_outputs};
use super::terms::{Clamp, Sites, Switches, Terms};
use crate::failure::{Failure, Result};
use crate::formula::has_imaginary;
use crate::graph::{Binning, Builder, Expr, Id, Program};
use crate::message::Message;
use crate::stats::Warning;

/// All of a problem that does not change with the values of its free parameters.
///
/// The program's outputs are the results, a scaled sum for each covariance and, for an array, a
/// target to adapt to; under a weight, the results and the weight's logarithm. Its parameters are the user's, the
/// logarithm of the unit of an integrand that is given by its own, the frames' scales, an inverse scale per result, the
/// control coefficients, and the numbers of a fitted map.
#[derive(Clone)]
pub struct Shape {
    pub program: Arc<Program>,
    /// Where there are controls or covariances to fit: each result and then each control, without coefficients.
    pub uncontrolled: Option<Arc<Program>>,
    /// Where there are proposals, on points spread evenly instead: their density over that of those, and each result.
    pub unproposed: Option<Arc<Program>>,
    /// Where a point is a sum along a line: the same outputs from one point of that line, which `variables` are at.
    pub pointwise: Option<Arc<Program>>,
    /// The integrand's own results; and those and then, for each derivative, as many again.
    pub values: usize,
    pub results: usize,
    /// Where the inverse scales start among the parameters. The control coefficients follow them.
    pub first_scale: usize,
    pub is_array: bool,
    /// Whether the results are pairs of a real and an imaginary part.
    pub is_complex: bool,
    pub covariance: bool,
    /// The output that adaptive methods follow.
    pub target: usize,
    /// The given integral of each control.
    pub controls: Vec<Id>,
    /// One for each control, or none if they are to be fitted.
    pub coefficients: Vec<f64>,
    pub histograms: Vec<HistogramShape>,
    pub evaluations_per_point: u64,
    /// Whether the results, and not only the histograms, can jump.
    pub jumps: bool,
    /// See `Family::roundings`.
    pub skew: f64,
    /// Whether they can be 0 on a whole region: by a jump, or as in `max(x, 0)`.
    pub is_conditional: bool,
    pub warnings: Vec<Warning>,
    pub variables: Vec<(String, Id)>,
    /// For each axis, the variable that it moves most.
    pub axis_variables: Vec<usize>,
    pub outside: Option<Outside>,
    /// For each axis, whether its variable has an infinite range.
    pub unbounded: Vec<bool>,
    pub reaches: Vec<Option<Reach>>,
    /// Whether the programs are those of `graph::widen`.
    pub is_wide: bool,
    /// The results before any weight or rewrite.
    pub integrand: Vec<Id>,
    /// What must be true, and what to say if it is not.
    pub guards: Vec<(Id, Message)>,
    /// The part of the Jacobian that is the same everywhere; the host applies it in f64.
    pub(super) factors: Vec<Id>,
    pub(super) exact: Vec<Id>,
    /// Parameters whose values are built in.
    pub(super) pinned: Vec<(usize, f64)>,
    pub(super) premises: Premises,
    /// The frames' powers.
    pub(super) powers: Vec<u32>,
    /// What is integrated: each result and control on the cube; or 1 and each result, under the weight with this logarithm.
    pub(super) masses: Vec<Id>,
    pub(super) log_weight: Option<Id>,
    pub(super) relatives: Arc<Relatives>,
}

/// Shapes made from this one, once for all the points of a sweep.
#[derive(Default)]
pub(super) struct Relatives {
    pub scaled: Mutex<Vec<Arc<Shape>>>,
    pub wide: OnceLock<Arc<Shape>>,
    pub fitted: Mutex<Vec<(Fit<()>, Arc<Shape>)>>,
    pub terms: OnceLock<Terms>,
    pub switches: OnceLock<Switches>,
    pub sites: OnceLock<Sites>,
    pub bulks: Mutex<Vec<(Vec<Clamp>, Arc<Shape>)>>,
}

fn ids(exprs: &[Expr]) -> Vec<Id> {
    exprs.iter().map(|expr| expr.id).collect()
}

impl Shape {
    /// The name and the node of the variable that an axis moves most.
    pub fn variable_of(&self, axis: usize) -> &(String, Id) {
        &self.variables[self.axis_variables.get(axis).copied().unwrap_or(0)]
    }

    pub fn new(definition: &Definition, params: &[(String, f64)]) -> Result<Self> {
        let builder = &Builder::default();
        let mut cube = Cube::new(builder, definition, params, None)?;
        let mut exact = exact_values(&mut cube, definition)?;
        let (value, external) = rewrite::integrand(&mut cube, definition, params)?;
        let mut values = rewrite::parts(&value);
        let (mut integrand, results) = (ids(&values), values.len());
        if value.is_complex() && 2 * exact.len() == results && !definition.exact.as_deref().is_some_and(has_imaginary) {
            exact = exact.into_iter().flat_map(|re| [re, builder.constant(0.0)]).collect();
        }
        if !exact.is_empty() && exact.len() != results {
            return Err(Failure::input(format!("there are {results} results, but {} exact values", exact.len())));
        }
        let (count, results) = (results, results * (1 + definition.derivatives.len()));
        let pairs = if definition.covariance { results * (results - 1) / 2 } else { 0 };
        check_outputs(results + pairs)?;

        let inputs = cube.axes.len() + definition.bound.iter().len();
        if let Some(text) = &definition.bound {
            rewrite::hit_or_miss(&mut cube, text, &mut values, builder.input(inputs - 1))?;
        }
        let (controls, integrals) = rewrite::controls(&mut cube, definition)?;
        let (histograms, bins): (Vec<_>, Vec<_>) =
            definition.histograms.iter().map(|text| histogram(&mut cube, text)).collect::<Result<_>>()?;
        if count > 1 && !bins.is_empty() {
            return Err(Failure::input("a histogram needs an integrand with one result, which is real"));
        }
        check_outputs(results + histograms.iter().map(HistogramShape::bins).sum::<usize>())?;
        let log_weights =
            definition.weight.as_ref().map(|weight| rewrite::log_weight(&mut cube, weight)).transpose()?;
        let log_weight = log_weights.map(|both| both[1]);
        let read = [&values[..], &bins, log_weights.map(|both| both[0]).as_slice(), &cube.jacobian].concat();
        let outside = Outside::new(&cube.scope.readings, &ids(&read), inputs, &external);

        let mut parts = rewrite::on_the_cube(&cube, &[&values[..], &controls].concat());
        let derivatives = derivatives::of(&cube, definition, params, &parts[..count], external.is_some())?;
        integrand.extend(ids(&derivatives.results));
        parts.splice(count..count, derivatives.results);
        let binning = binning(&cube, parts[0], &histograms, &bins, definition.antithetic.then_some(inputs));
        let (values, masses) = match log_weight {
            Some(_) => {
                let values = cube.sharpened(&values);
                (values.clone(), [vec![builder.constant(1.0)], values].concat())
            }
            None => (values, parts[..results + controls.len()].to_vec()),
        };
        let uncontrolled = &if definition.antithetic { rewrite::antithetic(builder, &parts, inputs) } else { parts };
        let factors: Vec<Expr> = cube.jacobian.iter().copied().filter(|factor| !factor.varies()).collect();
        let means: Vec<Expr> = integrals.iter().map(|&all| all / builder.product(factors.iter().copied())).collect();
        let controlled = rewrite::controlled(builder, uncontrolled, &means, params.len() + results);
        let outputs = match log_weight {
            Some(log_weight) => [values, vec![log_weight]].concat(),
            None => rewrite::outputs(builder, &controlled, definition.covariance, params.len()),
        };

        let program = Arc::new(Program::with_binning(builder, inputs, &outputs, binning, external.clone()));
        let jumps = derivatives.jump || program.jumps(&ids(&controlled[..count]));
        let is_conditional = jumps || program.has_ramp(&ids(&controlled[..count]));
        Ok(Self {
            uncontrolled: (controls.len() + pairs > 0).then(|| Program::new(builder, inputs, uncontrolled, external)),
            unproposed: (!definition.importance.is_empty()).then(|| unproposed(definition, params)).transpose()?,
            pointwise: None,
            values: count,
            results,
            first_scale: params.len(),
            premises: derivatives.premises,
            is_array: !value.shape().is_empty(),
            is_complex: value.is_complex(),
            covariance: definition.covariance,
            target: if results > 1 { outputs.len() - 1 } else { 0 },
            controls: ids(&integrals),
            coefficients: definition.control_coefficients.clone(),
            histograms,
            evaluations_per_point: 1 + u64::from(definition.antithetic),
            jumps,
            skew: cube.skew,
            is_conditional,
            program,
            unbounded: (0..inputs).map(|axis| cube.unbounded.get(axis) == Some(&true)).collect(),
            reaches: (0..inputs).map(|axis| cube.reaches.get(axis).copied().flatten()).collect(),
            is_wide: false,
            warnings: cube.warnings,
            variables: cube.variables.into_iter().map(|(name, x)| (name, x.id)).collect(),
            axis_variables: cube.axes,
            outside,
            integrand,
            guards: cube.guards.into_iter().map(|(holds, message)| (holds.id, message)).collect(),
            factors: ids(&factors),
            exact: ids(&exact),
            pinned: cube.scope.pinned.iter().map(|&index| (index, params[index].1)).collect(),
            powers: definition.frames().iter().map(|frame| frame.power).collect(),
            masses: ids(&masses),
            log_weight: log_weight.map(|log| log.id),
            relatives: Arc::default(),
        })
    }
}

/// `value` is the integrand on the cube. `mirror` has the inputs, if each point is paired with its mirror image.
fn binning<'g>(
    cube: &Cube<'g>,
    value: Expr<'g>,
    shapes: &[HistogramShape],
    bins: &[Expr<'g>],
    mirror: Option<usize>,
) -> Binning {
    let entries = |&bin: &Expr<'g>| {
        let own = [value, cube.sharpened(&[bin])[0]];
        let twin = mirror.map(|inputs| rewrite::mirrored(value.builder, &own, inputs));
        twin.map_or(vec![own], |twin| paired(own, [twin[0], twin[1]]).into())
    };
    let entries = bins.iter().flat_map(entries).map(|entry| entry.map(|own| own.id)).collect();
    Binning { bins: shapes.iter().map(HistogramShape::bins).collect(), entries }
}

fn exact_values<'g>(cube: &mut Cube<'g>, definition: &Definition) -> Result<Vec<Expr<'g>>> {
    let text = definition.exact.as_deref().or(definition.builtin()?.map(|builtin| builtin.exact));
    text.map_or(Ok(Vec::new()), |text| rewrite::constants(cube, text, "the exact value"))
}

fn unproposed(definition: &Definition, params: &[(String, f64)]) -> Result<Arc<Program>> {
    let builder = &Builder::default();
    let mut cube = Cube::new(builder, definition, params, Some(Vec::new()))?;
    let (value, external) = rewrite::integrand(&mut cube, definition, params)?;
    let jacobian = builder.product(cube.jacobian.iter().copied());
    let mut outputs = vec![builder.product(cube.proposed.take().into_iter().flatten())];
    outputs.extend(rewrite::parts(&value).iter().map(|result| result.weigh(jacobian)));
    Ok(Program::new(builder, cube.axes.len(), &cube.sharpened(&outputs), external))
}
