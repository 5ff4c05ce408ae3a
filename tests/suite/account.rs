//! Named examples of the kinds that the account must find, beside those in `data/unseen.json`, and what it does about them.

use std::f64::consts::{E, PI};
use std::ops::ControlFlow;

use montegrate::{Device, Estimate, Integral, Method, Precision, Stop, Sweep};
use statrs::function::gamma::{gamma_lr, gamma_ur, ln_gamma};

use crate::helpers::*;

const NORMAL: &str = "z~normal(0,1)";

fn is_split(estimate: &Estimate) -> bool {
    estimate.notes.iter().any(|note| note.contains("integrated by itself"))
}

#[test]
fn what_the_points_miss_is_in_the_value() {
    let count_of_two = 1.0 - (1.0 - tail(4.0)).powi(19) * (1.0 + 19.0 * tail(4.0));
    let table = "interp(x, [0, 0.8889999, 0.889, 0.8890001, 1], [1, 1, 1000001, 1, 1])";
    for (formula, variables, truth) in [
        ("x*y", "x~beta(1e-5,2) y=0..1", 0.5e-5 / (2.0 + 1e-5)),
        ("(x+y)*w", "x~beta(3e-6,2) y~beta(3e-6,2) w~beta(1e-5,2)", 6e-11 / (2.0 + 3e-6) / (2.0 + 1e-5)),
        ("x + 1e7*(sum(k) == 3)", "x=0..1 k[1..3]~bernoulli(0.007)", 3.93),
        ("x + 1e9*(k >= 6)", "x=0..1 k~poisson(0.1)", 0.5 + 1e9 * gamma_lr(6.0, 0.1)),
        ("sqrt(1 + 1e14*(z > 5))", NORMAL, 1.0 + ((1.0 + 1e14_f64).sqrt() - 1.0) * tail(5.0)),
        ("1e7*exp((x-1)/1e-7)*sqrt(1 + 1e12*(abs(y-0.4) < 5e-7))", "x=0..1 y=0..1", 2.0 - 1e-6),
        ("min(z) > 2", "z[1..6]~normal(0,1)", tail(2.0).powi(6)),
        ("exp(-((norm(x-0.5)-0.3)/1e-3)^2)", "x[1..3]=0..1", 4e-3 * PI.powf(1.5) * (0.09 + 5e-7)),
        (&format!("{table}*(1+y)"), "x=0..1 y=0..1", 1.65),
        ("x + exp(-(y-120/(y-16.3))^2)", "x=0..1 y=-40..40", 40.0 + PI.sqrt()),
    ] {
        assert_right_or_warned(&integral(formula, variables).samples(200_000), truth, 5, SELDOM);
    }
    assert_right_or_warned(&integral("sum(z > 4) >= 2", "z[1..20]~normal(0,1)"), count_of_two, 8, 0.25);
}

/// Factors of `#` that even points see none of the spike of, with their variables and means.
fn hiding_factors() -> [(&'static str, &'static str, f64); 7] {
    let (rare, unit) = (tail(6.1), "#=0..1");
    [
        ("sqrt(1+4e17*(#<-6.1))", "#~normal(0,1)", 1.0 + rare * (4e17_f64.sqrt() - 1.0)),
        ("if(#>6.1,1e9,1)", "#~normal(0,1)", 1.0 + rare * (1e9 - 1.0)),
        ("interp(#,[0,0.2599999,0.26,0.2600001,1],[0.5,1,3e6,1,2])", unit, 1.605 - 1.25e-7),
        ("interp(#,[0,0.2599999,0.26,0.2600001,1],[0.5,1,-3e6,1,2])", unit, 1.005 - 1.25e-7),
        ("max(#+0.7,1+3e6*(1-1e7*abs(#-0.3)))", unit, 1.5),
        ("(1+1e6*(1+tanh(1e12*(#-0.9999998))))", unit, 1.4),
        ("(1+3e6*floor(#+1e-7))", unit, 1.3),
    ]
}

fn product_of(factors: &[(&str, &str, f64)]) -> (Integral, f64) {
    let named = |(&(text, variable, _), name): (&(&str, &str, f64), &str)| {
        (text.replace('#', name), variable.replace('#', name))
    };
    let (texts, variables): (Vec<_>, Vec<_>) = factors.iter().zip(["x", "y", "z"]).map(named).unzip();
    (integral(&texts.join("*"), &variables.join(" ")), factors.iter().map(|factor| factor.2).product())
}

