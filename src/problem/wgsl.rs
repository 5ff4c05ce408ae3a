//! Checks a user's WGSL function and prepares it for a kernel.

use naga::valid::{Capabilities, ValidationFlags, Validator};
use naga::{AddressSpace, ArraySize, Block, Function, Module, Scalar, Statement, TypeInner};

use crate::failure::{Failure, Result};
use crate::graph::{Precision, WgslFunction};
use crate::message::{Message, option};

const FORM: &str = "write `fn integrand(x: array<f32, N>) -> f32`, or take a vector, or one f32 for each variable";
/// Twice the cost of `Op::Call`, since about half of all expressions are operands.
const SHORT: u64 = 400;

fn integrand(module: &Module) -> Option<(naga::Handle<Function>, &Function)> {
    let named = |name: &str| module.functions.iter().find(|(_, function)| function.name.as_deref() == Some(name));
    named("integrand")
        .or_else(|| named("f"))
        .or_else(|| module.functions.iter().next().filter(|_| module.functions.len() == 1))
}

/// What the integrand's arguments are called, if the source can be read.
pub fn argument_names(source: &str) -> Vec<String> {
    let module = naga::front::wgsl::parse_str(source).unwrap_or_default();
    integrand(&module)
        .into_iter()
        .flat_map(|(_, function)| &function.arguments)
        .filter_map(|argument| argument.name.clone())
        .collect()
}

/// The function, and the parameters that follow the variables among its arguments.
pub fn check(source: &str, label: &str, axes: usize, params: &[(String, f64)]) -> Result<(WgslFunction, Vec<usize>)> {
    let refuse_with = |message: Message| Failure::input(label + (": " + message));
    let refuse = |message: String| refuse_with(message.into());
    if source.len() > crate::limits::FORMULA_BYTES {
        return Err(refuse(format!("it is longer than the limit of {} bytes", crate::limits::FORMULA_BYTES)));
    }
    let shown = |report: String| Failure::input(report.trim_start_matches("error: ").trim_end());
    let mut module =
        naga::front::wgsl::parse_str(source).map_err(|error| shown(error.emit_to_string_with_path(source, label)))?;
    let mut validator = Validator::new(ValidationFlags::all(), Capabilities::default() | Capabilities::FLOAT64);
    validator.validate(&module).map_err(|error| shown(error.emit_to_string_with_path(source, label)))?;
    let shares_state = module.global_variables.iter().any(|(_, global)| global.space != AddressSpace::Private);
    if shares_state || !module.entry_points.is_empty() || !module.overrides.is_empty() {
        return Err(refuse(format!("it must be plain functions, without entry points, bindings or overrides; {FORM}")));
    }
    let (handle, function) =
        integrand(&module).ok_or_else(|| refuse(format!("it has no function `integrand`; {FORM}")))?;
    let (entry, precision, used) = entry(&module, function, axes, params).map_err(refuse_with)?;

    // Renaming the user's globals keeps them from meeting the kernel's.
    let rename = |name: &mut Option<String>| *name = name.take().map(|name| format!("user_own_{name}"));
    module.functions.iter_mut().for_each(|(_, function)| rename(&mut function.name));
    module.constants.iter_mut().for_each(|(_, constant)| rename(&mut constant.name));
    module.global_variables.iter_mut().for_each(|(_, global)| rename(&mut global.name));
    for (handle, mut renamed) in module.types.iter().map(|(handle, ty)| (handle, ty.clone())).collect::<Vec<_>>() {
        if matches!(renamed.inner, TypeInner::Struct { .. })
            && renamed.name.as_ref().is_some_and(|name| !name.starts_with("__"))
        {
            rename(&mut renamed.name);
            module.types.replace(handle, renamed);
        }
    }
    module.functions[handle].name = Some("user_function".into());
    let info = validator.validate(&module).map_err(|error| refuse(error.to_string()))?;
    let text = naga::back::wgsl::write_string(&module, &info, naga::back::wgsl::WriterFlags::empty())
        .map_err(|error| refuse(error.to_string()))?;
    let body: Vec<&str> = text.lines().filter(|line| !line.starts_with("enable ")).collect();
    let is_short = length(&module, handle) <= SHORT;
    Ok((WgslFunction { source: format!("{}\n{entry}", body.join("\n")), precision, is_short }, used))
}

/// A function's expressions once its calls are written out. A loop has no bound.
fn length(module: &Module, entry: naga::Handle<Function>) -> u64 {
    fn called(block: &Block, lengths: &[u64]) -> u64 {
        let of = |statement: &Statement| match statement {
            Statement::Loop { .. } => u64::MAX,
            Statement::Call { function, .. } => lengths[function.index()],
            Statement::Block(inner) => called(inner, lengths),
            Statement::If { accept, reject, .. } => called(accept, lengths).saturating_add(called(reject, lengths)),
            Statement::Switch { cases, .. } => {
                cases.iter().map(|case| called(&case.body, lengths)).fold(0, u64::saturating_add)
            }
            _ => 0,
        };
        block.iter().map(of).fold(0, u64::saturating_add)
    }
    // A function comes after all that it calls.
    let mut lengths = Vec::new();
    for (_, function) in module.functions.iter() {
        lengths.push(called(&function.body, &lengths).saturating_add(function.expressions.len() as u64));
    }
    lengths[entry.index()]
}

/// The text of `user_entry`, which takes an array of the variables and parameters and calls the user's function.
fn entry(
    module: &Module,
    function: &Function,
    axes: usize,
    params: &[(String, f64)],
) -> Result<(String, Precision, Vec<usize>), Message> {
    let (scalar, precision) = match function.result.as_ref().map(|result| &module.types[result.ty].inner) {
        Some(&TypeInner::Scalar(Scalar::F32)) => (Scalar::F32, Precision::F32),
        Some(&TypeInner::Scalar(Scalar::F64)) => (Scalar::F64, Precision::F64),
        _ => return Err(format!("the integrand must return f32 or f64; {FORM}").into()),
    };
    let (mut taken, mut used, mut passed) = (0, Vec::new(), Vec::new());
    for argument in &function.arguments {
        let name = argument.name.as_deref().unwrap_or("");
        let inner = &module.types[argument.ty].inner;
        if let Some(index) =
            params.iter().position(|param| param.0 == name).filter(|_| *inner == TypeInner::Scalar(scalar))
        {
            passed.push(format!("x[{}]", axes + used.len()));
            used.push(index);
            continue;
        }
        let (constructor, length) = match *inner {
            TypeInner::Scalar(kind) if kind == scalar => (String::new(), 1),
            TypeInner::Vector { size, scalar: kind } if kind == scalar => (format!("vec{}", size as u8), size as usize),
            TypeInner::Array { base, size: ArraySize::Constant(size), .. }
                if module.types[base].inner == TypeInner::Scalar(scalar) =>
            {
                ("array".into(), size.get() as usize)
            }
            _ => return Err(format!("the argument `{name}` is not made of {precision}; {FORM}").into()),
        };
        let elements: Vec<String> = (taken..taken + length).take(axes).map(|axis| format!("x[{axis}]")).collect();
        passed.push(format!("{constructor}({})", elements.join(", ")));
        taken += length;
    }
    if taken != axes {
        let seen = format!("the integrand takes {taken} coordinates, but {axes} have limits; ");
        return Err(Message::from(seen) + "any other argument needs a " + option("param") + " of its name");
    }
    let point = format!("array<{precision}, {}>", axes + used.len());
    let text = format!("fn user_entry(x: {point}) -> {precision} {{ return user_function({}); }}\n", passed.join(", "));
    Ok((text, precision, used))
}
