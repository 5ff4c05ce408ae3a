//! One conformance suite for every operation on every evaluator. `--nocapture` prints the measured errors.

use std::collections::BTreeMap;
use std::sync::Arc;

use montegrate::internals::backend::cpu::Cpu;
use montegrate::internals::backend::{Backend, Log, Walk};
use montegrate::internals::formula::{FUNCTIONS, Scope, Value};
use montegrate::internals::graph::{Builder, Precision, Program};

use crate::helpers::*;

/// `None` is the scalar reference evaluator.
type Evaluator = (String, Option<Arc<dyn Backend>>, Precision);

fn evaluators() -> Vec<Evaluator> {
    let cpu = |level| {
        let mut cpu = Cpu::new(Some(1));
        cpu.level = level;
        (format!("cpu {}", cpu.info().driver), Arc::new(cpu) as Arc<dyn Backend>)
    };
    // An emulated processor has no adapter. With hardware's layout, an adapter may use its own exp2 and log2.
    let adapters = if std::env::var_os("EMULATED").is_some() { &[] } else { &gpu_variants()[..2] };
    let adapters = adapters.iter().map(|(name, gpu)| (name.to_string(), gpu.clone() as _));
    let backends = simd_levels().into_iter().map(cpu).chain(adapters);
    let both = backends.flat_map(|(name, backend)| {
        [Precision::F32, Precision::F64].map(|precision| (format!("{name} {precision}"), backend.clone(), precision))
    });
    let able = both.filter(|(_, backend, precision)| *precision == Precision::F32 || backend.info().f64);
    able.map(|(name, backend, precision)| (name, Some(backend), precision))
        .chain([("reference".into(), None, Precision::F64)])
        .collect()
}

/// Each formula of `a`, `b` and `c` at its own points, in one program.
fn evaluate((_, backend, precision): &Evaluator, cases: &[(String, Vec<[f64; 3]>)]) -> Vec<Vec<f64>> {
    let builder = Builder::default();
    let mut scope = Scope::new(&builder, &[]);
    let mut lower = |(index, (formula, _)): (usize, &(String, _))| {
        ["a", "b", "c"]
            .into_iter()
            .enumerate()
            .for_each(|(k, name)| scope.define(name, Value::Scalar(builder.input(3 * index + k))));
        scope.scalar_text(formula).unwrap()
    };
    let outputs: Vec<_> = cases.iter().enumerate().map(&mut lower).collect();
    let program = Program::new(&builder, 3 * cases.len(), &outputs, None);
    let rows: Vec<Vec<f64>> =
        cases.iter().flat_map(|(_, points)| [0, 1, 2].map(|k| points.iter().map(|point| point[k]).collect())).collect();
    let Some(backend) = backend else {
        let at = |index: usize| {
            program.graph.evaluate(&rows.iter().map(|row| row[index]).collect::<Vec<_>>(), &[], *precision)
        };
        let all: Vec<Vec<f64>> = (0..rows[0].len()).map(at).collect();
        return program.outputs.iter().map(|&id| all.iter().map(|values| values[id]).collect()).collect();
    };
    let walk = Walk { precision: *precision, ..Walk::evaluation(program, Vec::new(), rows) };
    let found = backend.walk(&walk, &Log::default(), &mut |_| true).unwrap();
    assert!(found.iter().map(Vec::len).eq(cases.iter().map(|(_, points)| points.len())), "a value for every point");
    found
}

fn epsilon(precision: Precision) -> f64 {
    if precision == Precision::F32 { f32::EPSILON.into() } else { f64::EPSILON }
}

/// The most that docs/errors.md allows, in units of epsilon. The larger ones follow the functions' own sensitivity.
fn allowed(name: &str) -> f64 {
    match name {
        "normcdf" => 64.0,
        "pow" | "erfc" | "gamma" | "lgamma" => 32.0,
        "norminv" => 8.0,
        _ => 4.0,
    }
}

