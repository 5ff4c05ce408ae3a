//! The functions and operators of the formula language, on single numbers.

use std::f64::consts::{LOG2_E, LOG10_E};

use crate::graph::{Expr, Op};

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
    ("abs", 1, |a| a[0].abs()),
    ("sign", 1, |a| a[0].sign()),
    ("floor", 1, |a| a[0].floor()),
    ("ceil", 1, |a| -(-a[0]).floor()),
    ("erf", 1, |a| a[0].map(Op::Erf)),
    ("erfc", 1, |a| a[0].map(Op::Erfc)),
    ("gamma", 1, |a| a[0].map(Op::Gamma)),
    ("lgamma", 1, |a| a[0].map(Op::LogGamma)),
    ("normcdf", 1, |a| a[0].normal_cdf()),
    ("norminv", 1, |a| a[0].as_unit().normal_quantile()),
    ("if", 3, |a| a[0].select(a[1], a[2])),
];

pub const REDUCTIONS: &[&str] = &["sum", "prod", "mean", "min", "max", "norm", "cumsum"];

/// What other languages call our functions.
const ALIASES: &[(&str, &str)] = &[
    ("arcsin", "asin"),
    ("arccos", "acos"),
    ("arctan", "atan"),
    ("arctan2", "atan2"),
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

pub fn names<'a>() -> impl Iterator<Item = &'a str> {
    FUNCTIONS.iter().map(|function| function.0).chain(REDUCTIONS.iter().copied())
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
