//! Compares each site's usual range, as even points see it, with its bounds over the whole domain.

use crate::graph::Bounds;
use crate::problem::sites::{Clamp, Side, Site};
use crate::stats::{finite_or_zero, ratio};

/// One point in so many lies beyond each end of the usual range. A rarer value needs no luck to be noticed.
const POINTS_PER_OUTLIER: usize = 128;
/// A site may go so many times as far from its median as the usual range does, before it counts as beyond.
const LEEWAY: f64 = 2.0;
/// One side is a spike if it is so many times longer than the other. A lognormal variable with σ = 1 has 11 (judge).
const SKEW: f64 = 30.0;
/// A term without a spike that grows no more than so many times has no sample that could tower (judge).
const GROWTH: f64 = 64.0;
/// A term whose median is under this part of its usual peak is nothing but that peak.
const ALL_PEAK: f64 = 1e-3;
/// Within a function or a product, a larger bound is that of a tail, which shows in the term that this is in.
const LARGEST_SPIKE: f64 = 1e30;
/// A step with margins beyond this has a thousandth of the domain or less.
const STEEP: f64 = 1e3;
/// A site that as good as so few points have met may have a top that none has.
const FEW: f64 = 4.0;
/// Bounds hold up to about so many roundings.
const ROUNDINGS: f64 = 16.0;

/// The low end of the usual range, the median and the high end.
fn quantiles(values: &[f64]) -> Option<[f64; 3]> {
    let mut sorted = Vec::from_iter(values.iter().copied().filter(|value| !value.is_nan()));
    let (last, outliers) = (sorted.len().checked_sub(1)?, sorted.len() / POINTS_PER_OUTLIER);
    Some([outliers, last / 2, last - outliers].map(|rank| *sorted.select_nth_unstable_by(rank, f64::total_cmp).1))
}

/// The range that holds a site on both sides.
pub fn usual_range(site: usize, values: &[f64]) -> Option<Clamp> {
    let [low, _, high] = quantiles(values)?;
    Some(Clamp { site, low: high + LEEWAY * (low - high), high: low + LEEWAY * (high - low) })
}

/// Whether a smooth step with these margins is over in so little of the domain that it is as good as a jump.
pub fn is_steep(margins: &[f64]) -> bool {
    quantiles(margins).is_some_and(|[low, _, high]| low < -STEEP && high > STEEP)
}

/// The same for a site with these values, however it is written.
pub fn has_two_levels(values: &[f64]) -> bool {
    let (low, high) =
        values.iter().fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), &y| (low.min(y), high.max(y)));
    let is_level = |y: f64| (y - low).min(high - y) < (high - low) / STEEP;
    let lows = values.iter().filter(|&&y| y - low < high - y).count();
    // A peak that few points have met has two levels too.
    lows.min(values.len() - lows) > 1 + values.len() / POINTS_PER_OUTLIER && values.iter().all(|&y| is_level(y))
}

/// Whether a few of these values are nearly all of their distance from the median, or none is any.
pub fn is_spiky(values: &[f64]) -> bool {
    let median = quantiles(values).map_or(0.0, |[_, median, _]| median);
    let gaps = Vec::from_iter(values.iter().map(|value| finite_or_zero(value - median).abs()));
    let most = gaps.iter().copied().fold(0.0, f64::max);
    gaps.iter().map(|gap| ratio(*gap, most)).sum::<f64>() < FEW
}

/// Whether this side is a spike that may make a factor larger. One that goes inwards may come out beyond 0, as a step does.
/// A tail or a pole is none, since its slope leads there from anywhere.
pub fn rises(side: Side, site: Site, bounds: Bounds) -> bool {
    let most = if side.is_upper { bounds.high } else { bounds.low }.abs();
    (side.is_outwards || most >= side.limit.abs()) && (site.has_peaks || site.is_opaque || most < LARGEST_SPIKE)
}

/// The sides on which a site may hide something, and the range that would hold it, if there are any. One that is `held`
/// keeps its range, since the remainder must be found wherever that cuts.
pub fn suspect(
    place: usize,
    site: Site,
    values: &[f64],
    bounds: Bounds,
    held: Option<Clamp>,
) -> Option<(Clamp, Vec<Side>)> {
    let [low, median, high] = quantiles(values).filter(|_| !site.is_sum || held.is_some())?;
    let (mut clamp, mut sides) = (Clamp { site: place, low: f64::NEG_INFINITY, high: f64::INFINITY }, Vec::new());
    for (is_upper, end, other, bound) in [(false, low, high, bounds.low), (true, high, low, bounds.high)] {
        let (usual, possible) = ((end - median).abs(), (bound - median).abs());
        let is_spike = usual == 0.0 || usual > SKEW * (other - median).abs();
        let is_outwards = if is_upper { high >= -low } else { -low >= high };
        let is_a_nested_tail = is_outwards && site.is_summand && site.is_nested && bound.is_infinite();
        let side = |limit: f64| Side { site: place, is_upper, limit, is_outwards, is_a_nested_tail };
        if let Some(Clamp { low, high, .. }) = held {
            let (limit, cuts) = if is_upper { (high, bound > high) } else { (low, bound < low) };
            sides.extend(cuts.then(|| side(limit)));
            continue;
        }
        let carries_over = site.is_summand || site.is_tabulated || site.is_opaque && possible < LARGEST_SPIKE;
        let may_hide = match is_outwards {
            true if carries_over => is_spike || possible > GROWTH * usual,
            true => site.is_inner && is_spike && possible < LARGEST_SPIKE,
            false => is_spike || carries_over && bound * median < 0.0 && possible > GROWTH * usual,
        };
        if !(may_hide && possible > LEEWAY * usual + ROUNDINGS * f64::EPSILON * median.abs()) {
            continue;
        }
        let is_all_peak = is_outwards && !site.is_inner && median.abs() <= ALL_PEAK * end.abs();
        let limit = if is_all_peak { 0.0 } else { median + LEEWAY * (end - median) };
        match is_upper {
            // Taking a whole term out leaves no kink.
            _ if is_all_peak || low == high => (clamp.low, clamp.high) = (limit, limit),
            _ if clamp.low == clamp.high => {}
            true => clamp.high = limit,
            false => clamp.low = limit,
        }
        sides.push(side(limit));
    }
    (!sides.is_empty()).then_some((held.unwrap_or(clamp), sides))
}
