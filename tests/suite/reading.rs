//! What the survey reads from a formula, and the maps that it fits to that.

use std::f64::consts::{E, PI, TAU};
use std::ops::ControlFlow;

use montegrate::{Device, Error, Estimate, Grid, Integral, Method, Precision, Stop, Sweep};

use crate::coverage::Coverage;
use crate::helpers::*;
use crate::references::{Reference, references};

fn is_fitted(estimate: &Estimate) -> bool {
    estimate.notes.iter().any(|note| note.starts_with("the points were"))
}

/// Each case has a formula, its variables, its value, and the relative error that so many samples must reach.
#[track_caller]
fn assert_reach(samples: u64, cases: &[(&str, &str, f64, f64)]) {
    for &(formula, variables, truth, rtol) in cases {
        let case = integral(formula, variables).samples(samples);
        assert_right_or_warned(&case, truth, 6, 0.05);
        let estimate = case.run().unwrap();
        assert!(estimate.error < rtol * truth, "{formula}: {estimate}");
    }
}

/// `benches/peers/run specialists` has 100 seeds of each. One run in ten may fall short, and then 3 of 4 do once in 270 tries.
#[test]
fn the_work_group_reaches_its_errors_without_an_option() {
    for case in references("work") {
        let run = |seed: u64| case.integral().samples(case.samples).seed(seed).device(&Device::cpu()).run().unwrap();
        let quiet = Vec::from_iter((1..=4).map(run).filter(|own| own.warnings.is_empty()));
        let is_near = |own: &Estimate| (own.value - case.value).abs() < 5.0 * own.error.hypot(case.uncertainty);
        let good = quiet.iter().filter(|own| own.error <= case.rtol * case.value).count();
        assert!(quiet.iter().all(is_near) && good >= 2, "{}: {quiet:?}", case.name);
    }
}

#[test]
fn fitted_maps_run_on_the_adapter() {
    let names = ["far-second-peak", "linear-tail-10", "load-over-strength", "shells-10", "funnel-10", "digital-32"];
    for case in references("work").into_iter().filter(|case| names.contains(&&case.name[..])) {
        // As typed, it would need f64.
        let case = Reference { formula: case.formula.replace("log(1-u)", "log1p(-u)"), ..case };
        let on_adapter = case.integral().samples(200_000).precision(Precision::F32).seed(1).device(&gpu());
        let estimate = on_adapter.run().unwrap();
        assert_on_adapter(&estimate);
        let is_near = (estimate.value - case.value).abs() < 5.0 * estimate.error;
        assert!(is_near && is_fitted(&estimate) && estimate.error < 0.01 * case.value, "{}: {estimate}", case.name);
    }
}

#[test]
fn rare_events_are_found_by_their_margins() {
    let (one, four) = ("z~normal(0,1)", "z[1..4]~normal(0,1)");
    let pairs = 10.0 * tail(4.0).powi(2) * (1.0 - 2.0 * tail(4.0));
    assert_reach(
        100_000,
        &[
            ("z > 20", one, tail(20.0), 1e-11),
            ("abs(sum(z)) > 10", four, 2.0 * tail(5.0), 1e-11),
            ("sum(z) > 6*sqrt(200)", "z[1..200]~normal(0,1)", tail(6.0), 1e-10),
            ("max(z) > 5", "z[1..20]~normal(0,1)", 1.0 - (1.0 - tail(5.0)).powi(20), 1e-2),
            ("z[1]*z[2] > 12", "z[1..2]~normal(0,1)", 6.748_641_704_000_158e-7, 1e-2),
            ("sum(x) < 0.3", "x[1..8]=0..1", 0.3_f64.powi(8) / 40320.0, 1e-2),
            ("max(abs(x-0.3)) < 0.001", "x[1..5]=0..1", 3.2e-14, 1e-2),
            ("1+1e9*(norm(x-0.6) < 0.001)", "x[1..3]=0..1", 1.0 + 4.0 / 3.0 * PI, 1e-2),
            ("k > 40", "k~poisson(5)", 1.039_284_318_183_378_6e-23, 1e-2),
            ("floor(1e9*x) == 3e8", "x=0..1", 1e-9, 1e-2),
            ("sum(z > 4) >= 2", "z[1..5]~normal(0,1)", pairs, 1e-2),
            ("sum(z <= 4) < 4", "z[1..5]~normal(0,1)", pairs, 1e-2),
            // These margins grow faster than the density falls.
            ("exp(4*sum(z)) > 1e20", four, tail(1e20_f64.ln() / 8.0), 1e-10),
            ("x+y > 1e7", "x~cauchy(0,1) y~cauchy(0,1)", 2e-7_f64.atan() / PI, 1e-2),
        ],
    );
}

