//! The rules: many digits, with errors that hold, whatever they are asked for and wherever they run.

use std::f64::consts::{E, PI};
use std::ops::ControlFlow;

use montegrate::{Device, Error, Integral, Method, Precision, Stop, Sweep};

use crate::coverage::Coverage;
use crate::families::{FAMILIES, member};
use crate::helpers::*;
use crate::references::references;

const RULES: [Method; 3] = [Method::Cross, Method::Cubature, Method::Lattice];

#[track_caller]
fn reaches(case: Integral, truth: f64, tolerance: f64) -> montegrate::Estimate {
    let estimate = case.rtol(tolerance).run().unwrap();
    assert_right(&estimate, truth);
    assert!(estimate.error <= tolerance * estimate.value.abs() && estimate.stop == Stop::Tolerance, "{estimate:?}");
    estimate
}

#[test]
fn integrals_of_low_rank_have_nine_digits_within_400_000_evaluations() {
    for case in references("digits").into_iter().filter(|case| case.low_rank) {
        for seed in 1..=3 {
            let estimate = reaches(case.integral().seed(seed), case.value, 1e-9);
            assert!(estimate.evaluations <= 400_000, "{}: {}", case.name, estimate.evaluations);
        }
    }
}

#[test]
fn auto_takes_each_rule_where_it_is_best() {
    let named = |name: &str| references("digits").into_iter().find(|case| case.name == name).unwrap();
    for (name, tolerance, method) in [
        ("two-peaks-16", 1e-6, Method::Cross),
        ("two-loop-elliptic", 1e-5, Method::Cubature),
        ("zeta-2", 1e-9, Method::Cubature),
        ("two-singular-ends", 1e-12, Method::Cubature),
    ] {
        let case = named(name);
        assert_eq!(reaches(case.integral().seed(1), case.value, tolerance).method, method, "{name}");
    }
    // Every axis is coupled to one far from it, and the mean is I₀(½)¹².
    let torus = integral("exp(sum(cos(2*pi*(x[i]+x[13-i])) + cos(2*pi*(x[i]-x[13-i])), i=1..6))^0.5", "x[1..12]=0..1");
    let bessel: f64 = (0..12).map(|k| 0.25_f64.powi(2 * k) / (1..=k).map(f64::from).product::<f64>().powi(2)).sum();
    reaches(torus.method(Method::Lattice), bessel.powi(12), 1e-4);
    // A ring has a high rank. Its value is Σ Iₖ(1)⁴.
    let ring = "exp(sum(cos(2*pi*(x[i]-x[i+1])), i=1..3) + cos(2*pi*(x[4]-x[1])))";
    let estimate = reaches(integral(ring, "x[1..4]=0..1").seed(1), 2.774_080_016_975_935_4, 1e-9);
    assert!(estimate.method == Method::Lattice && estimate.evaluations < 4_000_000, "{estimate:?}");
}

#[test]
fn a_budget_buys_digits_too_and_is_spent() {
    for (formula, variables, truth) in [
        ("exp(x)", "x=0..1", E - 1.0),
        ("exp(-x^2-y^2)", "x=-inf..inf y=0..inf", PI / 2.0),
        ("cos(sum(x))", "x[1..7]=0..1", 3.5_f64.cos() * (2.0 * 0.5_f64.sin()).powi(7)),
        ("exp(0.3*sum(z))", "z[1..4]~normal(0,1)", 0.18_f64.exp()),
    ] {
        let estimate = integral(formula, variables).run().unwrap();
        assert_right(&estimate, truth);
        assert!(
            estimate.error < 1e-10 * truth.abs() && (900_000..=1_000_000).contains(&estimate.evaluations),
            "{estimate:?}"
        );
    }
}

#[test]
fn a_lattice_chooses_its_transform() {
    // Korobov's, none, and the map.
    for (formula, variables, truth, tolerance) in [
        ("exp(sum(x))", "x[1..3]=0..1", (E - 1.0).powi(3), 1e-11),
        ("prod(1+sin(2*pi*x)^2)", "x[1..10]=0..1", 1.5_f64.powi(10), 1e-5),
        ("exp(-625*sum((x-0.5)^2))", "x[1..8]=0..1", (PI / 625.0).powi(4), 1e-4),
    ] {
        reaches(integral(formula, variables).method(Method::Lattice).samples(8_000_000), truth, tolerance);
    }
}