#[test]
fn the_place_where_hidden_factors_meet_is_in_the_value() {
    let factors = hiding_factors();
    let pairs = (0..factors.len()).flat_map(|a| (0..=a).map(move |b| vec![factors[a], factors[b]]));
    for some in pairs.chain(factors.windows(3).map(<[_]>::to_vec)) {
        let (product, truth) = product_of(&some);
        let estimate = product.run().unwrap();
        assert_right(&estimate, truth);
        // Two factors have 0.09 or more where they meet.
        assert!(estimate.error < 0.03, "{some:?}: {estimate}");
    }
}

#[test]
fn a_narrow_peak_is_found_on_a_thin_bent_sheet() {
    let table = "interp(y + 0.6*sin(x)*y*(1-y), [0,0.08599997,0.086,0.08600003,1], [1,1,1000001,1,1])";
    for (peak, mass) in [("1/cosh((x-0.3)/1e-7)^2", 2.0), ("1/(1+((x-0.3)/1e-7)^2)", PI - 1e-7 / 0.21)] {
        let product = integral(&format!("1 + 1e7*{peak}*{table}*(1 + 0.6*sin(x)*(1-2*y))"), "x=0..1 y=0..1");
        assert_right_or_warned(&product, 1.0 + 1.03 * mass, 3, SELDOM);
    }
}

#[test]
fn a_rule_claims_no_more_than_it_has_seen_of_a_rare_corner() {
    let table = ("interp(#,[0,0.2599999,0.26,0.2600001,1],[1,1,3000001,1,1])", "#=0..1", 1.3);
    let (product, truth) = product_of(&[table, hiding_factors()[4]]);
    assert_right_or_warned(&product, truth, 3, SELDOM);
    let estimate = product.method(Method::Cubature).run().unwrap();
    assert!((estimate.value - truth).abs() < 5.0 * estimate.error, "{estimate}");
}

#[test]
fn a_floor_finds_a_step_that_is_a_hair_from_the_limit() {
    let (step, truth) = product_of(&hiding_factors()[6..]);
    assert_right_or_warned(&step, truth, 5, SELDOM);
}

#[test]
fn a_descent_whose_volume_has_drifted_still_arrives() {
    let event = ("(1+1e9*(#<-6.1))", "#~normal(0,1)", 1.0 + 1e9 * tail(6.1));
    let (product, truth) = product_of(&[event, event, ("(1+3e6*#)", "#~bernoulli(1e-7)", 1.3)]);
    assert_right_or_warned(&product, truth, 5, SELDOM);
}

#[test]
fn a_hole_is_measured_and_not_only_bounded() {
    let estimate = integral("z < 5", NORMAL).run().unwrap();
    assert_right(&estimate, 1.0 - tail(5.0));
    assert!(is_split(&estimate) && estimate.error < 1e-2 * tail(5.0), "{estimate}");
    assert!(!is_split(&integral("z < 1", NORMAL).run().unwrap()));
}

#[test]
fn a_named_method_has_what_it_misses_in_its_error() {
    let peak = integral("1 + 1e12*exp(-1e6*sum((x-0.3)^2))", "x[1..4]=0..1").samples(100_000);
    for method in METHODS {
        let estimate = peak.clone().method(method).run().unwrap();
        assert!((estimate.value - 1.0 - PI * PI).abs() < 5.0 * estimate.error, "{method}: {estimate}");
        assert!(estimate.error < 0.1 || !estimate.warnings.is_empty(), "{method}: {estimate}");
    }
}

