//! One conformance suite for every operation on every evaluator. `--nocapture` prints the measured errors.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use montegrate::internals::backend::cpu::Cpu;
use montegrate::internals::backend::{Backend, Log, Walk};
use montegrate::internals::formula::{FUNCTIONS, Scope, Value};
use montegrate::internals::graph::{Bounder, Bounds, Builder, Expr, Precision, Program, special};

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

/// A formula's real and imaginary parts. The quantiles, which only distributions use, are written as functions too.
/// `b: f` gives the first derivative by b instead, in the reverse mode, and the second in the forward mode.
fn parts<'g>(scope: &mut Scope<'g>, formula: &str) -> Vec<Expr<'g>> {
    if let Some((by, formula)) = formula.split_once(": ") {
        let (value, by) = (parts(scope, formula)[0], scope.scalar_text(by).unwrap());
        let seeds = [(by, by.builder.constant(1.0))];
        return vec![value.gradient(&[by])[0], value.tangent(&seeds).tangent(&seeds)];
    }
    let Some((name, args)) = formula.split_once("_quantile(") else {
        let number = scope.text(formula).unwrap().as_number().unwrap();
        return [number.re].into_iter().chain(number.im).collect();
    };
    let args = Vec::from_iter(args.trim_end_matches(')').split(',').map(|arg| scope.scalar_text(arg).unwrap()));
    vec![match name {
        "gamma" => special::gamma_quantile(args[0], args[1]),
        "beta" => special::beta_quantile(args[0], args[1], args[2]).expit(),
        "poisson" => special::poisson_quantile(args[0], args[1]),
        _ => special::binomial_quantile(args[0], args[1], args[2]),
    }]
}

/// Each formula of `a`, `b` and `c` at its own points: a row for each of their parts.
fn evaluate(evaluator: &Evaluator, cases: &[(String, Vec<[f64; 3]>)]) -> Vec<Vec<f64>> {
    // A compiler's time grows faster than a kernel's length.
    cases.chunks(12).flat_map(|cases| evaluate_together(evaluator, cases)).collect()
}

fn evaluate_together((_, backend, precision): &Evaluator, cases: &[(String, Vec<[f64; 3]>)]) -> Vec<Vec<f64>> {
    let builder = Builder::default();
    let mut scope = Scope::new(&builder, &[]);
    let mut lower = |(index, (formula, _)): (usize, &(String, _))| {
        ["a", "b", "c"]
            .into_iter()
            .enumerate()
            .for_each(|(k, name)| scope.define(name, Value::scalar(builder.input(3 * index + k))));
        parts(&mut scope, formula)
    };
    let outputs: Vec<_> = cases.iter().enumerate().flat_map(&mut lower).collect();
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
    assert!(
        found.len() == outputs.len() && found.iter().all(|row| row.len() == cases[0].1.len()),
        "a value for every point"
    );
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
    let exact = ["ln", "abs", "sign", "floor", "ceil", "round", "clip", "re", "im", "if"];
    let is_special = |name: &str| special_table().keys().any(|formula| formula.starts_with(&format!("{name}(")));
    assert!(FUNCTIONS.iter().all(|own| table.contains_key(own.0) || exact.contains(&own.0) || is_special(own.0)));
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

/// Arguments, the parts of the value, and the size that an error is measured against.
type SpecialRow = (Vec<f64>, [f64; 2], f64);

fn special_table() -> &'static BTreeMap<String, Vec<SpecialRow>> {
    static TABLE: OnceLock<BTreeMap<String, Vec<SpecialRow>>> = OnceLock::new();
    TABLE.get_or_init(|| serde_json::from_str(include_str!("../data/special.json")).unwrap())
}

/// The most that docs/errors.md allows, in units of epsilon times that size.
fn allowed_special(formula: &str) -> f64 {
    let is_iterative =
        ["bessel", "gammainc", "betainc", "_quantile", "beta(", "ellipe"].iter().any(|name| formula.contains(name));
    if is_iterative { 64.0 } else { 4.0 }
}

