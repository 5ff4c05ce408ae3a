//! What a run's own samples cannot show: rounding in thin spots, lost peaks and rare regions.

use std::f64::consts::PI;

use montegrate::{Device, Integral, Method, Precision};

use crate::coverage::Coverage;
use crate::helpers::*;

const NORMAL: &str = "z~normal(0,1)";
/// P(z > 4)
const TAIL: f64 = 3.167_124_183_311_998e-5;

#[test]
fn rounding_that_moves_a_jump_or_wipes_out_a_tail_is_counted() {
    for (formula, variables, truth) in [
        ("z > 4", NORMAL, TAIL),
        ("x > 0.999", "x=0..1", 1e-3),
        ("x > 100000.3", "x=100000..100001", 0.7),
        ("1-exp(-1/x^2)", "x=0..inf", PI.sqrt()),
        ("1-x/sqrt(1+x^2)", "x=0..inf", 1.0),
        ("(1-exp(-1/x^2))*2*y", "y=0..1 x=0..inf", PI.sqrt()),
        // Even f64 cancels here.
        ("(1-cos(x))/x^2", "x=0..1e-4", 5e-5 - 1e-12 / 72.0),
    ] {
        let case = integral(formula, variables);
        assert_right_or_warned(&case, truth, 20, SELDOM);
        assert_right(&case.clone().device(&gpu()).run().unwrap(), truth);
        for device in [Device::cpu(), gpu()] {
            let forced = case.clone().precision(Precision::F32).device(&device).run().unwrap();
            let is_wiped_out = formula.contains("cos") && codes(&forced) == ["rounding"];
            assert!((forced.value - truth).abs() < 5.0 * forced.error || is_wiped_out, "{formula}: {forced}");
        }
    }
}

#[test]
fn errors_with_one_source_are_known_to_cancel() {
    let estimate = integral("sin(x)/x * y", "x=-1..1 y=0..1").precision(Precision::F32).run().unwrap();
    assert!(estimate.results[0].rounding_error < 3e-7 * estimate.value, "{:?}", estimate.results);
}

fn bell(centre: &str, width: f64, axes: u32) -> String {
    format!("exp(-sum((x-{centre})^2)/(2*{width}^2))/(2*pi*{width}^2)^({axes}/2)")
}

#[test]
fn no_method_loses_one_of_several_sharp_peaks() {
    // A face cuts one peak off at 6σ.
    for (bells, variables, truth) in [
        (vec![bell("0.2", 0.02, 4), bell("0.8", 0.02, 4), bell("[.2,.8,.2,.8]", 0.02, 4)], "x[1..4]=0..1", 3.0),
        (vec![bell("0.3", 0.05, 4), bell("0.8", 0.01, 4)], "x[1..4]=0..1", 1.0 + (1.0 - tail(6.0)).powi(4)),
        (vec![bell("-3", 0.3, 3), bell("5", 0.2, 3)], "x[1..3]=-inf..inf", 2.0),
    ] {
        for method in [Method::Auto, Method::Vegas, Method::Pmc] {
            let peaks = integral(&bells.join("+"), variables).method(method).samples(400_000);
            assert_right_or_warned(&peaks, truth, 20, SELDOM);
        }
    }
}

#[test]
fn half_of_a_symmetric_integral_is_not_lost_in_silence() {
    let twins = integral("abs(sum(z)) > 8", "z[1..4]~normal(0,1)");
    for method in [Method::Auto, Method::Vegas] {
        assert_right_or_warned(&twins.clone().method(method), 2.0 * TAIL, 20, 0.1);
    }
    assert_warns(&twins.method(Method::Pmc), 2.0 * TAIL, 20, "map-unsettled");
    assert_right_or_warned(&integral("abs(z) > 4", NORMAL), 2.0 * TAIL, 20, SELDOM);
    let cut = |limits| integral("exp(-x^2)", limits).method(Method::Miser);
    assert_warns(&cut("x=-1e6..1e6"), PI.sqrt(), 20, "map-unsettled");
    assert_right_or_warned(&cut("x=-10..10"), PI.sqrt(), 20, SELDOM);
}

