//! Continuous distributions, with both tails in closed form.

use std::f64::consts::PI;

use libm::tgamma;

use super::random::Random;
use super::special::{gamma_tails, normal_above};
use super::text::{list, minus, number, rounded, ten_to};

/// The arguments are those of the formula language.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Law {
    Normal(f64, f64),
    Exponential(f64),
    Gamma(f64, f64),
    Lognormal(f64, f64),
    Weibull(f64, f64),
    Cauchy(f64, f64),
    Laplace(f64, f64),
    Logistic(f64, f64),
    Gumbel(f64, f64),
    Pareto(f64, f64),
    /// Its second argument is 2.
    Beta(f64),
    /// The chance below t is (t/end)^power, as for the radius in a ball. It is never a variable's law.
    Radius {
        power: f64,
        end: f64,
    },
    /// Half a standard normal and half a normal of this mean and σ. It is only ever a weight.
    TwoModes(f64, f64),
}

pub const STANDARD: Law = Law::Normal(0.0, 1.0);
/// Under a gamma or beta law with a smaller shape, most draws are too small to matter.
const SKEWED: f64 = 0.05;

impl Law {
    pub fn draw(random: &mut Random) -> Self {
        let (centre, scale, shape) = (random.typed(-3.0, 9.0), random.typed(0.3, 3.0), random.typed(0.7, 5.0));
        let tiny = rounded(ten_to(random.between(-6.0, -1.5)), 1);
        random.weighted(&[
            (16, STANDARD),
            (5, Self::Normal(centre, scale)),
            (5, Self::Exponential(scale)),
            (2, Self::Gamma(shape, scale)),
            (2, Self::Lognormal(0.0, rounded(scale / 3.0, 1))),
            (2, Self::Weibull(shape, scale)),
            (1, Self::Cauchy(centre, scale)),
            (1, Self::Laplace(centre, scale)),
            (1, Self::Logistic(centre, scale)),
            (1, Self::Gumbel(centre, scale)),
            (1, Self::Pareto(rounded(shape + 2.0, 2), scale)),
            (2, Self::Beta(shape)),
            (2, Self::Beta(tiny)),
            (1, Self::Gamma(tiny, scale)),
        ])
    }

    /// A law that [`Self::weight`] can write out.
    pub fn draw_weight(random: &mut Random) -> Self {
        let (centre, scale) = (random.typed(-3.0, 30.0), rounded(ten_to(random.between(-2.0, 0.5)), 1));
        let shape = random.pick(&[2.0, 3.0, 5.0]);
        random.weighted(&[
            (5, STANDARD),
            (3, Self::Normal(centre, scale)),
            (2, Self::Exponential(shape)),
            (1, Self::Gamma(shape, scale)),
            (1, Self::Laplace(centre, scale)),
            (1, Self::Beta(shape)),
            (2, Self::TwoModes(centre, scale)),
        ])
    }

    pub fn text(self) -> String {
        let (name, arguments) = match self {
            Self::Normal(a, b) => ("normal", vec![a, b]),
            Self::Exponential(rate) => ("exponential", vec![rate]),
            Self::Gamma(a, b) => ("gamma", vec![a, b]),
            Self::Lognormal(a, b) => ("lognormal", vec![a, b]),
            Self::Weibull(a, b) => ("weibull", vec![a, b]),
            Self::Cauchy(a, b) => ("cauchy", vec![a, b]),
            Self::Laplace(a, b) => ("laplace", vec![a, b]),
            Self::Logistic(a, b) => ("logistic", vec![a, b]),
            Self::Gumbel(a, b) => ("gumbel", vec![a, b]),
            Self::Pareto(a, b) => ("pareto", vec![a, b]),
            Self::Beta(shape) => ("beta", vec![shape, 2.0]),
            Self::Radius { .. } | Self::TwoModes(..) => unreachable!("no variable has this law"),
        };
        format!("{name}({})", list(&arguments))
    }

    /// The logarithm of its density at `@`, up to a constant.
    pub fn weight(self) -> String {
        let bell = |mean: f64, sigma: f64| format!("-({}/{})^2/2", minus("@", mean), number(sigma));
        match self {
            STANDARD => "-@^2/2".into(),
            Self::Normal(mean, sigma) => bell(mean, sigma),
            Self::Exponential(rate) => format!("-{rate}*@"),
            Self::Gamma(shape, scale) => format!("{}*log(@)-@/{scale}", shape - 1.0),
            Self::Laplace(centre, scale) => format!("-abs({})/{scale}", minus("@", centre)),
            Self::Beta(shape) => format!("{}*log(@)+log(1-@)", shape - 1.0),
            Self::TwoModes(mean, sigma) => format!("log(exp(-@^2/2)+exp({})/{sigma})", bell(mean, sigma)),
            _ => unreachable!("this law is not drawn as a weight"),
        }
    }

    pub fn is_skewed(self) -> bool {
        matches!(self, Self::Beta(shape) | Self::Gamma(shape, _) if shape < SKEWED)
    }

