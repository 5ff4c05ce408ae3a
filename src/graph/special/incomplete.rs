//! The incomplete gamma and beta functions, as logits so that both tails keep their digits.
//!
//! The tail on the far side from the mode is a few terms of its series (DLMF 8.7.1 and 8.17.20), and the rest an integral.

use super::quadrature::{Effort, Exponent, Rule};
use crate::graph::Expr;
use crate::graph::expand::{series, squash};
use crate::graph::series::Series;

/// So many terms raise the shape to where the rest has one scale. Fewer leave 1e-10 at small shapes.
const TERMS: u32 = 6;

/// A logit, and its first two derivatives by the argument, the second over the first.
pub struct Logit<'g> {
    pub value: Expr<'g>,
    pub slope: Expr<'g>,
    pub bend: Expr<'g>,
}

impl<'g> Logit<'g> {
    /// From the logarithms of one tail and of the density, and the slope of the second.
    fn new(is_lower: Expr<'g>, tail: Expr<'g>, density: Expr<'g>, density_slope: Expr<'g>) -> Self {
        let rest = (-tail.expm1()).max(tail.builder.epsilon());
        let (sign, slope) = (2.0 * is_lower - 1.0, (density - tail).exp() / rest);
        Self { value: sign * (tail - rest.log()), slope, bend: density_slope + slope * sign * (1.0 - 2.0 * rest) }
    }
}

/// Γ(a + 1) over (a + 1)^(a + ½) e^−(a + 1).
pub fn stirling_factor(a: Expr<'_>) -> Expr<'_> {
    series(Series::Gamma, squash(a))
}

fn tail<'g>(exponent: Exponent<'_, 'g>, slope: Expr<'g>, curvature: Expr<'g>, effort: Effort) -> Expr<'g> {
    let (end, rule) =
        (effort.reach(exponent, effort.parabola(slope.abs(), curvature)), Rule::new(slope.builder, effort.tail_nodes));
    end * rule.mean((-exponent(end * rule.node)[0]).exp())
}

/// The logarithm of xᵃ e⁻ˣ / Γ(a + 1), at x = (a + 1) eˢ.
pub fn log_gamma_term<'g>(a: Expr<'g>, s: Expr<'g>) -> Expr<'g> {
    a.weigh(s) - (a + 1.0) * s.expm1() - ((a + 1.0).sqrt() * stirling_factor(a)).log()
}

/// Of P(a, x), at x = (a + 1) eˢ.
pub fn gamma<'g>(a: Expr<'g>, s: Expr<'g>, effort: Effort) -> Logit<'g> {
    let (x, term, is_lower) = ((a + 1.0) * s.exp(), log_gamma_term(a, s), s.below(0.0));
    let (way, shape) = (1.0 - 2.0 * is_lower, a + is_lower * f64::from(TERMS));
    let exponent = |t: Expr<'g>| {
        let grown = (way * t).expm1();
        [x * grown - shape * (way * t), way * (x * grown + (x - shape))]
    };
    let rest = tail(&exponent, x - shape, x, effort);
    let sum = (1..TERMS).rfold(1.0 + x * rest, |sum, k| 1.0 + x / (a + f64::from(k)) * sum);
    Logit::new(is_lower, term + is_lower.select(sum, a * rest).log(), term + a.log(), a - x)
}

/// What the logarithm of 1/(a B(a, b)) has besides powers with the exponents a and b.
fn beta_factor<'g>(a: Expr<'g>, b: Expr<'g>) -> Expr<'g> {
    let factors = stirling_factor(a + b) / (stirling_factor(a) * stirling_factor(b));
    1.0 + (factors * ((a + b + 1.0) / (a + 1.0) / (b + 1.0)).sqrt() * (b / (a + b))).log()
}

/// For positive arguments.
pub fn log_beta<'g>(a: Expr<'g>, b: Expr<'g>) -> Expr<'g> {
    -(a * (b / (a + 1.0)).log1p() + b * (a / (b + 1.0)).log1p() + beta_factor(a, b) + a.log())
}

/// The logarithm of xᵃ (1 − x)ᵇ / (a B(a, b)), where s is the logit of x.
pub fn log_beta_term<'g>(a: Expr<'g>, b: Expr<'g>, s: Expr<'g>) -> Expr<'g> {
    let power = |own: Expr<'g>, other: Expr<'g>, s: Expr<'g>| {
        let excess = s.expit() * other / (own + 1.0) - (-s).expit();
        let far = (other / (own + 1.0)).log1p() - (-s).softplus();
        own.weigh(excess.abs().below(0.5).select(excess.log1p(), far))
    };
    power(a, b, s) + power(b, a, -s) + beta_factor(a, b)
}

/// Of Iₓ(a, b), where s is the logit of x.
pub fn beta<'g>(a: Expr<'g>, b: Expr<'g>, s: Expr<'g>, effort: Effort) -> Logit<'g> {
    let (is_lower, density_slope) = (s.below(((a + 1.0) / (b + 1.0)).log()), a * (-s).expit() - b * s.expit());
    let (a, b, s) = (is_lower.select(a, b), is_lower.select(b, a), is_lower.select(s, -s));
    let (x, y, term) = (s.expit(), (-s).expit(), log_beta_term(a, b, s));
    // The exponent is written about the nearer end, where it does not cancel.
    let (is_small, all) = (s.below(0.0), a + b + f64::from(TERMS));
    let (way, shape, near) = (1.0 - 2.0 * is_small, is_small.select(a + f64::from(TERMS), b), is_small.select(x, y));
    let exponent = |t: Expr<'g>| {
        let grown = near * (way * t).expm1();
        [all * grown.log1p() - shape * (way * t), way * (all * (grown + near) / (1.0 + grown) - shape)]
    };
    let rest = tail(&exponent, all * near - shape, all * x * y, effort);
    let ratio = |k: f64| x * (a + b + (k - 1.0)) / (a + k);
    let sum = (1..TERMS).rfold(1.0 + (all - 1.0) * x * rest, |sum, k| 1.0 + ratio(k.into()) * sum);
    Logit::new(is_lower, term + sum.log(), term + a.log(), density_slope)
}