#[test]
fn a_tolerance_does_not_stop_before_a_pole_or_a_rare_region_shows() {
    let to = |tolerance, formula, variables| integral(formula, variables).rtol(tolerance).samples(3_000_000);
    for (formula, variables, truth) in
        [("x^-0.5", "x=0..1", 2.0), ("1+1e4*(x<1e-4)", "x=0..1", 2.0), ("z^2+1e4*(z>4)", NORMAL, 1.0 + 1e4 * TAIL)]
    {
        assert_right_or_warned(&to(1e-3, formula, variables), truth, 20, SELDOM);
    }
    assert_warns(&to(1e-3, "y/sqrt(x)", "x=0..1 y=0..1").method(Method::Qmc), 1.0, 20, "heavy-tail");
    assert_right_or_warned(&to(1e-3, "y/sqrt(x)", "x=0..1 y=0..1"), 1.0, 20, SELDOM);
    assert_warns(&to(1e-3, "1/(x*log(x)^2)", "x=0..0.5"), 1.0 / 2_f64.ln(), 20, "singular-limit");

    let plain = |formula| to(0.1, formula, "x=0..1").method(Method::Plain).samples(100_000_000);
    // Until it is met, the first is constant. The second looks like a heavy tail after its first hits.
    assert_right_or_warned(&plain("1+1e5*(abs(x-0.3)<1e-6)"), 1.2, 10, 0.2);
    assert_right_or_warned(&plain("x+1e3*(abs(x-0.3)<4e-5)"), 0.58, 40, SELDOM);
    assert!(plain("x").run().unwrap().evaluations >= 1 << 17);
}

#[test]
fn smc_warns_when_its_particles_fall_behind() {
    let bell = |variable: &str, centre: f64, truth: f64, seed| {
        let case = integral("x", variable).log_weight(format!("-(x-{centre})^2/2")).method(Method::Smc);
        let case = if variable.contains('~') { unfitted(case, variable) } else { case };
        let estimate = case.seed(seed).run().unwrap();
        let (found, code) = (estimate.weight_integral, codes(&estimate).first().map(|code| code.to_string()));
        (code, found.is_some_and(|own| (own.value - truth).abs() < 5.0 * own.error))
    };
    // Unlike an infinite range, a distribution keeps the scale that it is given.
    let whole = (2.0 * PI).sqrt();
    let far = Vec::from_iter((0..20).map(|seed| bell("x~cauchy(0,1)", 1e4, whole / (PI * 1e8), seed)));
    assert!(far.iter().filter(|(code, is_right)| code.is_none() && !is_right).count() <= 1, "{far:?}");
    assert!(far.iter().any(|(code, _)| code.as_deref() == Some("tempering-collapsed")), "{far:?}");
    for centre in [3.0, 1e4] {
        assert!((0..20).filter(|&seed| bell("x=-inf..inf", centre, whole, seed) != (None, true)).count() <= 2);
    }
}

#[test]
fn smc_warns_when_a_few_populations_carry_the_result() {
    let narrow = integral("x[1]", "x[1..10]=-10..10").log_weight("-50*sum(x^2)").method(Method::Smc).samples(300_000);
    assert_right(&narrow.run().unwrap(), 0.0);
    let narrow = unfitted(narrow, "x[1..10]~uniform(-10,10)");
    for seed in 0..10 {
        // A mean that is wrong beyond its error gives way to a ratio of integrals.
        let estimate = narrow.clone().seed(seed).run().unwrap();
        if !codes(&estimate).contains(&"tempering-collapsed") {
            assert!(estimate.notes.iter().any(|note| note.contains("ratio of two integrals")), "{estimate:?}");
            assert_right(&estimate, 0.0);
        }
    }
    assert_right(&narrow.samples(30_000_000).run().unwrap(), 0.0);
}

#[test]
fn sobol_points_that_miss_a_pole_still_count_it() {
    let corner = integral("1/(1-x*y)", "x=0..1 y=0..1").samples(100_000);
    assert_right_or_warned(&corner, PI * PI / 6.0, 100, 0.05);
    assert_right_or_warned(&corner.clone().method(Method::VegasQmc), PI * PI / 6.0, 200, 0.7);
    let inside = integral("1/norm(x)", "x[1..2]=-1..1").samples(100_000);
    assert_right_or_warned(&inside, 8.0 * 1_f64.asinh(), 100, 0.05);
    // With fewer points, or without a map, nearly all runs warn.
    assert_warns(&corner.method(Method::VegasQmc).samples(30_000), PI * PI / 6.0, 20, "heavy-tail");
    let unmapped = assert_warns(&inside.method(Method::Qmc), 8.0 * 1_f64.asinh(), 1000, "heavy-tail");
    assert!(unmapped.beyond_five < 8, "{unmapped:?}");
}

