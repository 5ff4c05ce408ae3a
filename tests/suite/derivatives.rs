//! Derivatives of integrals by parameters.

use std::f64::consts::{PI, TAU};

use montegrate::{Device, Estimate, Integral, Method, Sweep};

use crate::helpers::*;

const NORMAL: &str = "z~normal(0,1)";

fn bell(z: f64) -> f64 {
    (-0.5 * z * z).exp() / TAU.sqrt()
}

/// `params` and `by` are separated by spaces.
fn with(formula: &str, variables: &str, params: &str, by: &str) -> Integral {
    let case = params.split(' ').fold(integral(formula, variables), |own, text| own.option("param", text).unwrap());
    by.split(' ').fold(case, |own, names| own.option("derivative", names).unwrap()).samples(200_000)
}

/// Each is within 5σ, and σ is under a hundredth of the largest.
#[track_caller]
fn assert_derivatives(estimate: &Estimate, truths: &[f64]) {
    let largest = truths.iter().fold(0.0_f64, |most, own| most.max(own.abs()));
    assert_eq!((estimate.derivatives.len(), &estimate.warnings[..]), (truths.len(), &[][..]), "{estimate}");
    for (found, truth) in estimate.derivatives.iter().zip(truths) {
        let is_right = (found.value - truth).abs() <= 5.0 * found.error && found.error < 0.01 * largest;
        assert!(is_right, "by {:?} of {estimate}: {} ± {} is not {truth}", found.by, found.value, found.error);
    }
}

#[track_caller]
fn assert_cases(cases: &[(&str, &str, &str, &str, &[f64])]) {
    for &(formula, variables, params, by, truths) in cases {
        println!("{formula}");
        assert_derivatives(&with(formula, variables, params, by).run().unwrap(), truths);
    }
}

/// Black and Scholes's d₁ at S = 100, K = 105 and a deviation of 0.2.
fn d1() -> f64 {
    ((100.0_f64 / 105.0).ln() + 0.02) / 0.2
}

#[test]
fn an_option_has_its_greeks_with_any_method_and_device() {
    let (d1, d2, market) = (d1(), d1() - 0.2, "S=100 K=105 s=0.2");
    let greeks = [tail(-d1), bell(d1) / 20.0, bell(d2) / 21.0, -bell(d1) * d2 / 0.2];
    let call = with("max(S*exp(s*z - s^2/2) - K, 0)", NORMAL, market, "S S,S K,K S,s");
    for method in [Method::Auto, Method::Qmc, Method::Vegas, Method::Miser] {
        let estimate = call.clone().method(method).run().unwrap();
        assert_derivatives(&estimate, &greeks);
        assert!(estimate.derivatives[1].error < 0.01 * greeks[1], "{method}");
    }
    let on_adapter = call.device(&gpu()).run().unwrap();
    assert_on_adapter(&on_adapter);
    assert_derivatives(&on_adapter, &greeks);
    assert_cases(&[
        ("max(S*exp(s*sum(z)/8 - s^2/2) - K, 0)", "z[1..64]~normal(0,1)", market, "S,S", &greeks[1..2]),
        ("S*exp(s*z - s^2/2) > K", NORMAL, market, "S S,S", &[bell(d2) / 20.0, -bell(d2) * d1 / 400.0]),
    ]);
}

#[test]
fn a_parameter_may_move_a_kink_or_a_jump() {
    let (line, square) = ("x=0..1", "x=0..1 y=0..1");
    assert_cases(&[
        ("abs(x-a)", line, "a=0.3", "a a,a", &[-0.4, 2.0]),
        ("sign(x-a)", line, "a=0.3", "a a,a", &[-2.0, 0.0]),
        ("x*(x<a)*(x>b)", line, "a=0.6 b=0.2", "a b a,a a,b", &[0.6, -0.2, 1.0, 0.0]),
        ("floor(a*x)", line, "a=3.5", "a a,a", &[6.0 / 3.5_f64.powi(2), -12.0 / 3.5_f64.powi(3)]),
        ("mod(x,a)", line, "a=0.3", "a", &[0.6]),
        ("sqrt(max(x-a,0))", line, "a=0.3", "a", &[-(0.7_f64.sqrt())]),
        ("interp(x-a, [0,1,2], [0,1,0])", "x=0..1.2", "a=0.1", "a", &[-0.9]),
        ("x+y < a", square, "a=0.6", "a a,a", &[0.6, 1.0]),
        ("x^2+y^2 < r^2", "x=-1..1 y=-1..1", "r=0.5", "r r,r", &[PI, TAU]),
        ("sum((x-0.7)^2) < r^2", "x[1..3]=0..1", "r=0.02", "r r,r", &[16e-4 * PI, 0.16 * PI]),
        ("z > a", NORMAL, "a=6", "a a,a", &[-bell(6.0), 6.0 * bell(6.0)]),
        ("clip(z,a,1)", NORMAL, "a=-0.5", "a a,a", &[tail(0.5), bell(0.5)]),
        ("max(z) > a", "z[1..3]~normal(0,1)", "a=1", "a", &[-3.0 * bell(1.0) * tail(-1.0).powi(2)]),
    ]);
}