#[test]
fn a_rule_is_sent_back_for_a_sheet_between_its_nodes() {
    let slab = integral("prod(2*x)*exp(-((z-9.99)/1.1)^4)", "x[1..3]=0..1 z=-100..100");
    let slab = slab.method(Method::Cubature).rtol(1e-5).samples(4_000_000);
    assert_right_or_warned(&slab, 2.2 * libm::tgamma(1.25), 10, SELDOM);
    // The thin boxes at the ends of z have none of the points.
    let line =
        integral("(20 + 10*x)*z + 5e5/(1 + ((x-0.673)/2e-7)^2)", "x=0..1 z~normal(0,1)").method(Method::Cubature);
    assert_right_or_warned(&line.rtol(1e-5), 0.1 * ((0.327_f64 / 2e-7).atan() + (0.673_f64 / 2e-7).atan()), 5, SELDOM);
    // The disc reaches just across a face of a box.
    let disc = integral("(x-0.5)^2 + (y-0.43)^2 < 0.2505^2", "x=0..1 y=0..1").method(Method::Cubature);
    assert_right_or_warned(&disc, PI * 0.2505 * 0.2505, 5, SELDOM);
}

#[test]
fn a_grid_has_what_lies_beyond_its_outermost_nodes_in_its_error() {
    let grid = integral("max(x) < 1.8", "x[1..4]~exponential(2)").method(Method::Midpoint).samples(100_000);
    let estimate = grid.run().unwrap();
    assert!((estimate.value - (1.0 - (-3.6_f64).exp()).powi(4)).abs() < 2.0 * estimate.error, "{estimate}");
}

#[test]
fn conditions_on_a_line_are_found_to_the_last_digits() {
    for (formula, truth) in
        [("x > 0.27", 0.73), ("x + (abs(x-0.61) < 0.004)", 0.508), ("(x > 0.5)*exp(x)", E - E.sqrt())]
    {
        let estimate = integral(formula, "x=0..1").run().unwrap();
        assert_right(&estimate, truth);
        assert!(estimate.error < 1e-9, "{estimate}");
    }
}

#[test]
fn a_term_of_many_regions_is_followed_on_an_infinite_range() {
    let sum = "exp(-sum(w^2)) + 1e4*(max(y) > 4.05)*max(0, 1 - norm(w - [7.7,7,-7.8,-5.4,-2.2,5.8])/1.9)";
    let truth = PI.powi(3) * (1.0 + 1e4 * (1.0 - (1.0 - tail(4.05)).powi(20)) * 1.9_f64.powi(6) / 42.0);
    assert_right_or_warned(&integral(sum, "y[1..20]~normal(0,1) w[1..6]=-inf..inf").samples(100_000), truth, 4, SELDOM);
}

#[test]
fn the_knots_of_a_narrow_table_are_blurred_by_f32() {
    let table = integral("interp(x, [0, 0.36797, 0.368, 0.36803, 1], [0.72, 1, 3000, 1.9, 1.5])", "x=0..1");
    assert_right_or_warned(&table.rtol(1e-3).samples(4_000_000), 1.4808467, 8, SELDOM);
}

#[test]
fn stairs_claim_no_more_than_the_points_saw() {
    assert_right_or_warned(&integral("ceil(x) - floor(x+1e-6)", "x=0.5..5.5"), 5.0 - 5e-6, 8, SELDOM);
}

#[test]
fn rounding_makes_a_stretch_of_where_a_margin_touches_its_threshold() {
    let touching = [
        ("floor(3*sin(x))", "x=0..2*pi", -PI),
        ("floor(2*sin(x))", "x=0..pi/2", PI / 3.0),
        ("y*ceil(1 + sin(x))", "x=0..2*pi y=0..2", 6.0 * PI),
        ("x + (cos(x) >= 1)", "x=-1..1", 0.0),
    ];
    for (formula, variables, value) in touching {
        assert_right_or_warned(&integral(formula, variables), value, 4, SELDOM);
    }
}

#[test]
fn replicates_that_all_miss_a_sliver_have_it_in_their_error() {
    // The chance of 5σ is 7e-4 for each, so of three or more 1e-3. With half this least error, five are expected.
    let is_beyond = |&seed: &u64| {
        let edge = (seed as f64 + 0.5) / 301.0;
        let step = integral(&format!("1 + (y > {edge})"), "x=0..1 y=0..1").method(Method::Qmc).samples(4096);
        let estimate = step.seed(seed).run().unwrap();
        (estimate.value - 2.0 + edge).abs() > 5.0 * estimate.error
    };
    assert!((0..300).filter(is_beyond).count() < 3);
}

