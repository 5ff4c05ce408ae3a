//! The integrand and its rewrites: hit-or-miss, control variates, antithetic pairs and covariances.

use super::builtins::Builtin;
use super::cube::Cube;
use super::definition::{Definition, Functions, Integrand, Weight};
use super::wgsl;
use crate::failure::{Failure, Result};
use crate::formula::{Value, check_name};
use crate::graph::{Builder, Expr, External, Op, widen};
use crate::limits::OUTPUTS;
use crate::message::option;

pub fn check_outputs(count: usize) -> Result<()> {
    if count > OUTPUTS {
        return Err(Failure::input(format!(
            "results, covariances and bins come to {count}, past the limit of {OUTPUTS}"
        )));
    }
    Ok(())
}

pub fn constants<'g>(cube: &mut Cube<'g>, text: &str, role: &str) -> Result<Vec<Expr<'g>>> {
    let values = parts(&cube.scope.listed_text(text)?);
    if values.iter().any(|value| value.varies()) {
        return Err(Failure::input(format!("{role}, `{text}`, cannot depend on a variable of integration")));
    }
    Ok(widen(cube.scope.builder, &values))
}

pub fn constant<'g>(cube: &mut Cube<'g>, text: &str, role: &str) -> Result<Expr<'g>> {
    match constants(cube, text, role)?[..] {
        [value] => Ok(value),
        _ => Err(Failure::input(format!("{role}, `{text}`, must be one number"))),
    }
}

/// The real numbers of a value: for a complex one, both parts of each cell.
pub fn parts<'g>(value: &Value<'g>) -> Vec<Expr<'g>> {
    value.cells().iter().flat_map(|cell| cell.parts().into_iter().take(1 + usize::from(value.is_complex()))).collect()
}

fn call<'g>(builder: &'g Builder, args: &[Expr<'g>], outputs: usize) -> Result<Vec<Expr<'g>>> {
    check_outputs(outputs)?;
    let call = builder.apply(Op::Call, args);
    Ok((0..outputs).map(|output| call.map(Op::Pick(output as u32))).collect())
}

/// Written out, and with what it calls. One that is given by its logarithm is in a unit, whose own is a parameter.
pub fn integrand<'g>(
    cube: &mut Cube<'g>,
    definition: &Definition,
    params: &[(String, f64)],
) -> Result<(Value<'g>, Option<External>)> {
    let (value, external) = as_given(cube, definition, params)?;
    let log_unit = || cube.scope.builder.param(params.len() - definition.frames().len() - 1);
    match parts(&value)[..] {
        _ if !definition.log_integrand => Ok((value, external)),
        [log] if value.shape().is_empty() => Ok((Value::scalar((log - log_unit()).exp()), external)),
        _ => Err(Failure::input("with " + option("log-integrand") + ", the integrand must be one real number")),
    }
}

fn as_given<'g>(
    cube: &mut Cube<'g>,
    definition: &Definition,
    params: &[(String, f64)],
) -> Result<(Value<'g>, Option<External>)> {
    let builder = cube.scope.builder;
    let mut args: Vec<Expr> = cube.variables.iter().map(|variable| variable.1).collect();
    let mut defined = None;
    if let Some(Functions { names, function }) = &definition.functions {
        for (name, value) in names.iter().zip(call(builder, &args, names.len())?) {
            check_name(name)?;
            cube.scope.define(name, Value::scalar(value));
        }
        defined = Some(External::Closure { function: function.clone(), outputs: names.len() });
    }
    let (external, outputs) = match &definition.integrand {
        Integrand::Formula(text) => return Ok((cube.scope.listed_text(text)?, defined)),
        Integrand::Builtin(name) => return Ok((cube.scope.listed_text(Builtin::named(name)?.formula)?, defined)),
        _ if defined.is_some() => {
            return Err(Failure::input("functions can be defined only for an integrand that is a formula"));
        }
        Integrand::Closure { outputs: 0, .. } => return Err(Failure::input("a closure needs at least one output")),
        Integrand::Closure { function, outputs } => {
            (External::Closure { function: function.clone(), outputs: *outputs }, *outputs)
        }
        Integrand::Compiled(compiled) => {
            let (axes, taken) = (args.len(), if compiled.takes_params() { definition.params.len() } else { 0 });
            args.extend((0..taken).map(|index| builder.param(index)));
            (External::Closure { function: compiled.in_batches(axes, taken), outputs: 1 }, 1)
        }
        Integrand::Wgsl { source, label } => {
            let (function, used) = wgsl::check(source, label, args.len(), params)?;
            args.extend(used.into_iter().map(|index| builder.param(index)));
            (External::Wgsl(function.into()), 1)
        }
    };
    let picks = call(builder, &args, outputs)?;
    Ok((if outputs == 1 { Value::scalar(picks[0]) } else { Value::array(&picks) }, Some(external)))
}

/// A point at `height` under the graph counts as the box's height, with the sign of f.
pub fn hit_or_miss<'g>(cube: &mut Cube<'g>, text: &str, values: &mut [Expr<'g>], height: Expr<'g>) -> Result<()> {
    let bound = constant(cube, text, "the bound")?;
    cube.guards.push((bound.above(0.0) * bound.less(f64::INFINITY), "the bound must be positive and finite".into()));
    // A few roundings of the integrand.
    let slack = 1.0 + 4.0 * bound.builder.epsilon();
    for value in values {
        cube.guards.push((
            value.abs().above(bound * slack).equals(0.0),
            format!("the integrand passes the bound {text}").into(),
        ));
        // Multiplying by 0 keeps a NaN.
        *value = (height * bound).less(value.abs()).select(bound.signed_like(*value), *value * 0.0);
    }
    Ok(())
}

