//! Nobody has to change units: parts of a formula may overflow, and an infinite range finds its own scale.

use std::f64::consts::{LN_2, PI};
use std::ops::ControlFlow;

use montegrate::{Device, Grid, Integral, Method, Precision};

use crate::helpers::*;

#[track_caller]
fn assert_sharp(case: &Integral, truth: f64, relative: f64) {
    let estimate = case.run().unwrap_or_else(|error| panic!("{case:?}: {error}"));
    assert_right(&estimate, truth);
    assert!(estimate.error < relative * truth.abs(), "{case:?}: {estimate}");
}

#[test]
fn a_part_may_overflow_where_the_whole_matters() {
    for (formula, variables, truth) in [
        ("x^300*exp(-x)/gamma(300)", "x=0..inf", 300.0),
        ("gamma(400)/gamma(200)^2*(x*(1-x))^199", "x=0..1", 1.0),
        ("exp(x)/(1+exp(x))", "x=0..2000", 2000.0 - 2_f64.ln()),
        ("log(1+exp(x))", "x=0..2000", 2e6 + PI * PI / 12.0),
        ("sinh(x)/cosh(x)", "x=1000..1001", 1.0),
        ("exp(x^2)*erfc(x)*x", "x=1e5..1e5+1", (1.0 - 0.5 / (1e5 * (1e5 + 1.0))) / PI.sqrt()),
        ("exp(-1000-x)/exp(-1000)", "x=0..inf", 1.0),
        ("log(exp(-x))", "x=0..2000", -2e6),
        ("sqrt(exp(x))*exp(-x/2)*y", "x=0..3000 y=0..1", 1500.0),
    ] {
        for device in [Device::cpu(), gpu()] {
            assert_sharp(&integral(formula, variables).device(&device), truth, 1e-4);
        }
    }
    assert_sharp(&integral("x", "x=0..inf").weight("x^200*exp(-x)"), 201.0, 1e-3);
}

#[test]
fn an_infinite_range_finds_its_scale() {
    for scale in [1e-30, 1e-17, 1e-6, 1e5, 1e13, 1e30] {
        for (formula, variables, truth) in [
            ("exp(-x/s)", "x=0..inf", scale),
            ("exp(x/s)", "x=-inf..0", scale),
            ("exp(3-x/s)", "x=3*s..inf", scale),
            ("1/(1+(x/s)^2)", "x=-inf..inf", PI * scale),
            ("exp(-(x/s+90)^2)", "x=-inf..inf", PI.sqrt() * scale),
            ("abs(x/s-90) < 1", "x=0..inf", 2.0 * scale),
            ("exp(-x/s-y*s)", "x=0..inf y=0..inf", 1.0),
            ("exp(-2*norm(x)/s)/s^3", "x[1..3]=-inf..inf", PI),
        ] {
            assert_sharp(&integral(formula, variables).param("s", scale), truth, 1e-3);
        }
        for method in STATISTICAL_METHODS.iter().copied() {
            assert_sharp(&integral("x*exp(-x/s)/s^2", "x=0..inf").param("s", scale).method(method), 1.0, 2e-3);
        }
        assert_sharp(&integral("exp(-x/s)/s", "x=0..inf").param("s", scale).device(&gpu()), 1.0, 1e-5);
        assert_sharp(&integral("x", "x=0..inf").weight("exp(-x/s)").param("s", scale), scale, 1e-2);
    }
}

#[test]
fn the_scale_is_found_behind_a_rare_event() {
    let case = integral("exp(-x/s)/s*(z > 5)", "x=0..inf z~normal(0,1)");
    for scale in [1e-9, 1e9] {
        assert_sharp(&case.clone().param("s", scale), 2.866_515_718_791_939e-7, 1e-2);
    }
    let unseen = case.param("s", 1.0).method(Method::Plain).samples(10_000).precision(Precision::F64).run().unwrap();
    assert_eq!(Vec::from_iter(unseen.warnings.iter().map(|warning| &warning.code[..])), ["all-zero"]);
}

