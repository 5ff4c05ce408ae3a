//! Vector exp, log, sin, cos and softplus: the twin of `shaders/functions.wgsl`.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_PI, LN_2, LOG2_E};

use fearless_simd::prelude::*;

use super::real::{Real, Vector, for_vectors, load, splat};
use crate::graph::series::{Reduction, Series};

#[inline(always)]
fn series<S: Simd, T: Real>(simd: S, series: Series, x: Vector<S, T>) -> Vector<S, T> {
    let terms = series.terms(T::PRECISION);
    let mut sum = splat::<S, T>(simd, terms[terms.len() - 1]);
    for &term in terms[..terms.len() - 1].iter().rev() {
        sum = sum.mul_add(x, T::of(term));
    }
    sum
}

/// Even and odd terms make two short chains. The constant is added last, so that it meets one rounding.
#[inline(always)]
fn split_series<S: Simd, T: Real>(simd: S, series: Series, x: Vector<S, T>) -> Vector<S, T> {
    let (terms, square) = (series.terms(T::PRECISION), x * x);
    let (last, mut sums) = (terms.len() - 1, [square; 2]);
    for power in (1..terms.len()).rev() {
        let term = splat::<S, T>(simd, terms[power]);
        sums[power % 2] = if power + 2 > last { term } else { sums[power % 2].mul_add(square, term) };
    }
    sums[0].mul_add(x, sums[1]).mul_add(x, T::of(terms[0]))
}

/// Adding this leaves the nearest whole number in the low bits.
#[inline(always)]
fn rounder<T: Real>() -> f64 {
    1.5 * (1_u64 << T::MANTISSA) as f64
}

#[inline(always)]
pub fn exp<S: Simd, T: Real>(simd: S, x: Vector<S, T>) -> Vector<S, T> {
    let Reduction { ln2, exp_range, .. } = Reduction::of(T::PRECISION);
    // Half the power of two is built, since the whole one can overflow where the result does not.
    let offset = T::of(rounder::<T>() + T::EXPONENT_BIAS - 1.0);
    let shifted = x.mul_add(T::of(LOG2_E), offset);
    let k = shifted - offset;
    let r = k.mul_add(T::of(-ln2[1]), k.mul_add(T::of(-ln2[0]), x));
    let half_scale = Vector::<S, T>::from_bits(shifted.to_bits() << T::MANTISSA);
    let value = (r + r).mul_add(series::<S, T>(simd, Series::Exp, r), T::of(2.0)) * half_scale;
    let value = x.simd_lt(T::of(exp_range[0])).select(splat::<S, T>(simd, 0.0), value);
    x.simd_gt(T::of(exp_range[1])).select(splat::<S, T>(simd, f64::INFINITY), value)
}

/// exp(−|x|), which cannot overflow. One part of ln 2 costs it no more than a rounding of x would.
#[inline(always)]
fn decay<S: Simd, T: Real>(simd: S, x: Vector<S, T>) -> Vector<S, T> {
    let (size, offset) = (x.abs(), T::of(rounder::<T>() + T::EXPONENT_BIAS));
    let shifted = size.mul_add(T::of(-LOG2_E), offset);
    let r = (shifted - offset).mul_sub(T::of(-LN_2), size);
    let scale = Vector::<S, T>::from_bits(shifted.to_bits() << T::MANTISSA);
    let value = r.mul_add(series::<S, T>(simd, Series::Exp, r), T::of(1.0)) * scale;
    size.simd_gt(T::of(-Reduction::of(T::PRECISION).exp_range[0])).select(splat::<S, T>(simd, 0.0), value)
}

/// Of a row, in two passes: one chain of steps would be too long for the processor to overlap with the next.
#[inline(always)]
pub fn softplus<S: Simd, T: Real>(simd: S, row: &[T], out: &mut [T]) {
    for_vectors!(out.len(), [row * 1], [out], {
        decay::<S, T>(simd, load::<S, T>(simd, row)).store_slice(out);
    });
    for_vectors!(out.len(), [row * 1], [out], {
        let (small, line) = (load::<S, T>(simd, out), load::<S, T>(simd, row).max(T::of(0.0)));
        small.mul_add(split_series::<S, T>(simd, Series::Log1p, small), line).store_slice(out);
    });
}

#[inline(always)]
pub fn log<S: Simd, T: Real>(simd: S, x: Vector<S, T>) -> Vector<S, T> {
    let Reduction { ln2, .. } = Reduction::of(T::PRECISION);
    let whole = splat::<S, T>(simd, (1_u64 << T::MANTISSA) as f64);
    let (one, lowest) = (splat::<S, T>(simd, 1.0), splat::<S, T>(simd, FRAC_1_SQRT_2));
    let subnormal = x.simd_lt(T::of(T::SMALLEST_NORMAL));
    let bits = subnormal.select(x * whole, x).to_bits() + (one.to_bits() - lowest.to_bits());
    let exponent = bits >> T::MANTISSA;
    let m = Vector::<S, T>::from_bits(bits - (exponent << T::MANTISSA) + lowest.to_bits());
    let bias = subnormal
        .select(splat::<S, T>(simd, T::EXPONENT_BIAS + f64::from(T::MANTISSA)), splat::<S, T>(simd, T::EXPONENT_BIAS));
    let k = Vector::<S, T>::from_bits(exponent | whole.to_bits()) - whole - bias;
    let s = (m - one) / (m + one);
    let value = k.mul_add(T::of(ln2[0]), s.mul_add(series::<S, T>(simd, Series::Log, s * s), k * T::of(ln2[1])));
    let special = x.simd_eq(T::of(0.0)).select(splat::<S, T>(simd, f64::NEG_INFINITY), splat::<S, T>(simd, f64::NAN));
    x.simd_gt(T::of(0.0)).select(x.simd_lt(T::of(f64::INFINITY)).select(value, x), special)
}

/// sin(x + quarter_turns × π/2).
#[inline(always)]
pub fn sine<S: Simd, T: Real>(simd: S, x: Vector<S, T>, quarter_turns: f64) -> Vector<S, T> {
    let offset = T::of(rounder::<T>() + quarter_turns);
    let shifted = x.mul_add(T::of(FRAC_2_PI), offset);
    let k = shifted - offset;
    let mut r = x;
    for part in Reduction::of(T::PRECISION).half_pi {
        r = k.mul_add(T::of(-part), r);
    }
    // Where neighbouring numbers are more than a period apart, any bounded value will do.
    let r = r.abs().simd_gt(T::of(1.0)).select(r * T::of(0.0), r);
    let square = r * r;
    let sin = (r * square).mul_add(series::<S, T>(simd, Series::Sin, square), r);
    let cos = square.mul_add(series::<S, T>(simd, Series::Cos, square), T::of(1.0));
    let sign_bit = splat::<S, T>(simd, -0.0).to_bits();
    let top = 8 * size_of::<T>() as u32 - 1;
    let value = (shifted.to_bits() << top).simd_eq(sign_bit).select(cos, sin);
    Vector::<S, T>::from_bits(value.to_bits() ^ ((shifted.to_bits() << (top - 1)) & sign_bit))
}
