use std::f64::consts::{E, PI};

use montegrate::{Builtin, Device, Integral, Method, Precision};
use serde_json::json;

use crate::helpers::*;
use crate::references::references;

fn device(on_adapter: bool) -> Device {
    if on_adapter { gpu() } else { Device::cpu() }
}

fn textbook(on_adapter: bool, methods: &[Method]) {
    let device = &device(on_adapter);
    for (case, &method) in
        references("textbook").iter().flat_map(|case| methods.iter().map(move |method| (case, method)))
    {
        println!("{} by {method}", case.name);
        let estimate = case.integral().method(method).samples(1_000_000).seed(1).device(device).run().unwrap();
        assert_right(&estimate, case.value);
        assert!((900_001..=1_000_000).contains(&estimate.evaluations), "{}", estimate.evaluations);
        assert_eq!(is_on_adapter(&estimate), on_adapter);
        match method {
            Method::Auto => assert_ne!(estimate.method, Method::Auto, "the result names what ran"),
            _ => assert_eq!(estimate.method, method),
        }
    }
}

#[test]
fn textbook_integrals_on_the_cpu() {
    textbook(false, STATISTICAL_METHODS);
}

#[test]
fn textbook_integrals_on_the_adapter() {
    textbook(true, &[Method::Plain, Method::Miser, Method::Vegas]);
}

fn awkward(on_adapter: bool) {
    let device = &device(on_adapter);
    for case in references("awkward") {
        let estimate = case.integral().samples(10_000_000).seed(1).device(device).run().unwrap();
        println!("{}: {estimate}", case.name);
        assert!(!codes(&estimate).contains(&"device-fault"), "{:?}", estimate.warnings);
        assert_eq!(is_on_adapter(&estimate), on_adapter, "{:?}", estimate.notes);
        if case.may_warn && !estimate.warnings.is_empty() {
            // The warning puts the error in doubt, but excuses no wild value.
            assert!((estimate.value - case.value).abs() <= 0.1 * case.value.abs());
        } else {
            assert_right(&estimate, case.value);
            assert!(estimate.error <= if case.name == "damped-wave" { 0.1 } else { 0.02 } * case.value.abs());
        }
    }
}

#[test]
fn awkward_integrals_on_the_cpu() {
    awkward(false);
}

#[test]
fn awkward_integrals_on_the_adapter() {
    awkward(true);
}

#[test]
fn built_ins_reach_their_exact_values() {
    for (builtin, dimension) in Builtin::ALL.iter().flat_map(|builtin| [1.0, 5.0].map(|dimension| (builtin, dimension)))
    {
        let estimate = Integral::builtin(builtin.name).param("d", dimension).seed(1).run().unwrap();
        assert_right(&estimate, estimate.results[0].exact.unwrap());
    }
}

#[test]
fn every_kind_of_domain() {
    for (formula, variables, truth) in [
        ("exp(x)", "x=-inf..0", 1.0),
        ("exp(x)", "x=0..-inf", -1.0),
        ("exp(-x^2)", "x=inf..-inf", -PI.sqrt()),
        ("x", "x=1..0", -0.5),
        ("exp(-y)", "x=0..1 y=x..inf", 1.0 - 1.0 / E),
        ("1", "x=0..2 y=1..x", 0.0),
        ("prod(x)", "x[1..2]=0..[1,3]", 2.25),
        ("z^2", "z~normal(1,2)", 5.0),
        ("z", "z~lognormal(0,0.5)", 0.125_f64.exp()),
        ("z", "z~exponential(4)", 0.25),
        ("z", "z~uniform(1,5)", 3.0),
        ("z<3", "z~cauchy(1,2)", 0.75),
        ("z", "z~triangular(0,1,5)", 2.0),
        ("z", "z~power(2)", 0.75),
        ("z^2", "m=0..1 z~normal(m,1)", 4.0 / 3.0),
        // A part overflows far out, where the whole is nothing.
        ("x^4*exp(x)/(exp(x)-1)^2", "x=0..inf", 4.0 * PI.powi(4) / 15.0),
        ("exp(x)/(1+exp(x))^2", "x=-inf..inf", 1.0),
        // The volume is beyond f32.
        ("mean(x)", "x[1..256]=0..10", 5e256),
    ] {
        for method in [Method::Plain, Method::Auto] {
            println!("{formula} over {variables}");
            let estimate = integral(formula, variables).method(method).samples(200_000).run().unwrap();
            assert_right(&estimate, truth);
            assert!(estimate.error < 0.02 * if truth == 0.0 { 1.0 } else { truth.abs() }, "{estimate} by {method}");
        }
    }
    assert_refused(integral("1e300", "x[1..120]=0..1e-3"), "volume of the domain");
    assert_refused(integral("z", "z~normal(0,-1)"), "sigma must be positive");
    assert_refused(integral("x", "x=0..y y=0..1"), "only earlier variables");
    assert_refused(integral("x", "x=0..1 x=0..2"), "already a variable");
}

