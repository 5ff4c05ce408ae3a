//! Families of integrals with random parameters, after Genz. A rule errs the same way with every seed, so its
//! calibration needs a new integrand for each.

use std::f64::consts::{PI, TAU};

use montegrate::Integral;
use montegrate::internals::sampling::philox::Stream;

pub const FAMILIES: [&str; 11] = [
    "oscillatory",
    "product peak",
    "corner peak",
    "Gaussian",
    "several peaks",
    "peak on a slope",
    "singular faces",
    "kinks",
    "jumps",
    "oblique kink",
    "oblique jump",
];
const MOST_AXES: u64 = 6;

/// ∫ max(t − a·x, 0)ᵖ / p! over the cube, by inclusion and exclusion of its corners.
fn ramp(slopes: &[f64], t: f64, power: usize) -> f64 {
    match slopes {
        [] if t < 0.0 => 0.0,
        [] => t.powi(power as i32) / (1..=power).product::<usize>() as f64,
        [first, rest @ ..] => (ramp(rest, t, power + 1) - ramp(rest, t - first, power + 1)) / first,
    }
}

/// ∫ (1 + a·x)^−(d+1), as a Laplace transform. The trapezoidal rule in log t has every digit of it.
fn corner_peak(slopes: &[f64]) -> f64 {
    let term = |t: f64| t * (-t).exp() * slopes.iter().map(|a| -(-a * t).exp_m1() / a).product::<f64>();
    (-200..40).map(|step| term((f64::from(step) / 8.0).exp()) / 8.0).sum::<f64>()
        / (1..=slopes.len()).product::<usize>() as f64
}

/// The formula over `x[1..d]=0..1`, d, and the integral.
pub fn formula(family: &str, seed: u64) -> (String, usize, f64) {
    let axes = (1 + seed % MOST_AXES) as usize;
    let draw = |index: u32, low: f64, high: f64| {
        Vec::from_iter((0..axes).map(|axis| low + (high - low) * Stream { seed, number: 0 }.unit(index, axis)))
    };
    let product =
        |a: &[f64], u: &[f64], of: &dyn Fn(f64, f64) -> f64| a.iter().zip(u).map(|(&a, &u)| of(a, u)).product::<f64>();
    let bell = |a: f64, u: f64| PI.sqrt() / (2.0 * a) * (libm::erf(a * u) + libm::erf(a * (1.0 - u)));
    let (u, a) = (draw(0, 0.1, 0.9), draw(1, 0.3, 2.0));
    let (sharp, t) = (draw(2, 2.0, 12.0), (0.25 + 0.5 * u[0]) * a.iter().sum::<f64>());
    let (formula, truth) = match family {
        "oscillatory" => {
            let (a, phase) = (draw(1, 0.5, 4.0), TAU * u[0]);
            let truth =
                (phase + a.iter().sum::<f64>() / 2.0).cos() * product(&a, &u, &|a, _| (a / 2.0).sin() / (a / 2.0));
            (format!("1 + cos({phase:?} + sum({a:?}*x))"), 1.0 + truth)
        }
        "product peak" => (
            format!("prod(1/({sharp:?}^-2 + (x-{u:?})^2))"),
            product(&sharp, &u, &|a, u| a * ((a * u).atan() + (a * (1.0 - u)).atan())),
        ),
        "corner peak" => (format!("(1 + sum({a:?}*x))^-{}", axes + 1), corner_peak(&a)),
        "Gaussian" => (format!("exp(-sum(({sharp:?}*(x-{u:?}))^2))"), product(&sharp, &u, &bell)),
        "several peaks" => {
            let peaks = [3, 4, 5].map(|index| (draw(index + 3, 5.0, 10.0), draw(index, 0.1, 0.9)));
            let terms = peaks.each_ref().map(|(a, u)| format!("exp(-sum(({a:?}*(x-{u:?}))^2))"));
            (terms.join(" + "), peaks.iter().map(|(a, u)| product(a, u, &bell)).sum())
        }
        "peak on a slope" => {
            let (narrow, height) = (draw(2, 8.0, 20.0), 10_f64.powf(3.0 * u[0]));
            let truth = product(&a, &u, &|a, _| a.exp_m1() / a) + height * product(&narrow, &u, &bell);
            (format!("exp(sum({a:?}*x)) + {height:?}*exp(-sum(({narrow:?}*(x-{u:?}))^2))"), truth)
        }
        "singular faces" => {
            let powers = draw(1, -0.45, 0.7);
            (format!("prod(x^{powers:?})"), product(&powers, &u, &|power, _| 1.0 / (1.0 + power)))
        }
        "kinks" => (
            format!("exp(-sum({sharp:?}*abs(x-{u:?})))"),
            product(&sharp, &u, &|a, u| (2.0 - (-a * u).exp() - (a * (u - 1.0)).exp()) / a),
        ),
        "jumps" => {
            let ends = draw(0, 0.5, 0.98);
            (format!("prod(x < {ends:?}) * exp(sum({a:?}*x))"), product(&a, &ends, &|a, end| (a * end).exp_m1() / a))
        }
        "oblique kink" => (format!("max({t:?} - sum({a:?}*x), 0)"), ramp(&a, t, 1)),
        "oblique jump" => (format!("sum({a:?}*x) < {t:?}"), ramp(&a, t, 0)),
        _ => unreachable!("no family {family}"),
    };
    (formula, axes, truth)
}

pub fn member(family: &str, seed: u64) -> (Integral, f64) {
    let (formula, axes, truth) = formula(family, seed);
    (Integral::new(formula).variable(format!("x[1..{axes}]=0..1")), truth)
}
