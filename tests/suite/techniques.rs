use std::f64::consts::{E, FRAC_2_PI, PI};

use montegrate::{Integral, Method, Precision};

use crate::coverage::techniques;
use crate::helpers::*;
use crate::references::references;

fn plain(formula: &str, variables: &str) -> Integral {
    integral(formula, variables).method(Method::Plain).samples(2_000_000)
}

fn buffon() -> Integral {
    plain("2/pi*cos(x)", "x=0..pi/2")
}

/// s is the error times the root of the evaluations. Its own scatter is about 0.1%, and a pilot takes up to 0.3%.
#[test]
fn each_technique_has_its_textbook_variance() {
    let (bell, exp, square) = (plain("exp(-x^2)", "x=0..1"), plain("exp(x)", "x=0..1"), plain("x^2", "x=0..1"));
    let strata = buffon().method(Method::Stratified).option("strata", 5).unwrap();
    for (integral, truth, s) in [
        (buffon(), FRAC_2_PI, 0.3078),
        (buffon().method(Method::HitOrMiss).bound(FRAC_2_PI), FRAC_2_PI, 0.4810),
        (strata.clone(), FRAC_2_PI, 0.0640),
        (strata.option("allocation", "optimal").unwrap(), FRAC_2_PI, 0.0580),
        (bell.clone(), 0.746824132812427, 0.2010),
        (bell.importance("x~exponential(1)"), 0.746824132812427, 0.0550),
        (buffon().importance("x~triangular(0,0,pi/2)"), FRAC_2_PI, 0.0824),
        (square.clone().importance("x~power(1)"), 1.0 / 3.0, 0.1179),
        (square.clone().importance("x~inverse(sqrt(u), 2*x)"), 1.0 / 3.0, 0.1179),
        (square.importance("x~density(2*x)"), 1.0 / 3.0, 0.1179),
        (exp.clone(), E - 1.0, 0.4920),
        (exp.clone().control("x", 0.5), E - 1.0, 0.0628),
        (exp.clone().control("x", 0.5).option("control-coefficient", 1).unwrap(), E - 1.0, 0.2089),
        (exp.antithetic(true), E - 1.0, 0.0885),
    ] {
        let estimate = integral.run().unwrap();
        assert_right(&estimate, truth);
        let found = estimate.error * (estimate.evaluations as f64).sqrt();
        assert!((found / s - 1.0).abs() < 0.01 && estimate.evaluations <= 2_000_000, "s is {found}, not {s}");
    }
}

#[test]
fn proposals_leave_the_integral_as_it_is() {
    for (formula, variables, proposal, truth) in [
        ("x^1.5*exp(-x)", "x=0..inf", "x~exponential(1)", 1.329340388179137),
        ("exp(-x)", "x=inf..1", "x~exponential(0.5)", -1.0 / E),
        ("exp(-x^2/2)/sqrt(2*pi)", "x=8..inf", "x~normal(0,1.1)", 6.220960574271784e-16),
        ("z > 5", "z~normal(0,1)", "z~normal(5,1)", 2.866515718791939e-7),
        ("1/(1+x^2)^2", "x=-inf..inf", "x~cauchy(0,1)", PI / 2.0),
        ("exp(-x)", "x=1..3", "x~lognormal(0,1)", (-1_f64).exp() - (-3_f64).exp()),
        ("exp(-x^2)", "x=-inf..inf", "x~density(exp(-abs(x)))", PI.sqrt()),
        ("x", "x=0..2", "x~1/3*uniform(0,1)+2/3*uniform(1,5)", 2.0),
        ("x", "x=0..1", "x~inverse(-log(u), exp(-x))", 0.5),
        ("y", "x=0..1 y=0..x", "y~exponential(1)", 1.0 / 6.0),
        ("exp(-y)", "x=-1..1 y=0..1/abs(x)", "y~exponential(1)", 1.70300898644816),
        ("prod(x)", "x[1..3]=0..1", "x[2..3]~power(0.5)", 0.125),
    ] {
        println!("{proposal}");
        let bare = plain(formula, variables).samples(300_000);
        let estimate = bare.clone().importance(proposal).run().unwrap();
        assert_right(&estimate, truth);
        assert_ne!(estimate.value, bare.run().unwrap().value, "the proposal moves the points");
    }
}