#[test]
fn the_cross_grows_with_the_dimension_and_no_faster() {
    let cosine = |axes: i32| (0.5 * f64::from(axes)).cos() * (2.0 * 0.5_f64.sin()).powi(axes);
    let cases: [(&str, &dyn Fn(i32) -> f64); 2] = [("cos(sum(x))", &cosine), ("prod(0.5+x)", &|_| 1.0)];
    for (formula, truth) in cases {
        let [few, many] = [10, 100].map(|axes| {
            let case = integral(formula, &format!("x[1..{axes}]=0..1")).method(Method::Cross).min_samples(4096);
            reaches(case, truth(axes), 1e-8).evaluations
        });
        assert!(many <= 15 * few, "{formula}: {many} against {few}");
    }
}

#[test]
fn sampling_takes_over_from_a_surrogate_that_fails_its_checks() {
    // The rank is high, and the tolerance beyond both f32 and the budget. The value is the mean of I₀(√(0.6 t))⁶ for an
    // exponential t.
    let rotors = integral("exp(0.15*(sum(cos(2*pi*x))^2+sum(sin(2*pi*x))^2))", "x[1..6]=0..1");
    let mut steps = 0;
    let estimate = rotors.rtol(1e-9).samples(100_000_000).seed(1).run_with(|_| {
        steps += 1;
        if steps < 100_000 { std::ops::ControlFlow::Continue(()) } else { std::ops::ControlFlow::Break(()) }
    });
    let estimate = estimate.unwrap();
    assert!(estimate.stop != Stop::Interrupted && estimate.error < 1e-5, "{estimate:?}");
    assert!((estimate.value - 4.108_690_281_794_718).abs() < 5.0 * estimate.error, "{estimate}");
}

#[test]
fn the_cross_sees_axes_that_are_coupled_from_afar() {
    let truth = (1..20).map(|k| 1.0 / (f64::from(k) * (1..=k).map(f64::from).product::<f64>())).sum::<f64>();
    let far = integral("exp(x[1]*x[6]) * 2*x[3]", "x[1..6]=0..1").method(Method::Cross);
    assert!(reaches(far, truth, 1e-11).evaluations < 400_000);
}

#[test]
fn rules_run_on_the_adapter_in_both_precisions() {
    let (case, truth) = (integral("exp(x*y+z)", "x=0..1 y=0..1 z=0..1"), 1.317_902_151_454_404 * (E - 1.0));
    for method in RULES {
        let on_adapter = case.clone().method(method).device(&gpu());
        assert_on_adapter(&reaches(on_adapter.clone(), truth, 1e-9));
        assert_on_adapter(&reaches(on_adapter.clone().precision(Precision::F32), truth, 1e-5));
        assert!(on_adapter.samples(100_000).verify().unwrap().agrees, "{method}");
    }
    let source = "fn integrand(x: array<f32, 3>) -> f32 { return exp(x[0] * x[1] + x[2]); }";
    for method in RULES {
        reaches(Integral::wgsl(source).variable("x[1..3]=0..1").method(method).seed(1), truth, 1e-4);
    }
}

