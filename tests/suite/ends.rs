//! Both ends of an axis are equally sharp, and f32 leaves no bias in a tail.

use std::f64::consts::{PI, SQRT_2};

use montegrate::{Device, Estimate, Integral, Method, Precision};

use crate::coverage::Coverage;
use crate::helpers::*;
use crate::references::references;

fn runs(integral: &Integral, seeds: u64) -> Vec<Estimate> {
    (0..seeds).map(|seed| integral.clone().seed(seed).run().unwrap()).collect()
}

fn ends_are_honest(device: &Device, seeds: u64) {
    for case in references("ends") {
        let estimates = runs(&case.integral().device(device), seeds);
        let scores = Vec::from_iter(estimates.iter().map(|own| (own.value - case.value) / own.error));
        let warned = estimates.iter().filter(|own| !own.warnings.is_empty()).count() as u64;
        // The rounding error is a bound on a bias that all seeds share. Beyond it, 4σ comes once in 16,000.
        let sum = |part: fn(&Estimate) -> f64| estimates.iter().map(part).sum::<f64>();
        let bias = (sum(|own| own.value) - seeds as f64 * case.value).abs();
        let allowed = 4.0 * sum(|own| own.results[0].statistical_error.powi(2)).sqrt()
            + 2.0 * sum(|own| own.results[0].rounding_error);
        assert!(bias < allowed && scores.iter().all(|score| score.abs() < 5.0), "{}: {scores:?}", case.name);
        assert!(10 * warned < seeds, "{}: {warned} warned", case.name);
        assert!(estimates.iter().all(|own| own.error < 0.01 * case.value), "{}", case.name);
        assert!(estimates.iter().all(|own| is_on_adapter(own) == is_on_adapter(&estimates[0])), "{}", case.name);
    }
}

#[test]
fn the_ends_group_on_the_cpu() {
    ends_are_honest(&Device::cpu(), 100);
}

#[test]
fn the_ends_group_on_the_adapter() {
    ends_are_honest(&gpu(), 12);
    assert_on_adapter(&references("ends")[0].integral().device(&gpu()).run().unwrap());
}

/// A formula whose trouble is at a lower limit of 0, or in a lower tail; its mirror image; and their value.
fn mirrors() -> Vec<([Integral; 2], f64)> {
    let on = |formulas: [&str; 2], variables| formulas.map(|formula| integral(formula, variables));
    let pole = |formula, variable| [integral("x^-0.4", "x=0..1"), integral(formula, variable)];
    vec![
        (on(["z < -5.2", "z > 5.2"], "z~normal(0,1)"), tail(5.2)),
        (on(["x+y < -7", "x+y > 7"], "x~normal(0,1) y~normal(0,1)"), tail(7.0 / SQRT_2)),
        (on(["z < exp(-5.2)", "z > exp(5.2)"], "z~lognormal(0,1)"), tail(5.2)),
        (on(["z < -log1p(-exp(-16))", "z > 16"], "z~exponential(1)"), (-16_f64).exp()),
        (on(["z < -3e6", "z > 3e6"], "z~cauchy(0,1)"), (1.0 / 3e6_f64).atan() / PI),
        (on(["x < 1e-7", "1-x < 1e-7"], "x=0..1"), 1e-7),
        (on(["(1+x)^-0.4", "(1-x)^-0.4"], "x=-1..1"), 2_f64.powf(0.6) / 0.6),
        (on(["log(x)^2", "log(1-x)^2"], "x=0..1"), 2.0),
        (on(["(2*x-x^2)^-0.5", "(1-x^2)^-0.5"], "x=0..1"), PI / 2.0),
        (on(["sin(x)^-0.5", "cos(x)^-0.5"], "x=0..pi/2"), 2.622_057_554_292_119_8),
        (on(["(-log1p(-x))^-0.4", "(-log(x))^-0.4"], "x=0..1"), 1.489_192_248_812_817),
        (on(["-log(x)", "-log(y-x)"], "y=0..1 x=0..y"), 0.75),
        (pole("(1-x)^-0.4", "x=0..1"), 1.0 / 0.6),
        (pole("(-x)^-0.4", "x=-1..0"), 1.0 / 0.6),
        (pole("(x-1e9)^-0.4", "x=1e9..1e9+1"), 1.0 / 0.6),
    ]
}

