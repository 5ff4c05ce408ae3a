//! Each rule by which a method adapts, on an integral that needs it.

use std::f64::consts::PI;

use montegrate::{Estimate, Integral, Method, Phase, Precision};

use crate::helpers::*;
use crate::references::references;

fn race(name: &str) -> (Integral, f64) {
    let case = references("race").into_iter().find(|case| case.name == name).unwrap();
    (case.integral().seed(1), case.value)
}

/// Over nine seeds.
fn median(integral: &Integral, figure: fn(Estimate) -> f64) -> f64 {
    let mut figures = Vec::from_iter((0..9).map(|seed| figure(integral.clone().seed(seed).run().unwrap())));
    figures.sort_by(f64::total_cmp);
    figures[4]
}

#[test]
fn a_map_starts_at_the_peak_that_the_survey_climbed() {
    let cusp = integral("exp(-200*sum(abs(x-0.3)))", "x[1..6]=0..1").samples(30_000);
    assert_right_or_warned(&cusp, 1e-12, 20, 0.05);
}

#[test]
fn a_map_trains_in_f64_where_f32_sees_nothing() {
    // This budget is too small for a climb. In f32, the error is four times larger.
    let bell = integral("exp(-2000*sum((x-0.4)^2))", "x[1..3]=0..1").samples(6000);
    assert!(median(&bell, |estimate| estimate.error / estimate.value) < 2e-2);
    let (narrow, _) = race("narrow-gaussian-8");
    assert_eq!(sampled(narrow).run().unwrap().precision, Precision::F32);
}

#[test]
fn no_tail_hides_in_a_wide_bin() {
    let bell = integral("exp(-x^2)", "x=-1e4..1e4").method(Method::VegasQmc).samples(100_000);
    assert_right_or_warned(&bell, PI.sqrt(), 40, 0.15);
}

#[test]
fn adaptation_waits_for_enough_hits_to_see_every_region() {
    let discs = integral("norm(abs(x)-0.5) < 0.01", "x[1..2]=-1..1").method(Method::VegasQmc);
    assert_right_or_warned(&discs, 4e-4 * PI, 20, 0.05);
    let unread = closure(2, [-1.0, 1.0], |x| f64::from((x[0].abs() - 0.5).hypot(x[1].abs() - 0.5) < 0.01));
    assert_right_or_warned(&unread.clone().method(Method::VegasQmc), 4e-4 * PI, 20, 0.05);
    assert_warns(&unread.method(Method::VegasQmc).samples(150_000), 4e-4 * PI, 40, "map-unsettled");
}

#[test]
fn training_goes_on_with_fewer_points_than_its_search_took() {
    let ball = integral("norm(x-0.5) < 0.08", "x[1..4]=0..1").rtol(1e-2);
    assert!(median(&ball, |estimate| estimate.evaluations as f64) < 8e5);
}

#[test]
fn miser_mends_shares_that_rest_on_a_poor_look() {
    let bell = integral("exp(-100*sum((x-0.5)^2))", "x[1..4]=0..1").method(Method::Miser);
    assert!(median(&bell, |estimate| estimate.error / estimate.value) < 1.5e-3);
}

#[test]
fn auto_leaves_scattered_peaks_to_a_mixture() {
    let (peaks, truth) = race("three-peaks-6");
    assert_right_or_warned(&peaks.clone().samples(100_000), truth, 20, SELDOM);
    assert_right_or_warned(&sampled(peaks.clone()).samples(100_000), truth, 20, SELDOM);
    let estimate = sampled(peaks).rtol(4e-4).run().unwrap();
    assert!(estimate.method == Method::Pmc && estimate.evaluations < 1_200_000, "{}", estimate.evaluations);
}

#[test]
fn auto_takes_no_map_on_a_gentle_line() {
    let estimate = integral("sqrt(x)", "x=0..1").rtol(1e-10).run().unwrap();
    assert_right(&estimate, 2.0 / 3.0);
    assert!(estimate.evaluations < 60_000_000, "{} by {}", estimate.evaluations, estimate.method);
    let training = estimate.iterations.iter().filter(|own| own.phase == Phase::Warmup).map(|own| own.evaluations);
    assert!(training.sum::<u64>() < 100_000, "{:?}", estimate.iterations);
}

#[test]
fn the_midpoint_rule_on_a_line_gets_past_f32() {
    let estimate = integral("exp(x)", "x=0..1").method(Method::Midpoint).samples(100_000).run().unwrap();
    assert!(estimate.error < 1e-9, "{estimate}");
}

#[test]
fn auto_gives_and_takes_a_grid_even_where_it_prefers_a_mixture() {
    let twins = integral("exp(-200*sum((x-0.3)^2))+exp(-200*sum((x-0.7)^2))", "x[1..4]=0..1").samples(200_000);
    for (case, method) in [(sampled(twins.clone()), Method::Pmc), (twins.clone(), Method::Cross)] {
        let estimate = case.run().unwrap();
        assert_eq!(estimate.method, method);
        let loaded = twins.clone().grid(&estimate.grid.unwrap()).run().unwrap();
        assert!(loaded.method != method, "{loaded}");
    }
}

#[test]
fn a_map_that_does_not_settle_takes_more_points() {
    let block = integral("(x < 0.50001)*(y < 0.25)", "x=0..1 y=0..1").samples(3000);
    assert_right_or_warned(&block, 0.50001 / 4.0, 200, 0.35);
}

#[test]
fn the_survey_takes_more_points_where_peaks_leave_few_traces() {
    let needles = integral("exp(-1e8*(x-0.3)^2)+exp(-1e8*(x-0.8)^2)", "x=0..1").samples(10_000);
    for method in [Method::Auto, Method::Pmc] {
        assert_right_or_warned(&needles.clone().method(method), 2e-4 * PI.sqrt(), 200, 0.1);
    }
}

#[test]
fn a_trained_map_does_not_spoil_fine_strata() {
    for sharpness in [1, 25, 400] {
        let bell = integral(&format!("exp(-{sharpness}*sum((x-0.5)^2))"), "x[1..2]=0..1").method(Method::Vegas);
        let [trained, untrained] =
            [bell.clone(), bell.option("iterations", 0).unwrap()].map(|own| median(&own, |run| run.error));
        assert!(trained < 1.3 * untrained, "{sharpness}: {trained} against {untrained}");
    }
}

#[test]
fn rounds_on_a_line_are_large_enough_to_help() {
    for method in [Method::Miser, Method::Vegas] {
        let line = integral("exp(x)", "x=0..1").method(method).precision(Precision::F64);
        for case in [line.clone().samples(60_000_000), line.rtol(3e-12)] {
            let estimate = case.run().unwrap();
            assert_right(&estimate, std::f64::consts::E - 1.0);
            // One round of 3e7 points would do.
            assert!(estimate.error < 6e-12 && estimate.evaluations < 100_000_000, "{estimate:?}");
        }
    }
}

#[test]
fn a_map_that_beats_the_mixture_is_trained_on() {
    let case = references("digits").into_iter().find(|case| case.name == "two-loop-elliptic").unwrap();
    let error = |own: Integral| median(&own.samples(10_000_000), |run| run.error);
    assert!(error(sampled(case.integral())) < 2.0 * error(case.integral().method(Method::VegasQmc)));
}
