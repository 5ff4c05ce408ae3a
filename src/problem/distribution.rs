//! The named distributions.

use std::f64::consts::PI;

use super::families::{Family, is_positive as positive};
use crate::error::unknown_word;
use crate::formula::{Ast, Kind, Mistake, Parsed, Scope};
use crate::graph::{Expr, Op, Unit};

#[derive(Clone, Copy)]
pub enum Distribution<'g> {
    Uniform {
        low: Expr<'g>,
        high: Expr<'g>,
    },
    /// A negative `scale` counts from the upper tail, where the distribution function would round to 1.
    Normal {
        mean: Expr<'g>,
        scale: Expr<'g>,
    },
    LogNormal {
        mean: Expr<'g>,
        scale: Expr<'g>,
    },
    /// Counts from the upper tail.
    Exponential {
        rate: Expr<'g>,
    },
    Cauchy {
        centre: Expr<'g>,
        scale: Expr<'g>,
    },
    Triangular {
        low: Expr<'g>,
        mode: Expr<'g>,
        high: Expr<'g>,
    },
    Power {
        k: Expr<'g>,
    },
    /// It counts from the upper tail where the second is not 0.
    Family(Family<'g>, Expr<'g>),
}

/// Each one's arguments, and the defaults of those that may be left out.
const FORMS: &[(&str, &str, &[f64])] = &[
    ("uniform", "low, high", &[0.0, 1.0]),
    ("normal", "mean, sigma", &[0.0, 1.0]),
    ("lognormal", "mu, sigma", &[0.0, 1.0]),
    ("exponential", "rate", &[1.0]),
    ("cauchy", "centre, scale", &[0.0, 1.0]),
    ("triangular", "low, mode, high", &[]),
    ("power", "k", &[]),
    ("beta", "a, b", &[]),
    ("gamma", "shape, scale", &[]),
    ("weibull", "shape, scale", &[]),
    ("gumbel", "mode, scale", &[0.0, 1.0]),
    ("student", "nu", &[]),
    ("chisquare", "k", &[]),
    ("laplace", "centre, scale", &[0.0, 1.0]),
    ("logistic", "centre, scale", &[0.0, 1.0]),
    ("pareto", "shape, low", &[]),
    ("truncnormal", "mean, sigma, low, high", &[]),
    ("poisson", "mean", &[]),
    ("bernoulli", "p", &[]),
    ("binomial", "n, p", &[]),
];

/// The value of `ast` for one element of an array of `count` variables.
pub fn element<'g>(scope: &mut Scope<'g>, ast: &Ast, (index, count): (usize, usize)) -> Parsed<Expr<'g>> {
    if let Kind::Array(items) = &ast.kind
        && items.len() == count
    {
        return scope.scalar(&items[index]);
    }
    let value = scope.value(ast)?;
    let fault = match (value.shape(), value.is_complex()) {
        (_, true) => "this must be real".into(),
        ([] | [1], _) => return Ok(value.cells()[0].re),
        (&[length], _) if length == count => return Ok(value.at(&[scope.builder.constant(index as f64)]).re),
        (&[length], _) => format!("this has {length} elements, but the variable has {count}"),
        _ => format!("this is {}, where a number or an array belongs", value.described()),
    };
    Err(Mistake::new(fault, &ast.span))
}

/// How far a triangular quantile is from one end, where the mode is `near` from that end and `far` from the other.
fn rise<'g>(p: Unit<'g>, near: Expr<'g>, far: Expr<'g>) -> Expr<'g> {
    let width = near + far;
    let past_the_mode = width * (near + p.value * far) / (width + (p.complement * (width * far)).sqrt());
    p.value.smaller(near / width).select((p.value * (width * near)).sqrt(), past_the_mode)
}

fn turned<'g>(p: Unit<'g>, is_upper: Expr<'g>) -> Unit<'g> {
    Unit { value: is_upper.select(p.complement, p.value), complement: is_upper.select(p.value, p.complement) }
}

