//! The functions and operators of the formula language, on single numbers.

use std::f64::consts::{LOG2_E, LOG10_E, PI};

use super::complex::asinh;
use super::{Mistake, Span};
use crate::graph::{Expr, Op, Special, special};

type Definition = for<'g> fn(&[Expr<'g>]) -> Expr<'g>;

/// Name, number of arguments, meaning. Each applies to arrays element by element.
pub const FUNCTIONS: &[(&str, usize, Definition)] = &[
    ("exp", 1, |a| a[0].exp()),
    ("expm1", 1, |a| a[0].map(Op::Expm1)),
    ("log", 1, |a| a[0].log()),
    ("ln", 1, |a| a[0].log()),
    ("log2", 1, |a| scaled_log(a[0], libm::log2, LOG2_E)),
    ("log10", 1, |a| scaled_log(a[0], libm::log10, LOG10_E)),
    ("log1p", 1, |a| a[0].map(Op::Log1p)),
    ("sqrt", 1, |a| a[0].sqrt()),
    ("cbrt", 1, |a| a[0].map(Op::Cbrt)),
    ("pow", 2, |a| a[0].pow(a[1])),
    ("hypot", 2, |a| a[0].builder.apply(Op::Hypot, a)),
    ("sin", 1, |a| a[0].sin()),
    ("cos", 1, |a| a[0].cos()),
    ("tan", 1, |a| a[0].map(Op::Tan)),
    ("asin", 1, |a| a[0].map(Op::Asin)),
    ("acos", 1, |a| a[0].map(Op::Acos)),
    ("atan", 1, |a| a[0].map(Op::Atan)),
    ("atan2", 2, |a| a[0].builder.apply(Op::Atan2, a)),
    ("sinh", 1, |a| a[0].map(Op::Sinh)),
    ("cosh", 1, |a| a[0].map(Op::Cosh)),
    ("tanh", 1, |a| a[0].map(Op::Tanh)),
    ("asinh", 1, |a| asinh(a[0])),
    ("acosh", 1, |a| (a[0] - 1.0 + (a[0] - 1.0).sqrt() * (a[0] + 1.0).sqrt()).log1p()),
    ("atanh", 1, |a| 0.5 * (a[0].log1p() - (-a[0]).log1p())),
    ("sinc", 1, |a| sinc(PI * a[0])),
    ("abs", 1, |a| a[0].abs()),
    ("sign", 1, |a| a[0].sign()),
    ("floor", 1, |a| a[0].floor()),
    ("ceil", 1, |a| -(-a[0]).floor()),
    ("round", 1, |a| round(a[0])),
    ("mod", 2, |a| remainder(a[0], a[1])),
    // The last term keeps a NaN.
    ("clip", 3, |a| a[0].max(a[1]).min(a[2]) + 0.0 * a[0].confined(0.0, 1.0)),
    ("expit", 1, |a| a[0].expit()),
    ("softplus", 1, |a| a[0].softplus()),
    ("xlogy", 2, |a| a[0].weigh(a[1].log())),
    ("erf", 1, |a| a[0].map(Op::Erf)),
    ("erfc", 1, |a| a[0].map(Op::Erfc)),
    ("gamma", 1, |a| a[0].map(Op::Gamma)),
    ("lgamma", 1, |a| a[0].map(Op::LogGamma)),
    ("digamma", 1, |a| a[0].map(Op::Special(Special::Digamma))),
    ("beta", 2, |a| beta(a[0], a[1])),
    ("gammainc", 2, |a| gamma_logit(a[0], a[1]).expit()),
    ("gammaincc", 2, |a| (-gamma_logit(a[0], a[1])).expit()),
    ("betainc", 3, |a| beta_logit(a[0], a[1], a[2].log() - (1.0 - a[2]).log()).expit()),
    ("expi", 1, |a| a[0].map(Op::Special(Special::Expi))),
    ("dilog", 1, |a| a[0].map(Op::Special(Special::Dilog))),
    ("ellipk", 1, |a| (1.0 - a[0]).map(Op::Special(Special::EllipticK))),
    ("ellipe", 1, |a| (1.0 - a[0]).map(Op::Special(Special::EllipticE))),
    ("besselj", 2, |a| special::bessel_j(a[0], a[1])),
    ("bessely", 2, |a| special::bessel_y(a[0], a[1])),
    ("besseli", 2, |a| special::bessel_i(a[0], a[1])),
    ("besselk", 2, |a| special::bessel_k(a[0], a[1])),
    ("normcdf", 1, |a| a[0].normal_cdf()),
    ("norminv", 1, |a| a[0].as_unit().normal_quantile()),
    ("re", 1, |a| a[0]),
    ("im", 1, |a| a[0].builder.constant(0.0)),
    ("conj", 1, |a| a[0]),
    ("arg", 1, |a| a[0].less(0.0) * PI),
    ("if", 3, |a| a[0].select(a[1], a[2])),
];