#[test]
fn what_rounding_leaves_of_a_difference_is_not_the_bulk() {
    for (formula, variable, truth) in [
        ("1/x^2-1/sinh(x)^2", "x=-inf..inf", 2.0),
        ("1-x*atan(1/x)", "x=0..inf", PI / 4.0),
        ("log((x+1)/x)-1/(x+1)", "x=0..inf", 1.0),
        ("log(1+1/x)-1/(x+1)", "x=0..inf", 1.0),
        ("1/x^2-1/sinh(x)^2", "x=0..inf", 1.0),
        ("(1/x-1/sinh(x))/x", "x=0..inf", LN_2),
        ("(x/sinh(x)-1)/x^2", "x=0..inf", -LN_2),
    ] {
        assert_right_or_warned(&integral(formula, variable), truth, 20, SELDOM);
    }
}

#[test]
fn a_tail_that_is_lost_in_rounding_is_not_said_to_last() {
    for (formula, variable) in [("x^-1.1*(2+sin(x))", "x=1..inf"), ("sqrt(x^2+1)-x-1/(2*sqrt(x^2+1))", "x=0..inf")] {
        let estimate = integral(formula, variable).run().unwrap();
        assert!(estimate.warnings.iter().all(|warning| warning.code != "no-decay"), "{formula}: {estimate}");
    }
}

#[test]
fn a_divergent_integral_meets_no_tolerance() {
    let row = run("integrate 'exp(-x)' x=0..inf y=0..inf --rtol 1e-3 --seed 1 --json");
    assert!(
        row.stdout.contains(r#""stop":"divergent""#) && row.stdout.contains(r#""tolerance_met":false"#),
        "{}",
        row.stdout
    );
}

#[test]
fn a_slow_tail_is_no_cause_for_a_warning() {
    for (formula, truth) in [("exp(-x/1e4)", 1e4), ("(1+x)^-1.5", 2.0), ("(1+x/1e6)^-1.2", 5e6), ("exp(-x^0.2)", 120.0)]
    {
        assert_right_or_warned(&integral(formula, "x=0..inf"), truth, 30, SELDOM);
    }
}

#[test]
fn each_row_of_a_sweep_has_its_own_scale() {
    let rows = run("sweep 'exp(-x/s)/s' x=0..inf --vary s=1e-20,1,1e20 -n 1e5 --seed 1 --json").lines();
    assert_eq!(rows.len(), 3);
    for row in rows {
        let [value, error] = ["value", "error"].map(|key| row[key].as_f64().unwrap());
        assert!((value - 1.0).abs() < 5.0 * error && error < 1e-4, "{row}");
    }
}

#[test]
fn a_grid_and_a_checkpoint_keep_the_scale_and_the_wide_form() {
    let case = integral("(x/1e9)^200*exp(-x/1e9-y^2)/gamma(201)/1e9", "x=0..inf y=-inf..inf").method(Method::VegasQmc);
    let whole = case.run().unwrap();
    assert_right(&whole, PI.sqrt());
    let grid = Grid::from_json(&whole.grid.as_ref().unwrap().to_json()).unwrap();
    assert_sharp(&case.clone().grid(&grid).samples(50_000), PI.sqrt(), 1e-3);

    let folder = Folder::new();
    let saving = case.checkpoint(folder.path("saved"));
    let stop = |progress: &montegrate::Progress| match progress.evaluations > 20_000 {
        true => ControlFlow::Break(()),
        false => ControlFlow::Continue(()),
    };
    assert!(saving.run_with(stop).map_or(0, |part| part.evaluations) < whole.evaluations);
    let resumed = saving.run().unwrap();
    assert_eq!((resumed.value, resumed.error), (whole.value, whole.error));
}

#[test]
fn a_mean_ignores_its_formula_where_there_is_no_weight() {
    for method in [Method::Metropolis, Method::Smc] {
        let mean = |formula, weight| integral(formula, "x=-inf..inf").weight(weight).method(method);
        assert_right_or_warned(&mean("exp(x)", "exp(-x^2/2)"), 0.5_f64.exp(), 5, SELDOM);
        assert_right_or_warned(&mean("log(x)", "exp(-(x-100)^2/2)"), 100_f64.ln() - 5e-5, 5, SELDOM);
        assert_refused(mean("sqrt(x+3)", "exp(-x^2/2)"), "NaN");
        for divergent in [mean("exp(x^2)", "exp(-x^2/2)"), mean("x", "1/(1+x^2)")] {
            assert_eq!(codes(&divergent.run().unwrap()), ["no-decay"]);
        }
    }
}
