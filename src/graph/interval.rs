//! Finds the gap of a rising table that holds a number.
//!
//! A guide table cuts the range into equal buckets (Chen and Asau 1974), so that a search takes a step or two however long
//! the table is.

use super::{Expr, Op, Precision};

/// Buckets for each gap: the fewest at which one step serves edges that are up to twice as crowded as is usual.
const BUCKETS_PER_GAP: usize = 4;
const MOST_BUCKETS: usize = 1 << 20;
/// A bucket's number may be off by so many roundings of the table's ends.
const ROUNDINGS: f64 = 8.0;
/// A logarithm costs about as much as so many steps.
const STEPS_PER_LOG: u32 = 1;

pub fn value(edges: &[f64], x: f64) -> f64 {
    edges[1..edges.len() - 1].partition_point(|&edge| edge <= x) as f64
}

struct Guide {
    low: f64,
    per_unit: f64,
    /// For each bucket, the first gap that it may hold.
    firsts: Vec<f64>,
    steps: u32,
}

impl Guide {
    /// `blur` is the rounding of a number, in addition to that which follows its size.
    fn new(edges: &[f64], blur: f64, precision: Precision) -> Self {
        let (low, high) = (edges[0], edges[edges.len() - 1]);
        let buckets = (BUCKETS_PER_GAP * edges.len()).min(MOST_BUCKETS);
        let width = (high - low) / buckets as f64;
        let margin = ROUNDINGS * precision.epsilon() * (low.abs() + high.abs() + blur);
        let gap = |edge: usize, margin: f64| value(edges, low + edge as f64 * width + margin);
        let firsts = Vec::from_iter((0..buckets).map(|bucket| gap(bucket, -margin)));
        let most = (1..).zip(&firsts).map(|(next, first)| (gap(next, margin) - first) as usize).max().unwrap_or(0);
        Self { low, per_unit: 1.0 / width, firsts, steps: (most + 1).next_power_of_two().ilog2() }
    }
}

/// `Op::Interval` in other operations.
pub fn expand<'g>(edges: &[f64], x: Expr<'g>, precision: Precision) -> Expr<'g> {
    let (builder, last) = (x.builder, (edges.len() - 2) as f64);
    if last == 0.0 {
        return builder.constant(0.0);
    }
    let even = Guide::new(edges, 0.0, precision);
    let logs = || Guide::new(&Vec::from_iter(edges.iter().map(|edge| edge.ln())), 1.0, precision);
    let by_log = (edges[0] > 0.0 && even.steps > 1).then(logs).filter(|own| own.steps + STEPS_PER_LOG < even.steps);
    let (guide, place) = by_log.map_or((even, x), |own| (own, x.max(edges[0]).log()));
    let bucket = (place - guide.low) * guide.per_unit;
    let (mut gap, edges) = (bucket.map(Op::Lookup(builder.table(guide.firsts))), Op::Lookup(builder.table(edges)));
    for step in (0..guide.steps).rev().map(|bit| f64::from(1 << bit)) {
        gap = (gap + step).map(edges).at_most(x) * step + gap;
    }
    gap.min(last)
}
