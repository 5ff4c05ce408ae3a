//! The integrand and its rewrites: hit-or-miss, control variates, histograms, antithetic pairs and covariances.

use super::domain::Cube;
use super::union::may_be_a_union;
use super::{Definition, HistogramShape, Integrand, Shape, Weight, cross_check, wgsl};
use crate::error::{Error, Result};
use crate::formula::{self, Value};
use crate::graph::{Builder, Expr, External, Id, Op, Program};
use crate::limits::OUTPUTS;

pub fn shape(definition: &Definition, params: &[(String, f64)]) -> Result<Shape> {
    let builder = &Builder::default();
    let builtin = definition.builtin()?;
    let variables = match builtin {
        Some(builtin) if !definition.variables.is_empty() => {
            return Err(Error::input(format!(
                "the built-in `{}` has its own limits, {}",
                builtin.name, builtin.variable
            )));
        }
        Some(builtin) => vec![builtin.variable.into()],
        None => definition.variables.clone(),
    };
    if let (Integrand::Formula(text), true) = (&definition.integrand, variables.is_empty()) {
        // The name that lacks limits makes a better message than the lack of variables.
        formula::Scope::new(builder, params).text(text)?;
    }
    let mut cube = Cube::new(builder, definition, &variables, params, None)?;
    let exact = match definition.exact.as_deref().or(builtin.map(|builtin| builtin.exact)) {
        Some(text) => constants(&mut cube, text, "the exact value")?,
        None => Vec::new(),
    };
    let (value, external) = integrand(&mut cube, definition, params)?;
    let integrand = value.elements();
    let results = integrand.len();
    if !exact.is_empty() && exact.len() != results {
        return Err(Error::input(format!("there are {results} results, but {} exact values", exact.len())));
    }
    let pairs = if definition.covariance { results * (results - 1) / 2 } else { 0 };
    check_outputs(results + pairs)?;
    let (varying, fixed): (Vec<Expr>, Vec<Expr>) = cube.jacobian.iter().partition(|factor| factor.varies());
    let factor = builder.product(fixed.iter().copied());
    let mut inputs = cube.variables.len();

    let mut values = integrand.to_vec();
    if let Some(text) = &definition.bound {
        hit_or_miss(&mut cube, text, &mut values, builder.input(inputs))?;
        inputs += 1;
    }
    let controls = controls(&mut cube, definition)?;
    let mut histograms = Vec::new();
    let mut bins = Vec::new();
    for text in &definition.histograms {
        histograms.push(histogram(&mut cube, text, &values, results + pairs, &mut bins)?);
    }
    let log_weight = definition.weight.as_ref().map(|weight| log_weight(&mut cube, weight, &varying)).transpose()?;

    let holds = builder.product(cube.guards.iter().map(|guard| guard.0).filter(|holds| holds.varies()));
    let jacobian = builder.product(varying);
    let control_values = controls.iter().map(|control| control.0);
    let weigh = |value: Expr<'_>| holds.select(Expr { builder, id: value.id }.weigh(jacobian), f64::NAN);
    let mut parts: Vec<Expr> = values.iter().copied().chain(control_values).chain(bins).map(weigh).collect();
    if definition.antithetic {
        parts = antithetic(builder, &parts, inputs);
    }
    let (fitted, bins) = parts.split_at(results + controls.len());

    let scale = |result: usize| builder.param(params.len() + result);
    let controlled = |result: usize| {
        let coefficient = |control: usize| builder.param(params.len() + results + result * controls.len() + control);
        let surprises = fitted[results..].iter().zip(&controls).map(|(&sampled, control)| sampled - control.1 / factor);
        fitted[result] - builder.sum(surprises.enumerate().map(|(control, surprise)| coefficient(control) * surprise))
    };
    let mut outputs: Vec<Expr> = (0..results).map(controlled).collect();
    let jumps_in = outputs.iter().map(|output| output.id).collect::<Vec<_>>();
    let scaled: Vec<Expr> = outputs.iter().enumerate().map(|(result, &output)| output * scale(result)).collect();
    if definition.covariance {
        outputs.extend(
            (0..results)
                .flat_map(|row| (0..row).map(move |column| (row, column)))
                .map(|(row, column)| scaled[row] + scaled[column]),
        );
    }
    outputs.extend(bins);
    let guide = if results > 1 { outputs.len() } else { 0 };
    if results > 1 {
        outputs.push(builder.sum(scaled.iter().map(|output| output.abs())));
    }
    if let Some(log_weight) = log_weight {
        outputs = values.into_iter().chain([holds.select(log_weight, f64::NAN)]).collect();
    }

    let fits_controls = !controls.is_empty() && definition.control_coefficients.is_empty();
    let program = Program::new(builder, inputs, &outputs, external.clone());
    let is_checked = external.is_none() && log_weight.is_none() && definition.importance.len() + controls.len() > 0;
    let integrand: Vec<Id> = integrand.iter().map(|result| result.id).collect();
    let variable_ids: Vec<Id> = cube.variables.iter().map(|(_, x)| x.id).collect();
    let jumps = program.jumps(&jumps_in);
    let is_conditional = jumps || program.has_ramp(&jumps_in);
    Ok(Shape {
        cross_check: is_checked.then(|| cross_check::program(definition, &variables, params)).transpose()?,
        pilot: (fits_controls || pairs > 0).then(|| Program::new(builder, inputs, fitted, external)),
        results,
        is_array: matches!(value, Value::Array(_)),
        covariance: definition.covariance,
        guide,
        controls: controls.len(),
        fits_controls,
        histograms,
        evaluations_per_point: 1 + u64::from(definition.antithetic),
        jumps,
        is_conditional,
        may_be_a_union: is_conditional && may_be_a_union(&program.graph, &integrand, &variable_ids),
        program,
        unbounded: (0..inputs).map(|axis| cube.unbounded.get(axis) == Some(&true)).collect(),
        warnings: cube.warnings,
        variables: cube.variables.into_iter().map(|(name, x)| (name, x.id)).collect(),
        integrand,
        guards: cube.guards.into_iter().map(|(holds, message)| (holds.id, message)).collect(),
        factors: fixed.iter().map(|factor| factor.id).collect(),
        is_weighted: log_weight.is_some(),
        exact: exact.iter().map(|value| value.id).collect(),
        coefficients: if fits_controls { vec![0.0; controls.len()] } else { definition.control_coefficients.clone() },
        pinned: cube.scope.pinned.iter().map(|&index| (index, params[index].1)).collect(),
    })
}

