use std::f64::consts::{E, PI};

use montegrate::internals::formula::{Scope, Value, constant};
use montegrate::internals::graph::{Builder, Precision};
use montegrate::internals::problem_of;
use montegrate::{Error, Method};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::helpers::*;

/// With x = 2 and y = -3 as variables, so that nothing folds.
fn value(formula: &str) -> montegrate::Result<f64> {
    let builder = Builder::default();
    let mut scope = Scope::new(&builder, &[]);
    for (axis, name) in ["x", "y"].into_iter().enumerate() {
        scope.define(name, Value::scalar(builder.input(axis)));
    }
    let root = scope.scalar_text(formula)?;
    let values = builder.graph().evaluate(&[2.0, -3.0], &[], Precision::F64);
    Ok(values[root.id])
}

#[test]
fn the_language_means_what_the_manual_says() {
    for (formula, wanted) in [
        ("-x^2", -4.0),
        ("2^3^2", 512.0),
        ("x^-2", 0.25),
        ("3/2", 1.5),
        ("x**3", 8.0),
        ("1-x-y", 2.0),
        ("12/x/y", -2.0),
        ("y^3", -27.0),
        ("y^x", 9.0),
        ("x^1.5", 8_f64.sqrt()),
        ("e^x", E * E),
        ("--x", 2.0),
        ("x*-y", 6.0),
        ("y < x < 3", 1.0),
        ("y < 3 < x", 0.0),
        ("x >= 2 and not y > 0", 1.0),
        ("x != 2 or y == 0", 0.0),
        ("x and y", 1.0),
        ("if(y > 0, sqrt(y), 7)", 7.0),
        ("r2 = x^2 + y^2; 2*r2 # twice", 26.0),
        ("a = x\nb = a + 1\nb*a", 6.0),
        ("[1, x, y][3]", -3.0),
        ("sum([1, 2]*x + [y, y])", 0.0),
        ("prod(i + x, i=1..3)", 60.0),
        ("mean([x, y])", -0.5),
        ("norm([y, 4])", 5.0),
        ("cumsum([1, x, y])[2]", 3.0),
        ("min([x, y])", -3.0),
        ("max(x, y, 1)", 2.0),
        ("sum(max([x, y], 0))", 2.0),
        ("sum(i, i=1..0)", 0.0),
        ("sum(sum(i*j, j=1..i), i=1..2)", 7.0),
        ("sum([i, 1], i=1..3)[1]", 6.0),
        ("sign(y)*abs(y)", -3.0),
        ("ceil(y/x) + floor(y/x)", -3.0),
        ("1/inf", 0.0),
        ("floor(log10(1000))", 3.0),
        (".5e1 + 1_000", 1005.0),
        ("round(x + 0.5) + round(y + 0.5) + round(0.7)", 1.0),
        ("mod(y, x) + 10*mod(x, y)", -9.0),
        ("clip(y, -1, x) + clip(x, 0, 1.5)", 0.5),
        ("xlogy(x - 2, 0)", 0.0),
        ("log(1 + exp(500*x)) + log1p(exp(400*x))", 1800.0),
        ("re((x + y*1j)*(1 + 1j)) + im(conj(x*2.5j))", 0.0),
        ("im(sqrt(y + 0j))^2 + arg(y)", 3.0 + PI),
        ("im(log(-1 + 0j)) + abs(e^(1j*x))", PI + 1.0),
        ("im(prod([1j, x, y + 1j])) + im(mean([1j, x]))", -5.5),
        ("im(if(x > 0, 3j, 1)) + (1j == 1j)", 4.0),
        ("sum([1, x, y, 4][2..3]) + len([x, y])", 1.0),
        ("dot([x, y], [1, 2]) + [x, y] @ [1, 1]", -5.0),
        ("cumprod([x, y, 2])[3] + diff([x, y, 1])[2]", -8.0),
        ("logsumexp([1000, 1000]*x/2) - log(2)", 1000.0),
        ("m = [[1, 2], [3, 4]]; m[2,1] + 10*m[1][2] + (m @ [x, y])[2] + ([x, y] @ m)[1]", 10.0),
        ("m = [[1, x, 3], [4, 5, y]]; transpose(m)[3,2] + sum(m[1..2, 2]) + sum(m*[1, 0, 0])", 9.0),
        ("m = [[4, 2], [2, 10]]; det(m) + cholesky(m)[2,1] + 7*cholesky(m)[1,2] + (inv(m) @ m)[2,2]", 38.0),
        ("det([[0, 1], [1, 0]])", -1.0),
        ("[5, 6, 7][round(x)] + interp(x, [0, 4], [0, 1]) + spline(x, [0, 1, 3], [0, 1, 9])", 10.5),
        ("spline(x, [0, 1, 3, 4, 7], [0, 1, 27, 64, 343]) + spline(x, [0, 4], [0, 2])", 9.0),
        ("interp2(x, y, [0, 4], [-4, 0], [[0, 4], [8, 12]])", 5.0),
        ("dot = 2; re = 3; beta = 4; in = 5; j = 1; dot*re*beta*in*j + re(re)", 123.0),
        // Pasted from papers and other languages.
        ("−x × y · 2", 12.0),
        ("π*x²", 4.0 * PI),
        ("x⁻¹", 0.5),
        ("x\u{a0}+\u{2009}1", 3.0),
        ("α = 3; α*x", 6.0),
        ("np.exp(x)", E * E),
        ("math.pi", PI),
        ("1.0d0 + 2D-1", 1.2),
        ("√(x+2)", 2.0),
        ("x ≤ 2", 1.0),
        ("Sqrt(x.^2)", 2.0),
    ] {
        let found = value(formula).unwrap_or_else(|error| panic!("{error}"));
        assert!((found - wanted).abs() <= 1e-14 * wanted.abs(), "{formula} is {found}, not {wanted}");
    }
}