pub const REDUCTIONS: &[&str] = &["sum", "prod", "mean", "min", "max", "norm", "logsumexp"];

/// The other functions of whole arrays, with their numbers of arguments.
pub const OF_ARRAYS: &[(&str, usize)] = &[
    ("len", 1),
    ("cumsum", 1),
    ("cumprod", 1),
    ("diff", 1),
    ("dot", 2),
    ("transpose", 1),
    ("cholesky", 1),
    ("inv", 1),
    ("det", 1),
    ("interp", 3),
    ("spline", 3),
    ("interp2", 5),
];

pub const TO_REAL: &str = "take `re`, `im` or `abs` of a complex number";

pub fn not_for_complex(name: &str, span: &Span) -> Mistake {
    Mistake::new(format!("`{name}` takes real numbers"), span).help(TO_REAL)
}

/// What other languages call our functions.
const ALIASES: &[(&str, &str)] = &[
    ("arcsin", "asin"),
    ("arccos", "acos"),
    ("arctan", "atan"),
    ("arctan2", "atan2"),
    ("arcsinh", "asinh"),
    ("arccosh", "acosh"),
    ("arctanh", "atanh"),
    ("real", "re"),
    ("imag", "im"),
    ("conjugate", "conj"),
    ("angle", "arg"),
    ("rint", "round"),
    ("psi", "digamma"),
    ("Ei", "expi"),
    ("Li2", "dilog"),
    ("jv", "besselj"),
    ("yv", "bessely"),
    ("iv", "besseli"),
    ("kv", "besselk"),
    ("fabs", "abs"),
    ("power", "pow"),
    ("where", "if"),
    ("maximum", "max"),
    ("minimum", "min"),
    ("fmax", "max"),
    ("fmin", "min"),
    ("gammaln", "lgamma"),
    ("tgamma", "gamma"),
    ("Γ", "gamma"),
    ("Φ", "normcdf"),
    ("product", "prod"),
];