#[test]
fn functions_match_high_precision_values() {
    let table: BTreeMap<String, Vec<Vec<f64>>> = serde_json::from_str(include_str!("../data/functions.json")).unwrap();
    let exact = ["ln", "abs", "sign", "floor", "ceil", "if"];
    assert!(FUNCTIONS.iter().all(|function| table.contains_key(function.0) || exact.contains(&function.0)));
    let case = |(name, rows): (&String, &Vec<Vec<f64>>)| {
        (
            format!("{name}({})", if rows[0].len() == 3 { "a, b" } else { "a" }),
            rows.iter().map(|row| [row[0], row[1], 0.0]).collect(),
        )
    };
    let cases: Vec<_> = table.iter().map(case).collect();
    let mut failures = Vec::new();
    for evaluator in evaluators() {
        let mut report = Vec::new();
        for ((name, rows), found) in table.iter().zip(evaluate(&evaluator, &cases)) {
            let error = |(row, found): (&Vec<f64>, f64)| {
                let wanted = row[row.len() - 1];
                (found - wanted).abs()
                    / wanted.abs().max(if name == "lgamma" { 1.0 } else { 0.0 })
                    / epsilon(evaluator.2)
            };
            let worst = rows
                .iter()
                .zip(found)
                .map(error)
                .fold(0.0, |worst: f64, error| if error.is_nan() { f64::INFINITY } else { worst.max(error) });
            report.push(format!("{name} {worst:.1}"));
            failures.extend((worst > allowed(name)).then(|| format!("{name} on {}: {worst}", evaluator.0)));
        }
        println!("{}: {}", evaluator.0, report.join(", "));
    }
    assert_eq!(failures, [""; 0]);
}

#[test]
fn operators_and_special_values_match_the_reference() {
    let numbers = [0.0, 1.0, -1.0, 2.0, -3.0, 0.5, -2.5];
    let points: Vec<[f64; 3]> = numbers.into_iter().flat_map(|a| numbers.map(|b| [a, b, 7.0])).collect();
    let operators =
        ["a+b", "a-b", "a*b", "a/b", "-a", "a^b", "a^3", "a^-2", "a^2.5", "a*b+c", "(a-b)^2+c", "min(a,b)", "max(a,b)"];
    let logic = ["a<b", "a<=b", "a>b", "a>=b", "a==b", "a!=b", "a and b", "a or b", "not a", "if(a<0, b, sqrt(a))"];
    let overflows =
        ["exp(2000*a)", "tanh(2000*a)", "erf(2000*a)", "erfc(2000*a)", "atan(exp(2000*a))", "log(exp(2000*a))"];
    let functions = FUNCTIONS.iter().map(|(name, arity, _)| format!("{name}({})", ["a", "b", "c"][..*arity].join(",")));
    let formulas = operators.into_iter().chain(logic).chain(overflows).map(String::from).chain(functions);
    let cases: Vec<_> = formulas.map(|formula| (formula, points.clone())).collect();
    let all = evaluators();
    let wanted = evaluate(&all[all.len() - 1], &cases);
    let mut failures = Vec::new();
    for evaluator in &all {
        for (((formula, _), found), wanted) in cases.iter().zip(evaluate(evaluator, &cases)).zip(&wanted) {
            for ((point, found), wanted) in points.iter().zip(found).zip(wanted) {
                let agrees = if wanted.is_finite() {
                    (found - wanted).abs() <= 32.0 * epsilon(evaluator.2) * wanted.abs().max(1.0)
                } else {
                    !found.is_finite()
                };
                failures.extend(
                    (!agrees).then(|| format!("{formula} at {point:?} on {}: {found}, not {wanted}", evaluator.0)),
                );
            }
        }
    }
    assert_eq!(failures, [""; 0]);
}

#[test]
fn f64_functions_reach_the_ends_of_its_range() {
    let points: Vec<[f64; 3]> = (-30..=30)
        .map(|step| [1.7 * 10_f64.powi(10 * step), 23.0 * f64::from(step), 10_f64.powi(-5 * (step + 31))])
        .collect();
    let cases = ["log(a)", "exp(b)", "norminv(c)"].map(|formula| (formula.to_string(), points.clone()));
    let all = evaluators();
    let wanted = evaluate(&all[all.len() - 1], &cases).concat();
    for evaluator in all.iter().filter(|evaluator| evaluator.2 == Precision::F64) {
        for (found, wanted) in evaluate(evaluator, &cases).concat().into_iter().zip(&wanted) {
            assert!((found / wanted - 1.0).abs() < 16.0 * f64::EPSILON, "{found} is not {wanted} on {}", evaluator.0);
        }
    }
}