#[test]
fn a_mistake_gets_its_place_and_a_fix() {
    for (formula, place, fix) in [
        ("2x", "x", "`2*x`"),
        ("sinn(x)", "sinn", "`sin`"),
        ("x*z", "z", "z=0..1"),
        ("xy", "xy", "`x*y`"),
        ("Exp[x]", "Exp", "`exp(...)`"),
        ("sin²(x)", "(", "`sin(x)^2`"),
        ("sin^-1(x)", "(", "`asin(x)`"),
        ("eˣ", "ˣ", "with `^`"),
        ("1 000*x", "000", "without spaces"),
        ("1/2π", "π", "`/(2*π)`"),
        ("log(x,2)", "log(x,2)", "`log(x)/log(base)`"),
        ("sin x", "x", "`sin(x)`"),
        ("x(y+1)", "x", "x*("),
        ("|x|", "|", "abs(x)"),
        ("e^{-x}", "{", "round brackets"),
        ("\\frac", "\\", "LaTeX"),
        ("0,5*x", ",", "0.5"),
        ("x = 2", "", "`==`"),
        ("[1, 2][0]", "0", "from 1 to 2"),
        ("(x+1)(x-1)", "(", "to multiply"),
        ("x!", "!", "gamma"),
        ("2i", "i", "`2j`"),
        ("x % 2", "%", "`mod(a, b)`"),
        ("1j < x", "1j < x", "`re`"),
        ("gamma(1j)", "gamma(1j)", "`re`"),
        ("besselj(x)", "besselj(x)", "besselj(order, x)"),
        ("[1, 2][2..3]", "3", "from 1 to 2"),
        ("[1, 2] @ [1, 2, 3]", "[1, 2] @ [1, 2, 3]", "the last length"),
        ("interp(x, [1, 1], [1, 2])", "[1, 1]", "one row for each"),
    ] {
        let Err(Error::Formula(mistake)) = value(formula) else { panic!("{formula} was accepted") };
        assert_eq!(&formula[mistake.span.clone()], place, "{mistake}");
        assert!(mistake.help.as_ref().is_some_and(|help| help.contains(fix)), "{mistake}");
    }
    assert!(value("π*sinn(x)").unwrap_err().to_string().contains("\n    π*sinn(x)\n      ^^^^\n"));
}