#[test]
fn far_and_narrow_peaks_are_found_by_their_exponents() {
    let (line, square) = ("x=-inf..inf", "x=0..1 y=0..1");
    assert_reach(
        100_000,
        &[
            ("exp(-x^2) + exp(-(x-1e4)^2)", line, 2.0 * PI.sqrt(), 1e-10),
            ("1/(1+x^2) + 1/(1+(x-1e5)^2)", line, TAU, 1e-10),
            ("1 + 1e6*exp(-1e12*(x-0.3)^2)", "x=0..1", 1.0 + PI.sqrt(), 1e-3),
            ("1 + 1e12*exp(-1e6*sum((x-0.3)^2))", "x[1..4]=0..1", 1.0 + PI * PI, 1e-3),
            ("exp(-50*sum((x-0.4)^2)) + 1e8*exp(-5e5*sum((x-0.45)^2))", "x[1..4]=-1..2", 8e-4 * PI * PI, 1e-3),
            ("sqrt(1 + 1e12*exp(-1e8*((x-0.3)^2+(y-0.6)^2)))", square, 1.062_830_965_737_503_7, 1e-3),
            ("1 - exp(-1e6*((x-0.3)^2+(y-0.6)^2))", square, 1.0 - 1e-6 * PI, 1e-4),
        ],
    );
}

#[test]
fn a_rule_does_not_take_a_spot_of_a_sheet_for_all_of_it() {
    let sheet = 0.02 * PI.sqrt();
    for (formula, variables, truth) in [
        ("exp(x) + 1e3*exp(-((y-0.6183)/2e-5)^2)", "x=0..1 y=0..1", E - 1.0 + sheet),
        (
            "exp(x) + 1e3*exp(-((y-0.6183)/2e-5)^2 - ((x-0.5)/0.08)^2)",
            "x=0..1 y=0..1",
            E - 1.0 + sheet * 0.08 * PI.sqrt(),
        ),
        ("exp(x) + 1e3*exp(-((y-x)/2e-5)^2 - ((x-0.5)/0.08)^2)", "x=0..1 y=0..1", E - 1.0 + sheet * 0.08 * PI.sqrt()),
        ("exp(x[1]) + 1e3*exp(-((x[2]-0.6183)/2e-5)^2)", "x[1..4]=0..1", E - 1.0 + sheet),
    ] {
        let case = integral(formula, variables).samples(300_000);
        assert_right_or_warned(&case, truth, 10, 0.05);
        for method in [Method::Auto, Method::Cubature, Method::Cross] {
            assert_eq!(Coverage::of(&case.clone().method(method).rtol(1e-7), truth, 0..10).beyond_five, 0, "{formula}");
        }
    }
}

#[test]
fn intervals_find_a_top_that_no_start_leads_to() {
    let wells = integral("exp(-x^2*(x-1000)^2/1e6)", "x=-inf..inf").samples(20_000);
    assert_right_or_warned(&wells, 3.544_918_336_720_251_7, 60, SELDOM);
}

#[test]
fn the_other_tops_of_a_symmetry_or_of_heavy_tails_are_found() {
    let wells = "exp(-1e3*(x^2-1)^2 - 50*sum((y-x)^2) + 2*x)";
    for (formula, variables, truth) in [
        (wells, "x=-inf..inf y[1..6]=-inf..inf", 5.231_050_852_670_717e-5),
        ("a+b > 200", "a~lognormal(0,1) b~lognormal(0,1)", 1.225_978_437_715_678e-7),
        // Every direction is as likely, and those are no separate tops.
        ("sum(z^2) > 50", "z[1..5]~normal(0,1)", 1.385_797_336_700_957_3e-9),
    ] {
        assert_right_or_warned(&integral(formula, variables).samples(200_000), truth, 20, 0.05);
    }
}

/// Plain sampling would have errors of 0.8 to 1.3%.
#[test]
fn a_band_is_sampled_as_a_whole() {
    assert_reach(
        1_000_000,
        &[
            ("abs(sum(x)-1.5) < 0.01", "x[1..3]=0..1", 0.015 - 2e-6 / 3.0, 1e-3),
            ("abs(sum(x^2)-0.5) < 0.01", "x[1..4]=-1..1", 0.01 * PI * PI, 1e-2),
        ],
    );
}

