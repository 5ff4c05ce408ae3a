//! The special functions as formulas and distributions use them: at any argument, and fitted where only one varies.

use std::collections::HashMap;
use std::f64::consts::FRAC_2_PI;
use std::sync::{Arc, LazyLock, Mutex, PoisonError};

use super::bessel::Saddle;
use super::definitions::{Template, value};
use super::quadrature::Effort;
use crate::graph::{Expr, Op, Precision, Special, piecewise};

/// A logarithm or a logit of any number in f64 is within this.
const LOG_RANGE: f64 = 700.0;
/// A sweep over a shape or an order makes a fit for each of its points.
const CACHED: usize = 1024;
/// A count with a larger deviation has too long a table, of 75 deviations.
const MOST_DEVIATION: f64 = 100.0;
/// Within this of 0, so many terms of a series have all the digits of f64.
const NEAR: f64 = 0.25;
const NEAR_TERMS: u32 = 7;

fn special<'g>(special: Special, args: &[Expr<'g>]) -> Expr<'g> {
    args[0].builder.apply(Op::Special(special), args)
}

/// From 0 outwards in doubling steps, to these ends.
fn doubling_edges(low: f64, high: f64) -> Vec<f64> {
    let side = |end: f64| (0..).map(|bit| f64::from(1 << bit)).take_while(move |edge| 1.5 * edge < end).chain([end]);
    let mut edges = Vec::from_iter(side(-low).map(|edge| -edge).chain([0.0]).chain(side(high)));
    edges.sort_by(f64::total_cmp);
    edges
}

/// A fit at `x`, which is made once for each kind and `constants`.
fn fitted<'g>(kind: (Special, usize), constants: &[f64], x: Expr<'g>, make: impl FnOnce() -> Vec<f64>) -> Expr<'g> {
    type Fits = HashMap<((Special, usize), Vec<u64>), Arc<[f64]>>;
    static FITS: LazyLock<Mutex<Fits>> = LazyLock::new(Mutex::default);
    let key = (kind, constants.iter().map(|own| own.to_bits()).collect());
    let fits = || FITS.lock().unwrap_or_else(PoisonError::into_inner);
    let known = fits().get(&key).cloned();
    let table = known.unwrap_or_else(|| make().into());
    let mut fits = fits();
    if fits.len() >= CACHED {
        fits.clear();
    }
    fits.insert(key, table.clone());
    x.map(Op::Piecewise(x.builder.table(table)))
}

/// The values of `args` if they are all numbers of at least 0, and `x` varies.
fn constants(args: &[Expr], x: Expr) -> Option<Vec<f64>> {
    args.iter().map(|arg| arg.as_constant().filter(|own| (0.0..f64::INFINITY).contains(own) && x.varies())).collect()
}

/// Of shapes and then a logit, or with `is_log` of an order and then an argument whose logarithm is fitted against.
fn smooth<'g>(kind: Special, shapes: &[Expr<'g>], x: Expr<'g>, is_log: bool) -> Expr<'g> {
    let Some(known) = constants(shapes, x) else { return special(kind, &[shapes, &[x]].concat()) };
    let at = |t: f64| value(kind, &[&known[..], &[if is_log { libm::exp(t) } else { t }]].concat());
    let make = || piecewise::fit(&doubling_edges(-LOG_RANGE, LOG_RANGE), at);
    fitted((kind, 0), &known, if is_log { x.log() } else { x }, make)
}

/// NaN unless `x` is positive.
fn if_positive<'g>(x: Expr<'g>, value: Expr<'g>) -> Expr<'g> {
    (-x).below(0.0).select(value, f64::NAN)
}

/// The logit of P(shape, x).
pub fn gamma_logit<'g>(shape: Expr<'g>, x: Expr<'g>) -> Expr<'g> {
    let range = -x.tiny().log();
    let s = (x / (shape + 1.0)).log();
    let logit = special(Special::GammaLogit, &[shape, s.confined(-2.0 * LOG_RANGE, range)]);
    if_positive(shape, s.below(-2.0 * LOG_RANGE).select(s, logit))
}

/// The logit of Iₓ(a, b), from that of x.
pub fn beta_logit<'g>(a: Expr<'g>, b: Expr<'g>, logit: Expr<'g>) -> Expr<'g> {
    let inner = special(Special::BetaLogit, &[a, b, logit]);
    if_positive(a, if_positive(b, logit.abs().below(f64::INFINITY).select(inner, logit)))
}

