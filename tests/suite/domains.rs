//! Regions, sums over whole numbers, and distributions.

use std::f64::consts::{E, PI};

use montegrate::{Device, Integral, Method, Precision};
use statrs::distribution::{self as peer, ContinuousCDF, DiscreteCDF};

use crate::helpers::*;

/// `variables` are separated by semicolons.
fn over(formula: &str, variables: &str) -> Integral {
    variables.split(';').fold(Integral::new(formula), Integral::variable).seed(1).device(&Device::cpu())
}

fn sphere_area(axes: i32) -> f64 {
    2.0 * PI.powf(f64::from(axes) / 2.0) / libm::tgamma(f64::from(axes) / 2.0)
}

/// Moments that tell a uniform spread from any other, on both kinds of device.
#[test]
fn regions_have_their_moments() {
    for axes in [1, 2, 3, 4, 5, 8] {
        let (d, area, pair) = (f64::from(axes), sphere_area(axes), if axes == 1 { 3.0 } else { 1.0 });
        let moments = format!("[1, x[1]^2, x[{axes}]^4, x[1]^2*x[{axes}]^2, 1 + x[1] + x[{axes}]]");
        let fourth = area / (d * (d + 2.0));
        let sphere = [area, area / d, 3.0 * fourth, pair * fourth, area];
        let ball = [0.0, 2.0, 4.0, 4.0, 0.0].into_iter().zip(sphere).map(|(power, own)| own / (d + power));
        let dirichlet = |powers: f64, degree: f64| powers / libm::tgamma(d + 1.0 + degree);
        let simplex = [
            dirichlet(1.0, 0.0),
            dirichlet(2.0, 2.0),
            dirichlet(24.0, 4.0),
            dirichlet(if axes == 1 { 24.0 } else { 4.0 }, 4.0),
        ];
        let simplex = simplex.into_iter().chain([dirichlet(1.0, 0.0) + dirichlet(2.0, 1.0)]);
        for (region, truths) in [("sphere", sphere.to_vec()), ("ball", ball.collect()), ("simplex", simplex.collect())]
        {
            for device in [Device::cpu()].into_iter().chain((axes == 5).then(gpu)) {
                let integral = over(&moments, &format!("x[1..{axes}] in {region}")).method(Method::Qmc).device(&device);
                let estimate = integral.samples(1 << 17).precision(Precision::F32).run().unwrap();
                for (result, truth) in estimate.results.iter().zip(&truths) {
                    let is_right = (result.value - truth).abs() <= 5.0 * result.error && result.error < 0.02 * truth;
                    assert!(is_right, "{result} is not {truth} in the {region} of {axes}");
                }
            }
        }
    }
}

#[test]
fn regions_sums_and_dependent_arguments_come_out_right() {
    for (formula, variables, truth) in [
        ("sum(x^2)", "x[1..3] in ball(2)", 4.0 * PI * 32.0 / 5.0),
        ("1", "r=0..1;x[1..3] in sphere(r)", 4.0 * PI / 3.0),
        ("sqrt(1 - sum(x^2))", "x[1..2] in ball", 2.0 * PI / 3.0),
        ("1/norm(x)", "x[1..3] in ball", 2.0 * PI),
        ("(prod(x)*(1 - sum(x)))^-0.25", "x[1..3] in simplex", libm::tgamma(0.75).powi(4) / 2.0),
        ("exp(-sum(x))", "x[1..2] in simplex(3)", 1.0 - 4.0 * (-3.0_f64).exp()),
        ("k^2", "k in 1..5", 55.0),
        ("k", "k in -2.5..3.5", 3.0),
        ("x", "k in 1..3;x=0..k", 7.0),
        ("1", "n in 1..4;k in 3..n", 3.0),
        ("[2, 3, 5][k[1]]*k[2]", "k[1..2] in 1..3", 60.0),
        ("1/gamma(k + 1)", "k in 0..inf", E),
        ("2^-abs(k)", "k in -inf..inf", 3.0),
        ("in*dot", "in=0..2;dot in 1..2", 6.0),
        ("x^2", "a=1..2;x~gamma(a,3)", 34.5),
        ("x", "a=1..2;x~beta(a,2)", 1.0 - 2.0 * (4.0_f64 / 3.0).ln()),
        ("k", "rate~gamma(3,2);k~poisson(rate)", 6.0),
        ("k", "n~poisson(8);p~beta(2,6);k~binomial(n,p)", 2.0),
        ("x^2", "nu=10..11;x~student(nu)", 1.0 + 2.0 * (9.0_f64 / 8.0).ln()),
        ("1/x", "low=0..1;x~pareto(3,1+low)", 0.75 * 2_f64.ln()),
        ("log(x)", "x~beta(0.05,1)", -20.0),
        // Much of each of these is below the range of f64.
        ("log(x)", "x~gamma(0.001,1)", -1_000.575_571_931_810_3),
        ("log(x)", "x~beta(0.01,1)", -100.0),
        ("log(x)", "x~beta(0.03,1)", -1.0 / 0.03),
        ("log(x^100)", "x=0..1", -100.0),
        ("log(x)", "x~power(-0.995)", -200.0),
        ("log(x)", "x~weibull(0.005,1)", -200.0 * 0.577_215_664_901_532_9),
        ("sum((x/sum(x))^2)", "x[1..3]~gamma(0.001,1)", 1.001 / 1.003),
        ("log(1-x)", "x~beta(1,0.25)", -4.0),
        ("x", "x~truncnormal(0,1,20,inf)", 20.049_753_068_527_85),
        ("x", "x=gamma(2)..gamma(4)", 17.5),
    ] {
        let estimate = over(formula, variables).samples(200_000).run().unwrap();
        assert_right(&estimate, truth);
        assert!(estimate.error < 2e-3 * truth.abs(), "{formula} over {variables}: {estimate}");
    }
    assert_eq!(over("k", "k in 3..2").run().unwrap().value, 0.0);
    assert_right(&over("k", "k in 1..3").weight("k").run().unwrap(), 14.0 / 6.0);
}

