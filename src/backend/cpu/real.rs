//! What the CPU code needs of f32 and f64, and aligned rows of them.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

use bytemuck::{Pod, Zeroable};
use fearless_simd::{Simd, SimdBase, SimdFloatElement};

use crate::graph::Precision;

/// The widest vector of `T` at the level `S`.
pub type Vector<S, T> = <T as SimdFloatElement>::Native<S>;

pub trait Real: SimdFloatElement + std::ops::AddAssign + Pod + Send + Sync {
    const PRECISION: Precision;
    /// Stored bits of the significand.
    const MANTISSA: u32;
    const EXPONENT_BIAS: f64;
    const SMALLEST_NORMAL: f64;
    /// The size of one step of `from_word`.
    const WORD_STEP: f64;
    /// The unit coordinate where `from_word` is 0.
    const WORD_ORIGIN: f64;

    fn of(value: f64) -> Self;
    fn wide(self) -> f64;
    /// Through a signed integer, which every instruction set converts in one step.
    fn from_word(word: u32) -> Self;
    /// # Safety
    /// It must be from 0 to `i32::MAX`.
    unsafe fn index(self) -> usize;
}

impl Real for f32 {
    const PRECISION: Precision = Precision::F32;
    const MANTISSA: u32 = 23;
    const EXPONENT_BIAS: f64 = 127.0;
    const SMALLEST_NORMAL: f64 = Self::MIN_POSITIVE as f64;
    const WORD_STEP: f64 = 1.0 / 2_147_483_648.0;
    const WORD_ORIGIN: f64 = Self::WORD_STEP / 2.0;

    #[inline(always)]
    fn of(value: f64) -> Self {
        value as Self
    }
    #[inline(always)]
    fn wide(self) -> f64 {
        self.into()
    }
    #[inline(always)]
    fn from_word(word: u32) -> Self {
        (word >> 1) as i32 as Self
    }
    #[inline(always)]
    unsafe fn index(self) -> usize {
        // SAFETY: the caller has seen to the range.
        unsafe { self.to_int_unchecked::<i32>() as usize }
    }
}

impl Real for f64 {
    const PRECISION: Precision = Precision::F64;
    const MANTISSA: u32 = 52;
    const EXPONENT_BIAS: f64 = 1023.0;
    const SMALLEST_NORMAL: f64 = Self::MIN_POSITIVE;
    const WORD_STEP: f64 = 1.0 / 4_294_967_296.0;
    const WORD_ORIGIN: f64 = 0.5 + Self::WORD_STEP / 2.0;

    #[inline(always)]
    fn of(value: f64) -> Self {
        value
    }
    #[inline(always)]
    fn wide(self) -> f64 {
        self
    }
    #[inline(always)]
    fn from_word(word: u32) -> Self {
        ((word ^ 1 << 31) as i32).into()
    }
    #[inline(always)]
    unsafe fn index(self) -> usize {
        // SAFETY: the caller has seen to the range.
        unsafe { self.to_int_unchecked::<i32>() as usize }
    }
}

#[inline(always)]
pub fn splat<S: Simd, T: Real>(simd: S, value: f64) -> Vector<S, T> {
    Vector::<S, T>::splat(simd, T::of(value))
}

#[inline(always)]
pub fn load<S: Simd, T: Real>(simd: S, lanes: &[T]) -> Vector<S, T> {
    Vector::<S, T>::from_slice(simd, lanes)
}

/// Runs `$body` for each vector of the first `$length` points, where each name stands for that vector's part of a slice
/// with so many numbers for a point. Zipped chunks are not always inlined, and then divide and check at run time.
macro_rules! for_vectors {
    ($length:expr, [$($read:ident * $per_point:literal),*], [$($written:ident),*], $body:expr) => {{
        let (length, lanes) = ($length, Vector::<S, T>::LEN);
        $(let $read = &$read[..$per_point * length];)*
        $(let $written = &mut $written[..length];)*
        for vector in 0..length / lanes {
            let (start, end) = (vector * lanes, (vector + 1) * lanes);
            // SAFETY: `end` is at most `length`, to which each slice has just been cut.
            $(let $read = unsafe { $read.get_unchecked($per_point * start..$per_point * end) };)*
            // SAFETY: the same holds for these.
            $(let $written = unsafe { $written.get_unchecked_mut(start..end) };)*
            $body
        }
    }};
}
pub(super) use for_vectors;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct CacheLine([u8; 64]);

/// One number for each point of a block.
#[derive(Clone)]
pub struct Row<T>(Vec<CacheLine>, PhantomData<T>);

/// Blocks are padded to a multiple of this, so that no loop needs a remainder.
pub const PADDING: usize = 32;

impl<T: Pod> Row<T> {
    pub fn new(length: usize) -> Self {
        Self(vec![CacheLine::zeroed(); length.next_multiple_of(PADDING) * size_of::<T>() / 64], PhantomData)
    }
}

impl<T: Pod> Deref for Row<T> {
    type Target = [T];
    #[inline(always)]
    fn deref(&self) -> &[T] {
        bytemuck::cast_slice(&self.0)
    }
}

impl<T: Pod> DerefMut for Row<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        bytemuck::cast_slice_mut(&mut self.0)
    }
}

/// A NaN passes through.
#[inline(always)]
pub fn clamp<T: Real>(value: T, [low, high]: [T; 2]) -> T {
    let raised = if value < low { low } else { value };
    if raised > high { high } else { raised }
}
