//! Closures and WGSL get every check that needs only values.

use std::f64::consts::PI;

use montegrate::{Device, Integral, Method, Precision};

use crate::coverage::Coverage;
use crate::helpers::*;

type Function = fn(&[f64]) -> f64;

fn over(integral: Integral, variables: &str) -> Integral {
    variables.split(' ').fold(integral, Integral::variable).seed(1)
}

fn closure(function: Function, variables: &str) -> Integral {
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
    type Case = (Function, &'static str, usize, &'static str, fn(Integral) -> Integral, &'static str);
    let cases: [Case; 3] = [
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
    ];
    for (function, value, axes, variables, options, code) in cases {
        for integral in [closure(function, variables), wgsl(value, axes, variables)] {
            let estimate = options(integral).run().unwrap();
            assert!(codes(&estimate).contains(&code), "no {code} on {estimate} on {:?}", estimate.device.kind);
        }
    }
    // A run that does meet the lower tail warns of a heavy one instead, or is right.
    let (variables, truth) = ("z[1..6]~normal(0,1)", tail(7.0 / 6_f64.sqrt()) + tail(10.0 / 6_f64.sqrt()));
    let value = "f32(abs(x[0] + x[1] + x[2] + x[3] + x[4] + x[5] + 1.5) > 8.5)";
    let union = closure(|x| f64::from(!(-10.0..7.0).contains(&x.iter().sum::<f64>())), variables);
    for integral in [union, wgsl(value, 6, variables)] {
        assert_warns(&integral.method(Method::VegasQmc), truth, 24, "missed-region");
    }
}

#[test]
fn a_black_box_finds_its_scale() {
    let decays: [(Function, f64); 3] = [
        (|x| (-x[0] / 1e25).exp(), 1e25),
        (|x| (-x[0] * 1e25).exp(), 1e-25),
        (|x| (-(x[0] / 3e7 - 30.0).powi(2)).exp(), 3e7 * PI.sqrt()),
    ];
    for (function, truth) in decays {
        let estimate = closure(function, "x=0..inf").samples(20_000).run().unwrap();
        assert_right(&estimate, truth);
        assert!(estimate.error < 1e-3 * truth, "{estimate}");
    }
    for scale in [1e-9, 1e9] {
        assert_right(&wgsl(&format!("exp(-x[0] / {scale:e})"), 1, "x=0..inf").run().unwrap(), scale);
    }
}

#[test]
fn a_closure_in_single_precision_has_that_in_its_error() {
    let cases: [(Function, f64); 4] = [
        (|x| f64::from((x[0] as f32).exp()), 1_f64.exp_m1()),
        (|x| f64::from(0.1 * (x[0] as f32).powi(2) + 0.7), 0.1 / 3.0 + 0.7),
        (|x| f64::from((-12.3 * x[0] as f32).exp()), -(-12.3_f64).exp_m1() / 12.3),
        (|x| 3.0 * f64::from((std::f32::consts::PI * x[0] as f32).sin()), 6.0 / PI),
    ];
    for (function, truth) in cases {
        for method in [Method::Auto, Method::Vegas, Method::Qmc] {
            let case = closure(function, "x=0..1").method(method).samples(1_000_000);
            let estimate = case.run().unwrap();
            assert!(estimate.precision == Precision::F32 && estimate.error < 1e-5 * truth, "{estimate:?}");
            assert_right_or_warned(&case, truth, 10, SELDOM);
        }
    }
    // Neither a kink nor a quick wave is rounding.
    for function in [|x: &[f64]| (x[0] - 0.3).abs(), |x: &[f64]| 2.0 + (300.0 * x[0]).sin()] {
        let estimate = closure(function, "x=0..1").run().unwrap();
        assert!(estimate.precision == Precision::F64 && estimate.results[0].rounding_error < 1e-13, "{estimate:?}");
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
    let (variables, truth) = ("x[1..4]=0..1", 4.0 * PI * PI * (1.0 + (1.0 - tail(6.0)).powi(4)));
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