#[test]
fn a_flank_that_reaches_just_across_a_cut_is_in_the_value() {
    for (centre, axes) in [(0.76, 2), (1.2403, 2), (0.489, 3)] {
        let peak = integral(&format!("exp(-sum((x - {centre})^2)/0.0029^2)"), &format!("x[1..{axes}]=0..2"));
        let peak = peak.method(Method::Cubature).samples(100_000 * 10_u64.pow(axes - 2));
        assert_right_or_warned(&peak, (0.0029 * PI.sqrt()).powi(axes as i32), 4, SELDOM);
    }
}

#[test]
fn an_antithetic_twin_has_a_top_on_each_side_of_a_pole() {
    // By Glasser's theorem, the pole leaves the integral as it is.
    let tops = integral("exp(-((x[1] - 14000/(x[1] - 163.8))^2 + sum(x[2..4]^2))/0.16^2)", "x[1..4]=-inf..inf");
    assert_right_or_warned(&tops.antithetic(true).rtol(1e-3), (0.16 * PI.sqrt()).powi(4), 3, SELDOM);
}

#[test]
fn cells_of_a_line_place_a_jump_to_their_own_points() {
    let step = integral("1 + (x < 2.3)", "x~normal(0,1)").method(Method::Miser).precision(Precision::F64);
    assert_right_or_warned(&step, 2.0 - tail(2.3), 8, SELDOM);
    assert!(step.run().unwrap().error < 1e-8);
}

#[test]
fn a_proposal_that_a_limit_cuts_moves_no_jump_beside_it() {
    let step = integral("1 + 4*(x > 0.99906)", "x=0..1").importance("x~normal(0.16,0.5)").method(Method::Miser);
    assert_right_or_warned(&step.rtol(1e-5), 1.00376, 3, SELDOM);
    let rare = integral("x > 0.99985", "x=0..1").importance("x~normal(0.16,0.5)");
    assert_right_or_warned(&rare.rtol(1e-3), 1.5e-4, 3, SELDOM);
}

#[test]
fn a_smooth_step_counts_as_a_jump() {
    for formula in ["x + tanh(1e12*(x-0.3))", "x + (x-0.3)/sqrt((x-0.3)^2 + 1e-24)"] {
        for method in [Method::VegasQmc, Method::Lattice, Method::Cubature] {
            assert_right_or_warned(&integral(formula, "x=0..1").method(method).samples(30_000), 0.9, 30, 0.05);
        }
    }
}

#[test]
fn a_divergence_behind_a_rare_factor_is_warned_of() {
    let estimate = integral("(k >= 6)/(z*log(z))", "k~binomial(6,0.1) z=2..inf").run().unwrap();
    assert!(codes(&estimate).contains(&"singular-limit"), "{estimate:?}");
}

#[test]
fn a_proposal_that_rounds_onto_a_pole_is_warned_of() {
    let pole = integral("x^-0.9*exp(-x)", "x=0..inf").importance("x~cauchy(0,2.4)").method(Method::VegasQmc);
    assert_warns(&pole, libm::tgamma(0.1), 6, "singular-limit");
}

#[test]
fn every_bin_has_an_honest_error() {
    let case = integral("exp(-sum(x))", "x[1..4]=0..inf").histogram("sum(x)", 0.0, 40.0, 20);
    for seed in 1..=5 {
        let bins = case.clone().seed(seed).run().unwrap().histograms.swap_remove(0);
        for ((edges, value), error) in bins.edges.windows(2).zip(&bins.values).zip(&bins.errors) {
            let above = |edge: f64| if edge > 0.0 { gamma_ur(4.0, edge) } else { 1.0 };
            let truth = above(edges[0]) - above(edges[1]);
            assert!((value - truth).abs() < 5.0 * error && *error < 1e-2, "{edges:?}: {value} ± {error}, not {truth}");
        }
    }
}

#[test]
fn a_closure_claims_no_more_than_it_saw() {
    let level = Integral::from_fn(|_| 1.0).over("x", 0.0, 1.0).method(Method::Plain).samples(30_000).run().unwrap();
    assert!(level.value == 1.0 && (0.5e-4..2e-4).contains(&level.error), "{level}");
    let gaussian = |square: f64, width: f64| (-square / (width * width)).exp() / (PI * width * width).powi(3);
    let both = Integral::from_fn(move |x| {
        let square = x.iter().map(|x| (x - 0.5).powi(2)).sum();
        gaussian(square, 0.1) + gaussian(square, 1e-3)
    });
    assert_right_or_warned(&both.variable("x[1..6]=0..1"), 1.0 + libm::erf(5.0).powi(6), 6, SELDOM);
}

