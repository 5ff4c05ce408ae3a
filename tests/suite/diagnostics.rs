use std::f64::consts::E;
use std::sync::atomic::{AtomicU64, Ordering};

use montegrate::internals::stats::{ONE_SIGMA, student_factor};
use montegrate::{Device, Error, Integral, Method, Precision, Stop};

use crate::coverage::{Coverage, poor_generator, techniques};
use crate::helpers::*;
use crate::references::references;

/// Each of its two tests raises a false alarm once in 10,000, if runs beyond 5σ are as rare as 16 replicates make them.
fn is_calibrated(coverage: Coverage) -> bool {
    let slack = 3.9 * (ONE_SIGMA * (1.0 - ONE_SIGMA) / coverage.statistical as f64).sqrt();
    (coverage.share_within_one() - ONE_SIGMA).abs() < slack && coverage.beyond_five <= 3 && coverage.runs <= 1200
}

#[test]
fn errors_are_calibrated() {
    let cases = [references("textbook"), references("race")].concat();
    for method in STATISTICAL_METHODS.iter().copied() {
        let mut total = Coverage::default();
        for (index, case) in (0..).zip(&cases) {
            total.add(Coverage::of(
                &case.integral().method(method).samples(20_000),
                case.value,
                30 * index..30 * index + 30,
            ));
        }
        // At this budget, the narrowest of the race's ten integrals are beyond some methods.
        assert!(
            is_calibrated(total) && 4 * total.warned < total.runs && total.statistical > 300,
            "{method}: {total:?}"
        );
    }
}

#[test]
fn techniques_and_tolerances_are_calibrated() {
    let (mut by_budget, mut by_tolerance) = (Coverage::default(), Coverage::default());
    for (index, (_, integral, truth)) in (0..).zip(techniques()) {
        by_budget.add(Coverage::of(&integral.samples(30_000), truth, 60 * index..60 * index + 60));
    }
    for (index, case) in (0..).zip(references("textbook")) {
        by_tolerance.add(Coverage::of(&case.integral().rtol(5e-3), case.value, 40 * index..40 * index + 40));
    }
    for total in [by_budget, by_tolerance] {
        assert!(is_calibrated(total) && 50 * total.warned < total.runs, "{total:?}");
    }
}

#[test]
fn calibration_catches_a_poor_generator() {
    let (integral, truth) = poor_generator();
    let coverage = Coverage::of(&integral, truth, 0..20);
    assert!(coverage.beyond_five == 20 && !is_calibrated(coverage), "{coverage:?}");
}

#[test]
fn a_map_never_loses_a_peak_in_silence() {
    let case = references("race").into_iter().find(|case| case.name == "three-peaks-6").unwrap();
    let through_a_map = |samples| case.integral().method(Method::VegasQmc).samples(samples);
    for samples in [100_000, 1_000_000] {
        assert_eq!(Coverage::of(&through_a_map(samples), case.value, 0..20).beyond_five, 0);
    }
    assert_warns(&through_a_map(100_000), case.value, 20, "heavy-tail");
    assert_right_or_warned(&through_a_map(10_000_000), case.value, 20, 0.1);
}

#[test]
fn a_singularity_is_within_its_error_or_warned_of() {
    let awkward = references("awkward")
        .into_iter()
        .filter(|case| ["log-endpoint", "both-ends", "random-walk"].contains(&case.name.as_str()));
    let shifted = [
        ("(x-1e6)^-0.9", "x=1e6..1e6+1", 10.0),
        ("(x-1e9)^-0.5", "x=1e9..1e9+1", 2.0),
        ("(1-x)^-0.7", "x=0..1", 1.0 / 0.3),
    ];
    let shifted = shifted.map(|(formula, variable, truth)| (formula.to_string(), integral(formula, variable), truth));
    for (name, integral, truth) in awkward.map(|case| (case.name.clone(), case.integral(), case.value)).chain(shifted) {
        for method in [Method::Plain, Method::Miser, Method::Vegas, Method::Qmc, Method::VegasQmc, Method::Auto] {
            let case = integral.clone().method(method).samples(500_000);
            let is_on_strata = [Method::Miser, Method::Vegas, Method::Auto].contains(&method);
            let coverage = if method == Method::Auto
                || ["log-endpoint", "both-ends"].contains(&name.as_str())
                || name.ends_with("-0.5") && is_on_strata
            {
                assert_right_or_warned(&case, truth, 40, 0.15)
            } else {
                assert_warns(&case, truth, 40, "heavy-tail or singular-limit")
            };
            // At the target of 0.2%, two in 40 happen once in 340.
            assert!(coverage.beyond_five <= 1, "{name} by {method}: {coverage:?}");
        }
    }
}