pub fn log_beta<'g>(a: Expr<'g>, b: Expr<'g>) -> Expr<'g> {
    special(Special::LogBeta, &[a, b])
}

/// Of scale 1, from the logit of the probability.
pub fn gamma_quantile<'g>(shape: Expr<'g>, logit: Expr<'g>) -> Expr<'g> {
    (shape + 1.0) * smooth(Special::GammaQuantile, &[shape], logit, false).exp()
}

/// Its logit, from that of the probability.
pub fn beta_quantile<'g>(a: Expr<'g>, b: Expr<'g>, logit: Expr<'g>) -> Expr<'g> {
    smooth(Special::BetaQuantile, &[a, b], logit, false)
}

/// A count from the table of its distribution. `cumulative` gives logits, and `most` is the greatest count.
fn tabulated<'g>(mean: f64, most: f64, cumulative: impl Fn(f64) -> f64, logit: Expr<'g>) -> Expr<'g> {
    let start = mean.floor().min(most - 1.0);
    let side = |way: f64| {
        let counts = (0..).map(|step| start + way.max(0.0) + way * f64::from(step));
        let logits = counts.take_while(|count| (0.0..most).contains(count)).map(&cumulative);
        Vec::from_iter(logits.take_while(|logit| way * logit < LOG_RANGE))
    };
    let (lower, ends) = (side(-1.0), [-2.0 * LOG_RANGE, 2.0 * LOG_RANGE]);
    let inner = lower.iter().rev().copied().chain(side(1.0)).map(|logit| logit.clamp(-LOG_RANGE, LOG_RANGE));
    let edges = Vec::from_iter([ends[0]].into_iter().chain(inner).chain([ends[1]]));
    // The floor changes no value. It tells the checks that this jumps.
    (logit.map(Op::Interval(logit.builder.table(edges))) + (start + 1.0 - lower.len() as f64)).floor()
}

pub fn poisson_quantile<'g>(mean: Expr<'g>, logit: Expr<'g>) -> Expr<'g> {
    match constants(&[mean], logit).as_deref() {
        Some(&[mean]) if mean.sqrt() <= MOST_DEVIATION => {
            let cumulative = |k: f64| -value(Special::GammaLogit, &[k + 1.0, libm::log(mean.max(1e-300) / (k + 2.0))]);
            tabulated(mean, f64::INFINITY, cumulative, logit)
        }
        _ => special(Special::PoissonQuantile, &[mean, logit]).floor(),
    }
}

pub fn binomial_quantile<'g>(trials: Expr<'g>, p: Expr<'g>, logit: Expr<'g>) -> Expr<'g> {
    match constants(&[trials, p], logit).as_deref() {
        Some(&[n, p]) if n >= 1.0 && p > 0.0 && p < 1.0 && (n * p * (1.0 - p)).sqrt() <= MOST_DEVIATION => {
            let cumulative = |k: f64| -value(Special::BetaLogit, &[k + 1.0, n - k, libm::log(p / (1.0 - p))]);
            tabulated(n * p, n, cumulative, logit)
        }
        _ => special(Special::BinomialQuantile, &[trials, p.as_unit().logit(), logit]).floor(),
    }
}

/// J and Y of an order of at least 0, at x > 0.
fn cylinder<'g>(order: Expr<'g>, x: Expr<'g>) -> [Expr<'g>; 2] {
    let Some(&[known]) = constants(&[order], x).as_deref() else {
        return [Special::BesselJ, Special::BesselY].map(|kind| special(kind, &[order, x]));
    };
    // On each side of the turning point, the amplitude is smooth in the root of the distance from it.
    let pivot = if known > 0.0 { known } else { 1.0 };
    let log = (x / pivot).log();
    let place = log.unsigned().sqrt() * (1.0 - 2.0 * log.below(0.0));
    let part = |part: usize| {
        fitted((Special::BesselJ, part), &[known], place, || {
            let template = Template::new(|[x, ..]| {
                Saddle::new(x.builder.constant(known), x).amplitude(Effort::of(Precision::F64))[part]
            });
            let edges =
                doubling_edges(-(LOG_RANGE + pivot.ln().min(0.0)).sqrt(), (LOG_RANGE - pivot.ln().max(0.0)).sqrt());
            piecewise::fit(&edges, |place| template.at(&[pivot * libm::exp(place * place.abs())]))
        })
    };
    Saddle::new(order, x).functions([part(0), part(1)])
}