#[test]
fn a_split_run_resumes_with_the_same_bits() {
    let case = integral("exp(x) + y*interp(x, [0, 0.3, 0.3000001, 0.3000002, 1], [0, 0, 1e7, 0, 0])", "x=0..1 y=0..1")
        .antithetic(true)
        .samples(30_000_000)
        .device(&Device::cpu());
    let (folder, unbroken) = (Folder::new(), case.run().unwrap());
    assert_right(&unbroken, E - 0.5);
    let saving = case.checkpoint(folder.path("saved"));
    let has_the_spike = |value: f64| (value - (E - 0.5)).abs() < 0.1;
    let stopped =
        saving.run_with(|progress| match progress.estimate.is_some_and(|estimate| has_the_spike(estimate.value)) {
            true => ControlFlow::Break(()),
            false => ControlFlow::Continue(()),
        });
    assert!(stopped.is_ok_and(|estimate| estimate.stop == Stop::Interrupted && is_split(&estimate)));
    let resumed = saving.run().unwrap();
    assert_eq!((resumed.value, resumed.error), (unbroken.value, unbroken.error));
}

/// P(χ² < x) with six degrees of freedom and this noncentrality, as a Poisson mixture of central ones.
fn noncentral_chi_square(x: f64, noncentrality: f64) -> f64 {
    let half = 0.5 * noncentrality;
    let weight =
        |k: f64| if half > 0.0 { (k * half.ln() - half - ln_gamma(k + 1.0)).exp() } else { f64::from(k == 0.0) };
    (0..80).map(f64::from).map(|k| weight(k) * gamma_lr(3.0 + k, 0.5 * x)).sum()
}

#[test]
fn a_sweep_is_right_from_rare_events_to_nearly_certain_ones() {
    let ball = integral("(z[1]-m)^2 + sum(z[2..6]^2) < r^2", "z[1..6]~normal(0,1)").samples(250_000);
    let (shifts, radii) = ([0.0, 1.5, 3.0], [0.1, 0.5, 2.0, 4.8, 6.2, 7.8, 10.0]);
    for device in [Device::cpu(), gpu()] {
        let rows = Sweep::new(ball.clone().device(&device)).vary("m", shifts).vary("r", radii).run().unwrap();
        let truths = shifts.iter().flat_map(|m| radii.map(|r| noncentral_chi_square(r * r, m * m)));
        rows.iter().zip(truths).for_each(|(row, truth)| assert_right(row.result.as_ref().unwrap(), truth));
    }
}

#[test]
fn a_site_that_holds_another_factor_down_is_not_split_off() {
    let behind_a_rare_event = integral("exp(-x/1e9)/1e9*(z > 5)", "x=0..inf z~normal(0,1)").samples(200_000);
    assert_right_or_warned(&behind_a_rare_event, tail(5.0), 20, SELDOM);
}

#[test]
fn a_peak_is_found_behind_a_thin_shell_of_other_variables() {
    let formula = "1 + 1e9*(3 < sum(z^2) < 3.001)*exp(-sum((x-0.4)^2)/0.02^2)";
    let shell = (-1.5_f64).exp() * (2.5 - 2.5005 * (-0.0005_f64).exp());
    let truth = 1.0 + 1e9 * shell * (0.02 * PI.sqrt()).powi(6);
    assert_right_or_warned(&integral(formula, "z[1..4]~normal(0,1) x[1..6]=0..1").samples(200_000), truth, 12, 0.5);
}

#[test]
fn a_tail_is_followed_beside_a_spike() {
    let both = integral("max(0, 1 - abs(x-34.6)/0.047) + 0.0056*(1+abs(x))^-1.08", "x=-inf..inf").samples(100_000);
    assert_right_or_warned(&both, 0.047 + 0.0112 / 0.08, 6, SELDOM);
}

