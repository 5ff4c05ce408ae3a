//! What a run's own samples cannot show: rounding in thin spots, lost peaks and rare regions.

use std::f64::consts::PI;

use montegrate::internals::problem_of;
use montegrate::{Device, Integral, Method, Precision};

use crate::coverage::Coverage;
use crate::helpers::*;

const NORMAL: &str = "z~normal(0,1)";
/// P(z > 4)
const TAIL: f64 = 3.167_124_183_311_998e-5;

/// Returns how many warned. At the target of 0.2% beyond 5σ, two in 20 happen once in 1,300.
#[track_caller]
fn assert_right_or_warned(integral: &Integral, truth: f64) -> u64 {
    let coverage = Coverage::of(integral, truth, 0..20);
    assert!(coverage.beyond_five <= 1, "{integral:?}, which is {truth}: {coverage:?}");
    println!("W {} {truth} {coverage:?}", std::panic::Location::caller().line());
    coverage.warned
}

#[test]
fn rounding_that_moves_a_jump_or_wipes_out_a_tail_is_counted() {
    for (formula, variables, truth) in [
        ("z > 4", NORMAL, TAIL),
        ("x > 0.999", "x=0..1", 1e-3),
        ("x > 100000.3", "x=100000..100001", 0.7),
        ("1-exp(-1/x^2)", "x=0..inf", PI.sqrt()),
        ("1-x/sqrt(1+x^2)", "x=0..inf", 1.0),
        ("(1-exp(-1/x^2))*2*y", "y=0..1 x=0..inf", PI.sqrt()),
        // Even f64 cancels here.
        ("(1-cos(x))/x^2", "x=0..1e-4", 5e-5 - 1e-12 / 72.0),
    ] {
        let case = integral(formula, variables);
        assert!(assert_right_or_warned(&case, truth) <= 2, "{formula}");
        assert_right(&case.clone().device(&gpu()).run().unwrap(), truth);
        for device in [Device::cpu(), gpu()] {
            let forced = case.clone().precision(Precision::F32).device(&device).run().unwrap();
            assert!(
                (forced.value - truth).abs() < 5.0 * forced.error || !forced.warnings.is_empty(),
                "{formula}: {forced}"
            );
        }
    }
}

#[test]
fn errors_with_one_source_are_known_to_cancel() {
    let estimate = integral("sin(x)/x * y", "x=-1..1 y=0..1").precision(Precision::F32).run().unwrap();
    assert!(estimate.results[0].rounding_error < 3e-7 * estimate.value, "{:?}", estimate.results);
}

fn bell(centre: &str, width: f64, axes: u32) -> String {
    format!("exp(-sum((x-{centre})^2)/(2*{width}^2))/(2*pi*{width}^2)^({axes}/2)")
}

#[test]
fn no_method_loses_one_of_several_sharp_peaks() {
    for (bells, variables) in [
        (vec![bell("0.2", 0.02, 4), bell("0.8", 0.02, 4), bell("[.2,.8,.2,.8]", 0.02, 4)], "x[1..4]=0..1"),
        (vec![bell("0.3", 0.05, 4), bell("0.8", 0.01, 4)], "x[1..4]=0..1"),
        (vec![bell("-3", 0.3, 3), bell("5", 0.2, 3)], "x[1..3]=-inf..inf"),
    ] {
        for method in [Method::Auto, Method::Vegas, Method::Pmc] {
            let peaks = integral(&bells.join("+"), variables).method(method).samples(400_000);
            assert!(assert_right_or_warned(&peaks, bells.len() as f64) <= 5, "{method} on {bells:?}");
        }
    }
}

#[test]
fn half_of_a_symmetric_integral_is_not_lost_in_silence() {
    for method in [Method::Auto, Method::Vegas, Method::Pmc] {
        assert_right_or_warned(&integral("abs(sum(z)) > 8", "z[1..4]~normal(0,1)").method(method), 2.0 * TAIL);
    }
    assert_right_or_warned(&integral("abs(z) > 4", NORMAL), 2.0 * TAIL);
    assert_right_or_warned(&integral("exp(-x^2)", "x=-1e6..1e6").method(Method::Miser), PI.sqrt());
}