#[test]
fn strata_do_not_hide_a_pole() {
    let pole = |power: f64| integral(&format!("abs(x-0.3)^-{power}"), "x=0..1").method(Method::Miser).samples(100_000);
    let truth = |power: f64| (0.3_f64.powf(1.0 - power) + 0.7_f64.powf(1.0 - power)) / (1.0 - power);
    assert_warns(&pole(0.75), truth(0.75), 200, "heavy-tail");
    assert_right_or_warned(&pole(0.4), truth(0.4), 200, 0.05);
}

#[test]
fn a_regular_array_of_peaks_is_left_to_the_map() {
    let truth = (PI * 184_756.0 / 1_048_576.0).powi(3);
    assert_right(&integral("prod(sin(3*x)^20)", "x[1..3]=0..pi").samples(30_000).run().unwrap(), truth);
}

#[test]
fn the_rarer_side_of_an_event_is_kept() {
    let both = |first: f64, second: f64| first + second - first * second;
    for (formula, variables, truth) in [
        ("z > 3 or z < -4", NORMAL, tail(3.0) + TAIL),
        ("z > 0 or z < -4.5", NORMAL, 0.5 + tail(4.5)),
        ("z[1] > 3 or z[2] > 4", "z[1..2]~normal(0,1)", both(tail(3.0), TAIL)),
        ("max(abs(z)) > 4", "z[1..2]~normal(0,1)", both(2.0 * TAIL, 2.0 * TAIL)),
        ("z[1] > 2 or z[2] > 4", "z[1..8]~normal(0,1)", both(tail(2.0), TAIL)),
        ("min(z) < -4", "z[1..6]~normal(0,1)", 1.0 - (1.0 - TAIL).powi(6)),
        ("x[1] > 0.99 or x[2] > 0.99999", "x[1..2]=0..1", both(1e-2, 1e-5)),
    ] {
        assert_right_or_warned(&integral(formula, variables), truth, 20, SELDOM);
    }
}

#[test]
fn a_region_that_adaptation_starves_is_warned_of() {
    fn sum(x: &[f64]) -> f64 {
        x.iter().sum()
    }
    fn is_within(x: &[f64], centre: f64, radius: f64) -> bool {
        x.iter().map(|x| (x - centre).powi(2)).sum::<f64>() < radius * radius
    }
    let six = "z[1..6]~normal(0,1)";
    type Event = fn(&[f64]) -> bool;
    let cases: [(&str, Event, &str, f64); 3] = [
        (
            "sum(z) > 7 or sum(z) < -10",
            |z| sum(z) > 7.0 || sum(z) < -10.0,
            six,
            tail(7.0 / 6_f64.sqrt()) + tail(10.0 / 6_f64.sqrt()),
        ),
        (
            "sum(x) < 0.8 or sum(x) > 4.7",
            |x| sum(x) < 0.8 || sum(x) > 4.7,
            "x[1..5]=0..1",
            (0.8_f64.powi(5) + 0.3_f64.powi(5)) / 120.0,
        ),
        (
            "norm(x-0.25) < 0.15 or norm(x-0.8) < 0.06",
            |x| is_within(x, 0.25, 0.15) || is_within(x, 0.8, 0.06),
            "x[1..4]=0..1",
            PI * PI / 2.0 * 5.1921e-4,
        ),
    ];
    for (formula, holds, variables, truth) in cases {
        let unread = Integral::from_fn(move |x| holds(x).into()).variable(variables).device(&Device::cpu());
        assert_warns(&unread.clone().method(Method::VegasQmc), truth, 20, "missed-region");
        // The warning's advice.
        assert_right_or_warned(&unread.method(Method::Qmc), truth, 20, SELDOM);
        // A formula shows where the second region is.
        let case = integral(formula, variables);
        assert_right_or_warned(&case, truth, 20, SELDOM);
        for method in [Method::VegasQmc, Method::Vegas, Method::Pmc] {
            assert!(Coverage::of(&case.clone().method(method), truth, 0..20).beyond_five <= 1, "{formula} by {method}");
        }
    }
    let (smooth, truth) = (integral("normcdf(z[1]*3/4-2.5) + normcdf(z[2]*12/5-11.7)", six), tail(2.0) + tail(4.5));
    assert_right_or_warned(&smooth, truth, 20, SELDOM);
    for method in [Method::VegasQmc, Method::Vegas, Method::Pmc] {
        assert!(Coverage::of(&smooth.clone().method(method), truth, 0..20).beyond_five <= 1, "{method}");
    }
    let sliver = integral("x > 0.99 or y > 0.99999", "x=0..1 y=0..1").method(Method::Miser).samples(300_000);
    assert_warns(&sliver, 1.0 - 0.99 * 0.99999, 20, "heavy-tail");
}

