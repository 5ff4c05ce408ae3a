//! Products of Gauss's rules. The last terms of the polynomial through the nodes are their null rules.

use fearless_simd::{Level, dispatch, f64x8, prelude::*};

use super::legendre::{self, LANES, MOST_ORDER, lanes};
use super::nodes::Nodes;
use super::reading::Reading;
use crate::stats::triangle::dot;

/// A jump moves the sum by up to half a weight, which is about the tail of its series. A pole moves it by more.
const ERROR_PER_TAIL: f64 = 3.0;
/// Beside a jump the polynomial is off by all of it, which is up to some thirty times that tail.
const LEEWAY_PER_TAIL: f64 = 40.0;
/// The sum is exact to twice the polynomial's degree. So where each pair of terms is under this part of the last, they
/// are taken to fall so for so many more pairs (Berntsen and Espelid, ACM TOMS 17, 233).
const ASYMPTOTIC: f64 = 0.5;
const FURTHER_PAIRS: i32 = 4;
/// A weak singularity may hide under those terms. It shows in the gap to the sum of one order less, which at a pole of
/// power ½ is an eighth of the error.
const TAIL_PER_GAP: f64 = 2.0;

/// The last axis changes fastest.
pub fn pattern(order: usize, axes: usize) -> Vec<Vec<u8>> {
    let row = |axis: usize| {
        let stride = order.pow((axes - 1 - axis) as u32);
        (0..order.pow(axes as u32)).map(|node| (node / stride % order) as u8).collect()
    };
    (0..axes).map(row).collect()
}

/// The product rule's sum.
pub fn sum(nodes: &[&Nodes], values: &[f64]) -> f64 {
    let Some((first, others)) = nodes.split_first().filter(|own| !own.1.is_empty()) else {
        return nodes[0].integral(values);
    };
    let mut folded = vec![0.0; values.len() / first.places.len()];
    for (run, row) in values.chunks_exact(folded.len()).zip(&first.transform) {
        folded.iter_mut().zip(run).for_each(|(all, own)| *all += row[0] * own);
    }
    sum(others, &folded)
}

/// Without a `second` sum from other nodes, its own is taken to be no better than its polynomial.
pub fn read(nodes: &[&Nodes], values: &[f64], second: Option<f64>, roughness: &mut [f64]) -> Reading {
    dispatch!(Level::new(), simd => match nodes[0].places.len() {
        ..=8 => read_in_lanes::<_, 1>(simd, nodes, values, second, roughness),
        _ => read_in_lanes::<_, 2>(simd, nodes, values, second, roughness),
    })
}

/// The coefficients of the polynomial through the values. A line of them takes so many vectors.
#[inline(always)]
fn series<S: Simd, const VECTORS: usize>(simd: S, nodes: &[&Nodes], values: &[f64]) -> Vec<f64> {
    let (order, rest) = (nodes[0].places.len(), values.len() / nodes[0].places.len());
    // A whole vector is stored at the last line too.
    let [mut series, mut turned] = [(); 2].map(|()| vec![0.0; values.len() + 8 * VECTORS - order]);
    series[..values.len()].copy_from_slice(values);
    // Each pass transforms the first axis, and makes it the last.
    for nodes in nodes {
        // Two at once, so that no addition waits for the last. An odd one out is done twice.
        for lines in (0..rest).step_by(2).map(|line| [line, (line + 1).min(rest - 1)]) {
            let mut sums = [[f64x8::splat(simd, 0.0); VECTORS]; 2];
            for (values, row) in series.chunks_exact(rest).zip(&nodes.transform) {
                for (sums, line) in sums.iter_mut().zip(lines) {
                    for (sum, row) in sums.iter_mut().zip(row.chunks_exact(8)) {
                        *sum = f64x8::from_slice(simd, row).mul_add(values[line], *sum);
                    }
                }
            }
            for (sums, line) in sums.into_iter().zip(lines) {
                for (sum, slots) in sums.into_iter().zip(turned[line * order..].chunks_exact_mut(8)) {
                    sum.store_slice(slots);
                }
            }
        }
        std::mem::swap(&mut series, &mut turned);
    }
    series.truncate(values.len());
    series
}