#[test]
fn students_factors() {
    for (samples, factor) in [(2.0, 1.84), (3.0, 1.32), (4.0, 1.20), (6.0, 1.11), (11.0, 1.05), (1e9, 1.0)] {
        assert!((student_factor(samples - 1.0, ONE_SIGMA) - factor).abs() < 0.005, "{samples}");
    }
    assert!((student_factor(15.0, 0.95) - 2.1314).abs() < 1e-4 && (student_factor(1000.0, 0.95) - 1.9623).abs() < 1e-4);
    let estimate = integral("x", "x=0..1").method(Method::Plain).confidence(0.95).run().unwrap();
    let [low, high] = estimate.results[0].interval.unwrap();
    assert!(((high - low) / estimate.error / 2.0 - 1.96).abs() < 1e-3);
}

#[test]
fn each_fault_has_its_code() {
    let calls = AtomicU64::new(0);
    let drifting = Integral::from_fn(move |x| x[0] + 1e-6 * calls.fetch_add(1, Ordering::Relaxed) as f64)
        .over("x", 0.0, 1.0)
        .seed(1);
    let mut cases = vec![
        (drifting.method(Method::Plain), "inconsistent"),
        (integral("x^-0.9", "x=0..1").method(Method::Plain), "heavy-tail"),
        (integral("x < 1e-12", "x=0..1").method(Method::Plain), "all-zero"),
        (integral("x < 1e-5", "x=0..1").method(Method::Plain), "few-nonzero"),
        (integral("x", "x=0..1").samples(3), "few-samples"),
        (integral("exp(-625*sum((x-0.5)^2))", "x[1..8]=0..1").method(Method::Vegas).samples(5000), "map-unsettled"),
        (integral("sin(x)", "x=1e7..1e7+1").precision(Precision::F32), "rounding"),
        (integral("x", "x=0..1").precision(Precision::F32).rtol(1e-10), "tolerance-below-floor"),
        (integral("2", "x=0..1").rtol(1e-18), "tolerance-below-floor"),
        (integral("x", "x=0..1").method(Method::Plain).rtol(1e-5).samples(10_000), "tolerance-not-met"),
        (integral("1/(x-1e6)", "x=1e6..1e6+1"), "singular-limit"),
        (integral("cos(x^2)", "x=0..inf"), "no-decay"),
        (integral("exp(x^2)*exp(-x^2)", "x=0..inf"), "no-decay"),
        (integral("1/(1+x)", "x=0..inf"), "no-decay"),
        (integral("x^-0.9", "x=0..1").method(Method::Midpoint), "heavy-tail"),
        (integral("x > 7", "x=0..1").weight("exp(-x^2/2)"), "all-zero"),
        (integral("1/x", "x=0..1").weight("1"), "heavy-tail"),
        (integral("sqrt(x)", "x=-1..1").weight("1").option("nonfinite", "zero").unwrap(), "nonfinite-zeroed"),
        (integral("x", "x=0..1").importance("x~density(x<0.5)"), "proposal-gap"),
        (integral("abs(z) > 5", "z~normal(0,1)").importance("z~normal(5,1)"), "proposal-gap"),
        (
            integral("exp(-x^2/2)+exp(-(x-10)^2)", "x=-5..15").importance("x~normal(0,1)").method(Method::Qmc),
            "proposal-gap",
        ),
        (integral("1", "x=0..3").importance("x~inverse(if(u<0.5,2*u,2*u+1),0.5)"), "proposal-gap"),
        (integral("exp(x)", "x=0..2").control("x", 1.0), "control-value"),
        (integral("x", "x=0..inf").weight("1"), "unbounded-weight"),
        (integral("x", "x=0..1").rtol(1e-20), "tolerance-below-floor"),
    ];
    cases.extend(
        [Method::Plain, Method::Miser, Method::Vegas, Method::Qmc, Method::Auto]
            .map(|method| (integral("1/x", "x=0..1").method(method), "heavy-tail")),
    );
    for (integral, code) in cases {
        let estimate = integral.run().unwrap();
        assert!(
            codes(&estimate).contains(&code),
            "no {code} on {estimate} by {}: {:?}",
            estimate.method,
            estimate.warnings
        );
    }
}

