//! Integrands that are given by their logarithms.

use std::f64::consts::{E, PI, TAU};

use montegrate::{Device, Estimate, Integral, Method, Precision};

use crate::helpers::*;

fn of_log(formula: &str, variables: &str) -> Integral {
    integral(formula, variables).log_integrand(true).samples(100_000)
}

#[track_caller]
fn assert_log(estimate: &Estimate, truth: f64, most: f64) {
    let (value, error) = (estimate.log_value.unwrap(), estimate.log_error.unwrap());
    assert!((value - truth).abs() < 5.0 * error && error < most, "{estimate} by {} is not {truth}", estimate.method);
    assert_eq!(estimate.warnings, [], "{estimate}");
}

fn cases() -> [(Integral, f64); 5] {
    let twins = "9000 + logsumexp([-0.5*sum((x-5)^2), -0.5*sum((x+500)^2)])";
    [
        (of_log("-9000 + x", "x=0..1"), -9000.0 + (E - 1.0).ln()),
        (of_log("-9000 - 0.5*sum(((x-0.3)/0.01)^2)", "x[1..8]=0..1"), -9000.0 + 4.0 * (1e-4 * TAU).ln()),
        (of_log(twins, "x[1..3]=-inf..inf"), 9000.0 + 2_f64.ln() + 1.5 * TAU.ln()),
        (of_log("-0.5*(z-10)^2 - 9000", "z~normal(0,1)"), -9025.0 - 0.5 * 2_f64.ln()),
        (
            of_log("if(x < 0.5, -9000, -inf)", "x=0..1 y=0..1e300 w=0..1e300"),
            -9000.0 + 600.0 * 10_f64.ln() - 2_f64.ln(),
        ),
    ]
}

#[test]
fn an_integral_beyond_the_range_of_f64_has_a_logarithm() {
    for (case, truth) in cases() {
        let estimate = case.run().unwrap();
        assert_log(&estimate, truth, 1e-3);
        assert_eq!(estimate.value, truth.exp());
    }
    for &method in STATISTICAL_METHODS {
        assert_log(
            &of_log("-9000 + x + y", "x=0..1 y=0..1").method(method).run().unwrap(),
            -9000.0 + 2.0 * (E - 1.0).ln(),
            1e-2,
        );
    }
}

#[test]
fn f32_on_an_adapter_has_it_too() {
    for (case, truth) in &cases()[..4] {
        let estimate = case.clone().precision(Precision::F32).device(&gpu()).run().unwrap();
        assert_on_adapter(&estimate);
        let (value, error) = (estimate.log_value.unwrap(), estimate.log_error.unwrap());
        assert!((value - truth).abs() < 5.0 * error && error < 1e-2, "{estimate} is not {truth}");
    }
}

#[test]
fn the_rounding_of_a_shaders_logarithm_is_in_the_error() {
    for offset in [2000.0, 100_000.0] {
        let source = format!("fn integrand(x: f32) -> f32 {{ return -{offset:?} - x*x; }}");
        let case = Integral::wgsl(source).over("x", -6.0, 6.0).log_integrand(true).samples(100_000).seed(1);
        let estimate = case.device(&gpu()).run().unwrap();
        let (value, error) = (estimate.log_value.unwrap(), estimate.log_error.unwrap());
        assert!((value + offset - 0.5 * PI.ln()).abs() < 5.0 * error && error < 2e-7 * offset, "{estimate}");
    }
}

#[test]
fn a_closure_is_climbed_by_its_values() {
    let tilted = closure(3, [-10.0, 10.0], |x| {
        -9000.0 - 1e4 * (x[0] - x[1]).powi(2) - (x[1] - 1.0).powi(2) - 100.0 * x[2] * x[2]
    });
    let far = closure(2, [f64::NEG_INFINITY, f64::INFINITY], |x| 9000.0 - (x[0] - 300.0).powi(2) - x[1] * x[1]);
    for (case, truth) in [(tilted, -9000.0 + 1.5 * PI.ln() - 1e3_f64.ln()), (far, 9000.0 + PI.ln())] {
        for seed in 1..=4 {
            let estimate = case.clone().log_integrand(true).samples(100_000).seed(seed).run().unwrap();
            assert_log(&estimate, truth, 1e-2);
            assert!(estimate.evaluations <= 100_000);
        }
    }
}

#[test]
fn a_value_in_range_is_given_too_and_bins_and_points_are_parts_of_it() {
    let estimate = of_log("-x^2", "x=-inf..inf").histogram("x", 0.0, 1.0, 1).run().unwrap();
    assert_right(&estimate, PI.sqrt());
    assert_log(&estimate, 0.5 * PI.ln(), 1e-3);
    let bin = &estimate.histograms[0];
    assert!((bin.values[0] - 0.746_824_132_812_427 / PI.sqrt()).abs() < 5.0 * bin.errors[0], "{bin:?}");
    let faint = of_log("-9000 - x^2", "x=-inf..inf").option("points", 4096).unwrap().run().unwrap();
    assert!((faint.points.unwrap().weights.iter().map(|own| own[0]).sum::<f64>() - 1.0).abs() < 0.05);
    assert_eq!(integral("x", "x=0..1").run().unwrap().log_value, None);
}

#[test]
fn a_tolerance_and_a_derivative_are_those_of_the_logarithm() {
    let bell = of_log("-9000 - a*sum(x^2)", "x[1..2]=-inf..inf").param("a", 2.0).samples(1 << 30);
    let estimate = bell.method(Method::Qmc).atol(1e-3).derivative(&["a"]).device(&Device::cpu()).run().unwrap();
    assert_log(&estimate, -9000.0 + (PI / 2.0).ln(), 1e-3);
    let slope = estimate.derivatives[0].relative.unwrap();
    assert!((slope.value + 0.5).abs() < 5.0 * slope.error && slope.error < 1e-2, "{slope}");
}

#[test]
fn the_command_shows_the_logarithm() {
    let arguments = "x=0..1 --log-integrand --seed 1 -n 1e4";
    assert!(run(&format!("integrate -9000+x {arguments}")).stdout.starts_with("exp(-8999.45"));
    let huge = run(&format!("integrate 9000+x {arguments} --json")).json();
    assert!(huge["value"].is_null() && (huge["log_value"].as_f64().unwrap() - 9_000.541_325).abs() < 1e-3, "{huge}");
    assert!(
        run(&format!("sweep a+x {arguments} --vary a=1,2")).stdout.starts_with("a,value,error,log_value,log_error,")
    );
    let nothing = run(&format!("integrate 'log(0*x)' {arguments} --json")).json();
    assert_eq!((nothing.get("log_value"), nothing["value"].as_f64()), (Some(&serde_json::Value::Null), Some(0.0)));
    assert_refused(of_log("[x, x]", "x=0..1"), "one real");
}
