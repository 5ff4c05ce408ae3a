//! The integrand and its rewrites: hit-or-miss, control variates, histograms, antithetic pairs and covariances.

use super::builtins::Builtin;
use super::cube::Cube;
use super::definition::{Definition, Integrand, Weight};
use super::wgsl;
use crate::failure::{Failure, Result};
use crate::formula::Value;
use crate::graph::{Builder, Expr, External, Op, widen};
use crate::limits::OUTPUTS;
use crate::message::option;

#[derive(Clone)]
pub struct HistogramShape {
    pub formula: String,
    pub first_output: usize,
    pub bins: usize,
    pub range: [f64; 2],
}

pub fn check_outputs(count: usize) -> Result<()> {
    if count > OUTPUTS {
        return Err(Failure::input(format!(
            "results, covariances and bins come to {count}, past the limit of {OUTPUTS}"
        )));
    }
    Ok(())
}

pub fn constants<'g>(cube: &mut Cube<'g>, text: &str, role: &str) -> Result<Vec<Expr<'g>>> {
    let values = cube.scope.text(text)?.elements().to_vec();
    if values.iter().any(|value| value.varies()) {
        return Err(Failure::input(format!("{role}, `{text}`, cannot depend on a variable of integration")));
    }
    Ok(widen(cube.scope.builder, &values))
}

fn constant<'g>(cube: &mut Cube<'g>, text: &str, role: &str) -> Result<Expr<'g>> {
    match constants(cube, text, role)?[..] {
        [value] => Ok(value),
        _ => Err(Failure::input(format!("{role}, `{text}`, must be one number"))),
    }
}

pub fn integrand<'g>(
    cube: &mut Cube<'g>,
    definition: &Definition,
    params: &[(String, f64)],
) -> Result<(Value<'g>, Option<External>)> {
    let builder = cube.scope.builder;
    let mut args: Vec<Expr> = cube.variables.iter().map(|variable| variable.1).collect();
    let (external, outputs) = match &definition.integrand {
        Integrand::Formula(text) => return Ok((cube.scope.text(text)?, None)),
        Integrand::Builtin(name) => return Ok((cube.scope.text(Builtin::named(name)?.formula)?, None)),
        Integrand::Closure { outputs: 0, .. } => return Err(Failure::input("a closure needs at least one output")),
        Integrand::Closure { function, outputs } => {
            (External::Closure { function: function.clone(), outputs: *outputs }, *outputs)
        }
        Integrand::Wgsl { source, label } => {
            let (function, used) = wgsl::check(source, label, args.len(), params)?;
            args.extend(used.into_iter().map(|index| builder.param(index)));
            (External::Wgsl(function.into()), 1)
        }
    };
    check_outputs(outputs)?;
    let call = builder.apply(Op::Call, &args);
    let picks: Vec<Expr> = (0..outputs).map(|output| call.map(Op::Pick(output as u32))).collect();
    Ok((if outputs == 1 { Value::Scalar(picks[0]) } else { Value::Array(picks.into()) }, Some(external)))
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

/// Each bin is an output of its own, so it gets the error bar of whatever method runs.
pub fn histogram<'g>(
    cube: &mut Cube<'g>,
    text: &str,
    values: &[Expr<'g>],
    offset: usize,
    outputs: &mut Vec<Expr<'g>>,
) -> Result<HistogramShape> {
    let form =
        || Failure::input(format!("`{text}` is not a histogram; write FORMULA=LOW..HIGH:BINS, as in `x+y=0..2:20`"));
    let (formula, binning) = text.rsplit_once('=').ok_or_else(form)?;
    let (range, bins) = binning.rsplit_once(':').ok_or_else(form)?;
    let (low, high) = range.split_once("..").ok_or_else(form)?;
    let bins: usize = bins.trim().parse().ok().filter(|&bins| bins > 0).ok_or_else(form)?;
    check_outputs(bins.saturating_add(offset + outputs.len()))?;
    let &[value] = values else { return Err(Failure::input("a histogram needs an integrand with one result")) };
    let mut range = [0.0; 2];
    for (end, text) in range.iter_mut().zip([low, high]) {
        let expr = constant(cube, text, "a histogram's end")?;
        cube.scope.pin(expr);
        *end = cube.scope.peek(expr, &[]);
    }
    if !(f64::MIN_POSITIVE..f64::INFINITY).contains(&(range[1] - range[0])) {
        return Err(Failure::input(format!("the histogram `{text}` needs finite ends with LOW < HIGH")));
    }
    let at = cube.scope.scalar_text(formula)?;
    // The last bin has its upper edge.
    let bin = at.equals(range[1]).select(
        at.builder.constant(bins as f64 - 1.0),
        ((at - range[0]) * (bins as f64 / (range[1] - range[0]))).floor(),
    );
    let first_output = offset + outputs.len();
    outputs.extend((0..bins).map(|index| bin.equals(index as f64).select(value, 0.0)));
    Ok(HistogramShape { formula: formula.trim().into(), first_output, bins, range })
}

pub fn log_weight<'g>(cube: &mut Cube<'g>, weight: &Weight) -> Result<Expr<'g>> {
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
    let log = guarded(cube, log + log.builder.sum(jacobian.map(|factor| factor.abs().log())));
    Ok(cube.sharpened(&[log])[0])
}

/// NaN wherever a guard is broken.
fn guarded<'g>(cube: &Cube<'g>, value: Expr<'g>) -> Expr<'g> {
    let guards = cube.guards.iter().map(|guard| guard.0).filter(|holds| holds.varies());
    value.builder.product(guards).select(value, f64::NAN)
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
pub fn outputs<'g>(
    builder: &'g Builder,
    results: &[Expr<'g>],
    bins: &[Expr<'g>],
    covariance: bool,
    first: usize,
) -> Vec<Expr<'g>> {
    let scaled: Vec<Expr> = results.iter().zip(first..).map(|(&result, index)| result * builder.param(index)).collect();
    let mut outputs = results.to_vec();
    for row in (0..results.len()).filter(|_| covariance) {
        outputs.extend((0..row).map(|column| scaled[row] + scaled[column]));
    }
    outputs.extend(bins);
    outputs.extend((results.len() > 1).then(|| builder.sum(scaled.iter().map(|result| result.abs()))));
    outputs
}

pub fn antithetic<'g>(builder: &'g Builder, values: &[Expr<'g>], inputs: usize) -> Vec<Expr<'g>> {
    let mirror = Vec::from_iter((0..inputs).map(|axis| builder.unit(axis).mirrored()));
    let graph = builder.graph().clone();
    let mirrored = builder.compose(&graph, &values.iter().map(|value| value.id).collect::<Vec<_>>(), &mirror);
    values.iter().zip(mirrored).map(|(&value, twin)| (value + twin) * 0.5).collect()
}