#[test]
fn many_far_peaks_are_found_and_too_many_are_warned_of() {
    let peaks = |count: u32| {
        let formula = format!("sum(exp(-((x-i*37)^2+(y-i*i)^2)), i=1..{count})");
        integral(&formula, "x=-inf..inf y=-inf..inf").samples(100_000).run().unwrap()
    };
    assert_right(&peaks(150), 150.0 * PI);
    assert!(!peaks(600).warnings.is_empty());
}

#[test]
fn a_region_is_found_or_ruled_out() {
    let on_a_square = |formula| integral(formula, "x=0..1 y=0..1").samples(100_000).run().unwrap();
    assert_right(&on_a_square("(x*(1-x) > 0.3) + y"), 0.5);
    assert_right(&on_a_square("1 + 1e9*(floor(1e5*x)*floor(1e5*y) == 99991^2)"), 1.1);
}

#[test]
fn more_tops_than_were_climbed_get_no_mixture() {
    let well = |steepness: f64| {
        (0..4000)
            .map(|step| 2e-3 * (-steepness * (((f64::from(step) + 0.5) / 1e3).powi(2) - 4.0).powi(2)).exp())
            .sum::<f64>()
    };
    assert_reach(
        200_000,
        &[
            ("exp(-sum((x^2-4)^2))", "x[1..6]=-inf..inf", well(1.0).powi(6), 1e-2),
            ("exp(-100*sum((x^2-4)^2))", "x[1..6]=-inf..inf", well(100.0).powi(6), 1e-2),
            ("exp(-10*sum((x^2-4)^2))", "x[1..8]=-3..3", well(10.0).powi(8), 1e-2),
        ],
    );
    let union = integral("max(z) > 5", "z[1..400]~normal(0,1)").samples(50_000);
    assert_eq!(Coverage::of(&union, 1.0 - (1.0 - tail(5.0)).powi(400), 0..3).beyond_five, 0);
}

#[test]
fn a_cut_does_not_hide_the_rare_values_of_a_count() {
    let normals = "x~normal(0,1) y~normal(0,1)";
    let call = 2_f64.sqrt() * (-2.25_f64).exp() / TAU.sqrt() - 3.0 * tail(4.5_f64.sqrt());
    for (formula, count, truth) in [
        ("max(x+y+1000*k-3, 0)", "k~poisson(1e-6)", call + 997e-6),
        ("x+y+20*k > 2", "k~bernoulli(1e-6)", tail(2_f64.sqrt()) + 1e-6 * tail(-(2_f64.sqrt()))),
    ] {
        let case = integral(formula, &format!("{count} {normals}")).samples(200_000);
        assert_right_or_warned(&case, truth, 20, 0.3);
    }
}

#[test]
fn tilted_and_bent_shapes_get_maps_that_fit() {
    assert_reach(
        500_000,
        &[
            ("exp(-x^2/200 - 0.5*(y+0.1*x^2-10)^2)", "x=-inf..inf y=-inf..inf", 10.0 * TAU, 1e-3),
            ("exp(-0.5*((norm(x-50)-2)/0.1)^2)", "x[1..5]=-inf..inf", 107.140_201_630_989_86, 1e-2),
            ("exp(-5*(sum(x^2) - 0.9/18.1*sum(x)^2))", "x[1..20]=-10..10", 0.129_014_335_844_938_88, 1e-3),
            ("(1 + sum((x-30)^2)/3)^-6.5", "x[1..10]=-inf..inf", 228.918_621_345_872_82, 1e-3),
            ("exp(-v^2/2 - 5*v/2 - 0.5*exp(-v)*sum(x^2))", "v=-6..6 x[1..5]=-100..100", 248.050_212_952_951_97, 1e-3),
        ],
    );
    let chain = integral("exp(-0.5*x[1]^2 - 0.5*sum((x[i+1]-0.9*x[i])^2, i=1..199))", "x[1..200]=-inf..inf");
    let estimate = chain.samples(50_000).run().unwrap();
    assert_right(&estimate, TAU.powi(100));
    assert!(estimate.error < 1e-4 * estimate.value, "{estimate}");
}

/// Some seeds' climbs reach the neck, which is the highest point by far.
#[test]
fn a_funnel_meets_a_tolerance_wherever_its_climbs_end() {
    let funnel = references("work").into_iter().find(|case| case.name == "funnel-10").unwrap();
    let case = funnel.integral().rtol(1e-2).samples(10_000_000).device(&Device::cpu());
    assert_right_or_warned(&case, funnel.value, 20, SELDOM);
    // A rule's estimate from before the map, in the map's units, would be thousands of times off.
    for estimate in (0..200).map(|seed| case.clone().seed(seed).run().unwrap()) {
        assert!(is_fitted(&estimate) && (estimate.value / funnel.value - 1.0).abs() < 0.1, "{estimate:?}");
    }
}