#[test]
fn sobol_points_keep_their_gain_in_a_region() {
    for region in ["simplex", "ball", "sphere"] {
        let error = |method| {
            over("exp(x[1] + 2*x[3] - x[4])", &format!("x[1..4] in {region}")).method(method).run().unwrap().error
        };
        assert!(20.0 * error(Method::Qmc) < error(Method::Plain), "{region}");
    }
}

/// Each with three places, and its distribution function there by statrs or in closed form.
fn laws() -> Vec<(&'static str, [f64; 3], [f64; 3])> {
    let law = |name, places: [f64; 3], cdf: &dyn Fn(f64) -> f64| (name, places, places.map(cdf));
    let cut = |x: f64| (tail(-0.25) - tail((x - 1.0) / 2.0)) / (tail(-0.25) - tail(1.5));
    vec![
        law("beta(2,5)", [0.05, 0.3, 0.7], &|x| peer::Beta::new(2.0, 5.0).unwrap().cdf(x)),
        law("gamma(0.7,3)", [0.01, 2.0, 12.0], &|x| peer::Gamma::new(0.7, 1.0 / 3.0).unwrap().cdf(x)),
        law("weibull(1.5,2)", [0.2, 2.0, 5.0], &|x| peer::Weibull::new(1.5, 2.0).unwrap().cdf(x)),
        law("gumbel(1,2)", [-1.0, 2.0, 9.0], &|x| (-((1.0 - x) / 2.0).exp()).exp()),
        law("student(3)", [-4.0, 0.1, 2.0], &|x| peer::StudentsT::new(0.0, 1.0, 3.0).unwrap().cdf(x)),
        law("chisquare(5)", [1.0, 4.0, 12.0], &|x| peer::ChiSquared::new(5.0).unwrap().cdf(x)),
        law("laplace(1,2)", [-4.0, 1.5, 7.0], &|x| peer::Laplace::new(1.0, 2.0).unwrap().cdf(x)),
        law("logistic(1,2)", [-4.0, 1.5, 7.0], &|x| 1.0 / (1.0 + ((1.0 - x) / 2.0).exp())),
        law("pareto(2.5,3)", [3.1, 4.0, 12.0], &|x| peer::Pareto::new(3.0, 2.5).unwrap().cdf(x)),
        law("truncnormal(1,2,0.5,4)", [0.6, 2.0, 3.8], &cut),
        law("poisson(3.5)", [0.0, 3.0, 8.0], &|k| peer::Poisson::new(3.5).unwrap().cdf(k as u64)),
        law("binomial(12,0.3)", [1.0, 3.0, 7.0], &|k| peer::Binomial::new(0.3, 12).unwrap().cdf(k as u64)),
        law("bernoulli(0.3)", [0.0, 0.5, 1.0], &|k| if k < 1.0 { 0.7 } else { 1.0 }),
    ]
}

#[test]
fn distributions_have_their_distribution_functions() {
    let laws = laws();
    let tests = laws.iter().zip(0..).flat_map(|(law, index)| law.1.map(|place| format!("x{index} <= {place}")));
    let variables = Vec::from_iter(laws.iter().zip(0..).map(|(law, index)| format!("x{index}~{}", law.0))).join(";");
    let all = over(&format!("[{}]", Vec::from_iter(tests).join(",")), &variables).method(Method::Qmc).samples(1 << 17);
    for (device, precision) in [
        (Device::cpu(), Precision::F32),
        (Device::cpu(), Precision::F64),
        (gpu(), Precision::F32),
        (gpu(), Precision::F64),
    ] {
        let estimate = all.clone().precision(precision).device(&device).run().unwrap();
        for ((name, _, truths), results) in laws.iter().zip(estimate.results.chunks(3)) {
            // Each of the 16 replicates has one point in each 1/8192 of an axis.
            assert!(
                truths.iter().zip(results).all(|(truth, own)| (own.value - truth).abs() < 1.0 / 8192.0),
                "{name}: {results:?}"
            );
        }
    }
}