#[test]
fn special_and_complex_functions_match_high_precision_values() {
    let point = |row: &SpecialRow| [0, 1, 2].map(|k| row.0.get(k).copied().unwrap_or(0.0));
    let cases = Vec::from_iter(
        special_table().iter().map(|(formula, rows)| (formula.clone(), rows.iter().map(point).collect())),
    );
    let mut failures = Vec::new();
    for evaluator in evaluators() {
        let (mut found, mut report) = (evaluate(&evaluator, &cases).into_iter(), Vec::new());
        for (formula, rows) in special_table() {
            let parts = if rows.iter().any(|row| row.1[1] != 0.0) { 2 } else { 1 };
            let errors = found.by_ref().take(parts).enumerate().flat_map(|(part, values)| {
                rows.iter().zip(values).map(move |(row, value)| ((value - row.1[part]).abs() / row.2, &row.0))
            });
            let (worst, at) = errors.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap();
            let worst = worst / epsilon(evaluator.2);
            report.push(format!("{formula} {worst:.1}"));
            let fails = worst.is_nan() || worst > allowed_special(formula);
            failures.extend(fails.then(|| format!("{formula} at {at:?} on {}: {worst:.1}", evaluator.0)));
        }
        println!("{}: {}", evaluator.0, report.join(", "));
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

/// The most that docs/errors.md allows, in units of epsilon times that size. A fit's derivatives have fewer digits than it.
fn allowed_derivative(formula: &str, order: usize, precision: Precision) -> f64 {
    let is_fitted = ["bessel", "_quantile", "expi"].iter().any(|name| formula.contains(name));
    match is_fitted && precision == Precision::F64 {
        true => [2e3, 2e5][order],
        // Its second derivative is a difference of two terms of the size 1/|a + b*1j|.
        false if formula.contains("abs(") && order == 1 => 1e5,
        false => 64.0,
    }
}

#[test]
fn derivatives_match_high_precision_values() {
    // For each argument: points, with each derivative's value and the size that an error is measured against.
    type Rows = Vec<(Vec<f64>, [[f64; 2]; 2])>;
    let table: BTreeMap<String, Vec<Rows>> = serde_json::from_str(include_str!("../data/derivatives.json")).unwrap();
    let (mut cases, mut wanted, mut failures) = (Vec::new(), Vec::new(), Vec::new());
    for (formula, arguments) in &table {
        for (by, rows) in ["a", "b", "c"].into_iter().zip(arguments) {
            let points = rows.iter().map(|row| [0, 1, 2].map(|k| row.0.get(k).copied().unwrap_or(0.0)));
            cases.push((format!("{by}: {formula}"), Vec::from_iter(points)));
            wanted.extend([0, 1].map(|order| (cases.len() - 1, order, rows)));
        }
    }
    for evaluator in evaluators() {
        // An adapter would take minutes over those with loops, which have no operation that `besselk` lacks.
        let is_long = |formula: &str| allowed_special(formula) > 4.0 && formula != "b: besselk(a, b)";
        let is_taken = |case: usize| !evaluator.0.starts_with("adapter") || !is_long(&cases[case].0);
        let taken = Vec::from_iter((0..cases.len()).filter(|&case| is_taken(case)).map(|case| cases[case].clone()));
        let wanted = wanted.iter().filter(|own| is_taken(own.0));
        for (values, &(case, order, rows)) in evaluate(&evaluator, &taken).iter().zip(wanted) {
            // Where the derivative underflows in f32 a part may overflow, and a run then moves to f64.
            let counts = |wanted: f64| evaluator.2 == Precision::F64 || !(wanted as f32).is_subnormal();
            let errors = rows.iter().zip(values).filter(|own| counts(own.0.1[order][0])).map(|((at, pairs), value)| {
                ((value - pairs[order][0]).abs() / pairs[order][1] / epsilon(evaluator.2), at)
            });
            let ((worst, at), formula) = (errors.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap(), &cases[case].0);
            let fails = worst.is_nan() || worst > allowed_derivative(formula, order, evaluator.2);
            failures.extend(
                fails.then(|| format!("{formula}, order {}, at {at:?} on {}: {worst:.1e}", order + 1, evaluator.0)),
            );
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn bounds_over_a_box_hold_the_values_within_it() {
    let operators = ["a+b", "a-b", "a*b", "a/b", "a^2", "a^3", "a^-2", "a^2.5", "a<b", "a>=b", "a==b", "if(a<0, b, c)"];
    let loops = ["sum(a*i + b, i=1..100)", "max(a*i - b, i=1..100)", "interp(a, [-1, 0, 2], [3, -1, 4])"];
    let functions = FUNCTIONS.iter().map(|(name, arity, _)| format!("{name}({})", ["a", "b", "c"][..*arity].join(",")));
    let (ends, mut finite) = ([-7.5, -1.0, -0.3, 0.0, 0.2, 1.0, 1.7, 40.0], Vec::new());
    let sides =
        Vec::from_iter((0..ends.len()).flat_map(|low| (low..ends.len()).map(move |high| [ends[low], ends[high]])));
    for formula in operators.into_iter().chain(loops).map(String::from).chain(functions) {
        let builder = Builder::default();
        let mut scope = Scope::new(&builder, &[]);
        (0..3).for_each(|k| scope.define(["a", "b", "c"][k], Value::scalar(builder.input(k))));
        let (root, graph) = (parts(&mut scope, &formula)[0].id, builder.graph());
        let mut bounder = Bounder::new(&graph, &[root], &[]);
        for (index, &a) in sides.iter().enumerate() {
            let sides = [a, sides[7 * index % sides.len()], sides[11 * index % sides.len()]];
            let Bounds { low, high } = bounder.over(&sides.map(|[low, high]| Bounds::between(low, high)))[root];
            for step in 0..27 {
                let point = [0, 1, 2].map(|k| {
                    let [low, high] = sides[k];
                    [low, low + 0.37 * (high - low), high][step / 3_usize.pow(k as u32) % 3]
                });
                // At a pole, the sign of an infinity is that of a 0.
                let value = graph.evaluate(&point, &[], Precision::F64)[root];
                let slack = 1e-13 * value.abs().max(1.0);
                assert!(!value.is_finite() || (low - slack..=high + slack).contains(&value), "{formula} at {point:?}");
            }
            finite.push(low.is_finite() && high.is_finite());
        }
    }
    assert!(2 * finite.iter().filter(|&&own| own).count() > finite.len(), "most bounds say something");
}

/// In the middle of each step of the distribution function, by sums of its terms.
#[test]
fn counts_are_the_exact_quantiles() {
    let middles = |log_mass: &dyn Fn(f64) -> f64, most: f64| {
        let masses = Vec::from_iter((0..=most as u32).map(|k| log_mass(k.into()).exp()));
        let middle = |k: usize| {
            let [below, above] =
                [&masses[..k], &masses[k + 1..]].map(|part| part.iter().sum::<f64>() + 0.5 * masses[k]);
            ((below / above).ln(), k as f64)
        };
        let all = Vec::from_iter((0..masses.len()).filter(|&k| masses[k] > 1e-16).map(middle));
        Vec::from_iter((0..32).map(|pick| all[pick * (all.len() - 1) / 31]))
    };
    let factorial = |k: f64| libm::lgamma(k + 1.0);
    let (mut known, mut varying) = (Vec::new(), [Vec::new(), Vec::new()]);
    for mean in [0.001953125_f64, 0.75, 4.0, 37.5, 2000.0] {
        let steps = middles(&|k| k * mean.ln() - mean - factorial(k), 3000.0);
        varying[0].extend(steps.iter().map(|&(logit, k)| ([mean, logit, 0.0], k)));
        known.push((format!("poisson_quantile({mean}, a)"), steps));
    }
    for (n, p) in [(1.0, 0.25_f64), (7.0, 0.5), (40.0, 0.96875), (1000.0, 0.001953125), (3000.0, 0.25)] {
        let steps =
            middles(&|k| factorial(n) - factorial(k) - factorial(n - k) + k * p.ln() + (n - k) * (-p).ln_1p(), n);
        varying[1].extend(steps.iter().map(|&(logit, k)| ([n, p, logit], k)));
        known.push((format!("binomial_quantile({n}, {p}, a)"), steps));
    }
    let known = known
        .into_iter()
        .map(|(formula, steps)| (formula, steps.iter().map(|&(logit, k)| ([logit, 0.0, 0.0], k)).collect()));
    let varying = ["poisson_quantile(a, b)", "binomial_quantile(a, b, c)"].map(String::from).into_iter().zip(varying);
    for group in [Vec::from_iter(known), Vec::from_iter(varying)] {
        let split = |(formula, rows): &(String, Vec<([f64; 3], f64)>)| {
            let (points, counts): (Vec<_>, Vec<_>) = rows.iter().copied().unzip();
            ((formula.clone(), points), counts)
        };
        let (cases, wanted): (Vec<_>, Vec<_>) = group.iter().map(split).unzip();
        for evaluator in evaluators() {
            for ((found, wanted), case) in evaluate(&evaluator, &cases).iter().zip(&wanted).zip(&cases) {
                assert_eq!(found, wanted, "{} on {}", case.0, evaluator.0);
            }
        }
    }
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