#[test]
fn what_makes_no_sense_is_refused_with_the_reason() {
    let line = || plain("x", "x=-1..1");
    assert_refused(line().importance("x~exponential(1)"), "misses part");
    assert_refused(line().importance("x~0.5*uniform(-1,0)+0.5*uniform(0.1,1)"), "misses part");
    assert_refused(line().importance("x~inverse(sqrt(u), 2*x)"), "misses part");
    assert_refused(plain("x", "x=0..1").importance("x~inverse(sqrt(u), x)"), "does not belong");
    assert_refused(line().importance("x~density(x)"), "the density is negative");
    assert_refused(line().importance("y~normal(0,1)"), "unknown variable");
    assert_refused(line().method(Method::HitOrMiss), "needs --bound");
    assert_refused(line().bound(0.9), "passes the bound");
    assert_refused(line().option("strata", 5).unwrap(), "belongs to --method stratified");
    assert_refused(line().method(Method::Midpoint).antithetic(true), "mirror image");
    assert_refused(line().antithetic(true).points(5), "no weight of its own");
    assert_refused(line().weight("1"), "metropolis or smc");
    assert_refused(line().option("control", "x").unwrap(), "--control-value");
    assert_right(&line().importance("x~exponential(1)").option("defensive", 0.2).unwrap().run().unwrap(), 0.0);
    assert_right(&plain("x", "x=-1..2").bound(2.0).run().unwrap(), 1.5);
}

#[test]
fn rewrites_combine_with_each_other_and_with_every_method() {
    let rewrites: [fn(Integral) -> Integral; 3] = [
        |integral| integral.importance("x~exponential(0.5)"),
        |integral| integral.antithetic(true),
        |integral| integral.control("x", 1.0).control("2*x", 2.0).control("y^2", 8.0 / 3.0),
    ];
    let all_but = |left_out: Option<usize>| {
        let kept = (0..rewrites.len()).filter(|&index| Some(index) != left_out);
        kept.fold(integral("exp(x+y)", "x=0..1 y=0..2"), |integral, index| rewrites[index](integral))
    };
    let truth = (E - 1.0) * (E * E - 1.0);
    for method in STATISTICAL_METHODS.iter().copied() {
        let run = |left_out| all_but(left_out).method(method).samples(400_000).run().unwrap();
        let estimate = run(None);
        assert_right(&estimate, truth);
        assert!(estimate.evaluations <= 400_000);
        for index in 0..rewrites.len() {
            // The cross has every bit of the value either way.
            let mark = |own: &montegrate::Estimate| if method == Method::Cross { own.error } else { own.value };
            assert_ne!(mark(&run(Some(index))), mark(&estimate), "rewrite {index} does nothing under {method}");
        }
    }
    let counted = all_but(None).bound(21.0).run().unwrap();
    assert_right(&counted, truth);
    assert_eq!(counted.method, Method::HitOrMiss);
}

#[test]
fn each_technique_gives_the_same_on_the_adapter_and_the_cpu() {
    let methods = [Method::Qmc, Method::VegasQmc, Method::Pmc, Method::Midpoint]
        .map(|method| ("a method", Integral::builtin("gaussian").method(method), 0.0));
    for (name, integral, truth) in techniques().into_iter().chain(methods) {
        let integral = integral.seed(1).samples(200_000).device(&gpu());
        if ["metropolis", "smc"].contains(&name) {
            // In f64 no decision to accept falls the other way.
            let (adapter, cpu) =
                (integral.run().unwrap(), integral.clone().device(&montegrate::Device::cpu()).run().unwrap());
            assert_on_adapter(&adapter);
            assert!((adapter.value - cpu.value).abs() < 1e-9, "{name}: {adapter} and {cpu}");
            let single = integral.precision(Precision::F32).run().unwrap();
            assert_right(&single, truth);
            assert_eq!((is_on_adapter(&single), single.precision), (true, Precision::F32));
        } else {
            let verification = integral.verify().unwrap();
            assert!(verification.agrees && verification.difference < 2e-5, "{name}: {verification:?}");
        }
    }
}

#[test]
fn a_mixture_follows_what_a_map_cannot() {
    let peaks = references("race").into_iter().find(|case| case.name == "three-peaks-6").unwrap();
    let ridge = |limits| integral("exp(-(sum(x^2)-0.95/7.65*sum(x)^2)/0.1)", limits);
    let volume = (2.0 * PI).powi(4) * (0.05_f64.powi(7) * 7.65).sqrt();
    for (integral, truth) in [
        (peaks.integral().seed(1), peaks.value),
        (ridge("x[1..8]=-7..7"), volume),
        (ridge("x[1..8]=-inf..inf"), volume),
    ] {
        let [vegas, pmc, auto] = [Method::Vegas, Method::Pmc, Method::Auto]
            .map(|method| integral.clone().method(method).samples(10_000_000).run().unwrap());
        let sampled = sampled(integral.clone()).samples(10_000_000).run().unwrap();
        assert_right(&sampled, truth);
        // The logarithm of a mixture's error scatters by 0.35 with the seed, so medians of seven differ twofold once in 800.
        let [with_rules, without] = [integral.clone(), crate::helpers::sampled(integral.clone())].map(|own| {
            let error = |seed: u64| own.clone().samples(10_000_000).seed(seed).run().unwrap().error;
            let mut errors = Vec::from_iter((1..=7).map(error));
            errors.sort_by(f64::total_cmp);
            errors[3]
        });
        assert!(with_rules < 2.0 * without, "{with_rules} against {without}");
        assert_right(&pmc, truth);
        assert_right(&auto, truth);
        assert!(3.0 * pmc.error.max(sampled.error) < vegas.error, "{pmc} and {sampled} against {vegas}");
    }
}

