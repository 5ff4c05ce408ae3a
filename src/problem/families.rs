//! The distributions that are known by both tails of their cumulative function.
//!
//! A count k stands for the stretch from k to k + 1, so that a sum is an integral like any other.

use std::f64::consts::PI;

use crate::graph::{Expr, Op, Unit, special};

#[derive(Clone, Copy)]
pub enum Family<'g> {
    Beta { a: Expr<'g>, b: Expr<'g> },
    Gamma { shape: Expr<'g>, scale: Expr<'g> },
    Weibull { shape: Expr<'g>, scale: Expr<'g> },
    Gumbel { mode: Expr<'g>, scale: Expr<'g> },
    Student { nu: Expr<'g>, centre: Expr<'g>, scale: Expr<'g> },
    Laplace { centre: Expr<'g>, scale: Expr<'g> },
    Logistic { centre: Expr<'g>, scale: Expr<'g> },
    Pareto { shape: Expr<'g>, low: Expr<'g> },
    TruncatedNormal { mean: Expr<'g>, sigma: Expr<'g>, ends: [Expr<'g>; 2] },
    Poisson { mean: Expr<'g> },
    Binomial { trials: Expr<'g>, p: Expr<'g> },
}

pub fn is_positive(x: Expr<'_>) -> Expr<'_> {
    x.above(0.0) * x.less(f64::INFINITY)
}

fn of_logit(logit: Expr<'_>) -> Unit<'_> {
    Unit { value: logit.expit(), complement: (-logit).expit() }
}

/// The probability whose complement is exp(−this).
fn of_hazard(hazard: Expr<'_>) -> Unit<'_> {
    Unit { value: -(-hazard).expm1(), complement: (-hazard).exp() }
}

/// Of a symmetric distribution at `z`, from the tail beyond it.
fn of_tail<'g>(z: Expr<'g>, tail: Expr<'g>) -> Unit<'g> {
    Unit { value: z.below(0.0).select(tail, 1.0 - tail), complement: z.below(0.0).select(1.0 - tail, tail) }
}

/// The normal probability between two scores, from the tail that keeps its digits.
fn normal_mass<'g>(low: Expr<'g>, high: Expr<'g>) -> Expr<'g> {
    low.below(0.0).select(high.normal_cdf() - low.normal_cdf(), (-low).normal_cdf() - (-high).normal_cdf())
}

impl<'g> Family<'g> {
    pub fn is_discrete(self) -> bool {
        matches!(self, Self::Poisson { .. } | Self::Binomial { .. })
    }

    /// What its parameters must satisfy, as an expression and in words.
    pub fn condition(self) -> (Expr<'g>, &'static str) {
        match self {
            Self::Beta { a, b } => (is_positive(a) * is_positive(b), "beta needs positive a and b"),
            Self::Gamma { shape, scale } | Self::Weibull { shape, scale } => {
                (is_positive(shape) * is_positive(scale), "the shape and the scale must be positive")
            }
            Self::Gumbel { scale, .. } | Self::Laplace { scale, .. } | Self::Logistic { scale, .. } => {
                (is_positive(scale), "the scale must be positive")
            }
            Self::Student { nu, scale, .. } => {
                (is_positive(nu) * is_positive(scale), "nu and any scale must be positive")
            }
            Self::Pareto { shape, low } => {
                (is_positive(shape) * is_positive(low), "pareto needs a positive shape and low")
            }
            Self::TruncatedNormal { mean, sigma, ends } => (
                is_positive(sigma) * normal_mass((ends[0] - mean) / sigma, (ends[1] - mean) / sigma).above(0.0),
                "truncnormal needs a positive sigma and low < high, within 37 sigma of the mean",
            ),
            Self::Poisson { mean } => (mean.less(f64::INFINITY) * (1.0 - mean.less(0.0)), "the mean must be 0 or more"),
            Self::Binomial { trials, p } => (
                trials.floor().max(0.0).equals(trials) * trials.less(f64::INFINITY) * p.clamp(0.0, 1.0).equals(p),
                "p must lie from 0 to 1, and any n must be a whole number from 0",
            ),
        }
    }

    pub fn support(self) -> [Expr<'g>; 2] {
        let ends = |like: Expr<'g>, ends: [f64; 2]| ends.map(|end| like.builder.constant(end));
        match self {
            Self::Beta { a, .. } => ends(a, [0.0, 1.0]),
            Self::Gamma { scale, .. } | Self::Weibull { scale, .. } | Self::Poisson { mean: scale } => {
                ends(scale, [0.0, f64::INFINITY])
            }
            Self::Gumbel { scale, .. }
            | Self::Student { scale, .. }
            | Self::Laplace { scale, .. }
            | Self::Logistic { scale, .. } => ends(scale, [f64::NEG_INFINITY, f64::INFINITY]),
            Self::Pareto { low, .. } => [low, low.builder.constant(f64::INFINITY)],
            Self::TruncatedNormal { ends, .. } => ends,
            Self::Binomial { trials, .. } => [trials.builder.constant(0.0), trials + 1.0],
        }
    }

    /// The probability below `x`, which is in the support.
    pub fn cumulative(self, x: Expr<'g>) -> Unit<'g> {
        match self {
            Self::Beta { a, b } => of_logit(special::beta_logit(a, b, x.as_unit().logit())),
            Self::Gamma { shape, scale } => of_logit(special::gamma_logit(shape, x / scale)),
            Self::Weibull { shape, scale } => of_hazard((x / scale).pow(shape)),
            Self::Gumbel { mode, scale } => of_hazard(((mode - x) / scale).exp()).mirrored(),
            Self::Student { nu, centre, scale } => {
                let (t, half) = ((x - centre) / scale, x.builder.constant(0.5));
                of_tail(t, 0.5 * special::beta_logit(0.5 * nu, half, nu.log() - 2.0 * t.abs().log()).expit())
            }
            Self::Laplace { centre, scale } => of_tail(x - centre, 0.5 * (-(x - centre).abs() / scale).exp()),
            Self::Logistic { centre, scale } => of_logit((x - centre) / scale),
            Self::Pareto { shape, low } => of_hazard(shape * (x / low).log()),
            Self::TruncatedNormal { mean, sigma, ends } => {
                let [low, z, high] = [ends[0], x, ends[1]].map(|own| (own - mean) / sigma);
                let whole = normal_mass(low, high);
                Unit { value: normal_mass(low, z) / whole, complement: normal_mass(z, high) / whole }
            }
            Self::Poisson { mean } => {
                let logit = x.less(f64::INFINITY).select(-special::gamma_logit(x, mean), f64::INFINITY);
                of_logit(x.above(0.0).select(logit, f64::NEG_INFINITY))
            }
            Self::Binomial { trials, p } => {
                let logit = -special::beta_logit(x, trials - x + 1.0, p.as_unit().logit());
                of_logit(x.above(0.0).select(x.at_most(trials).select(logit, f64::INFINITY), f64::NEG_INFINITY))
            }
        }
    }

    /// Those of f64 that a mean under it may be off by. With a tiny shape its quantile is a very high power.
    pub fn roundings(self) -> f64 {
        let power = |shape: Expr| shape.as_constant().map_or(0.0, f64::recip);
        match self {
            Self::Beta { a, b } => power(a).max(power(b)),
            Self::Gamma { shape, .. } => power(shape),
            _ => 0.0,
        }
    }

    /// At an open probability.
    pub fn quantile(self, p: Unit<'g>) -> Expr<'g> {
        let (is_lower, tail) = (p.value.below(p.complement), p.value.min(p.complement));
        let hazard = |p: Unit<'g>| p.value.below(0.5).select(-(-p.value).log1p(), -p.complement.log());
        match self {
            Self::Beta { a, b } => special::beta_quantile(a, b, p.logit()).expit(),
            Self::Gamma { shape, scale } => special::gamma_quantile(shape, p.logit()) * scale,
            Self::Weibull { shape, scale } => (hazard(p).log() / shape).exp() * scale,
            Self::Gumbel { mode, scale } => mode - hazard(p.mirrored()).log() * scale,
            Self::Student { nu, centre, scale } => {
                let both = Unit { value: 2.0 * tail, complement: (p.value - p.complement).abs().max(nu.tiny()) };
                let size = (-0.5 * special::beta_quantile(0.5 * nu, nu.builder.constant(0.5), both.logit())).exp();
                is_lower.select(-size, size) * (nu.sqrt() * scale) + centre
            }
            Self::Laplace { centre, scale } => (2.0 * tail).log() * is_lower.select(scale, -scale) + centre,
            Self::Logistic { centre, scale } => p.logit() * scale + centre,
            Self::Pareto { shape, low } => (hazard(p) / shape).exp() * low,
            Self::TruncatedNormal { mean, sigma, ends } => {
                let [low, high] = ends.map(|own| (own - mean) / sigma);
                let (mass, [before, after]) = (normal_mass(low, high), [low.normal_cdf(), (-high).normal_cdf()]);
                Unit { value: p.value * mass + before, complement: p.complement * mass + after }.normal_quantile()
                    * sigma
                    + mean
            }
            Self::Poisson { mean } => special::poisson_quantile(mean, p.logit()) + 0.5,
            Self::Binomial { trials, p: chance } if trials.as_constant() == Some(1.0) => {
                p.complement.less(chance) + 0.5
            }
            Self::Binomial { trials, p: chance } => special::binomial_quantile(trials, chance, p.logit()) + 0.5,
        }
    }

    /// The quantile less each end of the support, where the subtraction would lose digits that are known.
    pub fn offsets(self, p: Unit<'g>) -> [Option<Expr<'g>>; 2] {
        match self {
            Self::Beta { a, b } => [Some(self.quantile(p)), Some(-(-special::beta_quantile(a, b, p.logit())).expit())],
            Self::Pareto { shape, low } => [Some((-p.mirrored().log() / shape).expm1() * low), None],
            _ => [None; 2],
        }
    }

    /// For `x` in the support.
    pub fn density(self, x: Expr<'g>) -> Expr<'g> {
        let k = x.floor();
        match self {
            Self::Beta { a, b } => {
                ((a - 1.0).weigh(x.log()) + (b - 1.0).weigh((1.0 - x).log()) - special::log_beta(a, b)).exp()
            }
            Self::Gamma { shape, scale } => {
                special::log_gamma_term(shape, (x / (scale * (shape + 1.0))).log()).exp() * shape / x
            }
            Self::Weibull { shape, scale } => {
                let log = (x / scale).log();
                ((shape - 1.0).weigh(log) - (shape * log).exp()).exp() * (shape / scale)
            }
            Self::Gumbel { mode, scale } => ((mode - x) / scale - ((mode - x) / scale).exp()).exp() / scale,
            Self::Student { nu, centre, scale } => {
                let log = -0.5 * (nu + 1.0) * (((x - centre) / scale).square() / nu).log1p();
                (log - special::log_beta(0.5 * nu, nu.builder.constant(0.5))).exp() / (nu.sqrt() * scale)
            }
            Self::Laplace { centre, scale } => (-(x - centre).abs() / scale).exp() * (0.5 / scale),
            Self::Logistic { centre, scale } => 0.25 / scale / (0.5 * (x - centre) / scale).map(Op::Cosh).square(),
            Self::Pareto { shape, low } => (-shape * (x / low).log()).exp() * shape / x,
            Self::TruncatedNormal { mean, sigma, ends } => {
                let mass = normal_mass((ends[0] - mean) / sigma, (ends[1] - mean) / sigma);
                (-0.5 * ((x - mean) / sigma).square() - mass.log()).exp() / (sigma * (2.0 * PI).sqrt())
            }
            Self::Poisson { mean } => special::log_gamma_term(k, (mean / (k + 1.0)).log()).exp(),
            Self::Binomial { trials, p } => {
                let inner = special::log_beta_term(k, trials - k + 1.0, p.as_unit().logit()).exp() / (1.0 - p);
                p.equals(1.0).select(k.equals(trials), inner)
            }
        }
    }
}
