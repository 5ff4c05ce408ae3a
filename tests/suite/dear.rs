//! Integrands whose every call counts.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use montegrate::{Integral, Method, Stop};

use crate::helpers::*;

const TRUTH: f64 = 0.671_709_195_889_755_1;

fn smooth() -> Integral {
    Integral::from_fn(|x| 1.0 / (1.0 + 0.2 * x.iter().sum::<f64>())).variable("x[1..5]=0..1")
}

#[test]
fn a_small_budget_scales_the_whole_run_down() {
    for (tolerance, calls) in [(1e-3, 2500), (1e-8, 20_000)] {
        for seed in 0..20 {
            let estimate = smooth().rtol(tolerance).samples(2 * calls).seed(seed).run().unwrap();
            assert_right(&estimate, TRUTH);
            assert!(estimate.stop == Stop::Tolerance && estimate.evaluations < calls, "{estimate:?}");
        }
    }
}

#[test]
fn under_a_thousand_samples_are_still_spread_evenly() {
    for method in [Method::Auto, Method::Vegas] {
        let [even, plain] = [method, Method::Plain].map(|own| smooth().method(own).samples(999).seed(1).run().unwrap());
        assert_right(&even, TRUTH);
        assert!(4.0 * even.error < plain.error, "{even} against {plain}");
    }
}

#[test]
fn min_samples_moves_the_least_run_either_way() {
    for method in METHODS.into_iter().chain([Method::Cubature]) {
        let case = integral("exp(x*y)", "x=0..1 y=0..1").method(method).rtol(0.05);
        let [short, long] = [200, 3_000_000].map(|least| case.clone().min_samples(least).run().unwrap());
        assert!((200..70_000).contains(&short.evaluations) && short.stop == Stop::Tolerance, "{method}: {short:?}");
        assert!(
            (3_000_000..9_000_000).contains(&long.evaluations) && long.stop == Stop::Tolerance,
            "{method}: {}",
            long.evaluations
        );
    }
    assert!(smooth().rtol(1e-3).min_samples(256).seed(1).run().unwrap().evaluations < 1500);
    assert_refused(smooth().samples(100).min_samples(101), "is more than the budget of 100");
}

#[test]
fn a_function_of_one_variable_gets_its_points_in_batches() {
    for method in [Method::Auto, Method::Miser, Method::Vegas] {
        let calls = Arc::new(AtomicU64::new(0));
        let counter = calls.clone();
        let wave = Integral::from_batch_fn(1, move |points, values| {
            counter.fetch_add(1, Relaxed);
            values.iter_mut().zip(points).for_each(|(value, x)| *value = (3.0 * x).sin());
            Ok(())
        });
        let estimate = wave.over("x", 0.0, 1.0).method(method).seed(1).run().unwrap();
        assert_right(&estimate, (1.0 - 3_f64.cos()) / 3.0);
        assert!(calls.load(Relaxed) < estimate.evaluations / 600, "{method}: {calls:?}");
    }
}
