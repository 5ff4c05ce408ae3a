//! Each warning's advice leads to the right value.

use std::collections::BTreeSet;
use std::f64::consts::{E, PI};

use montegrate::internals::backend::gpu::driver::Trouble;
use montegrate::internals::stats::Code;
use montegrate::{Device, Integral, Method, Precision, Stop};

use crate::helpers::*;

struct Case {
    code: &'static str,
    /// Words of the message, and the integral before and after doing what they say.
    advice: &'static str,
    before: Integral,
    after: Integral,
    truth: f64,
}

fn case(code: &'static str, before: Integral, advice: &'static str, after: Integral, truth: f64) -> Case {
    Case { code, advice, before, after, truth }
}

/// For advice that changes an option.
fn with(
    code: &'static str,
    before: Integral,
    advice: &'static str,
    follow: fn(Integral) -> Integral,
    truth: f64,
) -> Case {
    case(code, before.clone(), advice, follow(before), truth)
}

fn cases() -> Vec<Case> {
    let unit = |formula| integral(formula, "x=0..1");
    let plain = |formula| unit(formula).method(Method::Plain);
    let more = |own: Integral| own.samples(10_000_000);
    let peak = integral("exp(-625*sum((x-0.5)^2))", "x[1..8]=0..1").method(Method::Vegas).samples(5000);
    let modes = integral("x^2", "x=-10..10").weight("exp(-200*(x-5)^2) + 3*exp(-200*(x+5)^2)");
    let modes = unfitted(modes, "x~uniform(-10,10)");
    let lost = |variable| integral("x", variable).log_weight("-(x-1e4)^2/2").method(Method::Smc).samples(100_000);
    let lost = |variable| unfitted(lost(variable), "x~uniform(-1e12,1e12)");
    let peaks = |range: &str| {
        let formula = format!("1 + sum(1e12*exp(-((x-i/601)^2+(y-i/601)^2)*1e12), i={range})");
        integral(&formula, "x=0..1 y=0..1").samples(20_000)
    };
    let faulty = plain("exp(x)").device(&Device::of(vec![crate::meddler::failing(3..4, Trouble::TimedOut)]));
    let single = |formula, variable| integral(formula, variable).precision(Precision::F32);
    let double = |own: Integral| own.precision(Precision::F64);
    vec![
        with(
            "inconsistent",
            unit("x + cbrt(cbrt(cbrt(cbrt(x-0.3))))").method(Method::Vegas).samples(3000),
            "more samples",
            more,
            0.5 + (0.7_f64.powf(82.0 / 81.0) - 0.3_f64.powf(82.0 / 81.0)) * 81.0 / 82.0,
        ),
        with("heavy-tail", plain("exp(-1e4*x)").samples(100_000), "more samples", |own| own.samples(100_000_000), 1e-4),
        case("heavy-tail", plain("x^-0.7"), "change of variable", plain("(x^10)^-0.7*10*x^9"), 1.0 / 0.3),
        case(
            "singular-limit",
            unit("x^-0.9*exp(x)").method(Method::Vegas),
            "x = t^10",
            unit("(x^10)^-0.9*exp(x^10)*10*x^9"),
            11.213_005_203_233_18,
        ),
        case(
            "all-zero",
            plain("abs(x-0.3) < 1e-9"),
            "narrow the limits",
            integral("abs(x-0.3) < 1e-9", "x=0.299999..0.300001"),
            2e-9,
        ),
        with("all-zero", plain("abs(x-0.3) < 1e-9"), "--importance", |own| own.importance("x~normal(0.3,1e-8)"), 2e-9),
        case(
            "unread-term",
            peaks("1..600").method(Method::Plain),
            "integrate that part by itself",
            peaks("1..3"),
            1.0 + 3.0 * PI,
        ),
        with("few-nonzero", plain("x < 1e-5"), "more samples", |own| own.samples(100_000_000), 1e-5),
        with(
            "few-events",
            plain("x < 1e-7").samples(100_000).events(1000),
            "--importance",
            |own| own.importance("x~exponential(1e7)"),
            1e-7,
        ),
        with("few-samples", unit("x").samples(3), "at least 100", |own| own.samples(100), 0.5),
        with("map-unsettled", peak, "more samples", more, (PI / 625.0).powi(4)),
        with(
            "missed-region",
            plain("1 + 1e9*(abs(x-0.3) < 1e-9)"),
            "--method auto",
            |own| own.method(Method::Auto),
            3.0,
        ),
        case(
            "no-decay",
            integral("sin(x)/x", "x=0..inf"),
            "exp(-(x/L)^4)",
            integral("sin(x)/x*exp(-(x/100)^4)", "x=0..inf"),
            PI / 2.0,
        ),
        case(
            "no-decay",
            integral("cos(x^2)", "x=0..inf"),
            "exp(-(x/L)^4)",
            integral("cos(x^2)*exp(-(x/40)^4)", "x=0..inf"),
            // The damping's own first two terms.
            (PI / 8.0).sqrt() * (1.0 + 0.75 / 40_f64.powi(4) + 105.0 / 32.0 / 40_f64.powi(8)),
        ),
        case(
            "no-decay",
            integral("x^-1.02", "x=1..inf"),
            "x = exp(t)",
            integral("exp(t)^-1.02*exp(t)", "t=0..inf"),
            50.0,
        ),
        with(
            "rounding",
            single("sin(x)", "x=1e7..1e7+1"),
            "--precision f64",
            double,
            1e7_f64.cos() - (1e7_f64 + 1.0).cos(),
        ),
        with("tolerance-below-floor", single("exp(x)", "x=0..1").rtol(1e-9), "--precision f64", double, E - 1.0),
        with("tolerance-below-floor", unit("exp(x)").rtol(1e-18), "larger tolerance", |own| own.rtol(1e-9), E - 1.0),
        with("tolerance-not-met", plain("x").rtol(1e-3).samples(10_000), "more samples", more, 0.5),
        with("tolerance-not-met", integral("x*y", "x=-1..1 y=0..1").rtol(1e-3), "--atol", |own| own.atol(1e-6), 0.0),
        case(
            "nonfinite-zeroed",
            integral("sqrt(x)", "x=-1..1").option("nonfinite", "zero").unwrap(),
            "meant to be 0",
            integral("if(x < 0, 0, sqrt(x))", "x=-1..1"),
            2.0 / 3.0,
        ),
        with("device-fault", faulty, "another --device", |own| own.device(&Device::cpu()), E - 1.0),
        with(
            "proposal-gap",
            unit("x").importance("x~density(x<0.5)"),
            "--defensive 0.1",
            |own| own.option("defensive", 0.1).unwrap(),
            0.5,
        ),
        case(
            "control-value",
            integral("exp(x)", "x=0..2").control("x", 1.0),
            "the control's integral",
            integral("exp(x)", "x=0..2").control("x", 2.0),
            E * E - 1.0,
        ),
        case(
            "unbounded-weight",
            integral("x", "x=0..inf").weight("1"),
            "finite limits",
            integral("x", "x=0..9").weight("1"),
            4.5,
        ),
        with(
            "chains-disagree",
            modes.method(Method::Metropolis),
            "--method smc",
            |own| own.method(Method::Smc),
            25.0025,
        ),
        case("tempering-collapsed", lost("x=-1e12..1e12"), "narrow the limits", lost("x=9e3..11e3"), 1e4),
    ]
}

