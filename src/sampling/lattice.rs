//! A randomly shifted rank-1 lattice sequence. Its first 2^m points are a lattice, for every m.
//!
//! `tools/lattice_vector.py` searches for the generating vector.

use std::sync::LazyLock;

use super::philox::Stream;

/// An axis's component of the generating vector.
pub fn generator(axis: usize) -> u32 {
    static VECTOR: LazyLock<Vec<u32>> =
        LazyLock::new(|| include_str!("../../data/lattice-vector.txt").lines().flat_map(str::parse).collect());
    VECTOR[axis]
}

pub fn shift(stream: Stream, axis: usize) -> u32 {
    stream.words(u32::MAX, axis as u32)[0]
}

/// The baker's transform, 1 − |2u − 1|. It makes the integrand periodic, and needs no Jacobian.
#[inline(always)]
pub fn fold(word: u32) -> u32 {
    word << 1 ^ (word as i32 >> 31) as u32
}

pub fn word(stream: Stream, index: u32, axis: usize, is_folded: bool) -> u32 {
    let word = index.reverse_bits().wrapping_mul(generator(axis)).wrapping_add(shift(stream, axis));
    if is_folded { fold(word) } else { word }
}