#[test]
fn rules_take_arrays_histograms_and_sweeps() {
    let truths = [(E - 1.0).powi(2), 0.25, 1e-20 * 2.0 * 2_f64.ln()];
    for method in RULES.into_iter().chain([Method::Auto]) {
        let case = |formula| integral(formula, "x=0..1 y=0..1").method(method);
        let estimate = reaches(case("[exp(x+y), x*y, 2e-20/(1+x)]"), truths[0], 1e-9);
        for (result, truth) in estimate.results.iter().zip(truths) {
            assert!(
                (result.value - truth).abs() <= 5.0 * result.error && result.error <= 1e-9 * truth,
                "{method}: {result:?}"
            );
        }
        let split = case("2*x").option("histogram", "x=0..0.9:3").unwrap().samples(100_000).run().unwrap();
        for ((value, error), truth) in
            split.histograms[0].values.iter().zip(&split.histograms[0].errors).zip([0.09, 0.27, 0.45])
        {
            assert!((value - truth).abs() <= 5.0 * error && *error < 0.005, "{method}: {:?}", split.histograms);
        }
        let points = case("exp(x+y)").points(20_000).run().unwrap().points.unwrap();
        assert!((points.weights.iter().map(|own| own[0]).sum::<f64>() - truths[0]).abs() < 0.03, "{method}");
        let rows = Sweep::new(case("exp(a*(x+y))").rtol(1e-9)).vary("a", (1..=20).map(f64::from)).run().unwrap();
        for (row, a) in rows.iter().zip((1..).map(f64::from)) {
            assert_right(row.result.as_ref().unwrap(), (a.exp_m1() / a).powi(2));
        }
    }
    let twins =
        integral("[sum(x) < 2, sum(x) >= 2]", "x[1..4]=0..1").method(Method::Cross).covariance(true).samples(50_000);
    let covariance = twins.run().unwrap().covariance.unwrap();
    assert!(covariance[0][1] < 0.0, "{covariance:?}");
}