#[test]
fn auto_moves_to_f64_only_for_a_reason() {
    let plain = |formula, variables| integral(formula, variables).method(Method::Plain);
    for (integral, truth, reason) in [
        (plain("1e60*x", "x=0..1"), 5e59, "beyond the range"),
        (plain("exp(100*x)", "x=0..1"), 100_f64.exp_m1() / 100.0, "not finite in f32"),
        (plain("exp(-200-x)", "x=0..1"), (-200_f64).exp() * (1.0 - 1.0 / E), "cannot resolve"),
        (plain("(1-cos(x))*1e8", "x=0..1e-4"), 1e-4 / 6.0, "cannot resolve"),
        (integral("exp(x)", "x=0..1").rtol(1e-9), E - 1.0, "smaller than f32's rounding"),
    ] {
        let estimate = integral.run().unwrap();
        assert_right(&estimate, truth);
        assert!(
            estimate.precision == Precision::F64 && estimate.notes[0].contains(reason),
            "{reason}: {:?}",
            estimate.notes
        );
        match integral.precision(Precision::F32).run() {
            Ok(forced) => {
                let is_named = codes(&forced).iter().any(|code| ["rounding", "tolerance-below-floor"].contains(code));
                assert!(is_named, "{reason}: {forced} {:?}", forced.warnings);
            }
            Err(error) => assert!(error.to_string().contains("--precision f64"), "{reason}: {error}"),
        }
    }
    assert_eq!(plain("exp(x)", "x=0..1").run().unwrap().precision, Precision::F32);
}

#[test]
fn a_bad_value_stops_the_run_and_shows_the_point() {
    for device in [Device::cpu(), gpu()] {
        let root = integral("sqrt(x)", "x=-0.001..1").method(Method::Plain).device(&device);
        let Err(Error::BadValue { point, reason, .. }) = root.run() else { panic!("no error") };
        assert!(point[0].0 == "x" && point[0].1 < 0.0 && reason.contains("NaN"));
        let zeroed = root.option("nonfinite", "zero").unwrap().run().unwrap();
        assert!((zeroed.value - 2.0 / 3.0).abs() < 5.0 * zeroed.error && (800..1200).contains(&zeroed.nonfinite));
        assert_eq!(codes(&zeroed), ["nonfinite-zeroed"]);
    }
    // An overflow counts as 0 only where the whole is negligible.
    assert_right(&integral("exp(x^2)*exp(-x^2)", "x=0..100").run().unwrap(), 100.0);
    assert_refused(integral("exp(x^2)*exp(-x)", "x=0..100"), "inf");
}

#[test]
fn a_tolerance_does_not_stop_on_an_empty_search() {
    let rare = integral("x < 1e-5", "x=0..1").method(Method::Plain).atol(1e-3).run().unwrap();
    assert_right(&rare, 1e-5);
    assert_eq!(rare.stop, Stop::Tolerance);
}
