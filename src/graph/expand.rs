//! The rarer functions, written once in terms of what every back end has.
//!
//! Nothing here relies on `(a + b) - b` surviving, since shader compilers reassociate.

use std::f64::consts::{FRAC_PI_2, FRAC_PI_4, PI, SQRT_2};

use super::series::Series;
use super::{Expr, Op};

/// `op(args)` in basic operations, or `None` if it is one.
pub fn expand<'g>(op: Op, args: &[Expr<'g>]) -> Option<Expr<'g>> {
    let x = *args.first()?;
    let unit_circle = || ((1.0 - x) * (1.0 + x)).sqrt();
    Some(match op {
        Op::Smaller => x.abs().less(args[1].abs()),
        Op::Below => x.less(args[1]),
        Op::Pow => pow(x, args[1]),
        Op::Hypot => hypot(x, args[1]),
        Op::Atan2 => atan2(x, args[1]),
        Op::Expm1 => expm1(x),
        Op::Log1p => {
            let s = x / (2.0 + x);
            x.abs().less(0.3).select(s * series(Series::Log, s * s), (1.0 + x).log())
        }
        Op::Cbrt => {
            let rough = (x.abs().log() / 3.0).exp();
            let polished = rough + (x.abs() / rough.square() - rough) / 3.0;
            (rough.above(0.0) * rough.less(f64::INFINITY)).select(polished, rough).signed_like(x)
        }
        Op::Tan => x.sin() / x.cos(),
        Op::Asin => atan2(x, unit_circle()),
        Op::Acos => atan2(unit_circle(), x),
        Op::Atan => atan2(x, x.builder.constant(1.0)),
        Op::Sinh => {
            let grown = expm1(x.abs());
            (0.5 * grown * (1.0 + 1.0 / (grown + 1.0))).signed_like(x)
        }
        Op::Cosh => 0.5 * x.abs().exp() + 0.5 / x.abs().exp(),
        Op::Tanh => {
            let shrunk = expm1(-2.0 * x.abs());
            (-shrunk / (shrunk + 2.0)).signed_like(x)
        }
        Op::Erf => x.abs().less(1.0).select(x * series(Series::Erf, x * x), (1.0 - erfc(x.abs())).signed_like(x)),
        Op::Erfc => x.less(0.0).select(2.0 - erfc(x.abs()), erfc(x.abs())),
        Op::Gamma => {
            let (exponent, factor) = gamma_parts(x.abs());
            let reflected = PI / (x.abs() * x.sin_pi() * factor) * (-exponent).exp();
            x.less(0.0).select(reflected, (0.5 * exponent).exp() * factor * (0.5 * exponent).exp())
        }
        Op::LogGamma => {
            let (exponent, factor) = gamma_parts(x.abs());
            let reflected = (PI / (x * x.sin_pi() * factor)).abs().log() - exponent;
            x.less(0.0).select(reflected, exponent + factor.log())
        }
        Op::NormInv => {
            let w = -(4.0 * x * args[1]).log();
            let root = w.abs().sqrt();
            let tail = root * series(Series::QuantileTail, 1.0 / root - 0.25);
            let ratio = w.less(5.0).select(series(Series::QuantileCentre, w - 2.5), w.less(1e3).select(tail, w));
            ratio * (2.0 * x - 1.0)
        }
        _ => return None,
    })
}

pub fn series(series: Series, x: Expr<'_>) -> Expr<'_> {
    x.map(Op::Series(series))
}

fn pow<'g>(base: Expr<'g>, power: Expr<'g>) -> Expr<'g> {
    let size = power.weigh(base.abs().log()).exp();
    let negative_factor = power.floor().equals(power).select(1.0 - 2.0 * power.is_odd(), f64::NAN);
    size * base.less(0.0).select(negative_factor, 1.0)
}

/// The smaller and the larger size, by comparison so that a NaN is kept.
fn by_size<'g>(a: Expr<'g>, b: Expr<'g>) -> (Expr<'g>, Expr<'g>) {
    let swapped = b.abs().less(a.abs());
    (swapped.select(b.abs(), a.abs()), swapped.select(a.abs(), b.abs()))
}

fn ratio<'g>(small: Expr<'g>, large: Expr<'g>) -> Expr<'g> {
    small.equals(large).select(large.above(0.0), small / large)
}

fn hypot<'g>(a: Expr<'g>, b: Expr<'g>) -> Expr<'g> {
    let (small, large) = by_size(a, b);
    large * (1.0 + ratio(small, large).square()).sqrt()
}

fn atan2<'g>(y: Expr<'g>, x: Expr<'g>) -> Expr<'g> {
    let (small, large) = by_size(y, x);
    let slope = ratio(small, large);
    let upper = slope.above(SQRT_2 - 1.0);
    let t = upper.select((slope - 1.0) / (slope + 1.0), slope);
    let octant = t * series(Series::Atan, t * t) + upper * FRAC_PI_4;
    let quadrant = x.abs().less(y.abs()).select(FRAC_PI_2 - octant, octant);
    x.less(0.0).select(PI - quadrant, quadrant).signed_like(y)
}

fn expm1(x: Expr<'_>) -> Expr<'_> {
    x.abs().less(0.35).select(x * series(Series::Exp, x), x.exp() - 1.0)
}

/// Maps [0, ∞] to [-1, 1].
pub fn squash(x: Expr<'_>) -> Expr<'_> {
    1.0 - 6.0 / (x + 3.0)
}

/// For x ≥ 0.
fn erfc(x: Expr<'_>) -> Expr<'_> {
    (-x * x).exp() * (series(Series::Erfc, squash(x)) / (1.0 + 2.0 * x))
}

/// Γ(x) = exp(first) × second, for x ≥ 0.
fn gamma_parts(x: Expr<'_>) -> (Expr<'_>, Expr<'_>) {
    ((x + 0.5) * (x + 1.0).log() - (x + 1.0), series(Series::Gamma, squash(x)) / x)
}