#[test]
fn a_fitted_map_keeps_a_slow_tail() {
    let both = integral("exp(-((x-70)/0.01)^2) + 0.003*(1+x)^-1.15", "x=0..inf").rtol(1e-4);
    let truth = 0.01 * PI.sqrt() + 0.02;
    assert_right_or_warned(&both, truth, 5, SELDOM);
    assert_refused(both.precision(Precision::F32), "f32");
}

#[test]
fn a_wide_peak_is_not_lost_to_the_scale_of_a_narrow_one() {
    let both = integral("exp(-sum(x^2)/2) + 1e12*exp(-sum(x^2)/2e-4)", "x[1..6]=-inf..inf").samples(200_000);
    for seed in 0..3 {
        for estimate in [both.clone().method(Method::Vegas), both.clone().antithetic(true)] {
            let estimate = estimate.seed(seed).run().unwrap();
            assert!((estimate.value - 16.0 * PI.powi(3)).abs() < 5.0 * estimate.error, "{estimate}");
        }
    }
    let far = integral("1e-18*exp(-sum(x^2)/1e12) + exp(-sum(x^2))", "x[1..3]=-inf..inf").method(Method::Qmc);
    assert_warns(&far, 2.0 * PI.powf(1.5), 4, "missed-region");
}

#[test]
fn a_peak_is_whole_where_the_angles_wrap_or_meet() {
    let on_the_seam = Integral::new("1 + 1e9*exp(-sum((x-[0.6,0,0.8])^2)/1e-8)").variable("x[1..3] in sphere");
    assert_right_or_warned(&on_the_seam.device(&Device::cpu()).samples(20_000), 14.0 * PI, 12, SELDOM);
    let at_the_centre = Integral::new("1 + 1e12*exp(-sum(x^2)/1e-8)").variable("x[1..3] in ball");
    assert_right_or_warned(&at_the_centre.device(&Device::cpu()), 4.0 / 3.0 * PI + PI.powf(1.5), 5, SELDOM);
}

#[test]
fn no_top_of_a_row_is_lost() {
    for (formula, variables, truth) in [
        ("1 + 1e8*exp(-1e8*(sin(x)^2 + sin(y)^2))", "x=-1..7 y=-1..7", 64.0 + 9.0 * PI * (1.0 + 5e-9)),
        ("1 + 1e7*(abs(sin(x)) < 1e-7)", "x=-1..48", 49.0 + 32.0),
        ("1 + 1e7*max(0, 1 - 1e7*abs(mod(x,1)-0.5))", "x=0..20", 40.0),
    ] {
        assert_right_or_warned(&integral(formula, variables).samples(100_000), truth, 4, SELDOM);
    }
}

#[test]
fn a_cap_beyond_the_nodes_of_a_symmetric_rule_counts() {
    for (formula, variables, truth) in [
        ("min(sum(x), 3.7)", "x[1..4]=0..1", 2.0 - 0.3_f64.powi(5) / 120.0),
        ("abs(x[1] - 0.001) + sum(x^2)", "x[1..5]=0..1", 0.499001 + 5.0 / 3.0),
        (
            "sum(x^2) + min(z, 3.5)",
            "x[1..3]=0..1 z~normal(0,1)",
            1.0 - (-6.125_f64).exp() / (2.0 * PI).sqrt() + 3.5 * tail(3.5),
        ),
    ] {
        for method in [Method::Auto, Method::Cubature] {
            assert_right_or_warned(&integral(formula, variables).method(method).samples(200_000), truth, 3, SELDOM);
        }
    }
}

#[test]
fn a_cap_in_a_corner_counts_where_all_else_is_exact() {
    let capped = integral("max(sum(x), 0.056)", "x[1..3]=0..2").samples(200_000);
    let truth = 24.0 + 0.056_f64.powi(4) / 24.0;
    assert_right_or_warned(&capped, truth, 5, SELDOM);
    assert_right_or_warned(&capped.antithetic(true), truth, 8, 0.25);
    let deep = integral("min(sum(x), 5.8)", "x[1..6]=0..1").samples(200_000);
    assert_right_or_warned(&deep, 3.0 - 0.2_f64.powi(7) / 5040.0, 8, 0.25);
    let (cap, excess) = (integral("1 + min(z, 5)", NORMAL), (-12.5_f64).exp() / (2.0 * PI).sqrt() - 5.0 * tail(5.0));
    for exact in [cap.clone().method(Method::Midpoint), cap.control("z", 0.0)] {
        assert_right_or_warned(&exact.samples(100_000), 1.0 - excess, 3, SELDOM);
    }
    // Here the cap is older in the graph than what it is compared with.
    let shifted = integral("max(sum(y+1), 0.017)", "y[1..3]=-1..1").samples(200_000);
    assert_right_or_warned(&shifted, 24.0 + 0.017_f64.powi(4) / 24.0, 5, SELDOM);
}

