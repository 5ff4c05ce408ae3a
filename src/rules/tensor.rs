//! Products of Gauss's rules. The last terms of the polynomial through the nodes are their null rules.

use fearless_simd::{Level, Simd, dispatch};

use super::legendre::{self, LANES, MOST_ORDER, lanes};
use super::nodes::Nodes;
use super::reading::Reading;

/// A jump moves the sum by up to half a weight, which is about the tail of its series. A pole moves it by more.
const ERROR_PER_TAIL: f64 = 3.0;
/// Beside a jump the polynomial is off by all of it, which is up to some thirty times that tail.
const LEEWAY_PER_TAIL: f64 = 40.0;

/// The last axis changes fastest.
pub fn pattern(order: usize, axes: usize) -> Vec<Vec<u8>> {
    let row = |axis: usize| {
        let stride = order.pow((axes - 1 - axis) as u32);
        (0..order.pow(axes as u32)).map(|node| (node / stride % order) as u8).collect()
    };
    (0..axes).map(row).collect()
}

pub fn read(nodes: &[&Nodes], values: &[f64], roughness: &mut [f64]) -> Reading {
    let (order, rest) = (nodes[0].places.len(), values.len() / nodes[0].places.len());
    let (mut series, mut turned) = (values.to_vec(), vec![0.0; values.len()]);
    let mut abs = Vec::from_iter(values.iter().map(|value| value.abs()));
    // Each pass transforms the last axis, and makes it the first.
    for nodes in nodes.iter().rev() {
        for (line, values) in series.chunks_exact(order).enumerate() {
            let own = nodes.coefficients(values.iter().copied());
            (0..order).for_each(|degree| turned[degree * rest + line] = own[degree]);
        }
        std::mem::swap(&mut series, &mut turned);
        abs = abs.chunks_exact(order).map(|line| nodes.integral(line)).collect();
    }
    let (unit, mut squares) = (abs[0].max(f64::MIN_POSITIVE), turned);
    squares.iter_mut().zip(&series).for_each(|(square, own)| *square = (own / unit).powi(2));
    let strides = || (0..nodes.len()).rev().map(|later| order.pow(later as u32));
    for stride in strides() {
        for (run, degree) in squares.chunks_exact_mut(stride).zip((0..order).cycle()) {
            let norm = 1.0 / (2 * degree + 1) as f64;
            run.iter_mut().for_each(|square| *square *= norm);
        }
    }
    for (roughness, stride) in roughness.iter_mut().zip(strides()) {
        let mut sums = [0.0; MOST_ORDER];
        squares
            .chunks_exact(stride)
            .zip((0..order).cycle())
            .for_each(|(run, degree)| sums[degree] += run.iter().sum::<f64>());
        *roughness = unit * legendre::tail(&sums.map(f64::sqrt)[..order]);
    }
    let tail: f64 = roughness.iter().sum();
    Reading { value: series[0], abs: abs[0], error: ERROR_PER_TAIL * tail, series, leeway: LEEWAY_PER_TAIL * tail }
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
                    [sum] = legendre::combine(simd, &series[line * order..][..order], &basis[..order]);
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
