//! Closures and WGSL get every check that needs only values.

use std::f64::consts::PI;

use montegrate::{Device, Integral, Method};

use crate::coverage::Coverage;
use crate::helpers::*;

fn over(integral: Integral, variables: &str) -> Integral {
    variables.split(' ').fold(integral, Integral::variable).seed(1)
}

fn closure(function: fn(&[f64]) -> f64, variables: &str) -> Integral {
    over(Integral::from_fn(function), variables).device(&Device::cpu())
}

/// `value` is WGSL in `x`, an array.
fn wgsl(value: &str, axes: usize, variables: &str) -> Integral {
    let source = format!("fn integrand(x: array<f32, {axes}>) -> f32 {{ return {value}; }}");
    over(Integral::wgsl(source), variables).device(&gpu())
}

#[test]
fn a_black_box_gets_each_warning_that_values_can_show() {
    /// The function, its WGSL, its axes and variables, the options, and the warning.
    type Case = (fn(&[f64]) -> f64, &'static str, usize, &'static str, fn(Integral) -> Integral, &'static str);
    let cases: [Case; 4] = [
        (|x| x[0].powf(-0.99), "pow(x[0], -0.99)", 1, "x=0..1", |own| own, "singular-limit"),
        (|x| x[0].exp(), "exp(x[0])", 1, "x=0..2", |own| own.control("x", 1.0), "control-value"),
        (
            |x| (-x[0] * x[0] / 2.0).exp() + (-(x[0] - 10.0).powi(2)).exp(),
            "exp(-x[0] * x[0] / 2) + exp(-(x[0] - 10) * (x[0] - 10))",
            1,
            "x=-5..15",
            |own| own.importance("x~normal(0,1)"),
            "proposal-gap",
        ),
        (
            |x| f64::from(!(-10.0..7.0).contains(&x.iter().sum::<f64>())),
            "f32(abs(x[0] + x[1] + x[2] + x[3] + x[4] + x[5] + 1.5) > 8.5)",
            6,
            "z[1..6]~normal(0,1)",
            |own| own.method(Method::VegasQmc),
            "missed-region",
        ),
    ];
    for (function, value, axes, variables, options, code) in cases {
        for integral in [closure(function, variables), wgsl(value, axes, variables)] {
            let estimate = options(integral).run().unwrap();
            assert!(codes(&estimate).contains(&code), "no {code} on {estimate} on {:?}", estimate.device.kind);
        }
    }
}

#[test]
fn a_black_box_keeps_each_of_several_sharp_peaks() {
    let bells = |x: &[f64]| {
        let bell = |centre: f64, width: f64| {
            (-x.iter().map(|x| (x - centre).powi(2)).sum::<f64>() / (2.0 * width * width)).exp() / width.powi(4)
        };
        bell(0.3, 0.05) + bell(0.8, 0.01)
    };
    let (variables, truth) = ("x[1..4]=0..1", 8.0 * PI * PI);
    assert_right(&closure(bells, variables).run().unwrap(), truth);
    let square = |centre: f64| format!("pow(distance(vec4(x[0], x[1], x[2], x[3]), vec4({centre})), 2)");
    let value = format!("exp(-200 * {}) * 16e4 + exp(-5000 * {}) * 1e8", square(0.3), square(0.8));
    assert_right(&wgsl(&value, 4, variables).run().unwrap(), truth);
}

#[test]
fn a_black_box_is_searched_for_poles() {
    assert!(has_pole(&closure(|x| 1.0 / (x[0] - 0.3).hypot(x[1] - 0.6), "x[1..2]=0..1")));
    assert!(has_pole(&closure(|x| 1.0 / x[0].sqrt(), "x[1..2]=0..1")));
    assert!(!has_pole(&closure(|x| (x[0] - 0.3).hypot(x[1] - 0.6), "x[1..2]=0..1")));
    assert!(has_pole(&wgsl("1 / sqrt(x[0])", 2, "x[1..2]=0..1")));
    assert!(!has_pole(&wgsl("sqrt(x[0])", 2, "x[1..2]=0..1")));
}

/// A closure's first rounds are short, so their strata are few and their errors uncertain.
#[test]
fn short_rounds_do_not_seem_to_disagree() {
    let peak = closure(|x| (-40.0 * (x[0] * x[0] + x[1] * x[1])).exp(), "x[1..2]=0..1");
    // At the check's false-alarm rate of 1e-4, two in 200 happen once in 5,000.
    let coverage = Coverage::of(&peak.method(Method::Stratified).samples(33_333), PI / 160.0, 0..200);
    assert!(coverage.warned + coverage.beyond_five < 2, "{coverage:?}");
}

#[test]
fn a_closure_that_fails_only_at_a_probe_still_gives_its_result() {
    let picky = Integral::from_batch_fn(1, |points, values| {
        values.copy_from_slice(points);
        if points.iter().any(|&x| x < 1e-12) { Err("too near 0".into()) } else { Ok(()) }
    });
    assert_right(&over(picky, "x=0..1").samples(100_000).run().unwrap(), 0.5);
}

#[test]
fn a_closure_is_not_probed_far_out_on_an_infinite_range() {
    let near = |x: &[f64]| {
        assert!(x[0] < 1e7, "called at {}", x[0]);
        (-x[0]).exp()
    };
    for method in [Method::Plain, Method::Auto] {
        assert_right(&closure(near, "x=0..inf").method(method).samples(5000).run().unwrap(), 1.0);
    }
}
