//! Inverts the incomplete functions: by Halley's method on their logits, or for counts by bisection about a saddlepoint.
//!
//! Each takes the logit of its probability.

use super::incomplete::{self, Logit, log_beta};
use super::quadrature::Effort;
use crate::graph::{Expr, Op};

/// With both shapes above this, the logit of a beta variable is nearly normal.
const NORMAL_SHAPE: f64 = 30.0;
/// A count is within a few of the saddlepoint's, so it takes so many bisections. The saddlepoint takes so many steps.
const BISECTIONS: u32 = 3;
const SADDLE_STEPS: usize = 4;
/// The saddlepoint stays so far from the least and the greatest count, where its slope is infinite.
const MARGIN: f64 = 0.05;

fn normal_score(logit: Expr<'_>) -> Expr<'_> {
    logit.logistic().0.open().normal_quantile()
}

fn halley<'g>(s: Expr<'g>, found: Logit<'g>, wanted: Expr<'g>) -> Expr<'g> {
    let step = (found.value - wanted) / found.slope;
    s - step / (1.0 - 0.5 * step * found.bend).clamp(0.5, 2.0)
}

/// Of log x: the first term of the series, which is a lower bound; Wilson and Hilferty's cube; or for a small shape the
/// first term of the upper tail.
fn gamma_guess<'g>(a: Expr<'g>, logit: Expr<'g>) -> Expr<'g> {
    let (log_gamma, spread) = ((a + 1.0).map(Op::LogGamma), 1.0 / (9.0 * a));
    let cube = (1.0 - spread + normal_score(logit) * spread.sqrt()).max(a.tiny()).log() * 3.0 + a.log();
    let far = logit.softplus() - log_gamma + a.log();
    let upper = (far - (1.0 - a) * far.max(1.0).log()).max(a.tiny()).log();
    let lower = (log_gamma - (-logit).softplus()) / a;
    a.below(1.0).select(far.below(0.5).select(lower, upper), cube).max(lower)
}

/// The s of x = (a + 1) eˢ.
pub fn gamma<'g>(a: Expr<'g>, logit: Expr<'g>, effort: Effort) -> Expr<'g> {
    let guess = gamma_guess(a, logit) - a.log1p();
    (0..effort.halley_steps).fold(guess, |s, _| halley(s, incomplete::gamma(a, s, effort), logit))
}

/// The logit of x.
pub fn beta<'g>(a: Expr<'g>, b: Expr<'g>, logit: Expr<'g>, effort: Effort) -> Expr<'g> {
    // The first term of each tail bounds the logit.
    let bound = |own: Expr<'g>, logit: Expr<'g>| (own.log() + log_beta(a, b) - (-logit).softplus()) / own;
    let (low, high) = (bound(a, logit), -bound(b, -logit));
    // Where one shape is much the smaller, −log(1 − x) is nearly a gamma variable of that shape.
    let (way, small) = (2.0 * a.below(b) - 1.0, a.min(b));
    let log = gamma_guess(small, way * logit) - (a.max(b) + 0.5 * (small - 1.0).max(0.0)).log();
    let skewed = log.below(-10.0).select(log, log.exp() + (-(-log.exp()).expm1()).log());
    let normal = (a / b).log() + normal_score(logit) * (1.0 / a + 1.0 / b).sqrt();
    let guess = small.below(NORMAL_SHAPE).select(way * skewed, normal).confined(low, high);
    (0..effort.halley_steps).fold(guess, |s, _| halley(s, incomplete::beta(a, b, s, effort), logit).confined(low, high))
}

/// The logit of the chance of at most `count`.
pub fn poisson_logit<'g>(mean: Expr<'g>, count: Expr<'g>, effort: Effort) -> Expr<'g> {
    -incomplete::gamma(count + 1.0, (mean / (count + 2.0)).log(), effort).value
}

/// The same, where `odds` is the logit of a success.
pub fn binomial_logit<'g>(trials: Expr<'g>, odds: Expr<'g>, count: Expr<'g>, effort: Effort) -> Expr<'g> {
    let logit = -incomplete::beta(count + 1.0, (trials - count).max(1.0), odds, effort).value;
    count.less(trials).select(logit, f64::INFINITY)
}

/// A count's mean, variance, third cumulant over that, and greatest value.
struct Moments<'g>([Expr<'g>; 4]);

/// `deviance` is half of that, and its slope.
fn count<'g>(
    Moments([mean, variance, skew, most]): Moments<'g>,
    deviance: impl Fn(Expr<'g>) -> [Expr<'g>; 2],
    cumulative: impl Fn(Expr<'g>) -> Expr<'g>,
    logit: Expr<'g>,
) -> Expr<'g> {
    let z = normal_score(logit);
    let normal = mean + z * variance.sqrt();
    // Newton's method must start on the right side of the mean, and stays there.
    let start = normal + z.signed_like(z).weigh((skew * z).max(0.0)).signed_like(z) / 6.0;
    let kept = |k: Expr<'g>| z.below(0.0).select(k.min(mean), k.max(mean)).min(most - MARGIN).max(MARGIN);
    let saddle = (0..SADDLE_STEPS).fold(kept(start), |k, _| {
        let [value, slope] = deviance(k);
        (slope * z).above(0.0).select(kept(k - (value - 0.5 * z.square()) / slope), k)
    });
    let first = (z.abs().below(1.0).select(normal, saddle).floor() - f64::from(1 << (BISECTIONS - 1))).max(0.0);
    let steps = (0..BISECTIONS).rev().map(|bit| f64::from(1 << bit));
    steps.fold(first, |k, step| k + step * cumulative(k + (step - 1.0)).less(logit))
}

/// k log(k/mean) − (k − mean), and its slope.
fn poisson_deviance<'g>(k: Expr<'g>, mean: Expr<'g>) -> [Expr<'g>; 2] {
    let log = (k / mean).below(0.5).select((k / mean).log(), ((k - mean) / mean).log1p());
    [k * log - (k - mean), log]
}

pub fn poisson<'g>(mean: Expr<'g>, logit: Expr<'g>, effort: Effort) -> Expr<'g> {
    let [one, most] = [1.0, f64::INFINITY].map(|value| mean.builder.constant(value));
    let mean = mean.max(mean.tiny().square());
    count(Moments([mean, mean, one, most]), |k| poisson_deviance(k, mean), |k| poisson_logit(mean, k, effort), logit)
}

pub fn binomial<'g>(trials: Expr<'g>, odds: Expr<'g>, logit: Expr<'g>, effort: Effort) -> Expr<'g> {
    let odds = odds.confined(2.0 * odds.tiny().log(), -2.0 * odds.tiny().log());
    let (p, q) = (odds.expit(), (-odds).expit());
    let deviance = |k: Expr<'g>| {
        let (hits, misses) = (poisson_deviance(k, trials * p), poisson_deviance(trials - k, trials * q));
        [hits[0] + misses[0], hits[1] - misses[1]]
    };
    let moments = Moments([trials * p, trials * p * q, q - p, trials]);
    count(moments, deviance, |k| binomial_logit(trials, odds, k, effort), logit)
}
