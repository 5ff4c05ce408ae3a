use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use montegrate::{Error, Integral, Method, Phase, Stop};

use crate::coverage::Coverage;
use crate::helpers::*;

#[test]
fn a_closure_is_called_exactly_as_often_as_reported_and_never_past_the_budget() {
    let budgets = [5, 200, 999, 1000, 1500, 4097, 33_333, 700_000];
    for (method, budget) in METHODS.into_iter().flat_map(|method| budgets.map(|budget| (method, budget))) {
        println!("{method} with {budget} points");
        let calls = Arc::new(AtomicU64::new(0));
        let counter = calls.clone();
        let peak = Integral::from_fn(move |x| {
            counter.fetch_add(1, Ordering::Relaxed);
            (-40.0 * (x[0] * x[0] + x[1] * x[1])).exp()
        });
        let estimate = peak.variable("x[1..2]=0..1").method(method).samples(budget).seed(1).run().unwrap();
        assert_eq!(calls.load(Ordering::Relaxed), estimate.evaluations);
        assert!((budget / 2..=budget).contains(&estimate.evaluations), "{}", estimate.evaluations);
        // A few thousand points may leave the peak in doubt, but no more.
        if budget == 5 {
            assert_eq!(codes(&estimate), ["few-samples"]);
        } else if budget > 10_000 || estimate.warnings.is_empty() {
            assert_right(&estimate, std::f64::consts::PI / 160.0);
        }
    }
}

/// If 0.2% of runs warn or stray, three in 20 at any of the 27 settings happen once in 4,000.
#[test]
fn small_budgets_raise_no_warning_about_a_gentle_integrand() {
    let (bell, truth) = (integral("exp(-x^2-y^2)", "x=0..1 y=0..1"), 0.746824132812427_f64.powi(2));
    let mut failures = Vec::new();
    for (method, budget) in METHODS.into_iter().flat_map(|method| [200, 1000, 1500].map(|budget| (method, budget))) {
        let coverage = Coverage::of(&bell.clone().method(method).samples(budget), truth, 0..20);
        failures
            .extend((coverage.warned + coverage.beyond_five > 2).then(|| format!("{method}, {budget}: {coverage:?}")));
    }
    assert_eq!(failures, [""; 0]);
}

#[test]
fn a_closures_error_comes_back() {
    let failing = Integral::from_batch_fn(1, |_, _| Err(std::fmt::Error.into())).over("x", 0.0, 1.0);
    assert!(matches!(failing.run(), Err(Error::Integrand(cause)) if cause.is::<std::fmt::Error>()));
    assert_refused(Integral::from_fn(|x| x[0]).over("x", 0.0, 1.0).device(&gpu()), "only on the CPU");
}

#[test]
fn every_method_stops_at_a_tolerance_or_a_time() {
    for method in METHODS {
        let wave = integral("cos(x*y)", "x=0..1 y=0..1").method(method);
        for (integral, allowed) in [(wave.clone().rtol(1e-4), 0.9462e-4), (wave.clone().atol(2e-4), 2e-4)] {
            let estimate = integral.run().unwrap();
            assert_right(&estimate, 0.946083070367183);
            assert!(
                estimate.error <= allowed && estimate.stop == Stop::Tolerance && estimate.evaluations < 30_000_000,
                "{estimate} by {method}"
            );
        }
        assert_eq!(wave.time(Duration::from_millis(100)).run().unwrap().stop, Stop::Time, "{method}");
    }
}

#[test]
fn cancelling_gives_the_result_so_far() {
    for method in METHODS.into_iter().filter(|&method| method != Method::Midpoint) {
        let mut seen = Vec::new();
        let estimate = integral("x*y", "x=0..1 y=0..1").method(method).samples(1 << 62).run_with(|progress| {
            seen.push(progress.evaluations);
            if progress.estimate.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        let estimate = estimate.unwrap();
        assert_right(&estimate, 0.25);
        assert!(estimate.stop == Stop::Interrupted && seen.len() > 1, "{method}");
    }
    assert!(matches!(integral("x", "x=0..1").run_with(|_| ControlFlow::Break(())), Err(Error::Interrupted)));
}

#[test]
fn the_methods_own_settings_take_effect() {
    let peak = || Integral::builtin("gaussian").seed(1);
    let with = |method, options: &[(&str, &str)]| {
        let estimate = options
            .iter()
            .fold(peak().method(method), |integral, (name, value)| integral.option(name, value).unwrap())
            .run()
            .unwrap();
        assert_right(&estimate, 0.015765677414027464);
        estimate
    };
    for (method, option) in [
        (Method::Vegas, ("classic", "true")),
        (Method::Vegas, ("beta", "1")),
        (Method::Vegas, ("bins", "50")),
        (Method::Vegas, ("damping", "0.5")),
        (Method::Vegas, ("warmup", "0.4")),
        (Method::Miser, ("miser-alpha", "1")),
        (Method::Miser, ("dither", "0.1")),
        (Method::Miser, ("explore", "0.2")),
        (Method::Miser, ("min-bisect", "50000")),
        (Method::Qmc, ("replicates", "64")),
        (Method::Pmc, ("components", "2")),
    ] {
        assert_ne!(with(method, &[option]).value, with(method, &[]).value, "{option:?}");
    }
    // Either count alone might be the default's.
    for count in [3, 4] {
        let fixed = with(Method::Vegas, &[("iterations", &count.to_string())]);
        assert_eq!(fixed.iterations.iter().filter(|iteration| iteration.phase == Phase::Warmup).count(), count);
        assert!(fixed.consistency.is_some_and(|consistency| consistency.q > 0.0 && consistency.q < 1.0));
    }
}

#[test]
fn adding_a_constant_does_not_move_misers_cuts() {
    let error = |formula| {
        integral(formula, "x=0..1 y=0..1")
            .method(Method::Miser)
            .precision(montegrate::Precision::F64)
            .run()
            .unwrap()
            .results[0]
            .statistical_error
    };
    assert!((error("1000 + exp(-30*(x^2+2*y^2))") / error("exp(-30*(x^2+2*y^2))") - 1.0).abs() < 0.02);
}

#[test]
fn a_result_shows_the_digits_that_mean_something() {
    let mut result = integral("x", "x=0..1").samples(10).run().unwrap().results[0];
    for (value, error, text) in [
        (1.71828183, 1.234e-4, "1.71828 ± 0.00012"),
        (-71.6332, 0.0996, "-71.63 ± 0.10"),
        (2.5e59, 7.1e55, "(2.50000 ± 0.00071)e59"),
        (6.3838e-10, 2e-13, "(6.3838 ± 0.0020)e-10"),
        (1234.6, 250.0, "(1.23 ± 0.25)e3"),
        (0.0, 0.0, "0 ± 0"),
    ] {
        (result.value, result.error) = (value, error);
        assert_eq!(result.to_string(), text);
    }
}