fn check_outputs(count: usize) -> Result<()> {
    if count > OUTPUTS {
        return Err(Error::input(format!(
            "results, covariances and bins come to {count}, past the limit of {OUTPUTS}"
        )));
    }
    Ok(())
}

fn constants<'g>(cube: &mut Cube<'g>, text: &str, role: &str) -> Result<Vec<Expr<'g>>> {
    let values = cube.scope.text(text)?.elements().to_vec();
    if values.iter().any(|value| value.varies()) {
        return Err(Error::input(format!("{role}, `{text}`, cannot depend on a variable of integration")));
    }
    Ok(values)
}

fn constant<'g>(cube: &mut Cube<'g>, text: &str, role: &str) -> Result<Expr<'g>> {
    match constants(cube, text, role)?[..] {
        [value] => Ok(value),
        _ => Err(Error::input(format!("{role}, `{text}`, must be one number"))),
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
        Integrand::Builtin(name) => return Ok((cube.scope.text(super::Builtin::named(name)?.formula)?, None)),
        Integrand::Closure { outputs: 0, .. } => return Err(Error::input("a closure needs at least one output")),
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
fn hit_or_miss<'g>(cube: &mut Cube<'g>, text: &str, values: &mut [Expr<'g>], height: Expr<'g>) -> Result<()> {
    let bound = constant(cube, text, "the bound")?;
    cube.guards.push((bound.above(0.0) * bound.less(f64::INFINITY), "the bound must be positive and finite".into()));
    let slack = 1.0 + 4.0 * bound.builder.epsilon();
    for value in values {
        cube.guards
            .push((value.abs().above(bound * slack).equals(0.0), format!("the integrand passes the bound {text}")));
        // Multiplying by 0 keeps a NaN.
        *value = (height * bound).less(value.abs()).select(bound.signed_like(*value), *value * 0.0);
    }
    Ok(())
}

/// Each control and its integral.
pub fn controls<'g>(cube: &mut Cube<'g>, definition: &Definition) -> Result<Vec<(Expr<'g>, Expr<'g>)>> {
    let (count, coefficients) = (definition.controls.len(), definition.control_coefficients.len());
    if definition.control_values.len() != count {
        return Err(Error::input("each --control needs one --control-value, its known integral"));
    }
    if coefficients != 0 && coefficients != count {
        return Err(Error::input("give one --control-coefficient for each --control, or none to have them fitted"));
    }
    let pairs = definition.controls.iter().zip(&definition.control_values);
    pairs
        .map(|(control, value)| Ok((cube.scope.scalar_text(control)?, constant(cube, value, "the control's value")?)))
        .collect()
}