/// Constants get the exact function, so that `floor(log10(1000))` is 3.
fn scaled_log(x: Expr<'_>, exact: fn(f64) -> f64, scale: f64) -> Expr<'_> {
    x.as_constant().map_or_else(|| x.log() * scale, |value| x.builder.constant(exact(value)))
}

/// A half goes to the even neighbour.
fn round(x: Expr<'_>) -> Expr<'_> {
    let (whole, rest) = (x.floor(), x - x.floor());
    whole + rest.equals(0.5).select(whole.is_odd(), rest.above(0.5))
}

/// With the sign of the divisor. The quotient's rounding may put it a whole divisor out, which is then taken back.
fn remainder<'g>(x: Expr<'g>, divisor: Expr<'g>) -> Expr<'g> {
    let rest = x - divisor * (x / divisor).floor();
    rest + divisor * ((rest * divisor.sign()).below(0.0) + rest.smaller(divisor) - 1.0)
}

/// Near 0 it is seven terms of its series, since the quotient's derivatives cancel there.
fn sinc(angle: Expr<'_>) -> Expr<'_> {
    let terms = (0..7).map(|k| (-1_f64).powi(k) / libm::tgamma(f64::from(2 * k + 2)));
    angle.smaller(0.3).select(angle.square().polynomial(terms), angle.sin() / angle)
}

fn beta<'g>(a: Expr<'g>, b: Expr<'g>) -> Expr<'g> {
    let sign = |x: Expr<'g>| 1.0 - 2.0 * x.below(0.0) * (PI * x).sin().below(0.0);
    let log = a.map(Op::LogGamma) + b.map(Op::LogGamma) - (a + b).map(Op::LogGamma);
    let of_gammas = log.exp() * sign(a) * sign(b) * sign(a + b);
    // Those logarithms cancel where an argument is large. One that is negative is reflected instead.
    let (low, high) = (a.below(b).select(a, b), a.below(b).select(b, a));
    let is_positive = (-low).below(0.0);
    let log = special::log_beta(is_positive.select(a, a + b), is_positive.select(b, 1.0 - low));
    let reflected = PI / (high * low.sin_pi()) * (-log).exp();
    is_positive.select(log.exp(), (-a - b).below(0.0).select(reflected, of_gammas))
}

/// `usual`, or `limit` where the shape is 0 and all else is `in_range`. A NaN stays one.
fn or_at_zero<'g>(usual: Expr<'g>, shape: Expr<'g>, in_range: Expr<'g>, limit: Expr<'g>) -> Expr<'g> {
    (-shape.abs()).below(0.0).select(usual, in_range.select(limit + shape, f64::NAN))
}

fn gamma_logit<'g>(shape: Expr<'g>, x: Expr<'g>) -> Expr<'g> {
    or_at_zero(special::gamma_logit(shape, x), shape, (-x).below(0.0), x.builder.constant(f64::INFINITY))
}

fn beta_logit<'g>(a: Expr<'g>, b: Expr<'g>, logit: Expr<'g>) -> Expr<'g> {
    let limit = |end: f64| logit.abs().below(f64::INFINITY).select(end, logit);
    let usual = or_at_zero(special::beta_logit(a, b, logit), a, (-b).below(0.0), limit(f64::INFINITY));
    or_at_zero(usual, b, (-a).below(0.0), limit(f64::NEG_INFINITY))
}

pub fn names<'a>() -> impl Iterator<Item = &'a str> {
    FUNCTIONS
        .iter()
        .map(|function| function.0)
        .chain(REDUCTIONS.iter().copied())
        .chain(OF_ARRAYS.iter().map(|own| own.0))
}

/// Our name for a function typed in any letter case or under another language's name.
pub fn canonical(typed: &str) -> Option<&'static str> {
    let alias = ALIASES.iter().find(|alias| alias.0.eq_ignore_ascii_case(typed)).map(|alias| alias.1);
    alias.or_else(|| names().find(|name| name.eq_ignore_ascii_case(typed)))
}

pub fn is_function(name: &str) -> bool {
    canonical(name).is_some()
}

pub fn is_comparison(sign: &str) -> bool {
    sign.contains(['<', '>', '='])
}

pub fn operator<'g>(sign: &str, a: Expr<'g>, b: Expr<'g>) -> Expr<'g> {
    match sign {
        "+" => a + b,
        "-" => a - b,
        "*" => a * b,
        "/" => a / b,
        "^" => a.pow(b),
        "<" => a.less(b),
        "<=" => a.at_most(b),
        ">" => b.less(a),
        ">=" => b.at_most(a),
        "==" => a.equals(b),
        "!=" => 1.0 - a.equals(b),
        "and" => a.truth() * b.truth(),
        _ => a.truth().max(b.truth()),
    }
}