#[test]
fn a_tolerance_does_not_stop_before_a_pole_or_a_rare_region_shows() {
    for (formula, variables, truth) in [
        ("x^-0.5", "x=0..1", 2.0),
        ("y/sqrt(x)", "x=0..1 y=0..1", 1.0),
        ("1+1e4*(x<1e-4)", "x=0..1", 2.0),
        ("z^2+1e4*(z>4)", NORMAL, 1.0 + 1e4 * TAIL),
        ("1/(x*log(x)^2)", "x=0..0.5", 1.0 / 2_f64.ln()),
    ] {
        assert_right_or_warned(&integral(formula, variables).rtol(1e-3).samples(3_000_000), truth);
    }
}

#[test]
fn smc_warns_when_its_particles_fall_behind() {
    let far = integral("x", "x=-inf..inf").log_weight("-(x-1e4)^2/2").method(Method::Smc);
    let is_wrong = |seed: &u64| {
        let estimate = far.clone().seed(*seed).run().unwrap();
        let integral = estimate.weight_integral.unwrap();
        estimate.warnings.is_empty() && (integral.value - (2.0 * PI).sqrt()).abs() > 5.0 * integral.error
    };
    assert!((0..20).filter(is_wrong).count() <= 1);
}

#[test]
fn sobol_points_that_miss_a_pole_in_a_corner_still_count_it() {
    assert_right_or_warned(&integral("1/(1-x*y)", "x=0..1 y=0..1").samples(30_000), PI * PI / 6.0);
}

#[test]
fn sobol_points_that_miss_a_pole_inside_still_count_it() {
    let pole = integral("1/norm(x)", "x[1..2]=-1..1").method(Method::Qmc).samples(100_000);
    // At the target of 0.2%, eight in 1,000 happen once in 900.
    let coverage = Coverage::of(&pole, 8.0 * 1_f64.asinh(), 0..1000);
    assert!(coverage.beyond_five < 8, "{coverage:?}");
}

#[test]
fn a_regular_array_of_peaks_is_left_to_the_map() {
    let truth = (PI * 184_756.0 / 1_048_576.0).powi(3);
    assert_right(&integral("prod(sin(3*x)^20)", "x[1..3]=0..pi").samples(30_000).run().unwrap(), truth);
}

fn tail(z: f64) -> f64 {
    0.5 * libm::erfc(z / std::f64::consts::SQRT_2)
}

#[test]
fn the_rarer_side_of_an_event_is_kept() {
    let both = |first: f64, second: f64| first + second - first * second;
    for (formula, variables, truth) in [
        ("z > 3 or z < -4", NORMAL, tail(3.0) + TAIL),
        ("z > 0 or z < -4.5", NORMAL, 0.5 + tail(4.5)),
        ("z[1] > 3 or z[2] > 4", "z[1..2]~normal(0,1)", both(tail(3.0), TAIL)),
        ("max(abs(z)) > 4", "z[1..2]~normal(0,1)", both(2.0 * TAIL, 2.0 * TAIL)),
        ("z[1] > 2 or z[2] > 4", "z[1..8]~normal(0,1)", both(tail(2.0), TAIL)),
        ("min(z) < -4", "z[1..6]~normal(0,1)", 1.0 - (1.0 - TAIL).powi(6)),
        ("x[1] > 0.99 or x[2] > 0.99999", "x[1..2]=0..1", both(1e-2, 1e-5)),
    ] {
        assert!(assert_right_or_warned(&integral(formula, variables), truth) <= 5, "{formula}");
    }
}