/// `value` at x > 0, `at_zero` there, and below 0 `value` times `mirror`.
fn on_the_line<'g>(x: Expr<'g>, value: Expr<'g>, at_zero: Expr<'g>, mirror: Expr<'g>) -> Expr<'g> {
    // Adding a power of x keeps a NaN, and changes no derivative.
    (-x.unsigned()).below(0.0).select(value * x.below(0.0).select(mirror, 1.0), at_zero + x * x.square())
}

/// For J and I: the value at 0, and the factor below 0, where only a whole order has a real value.
fn regular<'g>(order: Expr<'g>) -> [Expr<'g>; 2] {
    let is_whole = order.floor().equals(order);
    let pole = order.less(0.0) * (1.0 - is_whole);
    [pole.select(f64::INFINITY, order.equals(0.0)), is_whole.select(1.0 - 2.0 * order.is_odd(), f64::NAN)]
}

/// J or I, whose series has terms of this `sign`. Near 0, the lowest whole orders take that, since their derivatives would cancel.
fn with_series<'g>(order: Expr<'g>, x: Expr<'g>, sign: f64, value: Expr<'g>) -> Expr<'g> {
    let orders = (-2..=2).map(f64::from).filter(|&own| order.as_constant().is_none_or(|known| known == own));
    orders.fold(value, |value, own| {
        let (power, count) = (own.abs(), if order.as_constant().is_some() { NEAR_TERMS } else { 2 });
        let term = |k: f64| sign.powf(k + own.min(0.0)) / (libm::tgamma(k + 1.0) * libm::tgamma(k + power + 1.0));
        let series = (0.5 * x).pow(power) * (0.25 * x.square()).polynomial((0..count).map(|k| term(k.into())));
        // An order that may change has only the point itself.
        let is_near = x.unsigned().below(order.as_constant().map_or(x.tiny(), |_| x.builder.constant(NEAR)));
        order.equals(own).select(is_near.select(series, value), value)
    })
}

/// `factor` times `value`, which is not even built if `factor` is known to be 0.
fn times<'g>(factor: Expr<'g>, value: impl FnOnce() -> Expr<'g>) -> Expr<'g> {
    if factor.as_constant() == Some(0.0) { factor } else { factor.weigh(value()) }
}

/// The sine and the cosine of the angle by which a negative order mixes the functions (DLMF 10.4.7 and 10.27.2).
fn mixing(order: Expr<'_>) -> [Expr<'_>; 2] {
    let turn = order.below(0.0).select(-order, 0.0);
    [turn.sin_pi(), (turn + 0.5).sin_pi()]
}

pub fn bessel_j<'g>(order: Expr<'g>, x: Expr<'g>) -> Expr<'g> {
    let ([j, y], [sin, cos], [at_zero, mirror]) =
        (cylinder(order.unsigned(), x.unsigned()), mixing(order), regular(order));
    with_series(order, x, -1.0, on_the_line(x, times(cos, || j) - times(sin, || y), at_zero, mirror))
}

pub fn bessel_y<'g>(order: Expr<'g>, x: Expr<'g>) -> Expr<'g> {
    let ([j, y], [sin, cos]) = (cylinder(order.unsigned(), x.unsigned()), mixing(order));
    let at_zero = cos.weigh(f64::NEG_INFINITY);
    on_the_line(x, times(sin, || j) + times(cos, || y), at_zero, x.builder.constant(f64::NAN))
}

pub fn bessel_k<'g>(order: Expr<'g>, x: Expr<'g>) -> Expr<'g> {
    let value = (smooth(Special::LogBesselK, &[order.unsigned()], x.unsigned(), true) - x.unsigned()).exp();
    let [at_zero, mirror] = [f64::INFINITY, f64::NAN].map(|own| x.builder.constant(own));
    on_the_line(x, value, at_zero, mirror)
}

pub fn bessel_i<'g>(order: Expr<'g>, x: Expr<'g>) -> Expr<'g> {
    let value = (smooth(Special::LogBesselI, &[order.unsigned()], x.unsigned(), true) + x.unsigned()).exp();
    let [at_zero, mirror] = regular(order);
    let value = value + times(mixing(order)[0], || FRAC_2_PI * bessel_k(order, x.unsigned()));
    with_series(order, x, 1.0, on_the_line(x, value, at_zero, mirror))
}