#[test]
fn a_proposal_that_a_limit_cuts_reaches_a_pole_there() {
    for formula in ["x^-0.89", "(1-x)^-0.89"] {
        let cut = integral(formula, "x=0..1").importance("x~normal(0.26,0.5)").samples(200_000);
        assert_right_or_warned(&cut, 1.0 / 0.11, 6, SELDOM);
    }
}

#[test]
fn a_pole_is_no_fault_under_a_fitted_map_or_behind_a_factor_that_underflows() {
    let (pole, its_integral) = ("1/(1 - prod(cos(pi*x)))", libm::tgamma(0.25).powi(4) / (4.0 * PI.powi(3)));
    let beside_a_ball = integral(&format!("(sum((x-[0.165,0.658,0.882])^2) < 0.11^2) + 0.0054*{pole}"), "x[1..3]=0..1");
    assert_right_or_warned(
        &beside_a_ball.rtol(0.01),
        4.0 / 3.0 * PI * 0.11_f64.powi(3) + 0.0054 * its_integral,
        6,
        SELDOM,
    );
    let tent = "0.012*prod(1/cosh(y))*prod(max(0, 1 - abs(x-0.275)/0.155))";
    let far_out = integral(&format!("exp(-sum(y^2))*{pole} + {tent}"), "y[1..2]=-inf..inf x[1..3]=0..1");
    assert_right_or_warned(&far_out, PI * its_integral + 0.012 * PI * PI * 0.155_f64.powi(3), 8, 0.25);
}

#[test]
fn each_value_of_a_whole_number_has_its_own_peak() {
    for (peak, wholes) in [
        ("1e6/sqrt(pi)*exp(-((z-0.1-0.03*k)/1e-6)^2)", "k~bernoulli(0.02)"),
        ("1e6*(0.1 < z-0.03*k < 0.100001)", "k~poisson(1)"),
        ("1e-9/pi/(1e-18 + (z-0.1-0.05*sum(k))^2)", "k[1..6]~bernoulli(0.2)"),
        ("1e6/sqrt(pi)*exp(-((z-if(x < 0.05, 0.3, 0.6))/1e-6)^2)", "x=0..1"),
        ("1e6/sqrt(pi)*exp(-((z-0.1-0.4*tanh(k))/1e-6)^2)", "k~bernoulli(0.002)"),
    ] {
        let lines = integral(&format!("1 + {peak}"), &format!("{wholes} z=0..1")).samples(200_000);
        assert_right_or_warned(&lines, 2.0, 5, SELDOM);
    }
    let skewed = integral("(abs(y-0.2-0.1*tanh(k)) < 5e-5)*z^2", "k~bernoulli(0.05) y=0..1 z~beta(1e-6,2)");
    assert_right_or_warned(&skewed.samples(400_000), 1e-10 / 6.0, 5, SELDOM);
}

#[test]
fn a_rule_has_a_layer_also_where_it_crosses_another() {
    let layers = integral("mean(y)", "x[1..2]=0..1 y[1..2]~beta(1e-5,2)").method(Method::Cubature);
    assert_right_or_warned(&layers, 1e-5 / (2.0 + 1e-5), 5, SELDOM);
}