/// A shape that depends on parameters alone is built in, since its quantiles can then be fitted.
fn family<'g>(scope: &mut Scope<'g>, name: &str, values: &[Expr<'g>]) -> Option<Family<'g>> {
    let [zero, one, two] = [0.0, 1.0, 2.0].map(|value| scope.builder.constant(value));
    Some(match (name, values) {
        ("beta", &[a, b]) => Family::Beta { a: scope.settled_if_free(a), b: scope.settled_if_free(b) },
        ("gamma", &[shape, scale]) => Family::Gamma { shape: scope.settled_if_free(shape), scale },
        ("chisquare", &[k]) => Family::Gamma { shape: scope.settled_if_free(0.5 * k), scale: two },
        ("weibull", &[shape, scale]) => Family::Weibull { shape, scale },
        ("gumbel", &[mode, scale]) => Family::Gumbel { mode, scale },
        ("student", &[nu]) => Family::Student { nu: scope.settled_if_free(nu), centre: zero, scale: one },
        ("student", &[nu, centre, scale]) => Family::Student { nu: scope.settled_if_free(nu), centre, scale },
        ("laplace", &[centre, scale]) => Family::Laplace { centre, scale },
        ("logistic", &[centre, scale]) => Family::Logistic { centre, scale },
        ("pareto", &[shape, low]) => Family::Pareto { shape, low },
        ("truncnormal", &[mean, sigma, low, high]) => {
            let ends = [low, high].map(|end| if scope.peek(end, &[]).is_infinite() { scope.settled(end) } else { end });
            Family::TruncatedNormal { mean, sigma, ends }
        }
        ("poisson", &[mean]) => Family::Poisson { mean: scope.settled_if_free(mean) },
        ("bernoulli", &[p]) => Family::Binomial { trials: one, p },
        ("binomial", &[trials, p]) => Family::Binomial { trials: scope.settled(trials), p: scope.settled_if_free(p) },
        _ => return None,
    })
}

impl<'g> Distribution<'g> {
    pub fn lower(scope: &mut Scope<'g>, ast: &Ast, position: (usize, usize)) -> Parsed<Self> {
        let (name, args) = match &ast.kind {
            Kind::Call(name, args) => (name, &args[..]),
            Kind::Name(name) => (name, &[][..]),
            _ => return Err(Mistake::new("expected a distribution", &ast.span).help("as in `normal(0,1)`")),
        };
        let Some(&(name, parameters, defaults)) = FORMS.iter().find(|form| form.0.eq_ignore_ascii_case(name)) else {
            let names: Vec<&str> = FORMS.iter().map(|form| form.0).collect();
            return Err(Mistake::new(unknown_word("distribution", name, &names), &ast.span));
        };
        let mut values = args.iter().map(|arg| element(scope, arg, position)).collect::<Parsed<Vec<_>>>()?;
        if values.is_empty() {
            values.extend(defaults.iter().map(|&default| scope.builder.constant(default)));
        }
        Ok(match (name, &values[..]) {
            ("uniform", &[low, high]) => Self::Uniform { low, high },
            ("normal", &[mean, scale]) => Self::Normal { mean, scale },
            ("lognormal", &[mean, scale]) => Self::LogNormal { mean, scale },
            ("exponential", &[rate]) => Self::Exponential { rate },
            ("cauchy", &[centre, scale]) => Self::Cauchy { centre, scale },
            ("triangular", &[low, mode, high]) => Self::Triangular { low, mode, high },
            ("power", &[k]) => Self::Power { k },
            _ => {
                let wrong = || {
                    Mistake::new("wrong number of arguments", &ast.span).help(format!("write `{name}({parameters})`"))
                };
                Self::Family(family(scope, name, &values).ok_or_else(wrong)?, scope.builder.constant(0.0))
            }
        })
    }

    pub fn is_discrete(self) -> bool {
        matches!(self, Self::Family(family, _) if family.is_discrete())
    }

    /// Whether its quantile is made of pieces that meet in a jump, or with unlike bends.
    pub fn has_joints(self) -> bool {
        match self {
            Self::Family(Family::Binomial { trials, .. }, _) => trials.as_constant() == Some(1.0),
            own => matches!(own, Self::Triangular { .. } | Self::Family(Family::Laplace { .. }, _)),
        }
    }

    /// What its parameters must satisfy, as an expression and in words.
    pub fn condition(self) -> (Expr<'g>, &'static str) {
        match self {
            Self::Family(family, _) => family.condition(),
            Self::Uniform { low, high } => (positive(high - low), "uniform needs finite low < high"),
            Self::Normal { scale, .. } | Self::LogNormal { scale, .. } => (positive(scale), "sigma must be positive"),
            Self::Exponential { rate } => (positive(rate), "the rate must be positive"),
            Self::Cauchy { scale, .. } => (positive(scale), "the scale must be positive"),
            Self::Triangular { low, mode, high } => (
                positive(high - low) * low.at_most(mode) * mode.at_most(high),
                "triangular needs low <= mode <= high and low < high",
            ),
            Self::Power { k } => (positive(k + 1.0), "power needs k > -1"),
        }
    }

    pub fn support(self) -> [Expr<'g>; 2] {
        let ends = |like: Expr<'g>, ends: [f64; 2]| ends.map(|end| like.builder.constant(end));
        match self {
            Self::Uniform { low, high } | Self::Triangular { low, high, .. } => [low, high],
            Self::Normal { scale, .. } | Self::Cauchy { scale, .. } => ends(scale, [f64::NEG_INFINITY, f64::INFINITY]),
            Self::LogNormal { scale, .. } | Self::Exponential { rate: scale } => ends(scale, [0.0, f64::INFINITY]),
            Self::Power { k } => ends(k, [0.0, 1.0]),
            Self::Family(family, _) => family.support(),
        }
    }

    /// The same distribution, counted from whichever tail keeps the digits of what lies above `low`.
    pub fn facing(self, low: Expr<'g>) -> Self {
        match self {
            Self::Normal { mean, scale } => Self::Normal { mean, scale: low.above(mean).select(-scale, scale) },
            Self::LogNormal { mean, scale } => {
                Self::LogNormal { mean, scale: low.above(mean.exp()).select(-scale, scale) }
            }
            Self::Family(family, _) => {
                let [from, to] = family.support();
                Self::Family(family, family.cumulative(low.clamp(from, to)).value.above(0.5))
            }
            other => other,
        }
    }

    /// The probability between `x`, which is in the support, and the end that `quantile` counts from.
    pub fn cumulative(self, x: Expr<'g>) -> Expr<'g> {
        match self {
            Self::Uniform { low, high } => (x - low) / (high - low),
            Self::Normal { mean, scale } => ((x - mean) / scale).normal_cdf(),
            Self::LogNormal { mean, scale } => ((x.log() - mean) / scale).normal_cdf(),
            Self::Exponential { rate } => (-rate * x).exp(),
            Self::Cauchy { centre, scale } => 0.5 + ((x - centre) / scale).map(Op::Atan) / PI,
            Self::Triangular { low, mode, high } => {
                let rising = (x - low).square() / ((high - low) * (mode - low));
                let falling = 1.0 - (high - x).square() / ((high - low) * (high - mode));
                x.less(mode).select(rising, x.less(high).select(falling, 1.0))
            }
            Self::Power { k } => x.pow(k + 1.0),
            Self::Family(family, is_upper) => turned(family.cumulative(x), is_upper).value,
        }
    }

    /// At an open probability.
    pub fn quantile(self, p: Unit<'g>) -> Expr<'g> {
        match self {
            Self::Uniform { low, high } => p.value * (high - low) + low,
            Self::Normal { mean, scale } => p.normal_quantile() * scale + mean,
            Self::LogNormal { mean, scale } => (p.normal_quantile() * scale + mean).exp(),
            Self::Exponential { rate } => p.log() * (-1.0 / rate),
            Self::Cauchy { centre, scale } => {
                centre - scale * ((PI * p.value).cos() / (PI * p.value.min(p.complement)).sin())
            }
            Self::Triangular { low, mode, high } => low + rise(p, mode - low, high - mode),
            Self::Power { k } => p.value.pow(1.0 / (k + 1.0)),
            Self::Family(family, is_upper) => family.quantile(turned(p, is_upper)),
        }
    }

    /// The quantile less each end of a finite support.
    pub fn offsets(self, p: Unit<'g>) -> [Option<Expr<'g>>; 2] {
        let offsets = match self {
            Self::Uniform { low, high } => [p.value * (high - low), p.complement * (low - high)],
            Self::Triangular { low, mode, high } => {
                [rise(p, mode - low, high - mode), -rise(p.mirrored(), high - mode, mode - low)]
            }
            Self::Power { k } => [self.quantile(p), (p.log() * (1.0 / (k + 1.0))).map(Op::Expm1)],
            Self::Family(family, is_upper) => return family.offsets(turned(p, is_upper)),
            _ => return [None; 2],
        };
        offsets.map(Some)
    }

    /// For `x` in the support.
    pub fn density(self, x: Expr<'g>) -> Expr<'g> {
        let bell = |z: Expr<'g>, scale: Expr<'g>| {
            ((z / scale).square() * -0.5).exp() * (1.0 / (scale.abs() * (2.0 * PI).sqrt()))
        };
        match self {
            Self::Uniform { low, high } => 1.0 / (high - low),
            Self::Normal { mean, scale } => bell(x - mean, scale),
            Self::LogNormal { mean, scale } => bell(x.log() - mean, scale) / x,
            Self::Exponential { rate } => rate * (-rate * x).exp(),
            Self::Cauchy { centre, scale } => (scale / PI) / (scale.square() + (x - centre).square()),
            Self::Triangular { low, mode, high } => {
                x.less(mode).select((x - low) / (mode - low), x.above(mode).select((high - x) / (high - mode), 1.0))
                    * (2.0 / (high - low))
            }
            Self::Power { k } => (k + 1.0) * x.pow(k),
            Self::Family(family, _) => family.density(x),
        }
    }
}
