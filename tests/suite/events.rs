//! Unweighted events, against their true distributions.

use montegrate::{Events, Integral, Method};
use statrs::distribution::{ChiSquared, ContinuousCDF};

use crate::helpers::*;

/// The chance that one test of a distribution fails by luck. There are about fifty.
const FALSE_ALARM: f64 = 1e-5;
const CELLS: usize = 25;

/// Pearson's test that `uniform` of the weighted events is so, in both directions: too even is not independent.
#[track_caller]
fn assert_follow(events: &Events, uniform: impl Fn(usize, &[f64]) -> f64) {
    let (mut sums, mut squares) = ([0.0; CELLS], 0.0);
    for (index, (point, weight)) in events.coordinates.iter().zip(&events.weights).enumerate() {
        sums[((uniform(index, point) * CELLS as f64) as usize).min(CELLS - 1)] += weight.abs();
        squares += weight * weight / CELLS as f64;
    }
    let mean = sums.iter().sum::<f64>() / CELLS as f64;
    let chance =
        ChiSquared::new(CELLS as f64 - 1.0).unwrap().cdf(sums.iter().map(|sum| (sum - mean).powi(2) / squares).sum());
    assert!((0.5 * FALSE_ALARM..1.0 - 0.5 * FALSE_ALARM).contains(&chance), "{chance}: {sums:?}");
}

#[test]
fn events_follow_the_integrand_by_every_method() {
    let resonance = |x: f64| ((x - 0.3) / 0.02).atan();
    let of_x = |point: &[f64]| (resonance(point[0]) - resonance(0.0)) / (resonance(1.0) - resonance(0.0));
    let of_y = |point: &[f64]| (point[1] / point[0]).powi(2);
    let peak = integral("y/x^2/((x-0.3)^2 + 0.02^2)", "x=0..1 y=0..x").samples(200_000).events(20_000);
    for &method in STATISTICAL_METHODS.iter().chain(&[Method::Cubature]) {
        let estimate = peak.clone().method(method).run().unwrap();
        let events = estimate.events.as_ref().unwrap();
        assert!(
            events.weights.len() == 20_000 && events.overweight() < 200 && estimate.warnings.is_empty(),
            "{method}"
        );
        assert_follow(events, |_, point| of_x(point));
        assert_follow(events, |_, point| ((5.0 * of_x(point)).floor() + of_y(point)) / 5.0);
        // Any part of the file is a sample too.
        assert_follow(events, |index, point| (of_x(point) + index as f64 / 20_000.0).fract());
        let mut xs = Vec::from_iter(events.coordinates.iter().map(|point| [point[0].to_bits(), point[1].to_bits()]));
        xs.sort_unstable();
        assert!(xs.windows(2).filter(|pair| pair[0] == pair[1]).count() < 5, "{method}");
        // Under a flat ceiling, the mean of the weight over its largest is 1/32.
        let usual = match method {
            Method::Plain => 0.028..0.034,
            Method::VegasQmc => 0.5..1.0,
            _ => 0.005..1.0,
        };
        assert!(usual.contains(&events.efficiency), "{method}: {}", events.efficiency);
    }
}

#[test]
fn weights_carry_signs_and_what_passes_the_ceiling() {
    let signed = integral("x", "x=-1..2").events(10_000).run().unwrap().events.unwrap();
    assert!(signed.coordinates.iter().zip(&signed.weights).all(|(point, weight)| point[0].signum() == weight.signum()));
    assert_follow(&signed, |_, point| (1.0 + point[0] * point[0].abs()) / 5.0);
    let pole = integral("x^-0.4", "x=0..1").method(Method::Plain).events(50_000).run().unwrap().events.unwrap();
    assert!((1..500).contains(&pole.overweight()), "{}", pole.overweight());
    assert_follow(&pole, |_, point| point[0].powf(0.6));
    let closure = Integral::from_fn(|x| x[0]).over("x", 0.0, 1.0).samples(10_000).seed(1).events(2000);
    assert_follow(&closure.run().unwrap().events.unwrap(), |_, point| point[0] * point[0]);
}

#[test]
fn the_command_exports_events_and_reports_the_efficiency() {
    let folder = Folder::new();
    let command = "integrate 'k*x' 'k in 1..2' x=0..1 --events 300 --export e.csv --seed 1 -n 1e4";
    let (result, file) = (folder.run(&format!("{command} --json")).json(), folder.read("e.csv"));
    assert!(result["events"] == 300 && (0.2..=1.0).contains(&result["efficiency"].as_f64().unwrap()), "{result}");
    assert!(file.starts_with("k,x,weight\n") && file.lines().count() == 301);
    assert!(folder.run(command).stdout.contains("efficiency") && folder.read("e.csv") == file);
    folder.run("integrate x x=0..1 --events 5").assert_says(2, "--events needs --export");
    folder.run("integrate 0*x x=0..1 --events 5 --export e.csv").assert_says(0, "[few-events] only 0 of 5");
    assert_refused(integral("[x, 1]", "x=0..1").events(5), "one result");
    assert_refused(integral("x", "x=0..1").events(5).method(Method::Midpoint), "random points");
    assert_refused(integral("x", "x=0..1").events(5).antithetic(true), "no weight of its own");
}