#[test]
fn rules_resume_from_every_step_with_the_same_bits() {
    let bump = "exp(sum(x)) + 1e3*exp(-3e5*sum((x-0.71)^2))";
    for (formula, axes, method) in [
        (bump, 2, Method::Cubature),
        ("1/(0.1+sum(x))", 4, Method::Cubature),
        (bump, 2, Method::Cross),
        ("[exp(-40*sum((x-0.3)^2)) + exp(-40*sum((x-0.7)^2)), x[1]]", 5, Method::Auto),
    ] {
        let case = integral(formula, &format!("x[1..{axes}]=0..1")).method(method).rtol(1e-8).device(&Device::cpu());
        let (folder, unbroken) = (Folder::new(), case.run().unwrap());
        let saving = case.checkpoint(folder.path("saved"));
        let step = |count: u32| {
            let mut first = None;
            let mut moved =
                |progress: &montegrate::Progress| *first.get_or_insert(progress.evaluations) != progress.evaluations;
            match saving
                .run_with(|progress| if moved(progress) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
            {
                Ok(estimate) => (estimate.stop != Stop::Interrupted).then_some((estimate, count)),
                Err(Error::Interrupted) => None,
                Err(error) => panic!("{error}"),
            }
        };
        let (resumed, count) = (0..2000).find_map(step).unwrap();
        assert_eq!(
            (resumed.value, resumed.error, resumed.evaluations),
            (unbroken.value, unbroken.error, unbroken.evaluations)
        );
        assert!(count > 8 && RULES.contains(&resumed.method), "{count} steps of {}", resumed.method);
    }
}

/// Each has a feature that the first nodes miss, and that sampling would meet a few times or more.
#[test]
fn a_rule_does_not_converge_on_the_part_that_it_saw() {
    let bump = |axes: i32, width: f64, height: f64| {
        let formula = format!("exp(sum(x)) + {height}*exp(-sum((x-0.6183)^2)/{width}^2)");
        (
            integral(&formula, &format!("x[1..{axes}]=0..1")),
            (E - 1.0).powi(axes) + height * (width * PI.sqrt()).powi(axes),
        )
    };
    let slab = integral("exp(sum(x)) + 1e3*exp(-((x[2]-0.6183)/2e-5)^2)", "x[1..4]=0..1");
    let window = Integral::from_fn(|x| x[0].exp() + 0.1 * f64::from((0.6..0.601).contains(&x[0]))).over("x", 0.0, 1.0);
    let disc =
        Integral::from_fn(|x| x[0] * x[1] + f64::from((x[0] - 0.3).hypot(x[1] - 0.6) < 0.02)).variable("x[1..2]=0..1");
    for (case, truth) in [
        bump(1, 2e-5, 1e3),
        bump(1, 3e-5, 0.1),
        bump(2, 3e-3, 100.0),
        bump(2, 3e-3, 0.1),
        bump(4, 0.05, 1e3),
        bump(4, 0.06, 1.0),
        (slab, (E - 1.0).powi(4) + 0.02 * PI.sqrt()),
        (window, E - 1.0 + 1e-4),
        (disc, 0.25 + 4e-4 * PI),
    ] {
        for method in [Method::Auto, Method::Cross, Method::Cubature] {
            let case = case.clone().method(method).samples(1_000_000);
            assert_right_or_warned(&case, truth, 10, 0.2);
            // Many cannot reach this tolerance, and say so.
            let run = |seed: u64| case.clone().rtol(1e-7).seed(seed).run().unwrap();
            let wrong = Vec::from_iter((0..10).map(run).filter(|own| (own.value - truth).abs() > 5.0 * own.error));
            assert!(wrong.len() <= 1, "{case:?}, which is {truth}: {}", wrong[0]);
        }
    }
}

/// ∫ (Σx)ᵖ over the cube.
fn power_of_a_sum(axes: i32, power: f64) -> f64 {
    let choose = |k: i32| (0..k).map(|i| f64::from(axes - i) / f64::from(i + 1)).product::<f64>();
    let term = |k: i32| (-1_f64).powi(axes - k) * choose(k) * f64::from(k).powf(power + f64::from(axes));
    (1..=axes).map(term).sum::<f64>() / (1..=axes).map(|i| power + f64::from(i)).product::<f64>()
}

/// What the surrogate leaves of these is in spikes that few points meet. If 0.5% of such runs strayed, four of these 150
/// would do so once in 140 times.
#[test]
fn the_cross_allows_for_singular_faces_edges_and_corners() {
    let mut total = Coverage::default();
    for (formula, axes, truth) in [
        ("1/sqrt(sum(x^2))", 3, 1.190_038_681_989_776_8),
        ("(x[1]+1-x[2]+x[3])^-1.2", 3, power_of_a_sum(3, -1.2)),
        ("sum(x)^-2.5", 4, power_of_a_sum(4, -2.5)),
        ("prod(x)^-0.5", 3, 8.0),
        ("prod(x)^0.1", 10, 1.1_f64.powi(-10)),
    ] {
        let case = integral(formula, &format!("x[1..{axes}]=0..1")).method(Method::Cross).rtol(1e-4);
        total.add(Coverage::of(&case, truth, 0..28));
    }
    let weak = integral("sum(x)^-0.5", "x[1..5]=0..1").method(Method::Cross).samples(1_000_000);
    total.add(Coverage::of(&weak, power_of_a_sum(5, -0.5), 0..10));
    assert!(total.beyond_five <= 3 && total.warned <= 8 && total.share_within_one() > 0.55, "{total:?}");
}

#[test]
fn a_train_of_high_rank_keeps_the_digits_of_its_integral() {
    let ramp = integral("max(0.7213844822266322 - 0.6975990890408865*x - 0.34191226776456457*y, 0)", "x=0..1 y=0..1");
    for (case, truth) in [(ramp, 0.224_126_043_632_127_32), (integral("1/(x+y)", "x=0..1 y=0..1"), 4_f64.ln())] {
        let coverage = Coverage::of(&case.method(Method::Cross).samples(1_000_000), truth, 0..16);
        assert!(coverage.beyond_five == 0 && coverage.warned <= 1, "{coverage:?}");
    }
}

#[test]
fn cubature_has_a_pole_at_a_corner_in_few_boxes_and_sees_one_under_a_smooth_part() {
    let coulomb = integral("1/sqrt(sum(x^2))", "x[1..3]=0..1").seed(1);
    assert!(reaches(coulomb, 1.190_038_681_989_776_8, 1e-9).evaluations < 500_000);
    for (height, tolerance) in (0..16).flat_map(|step| [1e-6, 1e-8, 1e-10].map(|own| (0.4_f64.powi(step + 4), own))) {
        let case = integral(&format!("exp(3*sum(x)) + {height}*x[2]^-0.4"), "x[1..3]=0..1").method(Method::Cubature);
        reaches(case.seed(1), (3_f64.exp_m1() / 3.0).powi(3) + height / 0.6, tolerance);
    }
}

#[test]
fn cubature_finds_a_peak_although_all_of_its_first_nodes_are_0() {
    let wide = integral("exp(-x^2/2)/sqrt(2*pi)", "x=-1000..1000").method(Method::Cubature);
    for seed in 0..8 {
        let estimate = wide.clone().seed(seed).run().unwrap();
        assert_right(&estimate, 1.0);
        assert!(estimate.error < 1e-12, "{estimate}");
    }
}

#[test]
fn a_lattice_whose_shifts_all_agree_at_a_kink_keeps_an_error() {
    // The kink is all but on a point of the folded lattice, so its errors cancel for nearly every shift.
    let place = 0.25 + 2_f64.powi(-24);
    let ramp = integral(&format!("max({place} - x, 0)"), "x=0..1").method(Method::Lattice).precision(Precision::F64);
    let coverage = Coverage::of(&ramp.samples(1_000_000), place * place / 2.0, 0..8);
    assert!(coverage.beyond_five == 0 && coverage.warned == 0, "{coverage:?}");
}

#[test]
fn a_rule_that_can_get_no_further_says_so() {
    let ball = integral("sum(x^2) < 1", "x[1..5]=0..1").method(Method::Cross).rtol(1e-9).samples(10_000_000_000);
    let estimate = ball.seed(1).run().unwrap();
    assert!(estimate.stop == Stop::Stalled && estimate.warnings[0].to_string().contains("no further"), "{estimate:?}");
}

#[test]
fn cubature_finds_jumps_and_kinks_wherever_they_lie() {
    for place in [1e-7, 0.003, 0.25 + 1e-6, 0.5, 0.4999, 1.0 / 3.0, 1.0 - 1e-5] {
        let kink = integral(&format!("abs(x-{place:e})"), "x=0..1").method(Method::Cubature);
        let estimate = kink.rtol(1e-10).run().unwrap();
        // No point sees what lies between the end and the first of them.
        assert!(
            (estimate.value - (place * place - place + 0.5)).abs() < 5.0 * estimate.error + 2e-10,
            "{place}: {estimate}"
        );
        reaches(integral(&format!("1 + (x < {place:e})"), "x=0..1").method(Method::Cubature), 1.0 + place, 1e-10);
    }
    let diverging = integral("1/abs(x-0.3)", "x=0..1").method(Method::Cubature).run().unwrap();
    assert_eq!(codes(&diverging), ["heavy-tail"]);
    assert_refused(integral("sum(x)", "x[1..17]=0..1").method(Method::Cubature), "up to 16 dimensions");
    assert_refused(integral("sum(x)", "x[1..8]=0..1").method(Method::Cubature).samples(500), "too few for cubature");
    assert_refused(integral("sqrt(x-0.5)", "x=0..1").method(Method::Cubature), "NaN");
}

#[test]
fn a_closure_may_fail_at_nodes_that_no_sample_reaches() {
    let fragile = Integral::from_batch_fn(1, |points, values| {
        values.iter_mut().zip(points).try_for_each(|(value, x)| {
            *value = x.sqrt().recip();
            if *x < 1e-13 { Err("too near".into()) } else { Ok(()) }
        })
    });
    for method in [Method::Auto, Method::Cubature] {
        let estimate = fragile.clone().over("x", 0.0, 1.0).method(method).samples(20_000).seed(1).run().unwrap();
        assert!((estimate.value - 2.0).abs() < 5.0 * estimate.error && estimate.error < 0.01, "{estimate}");
    }
}

#[test]
fn a_rule_that_does_not_pay_takes_under_a_tenth_of_the_run() {
    for (formula, variables) in [
        ("sum(x^2) < 1", "x[1..6]=-1..1"),
        ("abs(sum(x)-2.2)", "x[1..5]=0..1"),
        ("exp(-120*sum((x-0.5)^2)-400*sum(x-0.5)^2)", "x[1..6]=0..1"),
    ] {
        let estimate = integral(formula, variables).run().unwrap();
        let training = estimate.iterations.iter().filter(|own| own.phase != montegrate::Phase::Estimate);
        let (first, training) = (estimate.trace[0].evaluations, training.map(|own| own.evaluations).sum::<u64>());
        let without = sampled(integral(formula, variables)).run().unwrap();
        let earlier = without.iterations.iter().filter(|own| own.phase != montegrate::Phase::Estimate);
        let usual = without.trace[0].evaluations - earlier.map(|own| own.evaluations).sum::<u64>();
        assert!(first - training <= usual + 100_000, "{formula}: {first} and {training} against {usual}");
    }
}

#[test]
fn a_rule_that_is_short_of_a_tolerance_but_ahead_of_sampling_goes_on() {
    let case = references("digits").into_iter().find(|case| case.name == "two-loop-elliptic").unwrap();
    reaches(case.integral().seed(1).samples(12_000_000), case.value, 1e-6);
    let short = integral("sum(x)^-2.5", "x[1..4]=0..1").rtol(1e-10).samples(3_000_000).run().unwrap();
    assert!(short.error < 1e-6 && (short.value - power_of_a_sum(4, -2.5)).abs() < 5.0 * short.error, "{short}");
}

#[test]
fn the_witness_follows_a_rule_onto_a_peak_that_even_points_miss() {
    // The flanks are long, so the rule finds it from afar. It has a fifth of the integral.
    let spike = integral("1 + 1e-9/(1e-18 + (x-0.3)^2)/12", "x=0..1").method(Method::Cubature).rtol(1e-7);
    let truth = 1.0 + (0.3e9_f64.atan() + 0.7e9_f64.atan()) / 12.0;
    let coverage = Coverage::of(&spike, truth, 0..8);
    assert!(coverage.beyond_five == 0 && coverage.warned == 0, "{coverage:?}");
}

#[test]
fn a_tolerance_is_met_although_jumps_add_to_the_error_of_a_cross() {
    let case = references("race").into_iter().find(|case| case.name == "step-6").unwrap();
    for method in [Method::Auto, Method::Cross] {
        reaches(case.integral().method(method).seed(1).samples(30_000_000), case.value, 1e-5);
    }
}

#[test]
fn a_scout_keeps_a_surrogate_of_high_rank_from_outlasting_even_points() {
    let ring = integral("exp(sum(cos(2*pi*(x[i]-x[i+1])), i=1..3) + cos(2*pi*(x[4]-x[1])))", "x[1..4]=0..1");
    for tolerance in [1e-3, 1e-4, 1e-5] {
        let estimate = reaches(ring.clone(), 2.774_080_016_975_935_4, tolerance);
        assert!(estimate.method != Method::Cross && estimate.evaluations < 1_000_000, "{estimate:?}");
        assert!(estimate.grid.is_some());
    }
}

#[test]
fn a_lattice_changes_its_transform_when_the_run_outlasts_the_race() {
    // Short lattices do best with the baker's transform, and long ones far better without.
    let rotors = integral("exp(0.15*(sum(cos(2*pi*x))^2+sum(sin(2*pi*x))^2))", "x[1..6]=0..1").method(Method::Lattice);
    assert!(reaches(rotors, 4.108_690_281_794_718, 1e-4).evaluations < 8_000_000);
}

/// Each of its tests raises a false alarm once in 10,000 if the errors are right, and 0.2% of runs stray.
#[test]
fn errors_are_calibrated_on_random_integrands() {
    for method in RULES.into_iter().chain([Method::Auto]) {
        let mut total = Coverage::default();
        for (family, first) in FAMILIES.into_iter().zip((0..).step_by(100)) {
            let case = |seed: u64| {
                let (integral, truth) = member(family, seed);
                let integral = integral.method(method).samples(60_000);
                (if seed % 4 < 2 { integral } else { integral.atol(1e-3 * truth) }, truth)
            };
            total.add(Coverage::of_each(case, first..first + 36));
        }
        let slack = 3.9 * (0.217 / total.statistical as f64).sqrt();
        let is_calibrated =
            method == Method::Cubature || (total.share_within_one() - 0.683).abs() < slack && total.statistical > 100;
        assert!(is_calibrated && total.beyond_five <= 5 && 3 * total.warned < total.runs, "{method}: {total:?}");
    }
}