/// The controls, and their integrals.
pub fn controls<'g>(cube: &mut Cube<'g>, definition: &Definition) -> Result<(Vec<Expr<'g>>, Vec<Expr<'g>>)> {
    let (count, coefficients) = (definition.controls.len(), definition.control_coefficients.len());
    if definition.control_values.len() != count {
        return Err(Failure::input(
            "each " + option("control") + " needs one " + option("control-value") + ", its known integral",
        ));
    }
    if coefficients != 0 && coefficients != count {
        return Err(Failure::input(
            "give one "
                + option("control-coefficient")
                + " for each "
                + option("control")
                + ", or none to have them fitted",
        ));
    }
    let pairs = definition.controls.iter().zip(&definition.control_values);
    pairs
        .map(|(control, value)| Ok((cube.scope.scalar_text(control)?, constant(cube, value, "the control's value")?)))
        .collect()
}

/// The weight's logarithm as it was given, and on the cube.
pub fn log_weight<'g>(cube: &mut Cube<'g>, weight: &Weight) -> Result<[Expr<'g>; 2]> {
    let log = match weight {
        Weight::Log(text) => cube.scope.scalar_text(text)?,
        Weight::Plain(text) => {
            let weight = cube.scope.scalar_text(text)?;
            // The logarithm of an exponential is taken by hand, where the exponential could underflow.
            if weight.op() == Op::Exp {
                weight.arg(0)
            } else {
                cube.guards.push((weight.less(0.0).equals(0.0), "the weight is negative".into()));
                weight.log()
            }
        }
    };
    let jacobian = cube.jacobian.iter().filter(|factor| factor.varies());
    let reversed = log.builder.sum(jacobian.clone().map(|factor| factor.less(0.0)));
    cube.guards
        .push((reversed.equals(0.0), "dependent limits are reversed, which would make the weight negative".into()));
    let on_the_cube = guarded(cube, log + log.builder.sum(jacobian.map(|factor| factor.abs().log())));
    Ok([log, cube.sharpened(&[on_the_cube])[0]])
}

/// NaN wherever a guard is broken.
fn guarded<'g>(cube: &Cube<'g>, value: Expr<'g>) -> Expr<'g> {
    let guards = cube.guards.iter().map(|guard| guard.0).filter(|holds| holds.varies());
    value.builder.product(guards).select(value, f64::NAN)
}

/// A value without the guards around it.
pub fn unguarded(value: Expr<'_>) -> Expr<'_> {
    let is_guarded = value.op() == Op::Select && value.arg(2).as_constant().is_some_and(f64::is_nan);
    if is_guarded && value.arg(0).op() != Op::Below { value.arg(1) } else { value }
}

/// Each value times the part of the Jacobian that varies.
pub fn on_the_cube<'g>(cube: &Cube<'g>, values: &[Expr<'g>]) -> Vec<Expr<'g>> {
    let jacobian = cube.scope.builder.product(cube.jacobian.iter().copied().filter(|factor| factor.varies()));
    cube.sharpened(&Vec::from_iter(values.iter().map(|value| guarded(cube, value.weigh(jacobian)))))
}

/// f − Σ c (g − mean) for each result. `parts` are the results and then the controls; c starts at parameter `first`.
pub fn controlled<'g>(builder: &'g Builder, parts: &[Expr<'g>], means: &[Expr<'g>], first: usize) -> Vec<Expr<'g>> {
    let (results, controls) = parts.split_at(parts.len() - means.len());
    let mut coefficients = (first..).map(|index| builder.param(index));
    let residual = |&result: &Expr<'g>| {
        let terms = controls.iter().zip(means).zip(&mut coefficients);
        result - builder.sum(terms.map(|((&control, &mean), coefficient)| coefficient * (control - mean)))
    };
    results.iter().map(residual).collect()
}

/// The outputs of an integral, as `Shape` lists them. The inverse scales start at parameter `first`.
pub fn outputs<'g>(builder: &'g Builder, results: &[Expr<'g>], covariance: bool, first: usize) -> Vec<Expr<'g>> {
    let scaled: Vec<Expr> = results.iter().zip(first..).map(|(&result, index)| result * builder.param(index)).collect();
    let mut outputs = results.to_vec();
    for row in (0..results.len()).filter(|_| covariance) {
        outputs.extend((0..row).map(|column| scaled[row] + scaled[column]));
    }
    outputs.extend((results.len() > 1).then(|| builder.sum(scaled.iter().map(|result| result.abs()))));
    outputs
}

/// The same values at the mirror image of the point.
pub fn mirrored<'g>(builder: &'g Builder, values: &[Expr<'g>], inputs: usize) -> Vec<Expr<'g>> {
    let mirror = Vec::from_iter((0..inputs).map(|axis| builder.unit(axis).mirrored()));
    let graph = builder.graph().clone();
    builder.compose(&graph, &values.iter().map(|value| value.id).collect::<Vec<_>>(), &mirror)
}

pub fn antithetic<'g>(builder: &'g Builder, values: &[Expr<'g>], inputs: usize) -> Vec<Expr<'g>> {
    values.iter().zip(mirrored(builder, values, inputs)).map(|(&value, twin)| (value + twin) * 0.5).collect()
}