#[test]
fn conditions_within_functions_are_followed_to_where_all_of_them_hold() {
    let product = integral("mean(x^2) + prod(cosh(5.67*(x > 2.7)))", "x[1..4]~normal(0,1)").samples(100_000);
    assert_right_or_warned(&product, 1.0 + (1.0 + tail(2.7) * (5.67_f64.cosh() - 1.0)).powi(4), 8, SELDOM);
    // Here the condition is a second top of the bell.
    let far = "cosh(13.8*(x[1] - 2*mean(x) > 5.05))*exp(-sum(x^2)/2 - ((y+0.37)/2e-5)^2)";
    let truth = 2e-5 * PI.sqrt() * (2.0 * PI).powi(3) * (1.0 + tail(5.05) * (13.8_f64.cosh() - 1.0));
    assert_right_or_warned(&integral(far, "x[1..6]=-inf..inf y=-1..1").samples(100_000), truth, 5, SELDOM);
}

#[test]
fn a_mean_reaches_a_pole_at_an_upper_limit() {
    let mean = integral("(2-y)^-0.91", "x=-inf..inf y=0..2").log_weight("-x^2/2").samples(1_000_000).rtol(0.03);
    assert_right_or_warned(&mean, 2_f64.powf(-0.91) / 0.09, 5, SELDOM);
}

#[test]
fn chains_have_the_doubt_of_a_ratio_that_cannot_stand_in() {
    let comb = integral("x + 1e6*max(0, 1 - abs(mod(20*y, 1) - 0.5)/3e-6)", "x=-inf..inf y=0..1");
    let comb = comb.log_weight("log(exp(-x^2/2) + exp(-((x-20)/0.01)^2/2)/0.01)").method(Method::Smc);
    for seed in 0..10 {
        let estimate = comb.clone().samples(300_000).seed(seed).run().unwrap();
        assert!((estimate.value - 13.0).abs() < 5.0 * estimate.error, "{estimate}");
    }
}

#[test]
fn a_thin_window_is_blurred_by_f32_under_a_fitted_map_too() {
    let window =
        integral("(1.6 < x < 1.600023) - 1.6e-5*(x > 0.2)", "x~normal(1.5,2.4)").histogram("x", -8.0, 12.0, 20);
    let above = |x: f64| tail((x - 1.5) / 2.4);
    assert_right_or_warned(&window.rtol(3e-3), above(1.6) - above(1.600023) - 1.6e-5 * above(0.2), 8, 0.25);
}

#[test]
fn a_split_between_two_switches_keeps_the_tails_that_it_cuts_off() {
    let hole = integral("x + 7.8*(1 - (4 < x < 4.0000021))", "x~gamma(3.4,1)").antithetic(true).samples(100_000);
    assert_right_or_warned(&hole, 11.2 - 7.8 * (gamma_lr(3.4, 4.0000021) - gamma_lr(3.4, 4.0)), 16, SELDOM);
}

#[test]
fn what_a_limit_cuts_off_counts_behind_a_narrow_peak() {
    let pole = integral("1e6*exp(-1e6*sum((y-0.3)^2))*(1-x)^-0.9", "y[1..2]=0..1 x=0..1").method(Method::Cross);
    assert_right_or_warned(&pole, 10.0 * PI, 3, SELDOM);
}

#[test]
fn a_surrogate_has_a_hole_that_is_far_smaller_than_one_sample() {
    let hole = integral("k != 9", "k~poisson(0.54)").method(Method::Cross).rtol(1e-5);
    assert_right_or_warned(&hole, 1.0 - (9.0 * 0.54_f64.ln() - 0.54 - ln_gamma(10.0)).exp(), 6, SELDOM);
}

#[test]
fn a_divergence_shows_behind_a_skewed_law() {
    let formula = "mean(x)/z + 1.7e-7*(sum(y)>1.7)";
    let divergent =
        integral(formula, "x[1..2]~gamma(2e-6,1.5) y[1..4]~normal(0,1) z=0..1").rtol(1e-3).samples(1_000_000);
    for seed in 1..=4 {
        let estimate = divergent.clone().seed(seed).run().unwrap();
        assert!(estimate.warnings.iter().any(|warning| warning.message.contains("a limit of z ")), "{estimate}");
    }
}

#[test]
fn a_surrogate_is_tested_about_a_pole_inside_an_axis() {
    let pole = integral("2*x*abs(y-0.552)^-0.15", "x=0..1 y=0..1").method(Method::Cross).rtol(1e-5);
    assert_right_or_warned(&pole, (0.552_f64.powf(0.85) + 0.448_f64.powf(0.85)) / 0.85, 20, SELDOM);
}
