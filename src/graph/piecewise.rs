//! Chebyshev fits in pieces, for a dear function of which only one argument varies.
//!
//! A table has, for each piece, its two edges and then its coefficients.

use std::f64::consts::PI;

use super::{Expr, Op, Precision};

const TERMS: usize = 16;
const STRIDE: usize = 2 + TERMS;
/// A piece is halved until its last terms are within so many roundings of its values, or of 1. Under the second bound,
/// terms that halving does not shrink by the third are the function's own rounding.
const ROUNDINGS: f64 = 8.0;
const NOISE: f64 = 1e-9;
const SHRUNK: f64 = 1.0 / 16.0;
const MOST_HALVINGS: u32 = 12;

fn size(terms: &[f64]) -> f64 {
    terms[0].abs().max(1.0)
}

/// The table of a function that is smooth between these edges, and wanted to an absolute error where it is under 1.
pub fn fit(edges: &[f64], function: impl Fn(f64) -> f64) -> Vec<f64> {
    let cosine = |order: usize, node: usize| {
        libm::cos(PI * ((order * (2 * node + 1)) % (4 * TERMS)) as f64 / (2 * TERMS) as f64)
    };
    let mut pending = Vec::from_iter(edges.windows(2).rev().map(|pair| (pair[0], pair[1], f64::INFINITY, 0)));
    let mut table = Vec::new();
    while let Some((low, high, earlier, halvings)) = pending.pop() {
        let (middle, half) = (0.5 * (low + high), 0.5 * (high - low));
        let values: [f64; TERMS] = std::array::from_fn(|node| function(middle + half * cosine(1, node)));
        let pivot = values[TERMS / 2];
        let mut terms: [f64; TERMS] = std::array::from_fn(|order| {
            (0..TERMS).map(|node| (values[node] - pivot) * cosine(order, node)).sum::<f64>() * 2.0 / TERMS as f64
        });
        terms[0] = 0.5 * terms[0] + pivot;
        let tail = terms[TERMS - 2].abs().max(terms[TERMS - 1].abs()) / size(&terms);
        let is_noise = tail < NOISE && tail > SHRUNK * earlier;
        if tail > ROUNDINGS * f64::EPSILON && !is_noise && halvings < MOST_HALVINGS {
            pending.extend([(middle, high, tail, halvings + 1), (low, middle, tail, halvings + 1)]);
        } else {
            table.extend([low, high].into_iter().chain(terms));
        }
    }
    table
}

/// By Clenshaw's recurrence. Beyond the edges, the values at the ends hold.
pub fn value(table: &[f64], x: f64) -> f64 {
    let pieces = table.as_chunks::<STRIDE>().0;
    let [low, high, first, others @ ..] = pieces[pieces[1..].partition_point(|piece| piece[0] <= x)];
    let t = ((x - 0.5 * (low + high)) * (2.0 / (high - low))).clamp(-1.0, 1.0);
    let (next, after) = others.iter().rfold((0.0, 0.0), |(next, after), term| (term + 2.0 * t * next - after, next));
    first + t * next - after
}

/// The table of the derivative.
pub fn derivative(table: &[f64]) -> Vec<f64> {
    let of_piece = |&[low, high, ref terms @ ..]: &[f64; STRIDE]| {
        let mut slopes = [0.0; TERMS + 1];
        for order in (1..TERMS).rev() {
            slopes[order - 1] = slopes[order + 1] + 4.0 * order as f64 * terms[order] / (high - low);
        }
        slopes[0] *= 0.5;
        [low, high].into_iter().chain(slopes.into_iter().take(TERMS))
    };
    table.as_chunks::<STRIDE>().0.iter().flat_map(of_piece).collect()
}

/// In rising powers.
fn monomials(terms: &[f64]) -> [f64; TERMS] {
    let [mut sum, mut previous, mut present] = [[0.0; TERMS]; 3];
    (previous[1], present[0]) = (1.0, 1.0);
    for term in terms {
        sum.iter_mut().zip(present).for_each(|(sum, own)| *sum += term * own);
        let next = std::array::from_fn(|k| k.checked_sub(1).map_or(0.0, |lower| 2.0 * present[lower]) - previous[k]);
        (previous, present) = (present, next);
    }
    sum
}

/// `Op::Piecewise` in other operations, with the terms that this precision can see.
pub fn expand<'g>(table: &[f64], x: Expr<'g>, precision: Precision) -> Expr<'g> {
    let pieces = table.as_chunks::<STRIDE>().0;
    let needed = |terms: &[f64]| terms.iter().rposition(|term| term.abs() > 0.25 * precision.epsilon() * size(terms));
    let count = 1 + pieces.iter().filter_map(|piece| needed(&piece[2..])).max().unwrap_or(0);
    let powers = Vec::from_iter(pieces.iter().map(|piece| monomials(&piece[2..][..count])));
    let edges = Vec::from_iter(pieces.iter().map(|piece| piece[0]).chain([pieces[pieces.len() - 1][1]]));
    let x = x.confined(edges[0], edges[pieces.len()]);
    let piece = super::interval::expand(&edges, x, precision);
    let read = |entry: &dyn Fn(usize) -> f64| {
        // What is this small adds nothing, and would be taken for a number that f32 cannot hold.
        let kept = |value: f64| if value.abs() < f64::EPSILON.powi(2) { 0.0 } else { value };
        piece.map(Op::Lookup(x.builder.table(Vec::from_iter((0..pieces.len()).map(entry).map(kept)))))
    };
    let t = (x - read(&|own| 0.5 * (edges[own] + edges[own + 1]))) * read(&|own| 2.0 / (edges[own + 1] - edges[own]));
    (0..count - 1).rfold(read(&|own| powers[own][count - 1]), |sum, power| sum * t + read(&|own| powers[own][power]))
}
