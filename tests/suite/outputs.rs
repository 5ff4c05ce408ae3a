//! Arrays, covariances, histograms and exported points.

use montegrate::{Device, Method, Precision};

use crate::helpers::*;

#[test]
fn each_result_has_its_own_scale() {
    for (device, method) in [(Device::cpu(), Method::Auto), (Device::cpu(), Method::Miser), (gpu(), Method::Vegas)] {
        let array = integral("[1, 1e60, 0, 1e-200*x, exp(-1e4*(x-0.2)^2), 1e9*exp(-1e4*(x-0.8)^2)]", "x=0..1");
        let estimate = array.method(method).device(&device).run().unwrap();
        assert_eq!((estimate.results.len(), is_on_adapter(&estimate)), (6, method == Method::Vegas));
        let peak = std::f64::consts::PI.sqrt() / 100.0;
        for (result, truth) in estimate.results.iter().zip([1.0, 1e60, 0.0, 5e-201, peak, 1e9 * peak]) {
            assert!(
                (result.value - truth).abs() <= 5.0 * result.error && result.error <= 1e-4 * truth,
                "{estimate} by {method}"
            );
        }
        assert_eq!(estimate.warnings, []);
    }
}

#[test]
fn covariance_of_results_of_unlike_size() {
    let array = integral("[x, -1e20*x^2, y]", "x=0..1 y=0..1").covariance(true);
    let estimate = array.clone().method(Method::Plain).run().unwrap();
    let (covariance, count) = (estimate.covariance.unwrap(), estimate.evaluations as f64);
    // A sample covariance of 1e6 points scatters by about 1e-3 of the variances, and the pilot takes 0.4%.
    for (row, column, wanted, size) in
        [(0, 0, 1.0 / 12.0, 1.0), (0, 1, -1e20 / 12.0, 1e20), (1, 1, 4e40 / 45.0, 1e40), (2, 0, 0.0, 1.0)]
    {
        assert!((covariance[row][column] * count - wanted).abs() < 1e-3 * size, "{covariance:?}");
    }
    let sobol = array.method(Method::Qmc).run().unwrap().covariance.unwrap();
    assert!(sobol[0][1] < 0.0 && sobol[0][1] == sobol[1][0]);
}

#[test]
fn histograms_have_an_honest_error_in_every_bin() {
    for (device, method) in [(Device::cpu(), Method::Plain), (Device::cpu(), Method::Auto), (gpu(), Method::Vegas)] {
        let estimate = integral("2*x", "x=0..1 y=0..1")
            .histogram("x", 0.0, 1.25, 10)
            .method(method)
            .precision(Precision::F32)
            .device(&device)
            .run()
            .unwrap();
        assert_right(&estimate, 1.0);
        assert_eq!(is_on_adapter(&estimate), method == Method::Vegas);
        let histogram = &estimate.histograms[0];
        assert_eq!(histogram.edges, (0..=10).map(|edge| f64::from(edge) / 8.0).collect::<Vec<_>>());
        assert_eq!((histogram.values.len(), histogram.errors.len()), (10, 10));
        for (edges, (value, error)) in histogram.edges.windows(2).zip(histogram.values.iter().zip(&histogram.errors)) {
            let truth = edges[1].min(1.0).powi(2) - edges[0].min(1.0).powi(2);
            assert!((value - truth).abs() <= 5.0 * error && *error < 1e-3, "{histogram:?} by {method}");
        }
    }
}

#[test]
fn exported_points_carry_the_integral() {
    for method in [
        Method::Plain,
        Method::Miser,
        Method::Vegas,
        Method::VegasQmc,
        Method::Pmc,
        Method::Midpoint,
        Method::Stratified,
    ] {
        let points = integral("x*y", "x=0..2 y=0..x").method(method).points(20_000).run().unwrap().points.unwrap();
        assert!(points.coordinates.len() == 20_000 && points.coordinates.iter().all(|point| point[1] < point[0]));
        // Plain sampling's error from so many points is 0.02.
        let total: f64 = points.weights.iter().map(|weights| weights[0]).sum();
        assert!((total - 2.0).abs() < 0.1, "{total} by {method}");
    }
}

#[test]
fn a_relative_tolerance_can_be_of_a_norm() {
    let odd = integral("[1+x^2, x]", "x=-1..1").rtol(1e-3).method(Method::Plain).samples(2_000_000);
    let is_met = |of: &str| odd.clone().option("rtol-of", of).unwrap().run().unwrap().tolerance_met;
    assert_eq!(["each", "pairs", "all"].map(is_met), [false, true, true].map(Some));
}

#[test]
fn the_last_bin_has_its_upper_edge() {
    let halves = &integral("1", "x=0..1").histogram("x > 0.5", 0.0, 1.0, 2).run().unwrap().histograms[0];
    assert!((0..2).all(|bin| (halves.values[bin] - 0.5).abs() <= 5.0 * halves.errors[bin]), "{halves:?}");
    assert!(halves.errors.iter().all(|&error| error < 1e-3), "{halves:?}");
}