#[test]
fn senseless_arrays_and_matrices_are_refused() {
    for (formula, message) in [
        ("[[1, 2], [3]]", "expected an array of 2"),
        ("[[[1]]]", "a number or an array"),
        ("[1, 2][1, 1]", "one index too many"),
        ("[1, 2][2..1]", "slice is empty"),
        ("[1, 2][x + 1]", "whole number at every point"),
        ("[[1, 2], [3, 4]] + [1, 2, 3]", "cannot be combined"),
        ("cholesky([[1, 2], [2, 1]])", "not positive definite"),
        ("cholesky([[2, 1], [0, 2]])", "[2,1] differs from [1,2]"),
        ("inv([[1, 2], [2, 4]])", "singular"),
        ("inv([[0.1, 0.2, 0.3], [0.4, 0.5, 0.6], [0.7, 0.8, 0.9]])", "singular"),
        ("det([[x, 0], [0, 1]])", "no variable of integration"),
        ("det([1, 2])", "square matrix"),
        ("interp(x, [0, 1], [1, 2, 3])", "need an array of 2"),
        ("interp(1, [0, x], [1, 2])", "the same at every point"),
    ] {
        assert_refused(integral(formula, "x=0..1"), message);
    }
}

#[test]
fn absurd_sizes_are_refused_and_real_ones_work() {
    for (formula, limit) in [
        ("sum(x, i=1..1e12)".into(), "200000 operations"),
        ("sum(sum(sum(1, k=1..1e3), j=1..1e3), i=1..1e3)".into(), "200000 operations"),
        ("(".repeat(100_000), "200 levels"),
        ("-".repeat(100_000) + "x", "200 levels"),
        ("x^".repeat(100_000) + "x", "200 levels"),
        ("x".to_string() + &"[1]".repeat(100_000), "200 levels"),
        ("x+".repeat(1 << 20), "1048576 bytes"),
    ] {
        assert_refused(integral(&formula, "x=0..1"), &format!("limit of {limit}"));
    }
    assert_refused(integral("sum(x)", "x[1..1e9]=0..1"), "limit of 1024 dimensions");
    let nested = format!("{}x{}", "abs(1*".repeat(190), ")".repeat(190));
    assert_right(&integral(&nested, "x=0..1").samples(1000).run().unwrap(), 0.5);
    assert_right(&integral(&vec!["x"; 20_000].join("+"), "x=0..1").samples(1000).run().unwrap(), 1e4);
    let long = integral("sum(cos(i*sum(x))^2 + sin(i*sum(x))^2*x[1], i=1..1000)", "x[1..4]=0..1");
    assert_right(&long.method(Method::Plain).samples(10_000).run().unwrap(), 750.0);
    assert_right(&integral("mean(x)", "x[1..1024]=0..1").samples(20_000).run().unwrap(), 0.5);
}

/// A formula and its value, worked out without the graph.
fn expression() -> impl Strategy<Value = (String, f64)> {
    let leaf = prop_oneof![
        Just(("x".to_string(), 2.0)),
        Just(("y".to_string(), -3.0)),
        prop::sample::select(vec![0.0, 1.0, -1.0, 0.5, 2.0, 4.0])
            .prop_map(|number: f64| (format!("({number})"), number)),
    ];
    leaf.prop_recursive(4, 24, 3, |inner| {
        (0..10, inner.clone(), inner.clone(), inner).prop_map(|(kind, (a, p), (b, q), (c, r))| match kind {
            0 => (format!("({a}+{b})"), p + q),
            1 => (format!("({a}-{b})"), p - q),
            2 => (format!("({a}*{b})"), p * q),
            3 => (format!("({a}/4)"), p / 4.0),
            4 => (format!("(-{a})"), -p),
            5 => (format!("({a}^3)"), p * p * p),
            6 => (format!("({a}^2/{b})"), p * p / q),
            7 => (format!("if({a},{b},{c})"), if p != 0.0 { q } else { r }),
            8 => (format!("({a}<={b})"), f64::from(p <= q)),
            _ => (format!("(abs({a})^0.5)"), p.abs().sqrt()),
        })
    })
}