/// A line through 500 points whose abscissae are far from 0, so that its slope and its height are correlated.
const REGRESSION: &str = "-0.5*sum((1 + 2*(5+i/500) + sin(i) - a - b*(5+i/500))^2, i=1..500)";

/// The logarithm of its integral, and the slope's mean.
fn of_the_regression() -> [f64; 2] {
    let points = Vec::from_iter((1..=500).map(f64::from).map(|i| ((i - 250.5) / 500.0, i.sin())));
    let sum = |term: fn(&(f64, f64)) -> f64| points.iter().map(term).sum::<f64>();
    let (xx, xy, y, yy) = (sum(|p| p.0 * p.0), sum(|p| p.0 * p.1), sum(|p| p.1), sum(|p| p.1 * p.1));
    [TAU.ln() - 0.5 * (500.0 * xx).ln() - 0.5 * (yy - y * y / 500.0 - xy * xy / xx), 2.0 + xy / xx]
}

#[test]
fn auto_follows_a_posterior_at_least_as_well_as_pmc() {
    let evidence = integral(&format!("exp({REGRESSION})"), "a=-20..20 b=-20..20").samples(100_000);
    assert_right_or_warned(&evidence, of_the_regression()[0].exp(), 10, SELDOM);
    let [auto, pmc] = [Method::Auto, Method::Pmc].map(|method| evidence.clone().method(method).run().unwrap());
    assert!(auto.error < pmc.error, "{auto} against {pmc}");
}

#[test]
fn chains_start_from_every_mode() {
    let twins = "logsumexp([-((x-.2)^2+(y-.3)^2)/2e-4, log(100)-((x-.9)^2+(y-.7)^2)/2e-6])";
    for (formula, variables, log_weight, truth) in [
        ("x", "x=0..1 y=0..1", twins, 0.55),
        ("x[1]", "x[1..8]=0..1", "logsumexp([-sum((x-.2)^2)/2e-3, 8*log(10)-sum((x-.9)^2)/2e-5])", 0.55),
        ("x[1]", "x[1..5]=0..1", "-sum((x-.3)^2)/2e-6", 0.3),
        ("v^2", "v=-inf..inf x[1..4]=-inf..inf", "-v^2/18 - 2*v - 0.5*exp(-v)*sum(x^2)", 9.0),
        ("b", "a=-20..20 b=-20..20", REGRESSION, of_the_regression()[1]),
    ] {
        for method in [Method::Metropolis, Method::Smc] {
            let mean = integral(formula, variables).log_weight(log_weight).method(method).samples(100_000);
            assert_right_or_warned(&mean, truth, 12, 0.05);
        }
    }
}

#[test]
fn kinks_and_jumps_are_integrated_out() {
    assert_reach(
        100_000,
        &[
            ("max(100*exp(0.1*sum(z)-0.08)-900, 0)", "z[1..16]~normal(0,1)", 3.991_086_307_798_203_4e-7, 1e-5),
            ("clip(sum(z), 1, 3)", "z[1..9]~normal(0,1)", 1.512_761_931_134_157_4, 1e-5),
            // Some lines have two roots, and some none.
            ("(z[1]-1)^2 + 0.1*z[2]^2 < 0.25", "z[1..2]~normal(0,1)", ellipse(), 1e-3),
            // The cut is no better known than its margin.
            ("x*x + 1000 > 1000.9998", "x=0..1", 1.0 - 0.9998_f64.sqrt(), 1e-8),
            ("x > 0.3 and x < 0.3 + 1e-9", "x=0..1", 1e-9, 1e-5),
        ],
    );
}

/// By the midpoint rule in the angle, in which the integrand is smooth and periodic.
fn ellipse() -> f64 {
    let strip = |angle: f64| {
        let (y, half) = (2.5_f64.sqrt() * angle.sin(), 0.5 * angle.cos());
        (tail(1.0 - half) - tail(1.0 + half)) * (-0.5 * y * y).exp() / TAU.sqrt() * 2.5_f64.sqrt() * angle.cos()
    };
    (0..100).map(|step| strip(PI * ((f64::from(step) + 0.5) / 100.0 - 0.5)) * PI / 100.0).sum()
}

