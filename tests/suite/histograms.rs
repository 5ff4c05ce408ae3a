//! Histograms whose cost does not grow with their bins.

use montegrate::internals::backend::cpu::Cpu;
use montegrate::internals::backend::{Batch, Pool, Region, Source};
use montegrate::internals::problem_of;
use montegrate::internals::sampling::{JitteredGrid, Map};
use montegrate::{Device, Histogram, Integral, Method, Precision};

use crate::helpers::*;

#[track_caller]
fn assert_bins(histogram: &Histogram, antiderivative: impl Fn(f64) -> f64, most_error: f64) {
    for (edges, (value, error)) in histogram.edges.windows(2).zip(histogram.values.iter().zip(&histogram.errors)) {
        let truth = antiderivative(edges[1]) - antiderivative(edges[0]);
        assert!(
            (value - truth).abs() <= 5.0 * error && *error <= most_error * truth.abs(),
            "{edges:?}: {value} ± {error}, not {truth}"
        );
    }
}

#[test]
fn uneven_bins_are_right_by_every_method() {
    let split = integral("2*x", "x=0..1 y=0..1").histogram_with_edges("x", [0.1, 0.15, 0.5, 1.0]).samples(200_000);
    let split = split.option("histogram", "y=1e-2..1:4:log").unwrap();
    for &method in STATISTICAL_METHODS.iter().chain(&[Method::Cubature]) {
        let histograms = split.clone().method(method).run().unwrap().histograms;
        assert_eq!(histograms[1].edges, [0.01, 0.0316227766016838, 0.1, 0.316227766016838, 1.0]);
        assert_bins(&histograms[0], |x| x * x, 0.1);
        assert_bins(&histograms[1], |y| y, 0.1);
    }
    let counts = Integral::new("k").variable("k in 1..5").histogram_with_edges("k", [1.0, 2.0, 4.0, 5.0]).seed(1);
    assert_bins(&counts.run().unwrap().histograms[0], |edge| [0.0, 1.0, 0.0, 6.0, 15.0][edge as usize - 1], 1e-3);
}

#[test]
fn a_steep_spectrum_keeps_its_digits_in_every_bin() {
    let spectrum =
        integral("exp(-x)", "x=0..60").histogram("x", 0.0, 60.0, 30).method(Method::Qmc).precision(Precision::F32);
    for device in [Device::cpu(), gpu()] {
        assert_bins(
            &spectrum.clone().samples(1 << 18).device(&device).run().unwrap().histograms[0],
            |x| -(-x).exp(),
            2e-3,
        );
    }
}

/// A bin has the moments that it would have as a result of its own.
#[test]
fn bins_tally_as_results_do() {
    let value = "(1 + x - 3*y^2)";
    let results = format!("{value} * [0.25 <= x + y < 0.5, 0.5 <= x + y <= 1.5, y <= 1]");
    let cpu = Device::of(vec![std::sync::Arc::new(Cpu::new(None))]);
    let devices = [cpu].into_iter().chain(gpu_variants()[..2].iter().map(|own| Device::of(vec![own.1.clone()])));
    for (device, precision) in
        devices.flat_map(|own| [Precision::F32, Precision::F64].map(|precision| (own.clone(), precision)))
    {
        for (source, count, antithetic) in
            [(Source::Philox, 3001, false), (Source::Jittered, 4096, false), (Source::Jittered, 4096, true)]
        {
            let moments = |integral: Integral| {
                let problem = problem_of(&integral.antithetic(antithetic)).unwrap();
                let grid_bits = if source == Source::Jittered { JitteredGrid::new(count.into(), 2).bits } else { 0 };
                let batch = Batch {
                    regions: vec![Region { cell: 0, stream: 0, first: 0, count, grid_bits }],
                    map: Some(Map::identity(2, 4).into()),
                    ..Batch::new(problem.shape.program.clone(), problem.params, precision, 1, source)
                };
                let mut pool = Pool::new(&device, &batch.program, None).unwrap();
                let tally = pool.sample(&[&batch], &mut |_| true).unwrap().remove(0).remove(0);
                assert!(!pool.has_dropouts());
                tally.moments
            };
            let binned = integral(value, "x=0..1 y=0..1")
                .histogram_with_edges("x + y", [0.25, 0.5, 1.5])
                .histogram("y", 0.0, 1.0, 1);
            for (bin, own) in moments(binned)[1..].iter().zip(moments(integral(&results, "x=0..1 y=0..1"))) {
                let close = if precision == Precision::F32 { 1e-5 } else { 1e-12 };
                let pairs =
                    [(bin.mean, own.mean, close), (bin.spread, own.spread, close), (bin.abs_mean, own.abs_mean, 1e-4)];
                let rough = [(bin.low, own.low), (bin.high, own.high), (bin.largest_step, own.largest_step)]
                    .map(|(a, b)| (a, b, 1e-5));
                let agrees =
                    pairs.iter().chain(&rough).all(|(a, b, allowed)| (a - b).abs() <= allowed * b.abs().max(0.1));
                assert!(
                    agrees && (bin.count, bin.nonzero) == (own.count, own.nonzero),
                    "{source:?} in {precision}: {bin:?} {own:?}"
                );
            }
        }
    }
}

#[test]
fn a_point_costs_the_same_for_any_number_of_bins() {
    for scale in ["lin", "log"] {
        let steps = |bins: usize| {
            let split = integral("x", "x=0..1").option("histogram", format!("x=1e-4..1:{bins}:{scale}")).unwrap();
            problem_of(&split).unwrap().shape.program.code(Precision::F32).steps.len()
        };
        assert_eq!(steps(4000), steps(10));
    }
}

#[test]
fn senseless_bins_are_refused() {
    for (bins, message) in [
        ("x=0,2,1", "1 follows 2"),
        ("x=0,1,1", "1 follows 1"),
        ("x=0,inf", "must be finite"),
        ("x=1", "is not a histogram"),
        ("x=0..1", "is not a histogram"),
        ("x=0..1:5:cubic", "is not a histogram"),
        ("x=0..1:5:log", "cannot reach or cross 0"),
        ("x=0..1:5000", "limit of 4096"),
        ("1j*x=0,1", "real number"),
    ] {
        assert_refused(integral("x", "x=0..1").option("histogram", bins).unwrap(), message);
    }
}