/// Cut to either tail, a proposal leaves an integral as it is only if its density, quantile and distribution function agree.
#[test]
fn distributions_serve_as_proposals() {
    for (name, [low, middle, high], _) in laws() {
        let is_discrete = ["poisson", "binomial", "bernoulli"].iter().any(|own| name.starts_with(own));
        for [from, to] in [[low, high], [middle, high]] {
            let (variable, truth) = match is_discrete {
                true => {
                    (format!("x in {from}..{to}"), (from.ceil() as u32..=to as u32).map(|k| f64::from(k + 9)).sum())
                }
                false => (format!("x={from}..{to}"), (to - from) * (9.0 + 0.5 * (from + to))),
            };
            let estimate = over("x + 9", &variable)
                .importance(format!("x~{name}"))
                .method(Method::Qmc)
                .samples(1 << 16)
                .run()
                .unwrap();
            assert_right(&estimate, truth);
            assert!(estimate.error < 1e-3 * truth, "{name}: {estimate}");
        }
    }
    let rare = over("k >= 30", "k~poisson(3)").importance("k~poisson(30)").samples(100_000).run().unwrap();
    assert_right(&rare, peer::Poisson::new(3.0).unwrap().sf(29));
}

#[test]
fn senseless_domains_are_refused() {
    for (variables, message) in [
        ("x[1..3] in bal", "did you mean `ball`"),
        ("x[1..3] in ball(-1)", "not negative"),
        ("x[1..3] in ball(1,2)", "wrong number"),
        ("x in 3", "a range or a region"),
        ("x~gamma(-1,1)", "must be positive"),
        ("x~gamma(2)", "`gamma(shape, scale)`"),
        ("x~beta(0,1)", "positive a and b"),
        ("x~student(0)", "must be positive"),
        ("x~truncnormal(0,1,2,1)", "low < high"),
        ("x~binomial(2.5,0.5)", "whole number"),
        ("x~bernoulli(2)", "from 0 to 1"),
        ("x~poisson(-1)", "0 or more"),
        ("a=-1..1;x~gamma(a,1)", "must be positive"),
    ] {
        assert_refused(over("sum(x)", variables), message);
    }
    assert_refused(over("x", "x=0..9").importance("x~poisson(2)"), "whole numbers");
    assert_refused(over("sum(x)", "x[1..2] in ball").importance("x~normal(0,1)"), "no proposal");
}

#[test]
fn few_terms_are_added_up() {
    for (formula, variables, truth) in [
        ("3^k", "k~poisson(10)", 20_f64.exp()),
        ("prod(k)", "k[1..4]~bernoulli(0.01)", 1e-8),
        ("k > 40", "k~poisson(5)", 1.039_284_318_183_378_6e-23),
        ("j*k", "j~poisson(10);k~poisson(10)", 100.0),
        ("k", "n~poisson(8);k~binomial(n,0.25)", 2.0),
        ("k", "k~binomial(1e6,0.3)", 3e5),
        ("k", "k~binomial(5,1)", 5.0),
        ("1", "n in 1..4;k in 3..n", 3.0),
        ("[2, 3, 5][k[1]]*k[2]", "k[1..2] in 1..3", 60.0),
        // Parts of these overflow.
        ("100^k/gamma(k+1)", "k in 0..1000", 100_f64.exp()),
        ("30^k", "k~poisson(3)", 87_f64.exp()),
    ] {
        let estimate = over(formula, variables).run().unwrap();
        assert_right(&estimate, truth);
        assert!(estimate.error < 1e-12 * truth && estimate.method == Method::Auto, "{formula}: {estimate}");
    }
    // What cancels is in the error.
    assert_right(&over("(-20)^k/gamma(k+1)", "k in 0..200").run().unwrap(), (-20_f64).exp());
    let row = run("integrate 3^k 'k~poisson(10)' --rtol 1e-12 --json").json();
    assert!(row["stop"] == "tolerance" && row["tolerance_met"] == true, "{row}");
}

#[test]
fn what_cannot_be_added_up_is_sampled() {
    let count = || over("k", "k~poisson(3)");
    for (case, truth) in [
        (over("sum(k)", "k[1..30]~bernoulli(0.5)"), 15.0),
        (over("k", "k in 1..1e7"), 0.5e7 * (1e7 + 1.0)),
        (count().method(Method::Qmc), 3.0),
        (count().histogram("k", 0.0, 4.0, 4), 3.0),
        (count().points(10), 3.0),
    ] {
        let estimate = case.samples(100_000).run().unwrap();
        assert_right(&estimate, truth);
        assert_ne!(estimate.method, Method::Auto);
    }
    // These terms outlast their law's chances.
    assert_ne!(over("gamma(k+1)", "k~poisson(1)").run().unwrap().warnings, []);
    assert_refused(over("1/k", "k~poisson(1)"), "infinite");
    assert_refused(over("k", "n in 1..3;k~bernoulli(n/2)"), "from 0 to 1");
}