#[test]
fn a_jump_is_followed_however_it_is_written() {
    for (formula, by, truth) in [
        ("1/(x-a) > 0", "a", -1.0),
        ("x/(x-a) > 2", "a", 1.0),
        ("(x-a)^3 < 0", "a", 1.0),
        ("sqrt(x-a) > 0.2", "a", -1.0),
        ("a*x + (tan(3*x-a) > 1)", "a", 0.5),
        ("sin(20*a*x) > 0", "a", -PI / 1.8),
        ("if(max(x-a, 0), 1, 0)", "a", -1.0),
        ("atan(1/(x-a))", "a", -(1.0_f64 / 0.3).atan() - (1.0_f64 / 0.7).atan()),
        ("atan2(0, x-a)", "a", PI),
        ("exp(-sqrt((x-a)^2))", "a,a", -(-0.3_f64).exp() - (-0.7_f64).exp()),
        ("hypot(x-a, 0)", "a,a", 2.0),
    ] {
        assert_cases(&[(formula, "x=0..1", "a=0.3", by, &[truth])]);
    }
    // From one whole number to the next, the margin leaps over 0.
    assert_cases(&[("x + 0.4*k < a", "x=0..1 k~poisson(1)", "a=0.5", "a", &[2.0 / 1.0_f64.exp()])]);
    // The pole comes into the range at the second point.
    for (row, a) in Sweep::new(with("atan(1/(x-a))", "x=0..1", "a=0", "a"))
        .vary("a", [2.0, 0.3])
        .run()
        .unwrap()
        .into_iter()
        .zip([2.0_f64, 0.3])
    {
        assert_derivatives(&row.result.unwrap(), &[-(1.0 / a).atan() - (1.0 / (1.0 - a)).atan()]);
    }
}

#[test]
fn what_places_a_proposals_points_is_no_kink() {
    let windows = with("(abs(x - 1.1) < a)*(abs(y - 0.4) < a)", "x=0..2 y=0..1", "a=0.1", "a");
    let proposed = windows.importance("x~normal(0.5,1)").importance("y~normal(0.2,1)").samples(100_000);
    assert_derivatives(&proposed.run().unwrap(), &[0.8]);
}

#[test]
fn an_infinite_limit_stays_where_it_is() {
    assert_cases(&[("x^2", "x~truncnormal(0,a,0,inf)", "a=1", "a a,a", &[2.0, 2.0])]);
    let proposed = with("exp(-a*x)*x", "x=0..inf", "a=2", "a a,a").importance("x~exponential(a)");
    assert_derivatives(&proposed.run().unwrap(), &[-0.25, 0.375]);
}

#[test]
fn a_parameter_may_move_a_limit_or_a_distribution() {
    let (far, fall) = ((-2.0_f64).exp(), (-1.4_f64).exp());
    assert_cases(&[
        ("x*y", "x=0..a y=0..x", "a=2", "a a,a", &[4.0, 6.0]),
        ("exp(-x)", "x=a..inf", "a=2", "a a,a", &[-far, far]),
        ("exp(-x)*(x > a)", "x=0..inf", "a=2", "a a,a", &[-far, far]),
        ("x > 1", "x~normal(m,s)", "m=0.2 s=2", "m s m,m", &[0.5, 0.2, 0.1].map(|own| own * bell(0.4))),
        ("x > 2", "x~exponential(l)", "l=0.7", "l l,l", &[-2.0 * fall, 4.0 * fall]),
        ("x^2", "x~gamma(k,2)", "k=3", "k k,k", &[28.0, 8.0]),
        ("x", "x~beta(a,3)", "a=2", "a", &[0.12]),
        ("x < a", "x~triangular(0,0.5,1)", "a=0.3", "a a,a", &[1.2, 4.0]),
        ("k^2", "k~poisson(m)", "m=3", "m m,m", &[7.0, 2.0]),
        ("k", "k~binomial(10,p)", "p=0.3", "p", &[10.0]),
        ("k*x", "k~bernoulli(p) x=0..1", "p=0.3", "p p,p", &[0.5, 0.0]),
    ]);
    let ball = Integral::new("1").variable("x[1..3] in ball(r)").param("r", 2.0).derivative(&["r", "r"]);
    assert_derivatives(&ball.seed(1).device(&Device::cpu()).run().unwrap(), &[16.0 * PI]);
}