#[test]
fn each_tail_and_pole_does_as_well_as_its_mirror_image() {
    for (pair, truth) in mirrors() {
        let [low, high] = pair.clone().map(|case| {
            let (estimates, mut coverage) = (runs(&case, 21), Coverage::default());
            estimates.iter().for_each(|estimate| coverage.count(estimate, truth));
            let mut errors = Vec::from_iter(estimates.iter().map(|estimate| estimate.error));
            errors.sort_by(f64::total_cmp);
            assert!(coverage.beyond_five <= 1 && coverage.warned <= 7, "{case:?}, which is {truth}: {coverage:?}");
            errors[10]
        });
        assert!(high < 3.0 * low && high < 0.01 * truth, "{pair:?}: errors of {low:e} and {high:e}");
    }
}

#[test]
fn a_narrow_range_far_from_0_is_not_shifted() {
    for (formula, variables, truth) in [
        ("exp(-x)", "x=0..1e6 y=x..x+1e-6", 1e-6),
        ("x-y", "x=0..1 y=x..x+1e-9", -0.5e-18),
        ("x-1e9", "x=1e9+1e-7..1e9+1", 0.5),
        ("x-1e15", "x=1e15+0.5..1e15+1.5", 1.0),
    ] {
        let estimate = integral(formula, variables).run().unwrap();
        assert!((estimate.value - truth).abs() < 5.0 * estimate.error, "{formula}: {estimate}");
        assert!(estimate.error < 0.02 * truth.abs(), "{formula}: {estimate}");
    }
}

/// Even points come to 2⁻³³ of an end and a map's much nearer, where f32 itself stops at 2⁻²⁴ of 1.
#[test]
fn f32_reaches_an_upper_limit_on_every_device() {
    for device in [Device::cpu(), gpu()] {
        for (formula, variable, truth) in [
            ("z > 6", "z~normal(0,1)", tail(6.0)),
            ("z > 20", "z~exponential(1)", (-20_f64).exp()),
            ("exp(-1e8*(1-x))", "x=0..1", 1e-8),
        ] {
            let case = integral(formula, variable).method(Method::VegasQmc).precision(Precision::F32).device(&device);
            let estimate = case.run().unwrap();
            assert!(
                (estimate.value - truth).abs() < 5.0 * estimate.error && estimate.error < 1e-3 * truth,
                "{formula}: {estimate}"
            );
        }
    }
}

#[test]
fn a_jump_that_f32_moves_leaves_no_bias() {
    let rare = integral("x*x+1000 > 1000.9998", "x=0..1");
    let through_a_cdf = integral("normcdf((x+y)/sqrt(2)) > normcdf(4.6)", "x~normal(0,1) y~normal(0,1)");
    for (case, truth, share) in [
        (rare.clone(), 1.0 - 0.9998_f64.sqrt(), 0.1),
        (rare.method(Method::Plain).samples(10_000_000), 1.0 - 0.9998_f64.sqrt(), SELDOM),
        (through_a_cdf.clone(), tail(4.6), SELDOM),
        (through_a_cdf.samples(100_000), tail(4.6), 0.2),
    ] {
        assert_right_or_warned(&case, truth, 40, share);
    }
}

#[test]
fn rounds_in_f32_keep_their_rounding_after_a_move() {
    // One point in a million overflows f32, and the first round has far fewer, so most runs move part way.
    let case = integral("x + log(exp(90*(abs(x-0.3) < 5e-7)))", "x=0..1").method(Method::Plain).rtol(3e-4);
    let moved = runs(&case, 20).into_iter().filter(|estimate| estimate.precision == Precision::F64);
    let errors = Vec::from_iter(moved.map(|estimate| estimate.results[0].rounding_error));
    let with_f32 = errors.iter().filter(|&&error| error > 1e-9).count();
    assert!(with_f32 >= 10 && errors.iter().all(|&error| error < 1e-6), "{errors:?}");
}

fn has_met_a_pole(estimate: &Estimate) -> bool {
    estimate.notes.iter().any(|note| note.contains("fell on a pole"))
}

#[test]
fn a_divergent_end_is_warned_of_by_every_method() {
    for (formula, variables) in [
        ("1/(x*log(x))", "x=2..inf"),
        ("1/(x*log(1/x))", "x=0..0.5"),
        ("1e7*exp(-x) + 1/(x*log(x))", "x=2..inf"),
        ("1/(sqrt(1+x^2)*log(x)) + x^-1.5", "x=2..inf"),
        ("(y > 0.8)/(x*log(x))", "x=2..inf y=0..1"),
        ("exp(-1000*(y-0.9)^2)/x", "x=0..1 y=0..1"),
        ("z/(x^2+(1-y)^2)", "x=0..1 y=0..1 z=0..1"),
        ("1/((2+x^2+y^2)*log(2+x^2+y^2))", "x=0..inf y=0..inf"),
        ("x + 1e4*y", "x~cauchy(0,1) y=0..1"),
        ("x", "x~pareto(1,1)"),
    ] {
        for method in STATISTICAL_METHODS.iter().copied().chain([Method::Auto, Method::Cubature, Method::Cross]) {
            let estimate = integral(formula, variables).method(method).samples(100_000).run().unwrap();
            assert!(!estimate.warnings.is_empty(), "{formula} by {method}: {estimate}");
        }
    }
}