#[test]
fn a_sliver_is_seen_in_any_cell_of_the_tree() {
    let corner = integral("x + y > 5", "x~normal(0,1) y~normal(0,1)").method(Method::Miser);
    assert_eq!(Coverage::of(&corner, tail(5.0 / 2.0_f64.sqrt()), 0..100).beyond_five, 0);
    let bulk = integral("exp(-x^2-y^2)", "x=-inf..inf y=-inf..inf").method(Method::Miser);
    assert_right_or_warned(&bulk.clone().option("dither", "0.1").unwrap(), PI, 20, SELDOM);
    assert_right_or_warned(&bulk, PI, 20, SELDOM);
}

#[test]
fn a_large_rounding_error_does_not_hide_that_a_peak_was_missed() {
    let narrow = integral("exp(-625*sum((x-0.5)^2))", "x[1..8]=0..1").method(Method::Miser).samples(10_000);
    assert_eq!(Coverage::of(&narrow, (PI / 625.0).powi(4), 0..300).beyond_five, 0);
}

#[test]
fn a_loaded_map_that_starves_a_peak_is_warned_of() {
    let [first, second] = ["0.3", "0.8"].map(|centre| bell(centre, 0.02, 4));
    let grid = integral(&first, "x[1..4]=0..1").method(Method::Vegas).run().unwrap().grid.unwrap();
    let through = |formula: &str| integral(formula, "x[1..4]=0..1").method(Method::VegasQmc).grid(&grid);
    assert_warns(&through(&format!("{first}+{second}")), 2.0, 20, "missed-region");
    assert_right_or_warned(&through(&first), 1.0, 20, SELDOM);
}

#[test]
fn what_lies_nearer_to_a_limit_than_points_come_is_warned_of() {
    let (pole, truth) = (integral("exp(x)*x^-0.9", "x=0..1"), 11.213_005_203_233_18);
    assert_right_or_warned(&pole.control("x^-0.9", 10.0), truth, 20, 0.3);
    let on_a_slope = integral("exp(x)*x^-0.9 + 100*x", "x=0..1").samples(100_000);
    assert_warns(&on_a_slope.clone().method(Method::VegasQmc), truth + 50.0, 200, "singular-limit");
    assert_right_or_warned(&on_a_slope, truth + 50.0, 20, SELDOM);
    // Only a formula shows that it subtracts the limit.
    let opaque = Integral::from_fn(|x| (x[0] - 1e12).powf(-0.5)).over("x", 1e12, 1e12 + 1.0).samples(1_000_000);
    assert_warns(&opaque, 2.0, 20, "singular-limit");
    assert_right_or_warned(&integral("(x-1e12)^-0.5", "x=1e12..1e12+1"), 2.0, 20, SELDOM);
    assert_right_or_warned(&integral("x^-0.5", "x=0..1"), 2.0, 20, SELDOM);
}