#[test]
fn means_under_a_weight() {
    let mean = integral("x^2", "x=0..4").weight("exp(-x)");
    let chains = mean.run().unwrap();
    assert_right(&chains, 1.552223);
    let report = chains.chains.unwrap();
    assert!(
        (0.2..0.5).contains(&report.acceptance)
            && report.r_hat.unwrap() < 1.02
            && (1e4..1e6).contains(&report.effective_samples),
        "{report:?}"
    );
    let tempered = mean.method(Method::Smc).run().unwrap();
    assert_right(&tempered, 1.552223);
    let weight = tempered.weight_integral.unwrap();
    assert!(
        (weight.value - 0.981684).abs() < 5.0 * weight.error
            && weight.error < 0.01
            && tempered.evaluations <= 1_000_000
    );
    // The weight is far below the range of f64.
    let faint =
        integral("sum(x^2)", "x[1..3]=-inf..inf").log_weight("-2000-sum((x-3)^2)/2").method(Method::Smc).run().unwrap();
    assert_right(&faint, 30.0);
    let log = faint.log_weight_integral.unwrap();
    assert!((log.value + 2000.0 - 1.5 * (2.0 * PI).ln()).abs() < 5.0 * log.error && log.error < 0.1, "{log}");
    assert_refused(integral("y", "x=-1..1 y=0..x").weight("1"), "limits are reversed");
    assert_right(&integral("x/1e200", "x=0..1e200 y=0..1e200").weight("1").run().unwrap(), 0.5);
    assert_refused(integral("x", "x=-1..1").weight("x"), "the weight is negative");
}

#[test]
fn chains_in_separate_modes_warn_and_tempering_weighs_them() {
    // The formula is the same in both modes, so only the positions give it away.
    let modes = |formula| {
        integral(formula, "x=-10..10 y=-10..10").weight("exp(-200*((x-5)^2+y^2)) + 3*exp(-200*((x+5)^2+y^2))")
    };
    let modes = |formula| unfitted(modes(formula), "x~uniform(-10,10)");
    assert_eq!(codes(&modes("y^2").method(Method::Metropolis).run().unwrap()), ["chains-disagree"]);
    assert_right(&modes("x").run().unwrap(), -2.5);
    assert_right(&modes("x").method(Method::Smc).run().unwrap(), -2.5);
}

#[test]
fn the_midpoint_rule_is_the_grids_own_sum() {
    let estimate =
        integral("x^2", "x=0..1").method(Method::Midpoint).precision(Precision::F64).samples(150).run().unwrap();
    assert!(
        (estimate.value - (1.0 / 3.0 - 1.0 / 12e4)).abs() < 1e-15 && (estimate.error - 3.0 / 12e4).abs() < 1e-12,
        "{estimate}"
    );
    assert!(!estimate.is_statistical() && estimate.evaluations == 150);
    assert_refused(integral("sum(x)", "x[1..30]=0..1").method(Method::Midpoint), "needs more than 2^30");
}

#[test]
fn chains_stop_at_a_tolerance_on_a_formula_with_a_condition() {
    let chance = integral("x > 2", "x=0..4").weight("exp(-x)").rtol(5e-2).samples(10_000_000);
    for method in [Method::Metropolis, Method::Smc] {
        let estimate = chance.clone().method(method).run().unwrap();
        assert_right(&estimate, 1.0 / (1.0 + 2_f64.exp()));
        assert!(estimate.stop == montegrate::Stop::Tolerance && estimate.evaluations < 3_000_000, "{estimate:?}");
    }
}

#[test]
fn the_trace_of_long_chains_stays_short() {
    let mean = integral("x", "x=0..4").weight("exp(-x)").option("chains", 8).unwrap().samples(10_000_000);
    assert!((50..400).contains(&mean.run().unwrap().trace.len()));
}
