//! The special functions of one argument.

use std::f64::consts::{FRAC_PI_2, PI};
use std::sync::{Arc, LazyLock};

use super::quadrature::Effort;
use crate::graph::expand::{series, squash};
use crate::graph::series::Series;
use crate::graph::{Expr, Precision, piecewise};

const EULER: f64 = 0.577_215_664_901_532_9;
const ZETA_2: f64 = PI * PI / 6.0;

pub fn digamma(x: Expr<'_>) -> Expr<'_> {
    // Below 0, ψ(x) = ψ(1 − x) − π cot(πx).
    let (raised, angle) = (x.abs() + 1.0, PI * (x - (x + 0.5).floor()));
    let pole = x.below(0.0).select(PI * angle.cos() / angle.sin(), 1.0 / x);
    raised.log() + series(Series::Digamma, squash(x.abs())) / raised - pole
}

/// A series in −log(1 − x), after the reflections that bring x into [−1, ½] (DLMF 25.12.4 and 25.12.6).
pub fn dilog(x: Expr<'_>) -> Expr<'_> {
    let (is_low, is_high, log) = (x.below(-1.0), (-x).below(-0.5), x.abs().log());
    let u = is_high.select(-log, -(-is_low.select(1.0 / x, x)).log1p());
    let near = u * series(Series::Dilog, u);
    let high = ZETA_2 - log.weigh((1.0 - x).log()) - near;
    is_low.select(-ZETA_2 - 0.5 * log.square() - near, is_high.select(high, near))
}

/// x e⁻ˣ Ei(x), for |x| ≥ 1: a continued fraction, the power series or the asymptotic one (DLMF 6.9.1, 6.6.1, 6.12.2).
fn scaled_expi(x: f64) -> f64 {
    if x < 0.0 {
        return -x / (1..=200).map(f64::from).rfold(-x, |rest, k| k / (1.0 + k / rest) - x);
    }
    if x < 45.0 {
        let sum = (1..=200).map(f64::from).rfold(0.0, |rest, k| x / k * (1.0 / k + rest));
        return x * libm::exp(-x) * (EULER + libm::log(x) + sum);
    }
    (1..=40).map(f64::from).rfold(1.0, |rest, k| 1.0 + k / x * rest)
}

pub fn expi(x: Expr<'_>, precision: Precision) -> Expr<'_> {
    static FAR: LazyLock<Arc<[f64]>> =
        LazyLock::new(|| piecewise::fit(&[-1.0, 0.0, 1.0], |t| scaled_expi(1.0 / t)).into());
    let far = piecewise::expand(&FAR, 1.0 / x, precision) / x * (0.5 * x).exp() * (0.5 * x).exp();
    x.abs().below(1.0).select(EULER + x.abs().log() + x * series(Series::Expi, x), far)
}

/// K and E of the parameter 1 − `rest`, by the arithmetic-geometric mean (DLMF 19.8.5 and 19.8.6).
pub fn elliptic(rest: Expr<'_>, effort: Effort) -> [Expr<'_>; 2] {
    let (mut a, mut b, mut sum) = (rest.builder.constant(1.0), rest.sqrt(), 0.5 + 0.5 * rest);
    for step in 0..effort.mean_steps {
        sum = sum - (a - b).square() * 2_f64.powi(step as i32 - 2);
        (a, b) = (0.5 * (a + b), (a * b).sqrt());
    }
    let is_pole = rest.equals(0.0);
    [is_pole.select(f64::INFINITY, FRAC_PI_2 / a), is_pole.select(1.0, FRAC_PI_2 / a * sum)]
}