#[test]
fn a_jump_that_all_points_agree_on_still_has_an_error() {
    for (formula, truth) in [
        ("x < 0.50001", 0.50001),
        ("x*(x < 0.50001)", 0.50001 * 0.50001 / 2.0),
        ("1/(1+exp(1e10*(x-0.3)))", 0.3),
        ("tanh(1e12*(x-0.50002)) + 2", 2.0 - 4e-5),
        ("x + tanh(1e12*(x-0.3))", 0.9),
    ] {
        for method in [Method::Miser, Method::Vegas, Method::Auto] {
            let step = integral(formula, "x=0..1").method(method).precision(Precision::F64).samples(100_000);
            assert_eq!(Coverage::of(&step, truth, 0..30).beyond_five, 0, "{formula} by {method}");
            assert_right_or_warned(&step, truth, 60, SELDOM);
        }
    }
    // Replicates on a line can all miss one sliver. Three in 200 happen once in 130 at the target of 0.2%.
    assert!(Coverage::of(&integral("z > 1", NORMAL).samples(3000), tail(1.0), 0..200).beyond_five <= 2);
    assert_right_or_warned(&integral("z > 1", NORMAL).samples(3000), tail(1.0), 4000, SELDOM);
    assert_right_or_warned(&integral("x*(x < 0.3)", "x=0..1").samples(3000), 0.045, 4000, SELDOM);
}

#[test]
fn uncertain_errors_are_no_disagreement() {
    // They rest on few samples, have missed rare ones, or are those of pilots in f32.
    for (case, truth, runs) in [
        (integral("sqrt(x)", "x=0..1").method(Method::Vegas).samples(10_000), 2.0 / 3.0, 2000),
        (integral("x + 1e3*(x < 1e-4)", "x=0..1").method(Method::Plain), 0.6, 40),
        (integral("1-x/sqrt(1+x^2)", "x=0..inf").method(Method::Vegas), 1.0, 20),
    ] {
        assert_right_or_warned(&case, truth, runs, 1e-3);
    }
}

#[test]
fn harmless_formulas_raise_no_alarm() {
    let saturated = integral("x^2*(1-tanh(x)^2)", "x=-inf..inf").rtol(1e-6);
    let bounded = integral("sum(z) > 4", "z[1..4]~normal(0,1)").precision(Precision::F32);
    let followed = integral("x^3*exp(-x)", "x=0..inf").importance("x~exponential(1)");
    let removable = (integral("1/x-1/(exp(x)-1)", "x=0..1"), 1.0 - 1_f64.exp_m1().ln());
    for (case, truth) in [(saturated, PI * PI / 6.0), (bounded, tail(2.0)), (followed, 6.0), removable] {
        assert_right(&case.run().unwrap(), truth);
    }
    assert!(integral("x < 0.3", "x=0..1").rtol(1e-2).run().unwrap().evaluations < 1_000_000);
}

#[test]
fn the_survey_tells_a_pole_from_a_sharp_top() {
    let square = |formula| integral(formula, "x=0..1 y=0..1");
    for formula in
        ["1/hypot(x-0.3, y-0.6)", "abs(x-y)^-0.4", "1/(2-cos(x-0.3)-cos(y-0.6))^0.6", "1/(1-x*y)", "y/sqrt(x)"]
    {
        assert!(has_pole(&square(formula)), "{formula}");
    }
    for formula in ["log(abs(x-y))", "1/((x-0.3)^2+(y-0.6)^2+1e-8)", "sin(x-y)/(x-y)"] {
        assert!(!has_pole(&square(formula)), "{formula}");
    }
}

#[test]
fn a_wrong_control_or_proposal_shows_at_small_budgets() {
    for (method, samples) in [(Method::Plain, 200), (Method::Plain, 5000), (Method::Auto, 2000)] {
        let wrong = integral("exp(x)", "x=0..1").control("x", 5.0).method(method).samples(samples);
        assert_warns(&wrong, std::f64::consts::E - 1.0, 20, "control-value");
    }
    let bump = integral("exp(-x^2/2)+exp(-(x-5)^2*8)", "x=-10..10").importance("x~normal(0,1)").samples(10_000);
    assert_warns(&bump.method(Method::Pmc), 1.25 * (2.0 * PI).sqrt(), 20, "proposal-gap");
}

#[test]
fn a_map_keeps_the_second_of_two_gentle_peaks() {
    let twins = integral("exp(-sum((x-5)^2))+exp(-sum(x^2))", "x[1..3]=-inf..inf");
    assert_right_or_warned(&twins, 2.0 * PI.powf(1.5), 20, 0.1);
}