    pub fn support(self) -> [f64; 2] {
        match self {
            Self::Exponential(_) | Self::Gamma(..) | Self::Lognormal(..) | Self::Weibull(..) => [0.0, f64::INFINITY],
            Self::Pareto(_, low) => [low, f64::INFINITY],
            Self::Beta(_) => [0.0, 1.0],
            Self::Radius { end, .. } => [0.0, end],
            _ => [f64::NEG_INFINITY, f64::INFINITY],
        }
    }

    /// The chances below and above `t`. The smaller keeps its digits.
    pub fn tails(self, t: f64) -> [f64; 2] {
        let [low, high] = self.support();
        if t <= low || t >= high {
            return [f64::from(t >= high), f64::from(t <= low)];
        }
        let normal = |sigmas: f64| [normal_above(-sigmas), normal_above(sigmas)];
        let of_log_above = |log: f64| [-log.exp_m1(), log.exp()];
        let of_log_below = |log: f64| [log.exp(), -log.exp_m1()];
        let symmetric = |z: f64, above: fn(f64) -> f64| [above(-z), above(z)];
        match self {
            Self::Normal(mean, sigma) => normal((t - mean) / sigma),
            Self::Exponential(rate) => of_log_above(-rate * t),
            Self::Gamma(shape, scale) => gamma_tails(shape, t / scale),
            Self::Lognormal(mu, sigma) => normal((t.ln() - mu) / sigma),
            Self::Weibull(shape, scale) => of_log_above(-(t / scale).powf(shape)),
            Self::Cauchy(centre, scale) => symmetric((t - centre) / scale, |z| 1.0_f64.atan2(z) / PI),
            Self::Laplace(centre, scale) => {
                symmetric((t - centre) / scale, |z| if z > 0.0 { 0.5 * (-z).exp() } else { 1.0 - 0.5 * z.exp() })
            }
            Self::Logistic(centre, scale) => symmetric((t - centre) / scale, |z| 1.0 / (1.0 + z.exp())),
            Self::Gumbel(mode, scale) => of_log_below(-((mode - t) / scale).exp()),
            Self::Pareto(shape, low) => of_log_above(-shape * (t / low).ln()),
            Self::Beta(shape) => of_log_below(shape * t.ln() + (shape * (1.0 - t)).ln_1p()),
            Self::Radius { power, end } => of_log_below(power * (t / end).ln()),
            Self::TwoModes(mean, sigma) => {
                [0, 1].map(|side| (normal(t)[side] + normal((t - mean) / sigma)[side]) / 2.0)
            }
        }
    }

    pub fn between(self, low: f64, high: f64) -> f64 {
        let (from, to) = (self.tails(low), self.tails(high.max(low)));
        if to[0] < from[1] { to[0] - from[0] } else { from[1] - to[1] }
    }

    /// A number of few digits with about this chance below it (`side` 0) or above it (`side` 1).
    pub fn cut(self, side: usize, chance: f64) -> f64 {
        // The bisection is of asinh, which reaches 1e-30 and 1e30 alike.
        let at = |position: f64| 1e-30 * position.sinh();
        let (mut low, mut high) = (-140.0, 140.0);
        for _ in 0..60 {
            let middle = (low + high) / 2.0;
            if (self.tails(at(middle))[side] < chance) == (side == 0) {
                low = middle;
            } else {
                high = middle;
            }
        }
        let is_near = |cut: &f64| (self.tails(*cut)[side] / chance - 1.0).abs() < 0.2;
        (2..16).map(|digits| rounded(at(low), digits)).find(is_near).unwrap_or(at(low))
    }

    /// The mean of the first or second power, where it is finite and simple.
    pub fn moment(self, order: i32) -> Option<f64> {
        let k = f64::from(order);
        let of_variance = |mean: f64, variance: f64| if order == 1 { mean } else { mean * mean + variance };
        let rising = |from: f64| if order == 1 { from } else { from * (from + 1.0) };
        Some(match self {
            Self::Normal(mean, sigma) => of_variance(mean, sigma * sigma),
            Self::Exponential(rate) => rising(1.0) / rate.powi(order),
            Self::Gamma(shape, scale) => rising(shape) * scale.powi(order),
            Self::Lognormal(mu, sigma) => (k * mu + (k * sigma).powi(2) / 2.0).exp(),
            Self::Weibull(shape, scale) => tgamma(1.0 + k / shape) * scale.powi(order),
            Self::Cauchy(..) => return None,
            Self::Laplace(centre, scale) => of_variance(centre, 2.0 * scale * scale),
            Self::Logistic(centre, scale) => of_variance(centre, (PI * scale).powi(2) / 3.0),
            Self::Gumbel(mode, scale) => of_variance(mode + EULER * scale, (PI * scale).powi(2) / 6.0),
            Self::Pareto(shape, low) => shape / (shape - k) * low.powi(order),
            Self::Beta(shape) => rising(shape) / rising(shape + 2.0),
            Self::Radius { power, end } => power / (power + k) * end.powi(order),
            Self::TwoModes(mean, sigma) => (of_variance(0.0, 1.0) + of_variance(mean, sigma * sigma)) / 2.0,
        })
    }
}

const EULER: f64 = 0.577_215_664_901_532_9;