#[test]
fn a_function_keeps_its_slopes_at_0() {
    assert_cases(&[
        ("sinc(q*x)", "x=0..1", "q=0", "q,q", &[-PI * PI / 9.0]),
        ("besselj(0, q*x) + besselj(1, q*x)", "x=0..1", "q=0", "q q,q", &[0.25, -1.0 / 6.0]),
        ("x + besseli(n, q*x)", "x=0..1", "q=0 n=2", "q,q", &[1.0 / 12.0]),
    ]);
}

#[test]
fn what_cannot_be_followed_is_refused_with_the_reason() {
    for (case, reason) in [
        (with("min(cumsum(z)) > -a", "z[1..30]~normal(0,1)", "a=1", "a"), "more than six others"),
        (with("interp(x-a, [0,1,2], [0,1,0])", "x=0..1.2", "a=0.1", "a,a"), "within a table"),
        (with("x < a", "x=0..1", "a=1", "a"), "lies on a limit"),
        (with("x", "x~bernoulli(a)", "a=1", "a"), "lies on a limit"),
        (with("(x > a)*(x > 0)", "x=-1..1", "a=0", "a"), "on another jump"),
        (with("1 + k", "k~poisson(a)", "a=0", "a"), "the end of its range"),
        (with("k^2", "k~binomial(4,a)", "a=1", "a"), "the end of its range"),
        (with("max(sqrt(x-a), 0)", "x=0..1", "a=0.3", "a"), "derivative is not finite"),
        (with("sum(x)", "x[1..n]=0..1", "n=2", "n"), "sets a size"),
        (with("a*x", "x=0..1", "a=1", "x"), "is integrated over"),
        (with("a*x", "x=0..1", "a=1", "b"), "no derivative by `b`"),
        (with("a*x", "x=0..1", "a=1", "a,a,a"), "one parameter or two"),
        (with("x", "x=0..a", "a=0", "a"), "no volume"),
        (with("a*x", "x=0..1", "a=1", "a").weight("x"), "derivative"),
        (closure(1, [0.0, 1.0], |x| x[0]).param("a", 1.0).derivative(&["a"]), "only a formula"),
    ] {
        assert_refused(case, reason);
    }
}

#[test]
fn arrays_and_complex_results_have_a_derivative_for_each_part() {
    for (formula, truths) in [("[a*x, x < a^2]", [0.5, 1.0]), ("a*x + 1j*a^2*x^2", [0.5, 1.0 / 3.0])] {
        let found = with(formula, "x=0..1", "a=0.5", "a").run().unwrap();
        assert_eq!((found.results.len(), found.derivatives[0].results.len()), (2, 2));
        for (own, truth) in found.derivatives[0].results.iter().zip(truths) {
            assert!((own.value - truth).abs() < 5.0 * own.error && own.error < 1e-2, "{formula}: {own}");
        }
    }
}

#[test]
fn sweeps_and_the_command_give_derivatives() {
    let (call, strikes) = (with("max(z-K, 0)", NORMAL, "K=0", "K K,K"), [-1.0, 0.0, 2.5, 5.0]);
    for (row, strike) in Sweep::new(call).vary("K", strikes).run().unwrap().into_iter().zip(strikes) {
        assert_derivatives(&row.result.unwrap(), &[-tail(strike), bell(strike)]);
    }
    let options = "'a^2*x' x=0..1 --derivative a --derivative a,a --seed 1 -n 1e4";
    let found = run(&format!("integrate {options} --param a=3 --json")).json();
    assert_eq!(found["derivatives"][1]["by"], serde_json::json!(["a", "a"]));
    assert!((found["derivatives"][0]["value"].as_f64().unwrap() - 3.0).abs() < 1e-3, "{found}");
    assert!(run(&format!("integrate {options} --param a=3")).stdout.contains("derivative by a, a"));
    let table = run(&format!("sweep {options} --vary a=1,2")).stdout;
    assert!(table.starts_with("a,value,error,derivative_a,derivative_a_error,derivative_a_a,"), "{table}");
}

#[test]
fn a_term_without_the_parameter_has_no_say_in_its_derivative() {
    let formula = "(max(z) > 2.8) + 3*(sum(z) < a)";
    assert_cases(&[
        (formula, "z[1..16]~normal(0,1)", "a=-4", "a", &[0.75 * bell(1.0)]),
        ("(x > a) + (x > 0)", "x=-1..1", "a=0", "a", &[-1.0]),
    ]);
}