/// For each axis and degree, the sum of the mean squares of the terms, in this unit.
#[inline(always)]
fn squares_by_degree(series: &[f64], unit: f64, order: usize, axes: usize) -> Vec<[f64; MOST_ORDER]> {
    let norms: [f64; MOST_ORDER] = std::array::from_fn(|degree| 1.0 / (2 * degree + 1) as f64);
    let mut squares = Vec::from_iter(series.iter().map(|own| (own * (1.0 / unit)).powi(2)));
    let mut sums = vec![[0.0; MOST_ORDER]; axes];
    // Each pass sums over the first axis, whose own sums need the norms of all later ones.
    let mut weights = vec![vec![1.0]];
    for later in 0..axes - 1 {
        weights.push(Vec::from_iter(
            norms[..order].iter().flat_map(|norm| weights[later].iter().map(move |own| own * norm)),
        ));
    }
    for (sums, weights) in sums.iter_mut().zip(weights.iter().rev()) {
        let mut folded = vec![0.0; weights.len()];
        for ((run, sum), norm) in squares.chunks_exact(weights.len()).zip(sums).zip(norms) {
            *sum = norm * dot(run, weights);
            folded.iter_mut().zip(run).for_each(|(all, own)| *all += norm * own);
        }
        squares = folded;
    }
    sums
}

#[inline(always)]
fn read_in_lanes<S: Simd, const VECTORS: usize>(
    simd: S,
    nodes: &[&Nodes],
    values: &[f64],
    second: Option<f64>,
    roughness: &mut [f64],
) -> Reading {
    let (order, series) = (nodes[0].places.len(), series::<S, VECTORS>(simd, nodes, values));
    let abs = match values.iter().fold(0, |signs, own| signs | own.to_bits() ^ values[0].to_bits()) >> 63 {
        1 => sum(nodes, &Vec::from_iter(values.iter().map(|own| own.abs()))),
        _ => series[0].abs(),
    };
    let (unit, mut foretold) = (abs.max(f64::MIN_POSITIVE), Vec::with_capacity(nodes.len()));
    for (tail, squares) in roughness.iter_mut().zip(squares_by_degree(&series, unit, order, nodes.len())) {
        let sizes = &squares.map(f64::sqrt)[..order];
        *tail = unit * legendre::tail(sizes);
        foretold.push(*tail * (legendre::fall(sizes) / ASYMPTOTIC).powi(FURTHER_PAIRS).min(1.0));
    }
    let tails: f64 = roughness.iter().sum();
    let (hoped, seen) = (foretold.iter().sum(), second.map_or(tails, |own| TAIL_PER_GAP * (own - series[0]).abs()));
    if seen < hoped {
        roughness.copy_from_slice(&foretold);
    }
    let error = ERROR_PER_TAIL * seen.max(hoped).min(tails);
    Reading { value: series[0], abs, error, series, leeway: LEEWAY_PER_TAIL * tails }
}

/// `places` has a row for each axis.
pub fn evaluate(series: &[f64], order: usize, places: &[&[f64]]) -> Vec<f64> {
    dispatch!(Level::new(), simd => evaluate_in_lanes(simd, series, order, places))
}

#[inline(always)]
fn evaluate_in_lanes<S: Simd>(simd: S, series: &[f64], order: usize, places: &[&[f64]]) -> Vec<f64> {
    let (count, zero, one) = (places[0].len(), lanes(simd, &[0.0; LANES]), lanes(simd, &[1.0; LANES]));
    let (mut values, mut basis, mut sums) =
        (Vec::with_capacity(count), [zero; MOST_ORDER], vec![zero; series.len() / order]);
    for first in (0..count).step_by(LANES) {
        let (taken, mut length) = (LANES.min(count - first), series.len());
        for row in places.iter().rev() {
            let mut rest = [0.0; LANES];
            let own = row[first..].first_chunk().unwrap_or_else(|| {
                rest[..taken].copy_from_slice(&row[first..]);
                &rest
            });
            legendre::fill(&mut basis[..order], lanes(simd, own), one);
            for line in 0..length / order {
                let mut sum = zero;
                if length == series.len() {
                    [sum] = legendre::combine(simd, [&series[line * order..][..order]], &basis[..order]);
                } else {
                    for (term, own) in sums[line * order..][..order].iter().zip(&basis) {
                        sum = [sum[0] + term[0] * own[0], sum[1] + term[1] * own[1]];
                    }
                }
                sums[line] = sum;
            }
            length /= order;
        }
        values.extend_from_slice(&legendre::numbers(sums[0])[..taken]);
    }
    values
}