#[test]
fn a_region_that_adaptation_starves_is_warned_of() {
    let six = "z[1..6]~normal(0,1)";
    for (formula, variables, truth) in [
        ("sum(z) > 7 or sum(z) < -10", six, tail(7.0 / 6_f64.sqrt()) + tail(10.0 / 6_f64.sqrt())),
        ("sum(x) < 0.8 or sum(x) > 4.7", "x[1..5]=0..1", (0.8_f64.powi(5) + 0.3_f64.powi(5)) / 120.0),
        ("norm(x-0.25) < 0.15 or norm(x-0.8) < 0.06", "x[1..4]=0..1", PI * PI / 2.0 * 5.1921e-4),
        // No condition in the formula hints at the second region.
        ("normcdf(z[1]*3/4-2.5) + normcdf(z[2]*12/5-11.7)", six, tail(2.0) + tail(4.5)),
    ] {
        for method in [Method::Auto, Method::Vegas, Method::Pmc] {
            assert_right_or_warned(&integral(formula, variables).method(method), truth);
        }
    }
    let sliver = integral("x > 0.99 or y > 0.99999", "x=0..1 y=0..1").method(Method::Miser).samples(300_000);
    assert_right_or_warned(&sliver, 1.0 - 0.99 * 0.99999);
    let starved = integral("sum(x) < 0.8 or sum(x) > 4.7", "x[1..5]=0..1");
    assert!((0..20).any(|seed| codes(&starved.clone().seed(seed).run().unwrap()) == ["missed-region"]));
}

#[test]
fn only_a_formula_with_alternatives_counts_as_a_union() {
    let is_union = |formula: &str| problem_of(&integral(formula, "x[1..3]=-inf..inf")).unwrap().shape.may_be_a_union;
    for formula in ["x[1]>1 or x[2]>1", "min(x) < -3", "not(max(x) < 3)", "sum(x^2) > 9", "sum(max(x-1, 0))"] {
        assert!(is_union(formula), "{formula}");
    }
    for formula in ["x[1]>1 and x[2]>1", "max(x) < 3", "(sum(x^2) < 9)*x[1]^2", "max(sum(x)-1, 0)", "sum(x^2)"] {
        assert!(!is_union(formula), "{formula}");
    }
}

#[test]
fn a_small_pole_or_a_sliver_beside_a_jump_is_counted() {
    assert_right_or_warned(&integral("exp(x)*x^-0.9", "x=0..1").control("x^-0.9", 10.0), 11.213_005_203_233_18);
    // Three in 200 happen once in 130 at the target of 0.2%.
    assert!(Coverage::of(&integral("z > 1", NORMAL).samples(3000), tail(1.0), 0..200).beyond_five <= 2);
}

#[test]
fn harmless_formulas_raise_no_alarm() {
    let saturated = integral("x^2*(1-tanh(x)^2)", "x=-inf..inf").rtol(1e-6);
    let bounded = integral("sum(z) > 4", "z[1..4]~normal(0,1)").precision(Precision::F32);
    let followed = integral("x^3*exp(-x)", "x=0..inf").importance("x~exponential(1)");
    for (case, truth) in [(saturated, PI * PI / 6.0), (bounded, tail(2.0)), (followed, 6.0)] {
        assert_right(&case.run().unwrap(), truth);
    }
    assert!(integral("x < 0.3", "x=0..1").rtol(1e-2).run().unwrap().evaluations < 1_000_000);
}

#[test]
fn the_survey_tells_a_pole_from_a_sharp_top() {
    let square = |formula| integral(formula, "x=0..1 y=0..1");
    for formula in ["1/hypot(x-0.3, y-0.6)", "abs(x-y)^-0.4", "1/(2-cos(x-0.3)-cos(y-0.6))^0.6", "1/(1-x*y)", "y/sqrt(x)"] {
        assert!(has_pole(&square(formula)), "{formula}");
    }
    for formula in ["log(abs(x-y))", "1/((x-0.3)^2+(y-0.6)^2+1e-8)", "sin(x-y)/(x-y)"] {
        assert!(!has_pole(&square(formula)), "{formula}");
    }
}