#[test]
fn what_a_slow_tail_loses_is_in_the_error() {
    let bell = PI.sqrt() * libm::tgamma(0.02) / libm::tgamma(0.52);
    for (formula, variables, truth) in [
        ("x^-1.03", "x=1..inf", 1.0 / 0.03),
        ("x^-1.05", "x=1..inf", 20.0),
        ("(1+x^2)^-0.52", "x=-inf..inf", bell),
        // The first term is lost to an overflow, and the second goes on.
        ("(1+x^2)^-0.52 + (1+x)^-1.2", "x=0..inf", 0.5 * bell + 5.0),
        ("1/(x*log(x)^6)", "x=2..inf", 0.2 / 2_f64.ln().powi(5)),
    ] {
        for estimate in runs(&integral(formula, variables), 3) {
            assert_right(&estimate, truth);
            assert!(estimate.error < 1e-5 * truth, "{formula}: {estimate}");
        }
    }
    for method in [Method::Auto, Method::Cubature] {
        assert_warns(&integral("1/(x*log(x)^2)", "x=2..inf").method(method), 1.0 / 2_f64.ln(), 3, "singular-limit");
    }
}

#[test]
fn a_closures_slow_tail_is_followed() {
    let from_one = |function: fn(&[f64]) -> f64| closure(1, [1.0, f64::INFINITY], function).samples(100_000);
    assert_right_or_warned(&from_one(|x| x[0].powf(-1.2)), 5.0, 5, SELDOM);
    for method in [Method::Auto, Method::Cubature, Method::Vegas] {
        let slow = from_one(|x| x[0].powf(-1.05)).method(method);
        assert_eq!(Coverage::of(&slow, 20.0, 0..5).beyond_five, 0, "{method}");
        let divergent = from_one(|x| 1.0 / (x[0] * x[0].ln_1p())).method(method).run().unwrap();
        assert!(!divergent.warnings.is_empty(), "{divergent}");
    }
}

#[test]
fn a_point_on_an_integrable_pole_counts_as_0() {
    let walk = 1.393_203_929_685_676_9;
    let called = closure(3, [0.0, PI], |x| 1.0 / (PI.powi(3) * (1.0 - x[0].cos() * x[1].cos() * x[2].cos())));
    let square = |formula| integral(formula, "x=0..1 y=0..1");
    for (case, truth) in [
        (integral("1/(pi^3*(1-prod(cos(x))))", "x[1..3]=0..pi").method(Method::Lattice), walk),
        (called.method(Method::Lattice).samples(1_000_000), walk),
        (square("log(abs(x-y))").method(Method::Lattice).precision(Precision::F32), -1.5),
        (square("log(abs(x-y))").method(Method::Midpoint), -1.5),
        (square("sin(x-y)/(x-y)").method(Method::Midpoint), 0.972_770_752_470_645_5),
    ] {
        let estimates = runs(&case, 10);
        let is_right = |estimate: &Estimate| (estimate.value - truth).abs() < 5.0 * estimate.error;
        let warned = estimates.iter().filter(|estimate| !estimate.warnings.is_empty()).count();
        assert!(estimates.iter().any(has_met_a_pole) && warned <= 3, "{case:?}: {warned} warned");
        assert!(estimates.iter().all(|estimate| is_right(estimate) && estimate.error < 0.02), "{case:?}");
    }
}

/// A midpoint grid has points all along the diagonal.
#[test]
fn a_divergent_pole_or_a_bad_region_is_still_refused() {
    for (formula, reason) in [
        ("1/abs(x-y)", "infinite"),
        ("1e6 + abs(x-y)^-1.5", "infinite"),
        ("1/(abs(x-y)*log(2/abs(x-y)))", "NaN"),
        ("1/(abs(x-y) > 1e-9)", "infinite"),
        ("sqrt(abs(x-y) - 1e-9)", "NaN"),
    ] {
        assert_refused(integral(formula, "x=0..1 y=0..1").method(Method::Midpoint), reason);
    }
}
