//! Integrates jumps and kinks out along one normal variable (Glasserman and Staum 2001; Griewank, Kuo, Leövey and Sloan 2018).
//!
//! The line is cut where they are, and each stretch gets one random point and its probability as a weight. The integrand
//! keeps its conditions, so the sum is unbiased wherever the cuts fall, and the inner error is in the scatter.

use crate::graph::{Expr, Unit};

/// In standard deviations: the longest step of Newton's method; and in f32 and f64 the farthest cut, beyond which a
/// stretch's probabilities would underflow.
pub const LONGEST_STEP: f64 = 2.0;
pub const FARTHEST_CUTS: [f64; 2] = [10.0, 36.0];

/// A point keeps so many roundings away from a cut, which the margin's own could otherwise put it on the wrong side of.
const CLEARANCE: f64 = 64.0;

/// `margin` gives a margin and its slope at a place on the line.
pub fn root<'g>(start: Expr<'g>, steps: u32, margin: impl Fn(Expr<'g>) -> [Expr<'g>; 2]) -> Expr<'g> {
    (0..steps).fold(start, |place, _| {
        let [value, slope] = margin(place);
        let step = value / slope;
        place - step.abs().below(LONGEST_STEP).select(step, step.below(0.0).select(-LONGEST_STEP, LONGEST_STEP))
    })
}

/// A point and its weight for each stretch between the cuts. `unit` places them all.
pub fn stretches<'g>(mut cuts: Vec<Expr<'g>>, unit: Unit<'g>, warps: bool) -> Vec<[Expr<'g>; 2]> {
    let (builder, count) = (unit.value.builder, cuts.len());
    for later in (1..count).flat_map(|end| (1..=end).rev()) {
        (cuts[later - 1], cuts[later]) = (cuts[later - 1].min(cuts[later]), cuts[later - 1].max(cuts[later]));
    }
    let is_single = builder.epsilon().above(f64::EPSILON);
    let farthest = is_single.select(FARTHEST_CUTS[0], FARTHEST_CUTS[1]);
    let least = is_single.select(f64::from(f32::MIN_POSITIVE) * 16.0, f64::MIN_POSITIVE * 16.0);
    let probability = |cut: Expr<'g>| Unit { value: cut.normal_cdf(), complement: (-cut).normal_cdf() };
    let start = Unit { value: builder.constant(0.0), complement: builder.constant(1.0) };
    let cuts = Vec::from_iter(cuts.into_iter().map(|cut| cut.clamp(-farthest, farthest)));
    let (inner, clearance) =
        (cuts.iter().copied().map(probability), |cut: Expr<'g>| (cut.abs() + 1.0) * (CLEARANCE * builder.epsilon()));
    let edges = Vec::from_iter([start].into_iter().chain(inner).chain([start.mirrored()]));
    // Squaring the distance from the far end makes the weight fade there, so that Sobol points meet no pole.
    let outwards = Unit { value: unit.value * (1.0 + unit.complement), complement: unit.complement.square() };
    let stretch = |(place, pair): (usize, &[Unit<'g>])| {
        let (low, high) = (pair[0], pair[1]);
        let (mass, outer) = match place {
            0 => (high.value, Some(Unit::mirrored as fn(_) -> _)),
            _ if place == count => (low.complement, Some(std::convert::identity as fn(_) -> _)),
            _ => (low.value.below(0.5).select(high.value - low.value, low.complement - high.complement), None),
        };
        let (part, weight) = match outer {
            Some(facing) if warps => (facing(outwards), mass * (2.0 * unit.complement)),
            Some(facing) => (facing(unit), mass),
            None => (unit, mass),
        };
        let [value, complement] = [(part.value, low.value), (part.complement, high.complement)]
            .map(|(own, before)| (own * mass + before).max(least));
        let point = Unit { value, complement }.normal_quantile();
        let point = place.checked_sub(1).map_or(point, |before| point.max(cuts[before] + clearance(cuts[before])));
        [cuts.get(place).map_or(point, |&after| point.min(after - clearance(after))), weight]
    };
    edges.windows(2).enumerate().map(stretch).collect()
}

/// The probability of the stretch between the cuts that has this place.
pub fn mass_around<'g>(place: Expr<'g>, cuts: &[Expr<'g>]) -> Expr<'g> {
    let ends = [f64::NEG_INFINITY, f64::INFINITY].map(|end| place.builder.constant(end));
    let [low, high] = cuts.iter().fold(ends, |[low, high], &cut| {
        [cut.below(place).select(low.max(cut), low), cut.below(place).select(high, high.min(cut))]
    });
    low.below(0.0).select(high.normal_cdf() - low.normal_cdf(), (-low).normal_cdf() - (-high).normal_cdf())
}