#[test]
fn many_dimensions_on_the_adapter() {
    let estimate =
        integral("exp(mean(x))", "x[1..256]=0..1").method(Method::Plain).samples(20_000).device(&gpu()).run().unwrap();
    assert_right(&estimate, (256.0 * (1.0_f64 / 256.0).exp_m1()).powi(256));
    assert_on_adapter(&estimate);
}

fn exp(method: Method, samples: u64) -> Integral {
    integral("exp(x)", "x=0..1").method(method).samples(samples)
}

#[test]
fn gsls_published_errors_are_met() {
    for (method, samples, most) in [
        (Method::Miser, 500_000, 2.2e-6),
        (Method::Miser, 5_000_000, 1e-7),
        (Method::Miser, 50_000_000, 4.9e-9),
        (Method::Vegas, 2_500_000, 1.2e-9),
    ] {
        let estimate = exp(method, samples).precision(Precision::F64).run().unwrap();
        assert_right(&estimate, E - 1.0);
        assert!(estimate.error <= most, "{estimate} by {method}");
    }
    assert!((exp(Method::Plain, 500_000).run().unwrap().error / 6.96e-4 - 1.0).abs() < 0.005);
}

#[test]
fn adapting_beats_plain_sampling_on_peaks() {
    for name in ["gaussian-4", "corner-peak-8", "cusp-8", "product-peak-6", "step-6"] {
        let case = references("race").into_iter().find(|case| case.name == name).expect(name);
        let run = |method| case.integral().method(method).samples(10_000_000).seed(1).run().unwrap();
        let [plain, miser, vegas, both] = [Method::Plain, Method::Miser, Method::Vegas, Method::VegasQmc].map(run);
        assert_right(&vegas, case.value);
        assert_right(&both, case.value);
        assert!(
            3.0 * miser.error < plain.error && 30.0 * vegas.error < plain.error && both.error < vegas.error,
            "{}: {plain}, {miser}, {vegas}, {both}",
            case.name
        );
    }
}

#[test]
fn race_integrals_reach_a_tolerance() {
    for case in references("race") {
        let estimate = case.integral().rtol(1e-3).seed(1).run().unwrap();
        assert_right(&estimate, case.value);
        assert!(estimate.error <= 1e-3 * estimate.value && estimate.evaluations < 10_000_000, "{}", case.name);
        let sampled = sampled(case.integral()).rtol(1e-3).seed(1).run().unwrap();
        assert_right(&sampled, case.value);
        assert_eq!(sampled.method == Method::Pmc, case.name == "three-peaks-6");
    }
}

#[test]
fn a_billion_samples_in_f32_hold_their_error() {
    let estimate = exp(Method::Vegas, 1_000_000_000).precision(Precision::F32).device(&gpu()).run().unwrap();
    assert!((estimate.value - (E - 1.0)).abs() < 3.0 * estimate.error && estimate.error < 1e-6, "{estimate}");
    assert_on_adapter(&estimate);
    assert!(estimate.precision == Precision::F32 && estimate.evaluations > 900_000_000, "{estimate:?}");
    assert!(estimate.results[0].rounding_error > estimate.results[0].statistical_error);
    // Finding a bin from a rounded coordinate gave 6e-7 here, which no sample of paired points shows.
    let peak = Integral::builtin("gaussian")
        .method(Method::VegasQmc)
        .precision(Precision::F32)
        .samples(200_000_000)
        .seed(1)
        .run()
        .unwrap();
    assert_eq!(peak.precision, Precision::F32);
    assert!((peak.value / peak.results[0].exact.unwrap() - 1.0).abs() < 2e-7, "{peak}");
}

#[test]
fn f64_shaders_reach_ten_digits() {
    let estimate = exp(Method::Vegas, 250_000_000).precision(Precision::F64).device(&gpu()).run().unwrap();
    assert_on_adapter(&estimate);
    assert!((estimate.value - (E - 1.0)).abs() < 1e-10, "{estimate}");
}

#[test]
fn more_than_two_to_the_32_samples() {
    for method in [Method::Plain, Method::Qmc] {
        let estimate =
            integral("x<0.3", "x=0..1").method(method).precision(Precision::F32).samples(5_000_000_000).run().unwrap();
        assert_right(&estimate, 0.3);
        assert!(estimate.evaluations > 1 << 32 && estimate.error < 6.5e-6, "{estimate}");
    }
}

#[test]
fn the_nine_ball_from_a_billion_samples_on_the_adapter() {
    let result = run("integrate --builtin sphere --dim 9 --method vegas -n 1e9 --device gpu --seed 1 --json").json();
    let [value, error] = ["value", "error"].map(|key| result[key].as_f64().unwrap());
    assert!((value - 3.2985089).abs() < 5.0 * error && error < 5e-4, "{result}");
    assert!(result["warnings"] == json!([]) && result["precision"] == "f32", "{result}");
    assert_ne!(result["device"]["kind"].as_str().unwrap(), "cpu");
    assert!((900_000_001..=1_000_000_000).contains(&result["evaluations"].as_u64().unwrap()), "{result}");
}