#[test]
fn following_the_advice_gives_the_right_value() {
    let cases = cases();
    let covered = BTreeSet::from_iter(cases.iter().map(|case| case.code));
    assert_eq!(covered, BTreeSet::from_iter(Code::ALL.iter().map(|code| code.name())));
    for Case { code, advice, before, after, truth } in cases {
        // Some warnings come only with some seeds. The first of those is then kept.
        let warned = |seed: u64| {
            let warnings = before.clone().seed(seed).run().unwrap().warnings;
            Some((seed, warnings.into_iter().find(|warning| warning.code == code)?))
        };
        let (seed, warning) = (1..50).find_map(warned).unwrap_or_else(|| panic!("no {code} on {before:?}"));
        assert!(warning.message.contains(advice), "{warning}");
        println!("{warning}");
        assert_right(&after.seed(seed).run().unwrap(), truth);
    }
}

#[test]
fn a_relative_tolerance_on_zero_asks_for_atol_at_once() {
    for (formula, variables) in [("sin(x)", "x=-1..1"), ("prod(x)", "x[1..6]=-1..1"), ("z", "z~normal(0,1)")] {
        for method in [Method::Auto, Method::Plain] {
            let estimate = integral(formula, variables).method(method).rtol(1e-3).run().unwrap();
            assert!(estimate.warnings.iter().any(|own| own.message.contains("--atol")), "{formula}: {estimate:?}");
            assert!(estimate.evaluations < 20_000_000 && estimate.value.abs() <= 5.0 * estimate.error, "{estimate:?}");
        }
    }
    // One that is only small is followed to its tolerance.
    let small = integral("sin(x) + 1e-6", "x=-1..1").rtol(1e-2).run().unwrap();
    assert_right(&small, 2e-6);
    assert_eq!(small.stop, Stop::Tolerance);
}

#[test]
fn a_tolerance_is_not_chased_where_nothing_converges() {
    let estimate = integral("cos(x^2)", "x=0..inf").rtol(1e-6).run().unwrap();
    assert!(codes(&estimate) == ["no-decay"] && estimate.evaluations < 20_000_000, "{estimate:?}");
}