#[test]
fn a_named_method_starts_from_the_peaks_and_keeps_its_cube() {
    let twins = integral("exp(-x^2-y^2) + exp(-(x-1000)^2-y^2)", "x=-inf..inf y=-inf..inf");
    for method in [Method::Vegas, Method::VegasQmc, Method::Pmc, Method::Cubature] {
        let case = twins.clone().method(method);
        assert!(!is_fitted(&case.run().unwrap()));
        assert_eq!(Coverage::of(&case, TAU, 0..8).beyond_five, 0, "{method}");
    }
}

/// A mixture, a turn with a cut, line sampling, and followers.
fn fitted_cases() -> Vec<Integral> {
    let names = ["small-second-ball", "digital-32", "load-over-strength", "funnel-10"];
    let cases = references("work").into_iter().filter(|case| names.contains(&&case.name[..]));
    cases.map(|case| case.integral().samples(100_000).seed(1).device(&Device::cpu())).collect()
}

#[test]
fn a_fitted_run_resumes_from_every_step_with_the_same_bits() {
    let mean = integral("x", "x=0..1 y=0..1").log_weight("-((x-.2)^2+(y-.3)^2)/2e-6").samples(100_000);
    for case in fitted_cases().into_iter().chain([mean]) {
        let folder = Folder::new();
        let (unbroken, saving) = (case.run().unwrap(), case.checkpoint(folder.path("saved")));
        let once = |steps: u32| {
            let (mut first, mut moves) = (None, 0);
            match saving.run_with(|progress| {
                moves += u32::from(*first.get_or_insert(progress.evaluations) != progress.evaluations);
                if moves > steps { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            }) {
                Ok(estimate) => Some(estimate).filter(|own| own.stop != Stop::Interrupted),
                Err(Error::Interrupted) => None,
                Err(error) => panic!("{error}"),
            }
        };
        let (resumptions, resumed) = (0..).find_map(|count: u32| Some((count, once(count / 20)?))).unwrap();
        assert!(is_fitted(&resumed) && resumptions > 0, "{resumed:?}");
        assert_eq!((resumed.value, resumed.error), (unbroken.value, unbroken.error), "{saving:?}");
    }
}

/// Cuts that were found at other values would be a little off, in too few points for any to show it.
#[test]
fn the_grid_of_a_fitted_run_leaves_the_next_run_to_fit_its_own() {
    let event = |level: f64| integral("exp(z) > exp(a)", "z~normal(0,1)").param("a", level).samples(100_000);
    let first = event(5.0).run().unwrap();
    let grid = Grid::from_json(&first.grid.as_ref().unwrap().to_json()).unwrap();
    for level in [5.0, 5.001, 9.0] {
        let loaded = event(level).grid(&grid).run().unwrap();
        assert_right(&loaded, tail(level));
        assert!(is_fitted(&first) && is_fitted(&loaded));
    }
    assert_right(&integral("x", "x=0..1").method(Method::Vegas).grid(&grid).run().unwrap(), 0.5);
}

#[test]
fn points_and_bins_follow_a_fitted_map() {
    let event = integral("sum(z) > 10", "z[1..4]~normal(0,1)").samples(100_000);
    let estimate = event.clone().option("points", 4096).unwrap().events(500).run().unwrap();
    let (points, events) = (estimate.points.unwrap(), estimate.events.unwrap());
    let total: f64 = points.weights.iter().map(|own| own[0]).sum();
    assert!((total / tail(5.0) - 1.0).abs() < 0.1, "{total}");
    assert!(events.coordinates.len() == 500 && events.coordinates.iter().all(|z| z.iter().sum::<f64>() > 10.0));

    let bins = event.histogram("sum(z)", 10.0, 12.0, 2).run().unwrap().histograms.remove(0);
    for (bin, truth) in [tail(5.0) - tail(5.5), tail(5.5) - tail(6.0)].into_iter().enumerate() {
        assert!((bins.values[bin] - truth).abs() < 5.0 * bins.errors[bin] && bins.errors[bin] < 0.02 * truth);
    }
}

#[test]
fn each_point_of_a_sweep_gets_its_own_map() {
    let (event, levels) = (integral("sum(z) > 2*a", "z[1..4]~normal(0,1)"), [0.5, 3.0, 6.0, 12.0]);
    for (row, level) in Sweep::new(event.samples(50_000)).vary("a", levels).run().unwrap().into_iter().zip(levels) {
        let estimate = row.result.unwrap();
        assert_right(&estimate, tail(level));
        assert!(estimate.error < 1e-2 * estimate.value, "{estimate}");
    }
}
