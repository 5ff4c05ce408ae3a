//! The special functions of the closed forms. None comes from montegrate, which they are to judge.

use std::f64::consts::{PI, SQRT_2, TAU};

use libm::{erfc, tgamma};

pub fn normal_above(sigmas: f64) -> f64 {
    0.5 * erfc(sigmas / SQRT_2)
}

pub fn normal_density(sigmas: f64) -> f64 {
    (-0.5 * sigmas * sigmas).exp() / TAU.sqrt()
}

/// The regularised incomplete gamma functions P and Q, for a shape of up to 100. The smaller keeps its digits.
pub fn gamma_tails(shape: f64, x: f64) -> [f64; 2] {
    // Beyond this, exp(−x) is no longer a normal number.
    const FAR: f64 = 700.0;
    if x > FAR {
        return [1.0, 0.0];
    }
    let front = x.powf(shape) * (-x).exp() / tgamma(shape);
    if x < shape + 1.0 {
        let below = front / shape * series(|k| x / (shape + k));
        [below, 1.0 - below]
    } else {
        // Legendre's continued fraction, from a depth at which it has long settled.
        let step = |rest: f64, k: f64| k * (k - shape) / (x + 2.0 * k + 1.0 - shape - rest);
        let above = front / (x + 1.0 - shape - (1..=300).rev().map(f64::from).fold(0.0, step));
        [1.0 - above, above]
    }
}

/// 1 + r(1) + r(1)·r(2) + …, until a term no longer counts.
fn series(ratio: impl Fn(f64) -> f64) -> f64 {
    let (mut sum, mut term, mut k) = (1.0_f64, 1.0_f64, 0.0);
    while term.abs() > 1e-18 * sum.abs() {
        k += 1.0;
        term *= ratio(k);
        sum += term;
    }
    sum
}

pub fn ball_volume(axes: usize, radius: f64) -> f64 {
    let half = axes as f64 / 2.0;
    PI.powf(half) / tgamma(half + 1.0) * radius.powi(axes as i32)
}

/// The mean of exp(κ(x₁ − 1)) over the unit sphere, which is Γ(ν+1)·(2/κ)^ν·I_ν(κ)·exp(−κ) for ν = axes/2 − 1.
pub fn sphere_mean(axes: usize, kappa: f64) -> f64 {
    // From here on, Hankel's expansion reaches the last digit long before it diverges.
    const LARGE: f64 = 60.0;
    let order = axes as f64 / 2.0 - 1.0;
    if kappa < LARGE {
        (-kappa).exp() * series(|k| kappa * kappa / (4.0 * k * (order + k)))
    } else {
        let hankel = series(|k| ((2.0 * k - 1.0).powi(2) - 4.0 * order * order) / (8.0 * k * kappa));
        tgamma(order + 1.0) * (2.0 / kappa).powf(order) * hankel / (TAU * kappa).sqrt()
    }
}
