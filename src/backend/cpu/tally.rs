//! The moments and the marginals of a block of values.

use fearless_simd::prelude::*;

use super::functions::{exp, log};
use super::real::{PADDING, Real, Row, Vector, load, splat};
use crate::sampling::JitteredGrid;
use crate::stats::{MarginalKind, Marginals, Moments, Spread};

/// Of the first `count` values, or `None` if one is not finite. The padding is overwritten.
#[inline(always)]
pub fn moments<S: Simd, T: Real>(simd: S, values: &mut [T], count: usize, kind: Spread) -> Option<Moments> {
    let lanes = Vector::<S, T>::LEN;
    let (zero, one) = (splat::<S, T>(simd, 0.0), splat::<S, T>(simd, 1.0));
    let values = &mut values[..count.next_multiple_of(PADDING)];
    let (first, padding) = (values[0], (values.len() - count) as f64);
    values[count..].fill(first);

    // A power of two that keeps the sums of any block in range.
    let shrink = 1.0 / 16_384.0;
    let start = Vector::<S, T>::splat(simd, first);
    let (mut sum, mut abs, mut zeros, mut low, mut high) = (zero, zero, zero, start, start);
    for pair in values.chunks_exact(2 * lanes) {
        let (a, b) = (load::<S, T>(simd, &pair[..lanes]), load::<S, T>(simd, &pair[lanes..]));
        sum = (a + b).mul_add(T::of(shrink), sum);
        abs = (a.abs() + b.abs()).mul_add(T::of(shrink), abs);
        zeros += a.simd_eq(zero).select(one, zero) + b.simd_eq(zero).select(one, zero);
        (low, high) = (low.min(a.min(b)), high.max(a.max(b)));
    }
    let (first, per_point) = (first.wide(), 1.0 / count as f64);
    let abs_mean = (abs.reduce_sum().wide() - padding * first.abs() * shrink) * (per_point / shrink);
    if !abs_mean.is_finite() && values.iter().any(|value| !value.wide().is_finite()) {
        return None;
    }
    let (low, high) = (low.reduce_min().wide(), high.reduce_max().wide());
    let pivot = T::of(((sum.reduce_sum().wide() - padding * first * shrink) * (per_point / shrink)).max(low).min(high));
    let nonzero = (count as f64 - zeros.reduce_sum().wide() + if first == 0.0 { padding } else { 0.0 }) as u64;
    values[count..].fill(pivot);

    // The second pass is about the mean, and scaled so that the squares stay in range.
    let unit =
        f64::from_bits((high - low).clamp(4.0 * T::SMALLEST_NORMAL, 0.25 / T::SMALLEST_NORMAL).to_bits() >> 52 << 52);
    let scale = T::of(1.0 / unit);
    let (mut residue, mut squares, mut largest) = (zero, zero, zero);
    for both in values.chunks_exact(PADDING) {
        let (left, right) = both.split_at(JitteredGrid::PARTNER as usize);
        for (a, b) in left.chunks_exact(lanes).zip(right.chunks_exact(lanes)) {
            let (a, b) = ((load::<S, T>(simd, a) - pivot) * scale, (load::<S, T>(simd, b) - pivot) * scale);
            residue += a + b;
            if kind == Spread::WithinPairs {
                squares += (a - b) * (a - b);
                largest = largest.max((a - b).abs());
            } else {
                squares += a.mul_add(a, b * b);
            }
        }
    }
    let (residue, squares) = (residue.reduce_sum().wide(), squares.reduce_sum().wide());
    let (squares, largest) = match kind {
        Spread::WithinPairs => (squares, largest.reduce_max().wide()),
        Spread::AboutMean => ((squares - residue * residue * per_point).max(0.0), 0.0),
    };
    let mean = pivot.wide() + residue * per_point * unit;
    Some(Moments {
        count: count as u64,
        nonzero,
        mean,
        abs_mean,
        spread: squares.sqrt() * unit,
        low,
        high,
        largest_step: largest * unit,
    })
}

/// Adds a block to a tile's marginals. `values` is overwritten.
#[inline(always)]
pub fn add_marginals<S: Simd, T: Real>(
    simd: S,
    marginals: &mut Marginals,
    block: &Moments,
    values: &mut [T],
    bins: &[Row<u32>],
) {
    let count = block.count as usize;
    let pivot = if marginals.kind == MarginalKind::Variance && marginals.points_per_bin == 0.0 {
        block.mean
    } else {
        marginals.pivot
    };
    let reach = (block.high - pivot).max(pivot - block.low);
    if reach > marginals.unit || pivot != marginals.pivot {
        marginals.reframe(pivot, reach);
    }
    let per_axis = marginals.sums.len() / bins.len();
    marginals.points_per_bin += (count * marginals.kind.sums_per_bin()) as f64 / per_axis as f64;
    if marginals.unit == 0.0 {
        return;
    }
    for lanes in values[..count.next_multiple_of(PADDING)].chunks_exact_mut(Vector::<S, T>::LEN) {
        let d = (load::<S, T>(simd, lanes) - T::of(pivot)) / T::of(marginals.unit);
        match marginals.kind {
            MarginalKind::Power(2.0) => d * d,
            MarginalKind::Power(power) => exp::<S, T>(simd, log::<S, T>(simd, d.abs()) * T::of(power)),
            MarginalKind::Variance => d,
        }
        .store_slice(lanes);
    }
    for (sums, bins) in marginals.sums.chunks_exact_mut(per_axis).zip(bins) {
        let points = values[..count].iter().map(|value| value.wide()).zip(&**bins);
        match marginals.kind {
            MarginalKind::Power(_) => points.for_each(|(weight, &bin)| sums[bin as usize] += weight),
            MarginalKind::Variance => points.for_each(|(d, &bin)| {
                sums[2 * bin as usize] += d;
                sums[2 * bin as usize + 1] += d * d;
            }),
        }
    }
}