/// Each bin is an output of its own, so it gets the error bar of whatever method runs.
fn histogram<'g>(
    cube: &mut Cube<'g>,
    text: &str,
    values: &[Expr<'g>],
    offset: usize,
    outputs: &mut Vec<Expr<'g>>,
) -> Result<HistogramShape> {
    let form =
        || Error::input(format!("`{text}` is not a histogram; write FORMULA=LOW..HIGH:BINS, as in `x+y=0..2:20`"));
    let (formula, binning) = text.rsplit_once('=').ok_or_else(form)?;
    let (range, bins) = binning.rsplit_once(':').ok_or_else(form)?;
    let (low, high) = range.split_once("..").ok_or_else(form)?;
    let bins: usize = bins.trim().parse().ok().filter(|&bins| bins > 0).ok_or_else(form)?;
    check_outputs(bins.saturating_add(offset + outputs.len()))?;
    let &[value] = values else { return Err(Error::input("a histogram needs an integrand with one result")) };
    let mut range = [0.0; 2];
    for (end, text) in range.iter_mut().zip([low, high]) {
        let expr = constant(cube, text, "a histogram's end")?;
        cube.scope.pin(expr);
        *end = cube.scope.peek(expr, &[]);
    }
    if !(f64::MIN_POSITIVE..f64::INFINITY).contains(&(range[1] - range[0])) {
        return Err(Error::input(format!("the histogram `{text}` needs finite ends with LOW < HIGH")));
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

fn log_weight<'g>(cube: &mut Cube<'g>, weight: &Weight, jacobian: &[Expr<'g>]) -> Result<Expr<'g>> {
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
    let reversed = log.builder.sum(jacobian.iter().map(|factor| factor.less(0.0)));
    cube.guards
        .push((reversed.equals(0.0), "dependent limits are reversed, which would make the weight negative".into()));
    Ok(log + log.builder.sum(jacobian.iter().map(|factor| factor.abs().log())))
}

fn antithetic<'g>(builder: &'g Builder, values: &[Expr<'g>], inputs: usize) -> Vec<Expr<'g>> {
    let mirror: Vec<Expr> = (0..inputs).map(|axis| (1.0 - builder.input(axis)).max(builder.epsilon() / 4.0)).collect();
    let graph = builder.graph().clone();
    let mirrored = builder.compose(&graph, &values.iter().map(|value| value.id).collect::<Vec<_>>(), &mirror);
    values.iter().zip(mirrored).map(|(&value, twin)| (value + twin) * 0.5).collect()
}