/// An array of `y`, and its elements, worked out without the graph. Past 64 elements it is a loop.
fn array(length: usize) -> impl Strategy<Value = (String, Vec<f64>)> {
    let data = Vec::from_iter((0..length).map(|index| (index * 7 % 11) as f64 / 4.0 - 1.0));
    let leaf = prop_oneof![
        Just((format!("{data:?}"), data.clone())),
        Just((format!("({data:?}*y)"), data.iter().map(|own| -3.0 * own).collect()))
    ];
    leaf.prop_recursive(3, 12, 2, move |inner| {
        (0..8, inner.clone(), inner).prop_map(move |(kind, (a, p), (b, q))| {
            let each = |element: &dyn Fn(usize) -> f64| Vec::from_iter((0..length).map(element));
            let mean = |element: &dyn Fn(usize) -> f64| each(element).iter().sum::<f64>() / length as f64;
            match kind {
                0 => (format!("({a} - {b})"), each(&|i| p[i] - q[i])),
                1 => (format!("sin({a}*{b} + x)"), each(&|i| (p[i] * q[i] + 2.0).sin())),
                2 => (format!("({a} - mean({b}))"), each(&|i| p[i] - mean(&|j| q[j]))),
                3 => (format!("({a} + max({b}))"), each(&|i| p[i] + q.iter().copied().fold(f64::MIN, f64::max))),
                4 => (format!("mean(cos({a} - {b}[i]), i=1..{length})"), each(&|i| mean(&|j| (p[i] - q[j]).cos()))),
                5 => (
                    format!("({a} + {b}[3] + sum(diff({b}[2..{length}])))"),
                    each(&|i| p[i] + q[2] + q[length - 1] - q[1]),
                ),
                6 => (format!("([1, x] @ [{a}, {b}])"), each(&|i| p[i] + 2.0 * q[i])),
                _ => (format!("im(({a} + 1j)*(x + 1j*{b}))"), each(&|i| p[i] * q[i] + 2.0)),
            }
        })
    })
}

proptest! {
    #![proptest_config(Config { cases: 100, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    /// By the reference evaluator, and on the tape.
    #[test]
    fn loops_keep_the_value((formula, elements) in prop_oneof![array(5), array(67)]) {
        let (formula, wanted) = (format!("norm({formula})"), elements.iter().map(|own| own * own).sum::<f64>().sqrt());
        let constant = integral(&format!("x = 2 + 0*t; y = -3 + 0*t; {formula}"), "t=0..1").method(Method::Plain).samples(2);
        for found in [value(&formula).unwrap(), constant.precision(Precision::F64).run().unwrap().value] {
            prop_assert!((found - wanted).abs() <= 1e-9 * wanted.max(1.0), "{} is {}, not {}", formula, found, wanted);
        }
    }
}

proptest! {
    #![proptest_config(Config { cases: 3000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn simplifying_keeps_the_value((formula, wanted) in expression()) {
        let found = value(&formula).unwrap();
        // The sign of a zero, and so of an infinity, is not kept.
        prop_assert!((found - wanted).abs() <= 1e-12 * wanted.abs() && wanted.is_finite() || !found.is_finite() && !wanted.is_finite(), "{} is {}, not {}", formula, found, wanted);
    }

    #[test]
    fn any_text_gives_a_value_or_points_into_itself(text in r"(x|y|sum|if|i=|\.\.|[0-9]|e|1j|\[x,y\]|\[\[1,2\],\[2,5\]\]|(interp|spline|dot|diff|inv|cholesky|besselj|re|len)\(|[-+*/^@<=(),;#\[\]. \n]|[²−π√]|\PC){0,24}") {
        match value(&text) {
            Ok(_) => {}
            Err(Error::Formula(mistake)) => {
                prop_assert!(text.get(mistake.span.clone()).is_some());
                // The text is quoted too, and may have carets of its own.
                let shown = mistake.to_string();
                let marks = shown.lines().nth(2).unwrap().trim_start();
                prop_assert!(!marks.is_empty() && marks.chars().all(|mark| mark == '^'), "{}", shown);
            }
            Err(other) => prop_assert!(false, "it has no place: {}", other),
        }
    }

    #[test]
    fn any_declaration_gives_a_problem_or_an_error(text in r"x(\[1\.\.[0-3]\])?( in |~|=)((ball|sphere|simplex|gamma|beta|poisson|binomial|truncnormal|student|pareto)\(?)?(a|inf|1j|-|[0-3]|\.\.|,|\)|\[a,2\]){0,7}") {
        match problem_of(&integral("sum(x)", "a=0..1").variable(text)) {
            Ok(problem) => prop_assert!(!problem.shape.program.code(Precision::F32).outputs.is_empty()),
            Err(error) => prop_assert!(error.is_bad_input(), "{}", error),
        }
    }

    #[test]
    fn a_printed_number_reads_back(number in prop::num::f64::NORMAL) {
        prop_assert_eq!(constant(&format!("{number:?}")).unwrap(), number);
    }
}
