//! Philox for a block of consecutive points.

use fearless_simd::Simd;

use super::real::Row;
use crate::sampling::philox::Stream;

/// Fills each row with one word of points `first..first + length`; `length` is a multiple of the padding.
#[inline(always)]
pub fn fill<S: Simd>(simd: S, stream: Stream, first: u32, block: u32, rows: &mut [Row<u32>; 4], length: usize) {
    #[cfg(target_arch = "x86_64")]
    if let Some(avx512) = simd.level().as_avx512() {
        return avx512::fill(avx512, stream, first, block, rows, length);
    }
    #[cfg(target_arch = "x86_64")]
    if let Some(avx2) = simd.level().as_avx2() {
        return avx2::fill(avx2, stream, first, block, rows, length);
    }
    simd.vectorize(
        #[inline(always)]
        || {
            let [a, b, c, d] = rows;
            let columns = a[..length].iter_mut().zip(&mut b[..length]).zip(&mut c[..length]).zip(&mut d[..length]);
            for (offset, (((a, b), c), d)) in columns.enumerate() {
                [*a, *b, *c, *d] = stream.words(first.wrapping_add(offset as u32), block);
            }
        },
    );
}

/// Compilers widen the lanes to multiply, which costs half as much again.
#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::arch::x86_64::*;

    use bytemuck::cast;

    use super::{Row, Stream};
    use crate::sampling::philox::{MULTIPLIERS, ROUNDS, halves, round_key};

    fearless_simd::kernel!(
        pub fn fill(avx2: Avx2, stream: Stream, first: u32, block: u32, rows: &mut [Row<u32>; 4], length: usize) {
            /// Independent vectors in flight, to hide the latency of the multiplications.
            const WAYS: usize = 2;
            let all = |word: u32| _mm256_set1_epi32(word as i32);
            // Gathering the high halves swaps the middle lanes of each four, and a second swap puts them back. A low
            // half skips one round, so it needs none: words 1 and 3 are simply kept in the other order.
            let high_halves = |x: __m256i, multiplier: __m256i| {
                let even = _mm256_castsi256_ps(_mm256_mul_epu32(x, multiplier));
                let odd = _mm256_castsi256_ps(_mm256_mul_epu32(_mm256_srli_epi64::<32>(x), multiplier));
                _mm256_castps_si256(_mm256_shuffle_ps::<0b11_01_11_01>(even, odd))
            };
            let swap_middle = |x: __m256i| _mm256_shuffle_epi32::<0b11_01_10_00>(x);
            let multipliers = [all(MULTIPLIERS[0]), all(MULTIPLIERS[1])];
            let (seed, number) = (halves(stream.seed), halves(stream.number));
            let mut keys = [[all(0); 2]; ROUNDS as usize];
            for (round, key) in (0..).zip(&mut keys) {
                *key = round_key(seed, round).map(all);
            }
            let [a, b, c, d] =
                rows.each_mut().map(|row| row[..length].as_chunks_mut::<8>().0.as_chunks_mut::<WAYS>().0);
            let mut index = _mm256_add_epi32(all(first), _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7));
            for (((a, b), c), d) in a.iter_mut().zip(b).zip(c).zip(d) {
                let mut states = [[index, all(block), all(number[0]), all(number[1])]; WAYS];
                for state in &mut states {
                    state[0] = index;
                    index = _mm256_add_epi32(index, all(8));
                }
                macro_rules! rounds {
                    ($($round:literal)*) => {$(
                        for state in &mut states {
                            let [x0, x1, x2, x3] = *state;
                            *state = [
                                _mm256_xor_si256(high_halves(x2, multipliers[1]), _mm256_xor_si256(x1, keys[$round][0])),
                                _mm256_mullo_epi32(x2, multipliers[1]),
                                _mm256_xor_si256(high_halves(x0, multipliers[0]), _mm256_xor_si256(x3, keys[$round][1])),
                                _mm256_mullo_epi32(x0, multipliers[0]),
                            ];
                        }
                    )*};
                }
                rounds!(0 1 2 3 4 5 6 7 8 9);
                for (way, state) in states.into_iter().enumerate() {
                    [a[way], b[way], c[way], d[way]] =
                        [cast(state[0]), cast(swap_middle(state[1])), cast(state[2]), cast(swap_middle(state[3]))];
                }
            }
        }
    );
}

/// Each word has a 64-bit lane to itself. Its upper half is never read, so a product is its own low half.
#[cfg(target_arch = "x86_64")]
mod avx512 {
    use std::arch::x86_64::*;

    use fearless_simd::{prelude::*, u32x16};

    use super::{Row, Stream};
    use crate::sampling::philox::{MULTIPLIERS, ROUNDS, halves, round_key};

    fearless_simd::kernel!(
        pub fn fill(avx512: Avx512, stream: Stream, first: u32, block: u32, rows: &mut [Row<u32>; 4], length: usize) {
            const THREE_WAY_XOR: i32 = 0x96;
            let all = |word: u32| _mm512_set1_epi32(word as i32);
            let multipliers = [all(MULTIPLIERS[0]), all(MULTIPLIERS[1])];
            let (seed, number) = (halves(stream.seed), halves(stream.number));
            let evens = _mm512_setr_epi64(0, 2, 4, 6, 8, 10, 12, 14);
            for start in (0..length).step_by(32) {
                // The even and the odd points of two runs of sixteen.
                let mut states = [[all(0), all(block), all(number[0]), all(number[1])]; 4];
                for (state, offset) in states.iter_mut().zip([0, 1, 16, 17]) {
                    state[0] = _mm512_add_epi32(evens, all(first.wrapping_add(start as u32 + offset)));
                }
                for round in 0..ROUNDS {
                    let key = |half: usize| all(round_key(seed, round)[half]);
                    for state in &mut states {
                        let (low, high) =
                            (_mm512_mul_epu32(state[0], multipliers[0]), _mm512_mul_epu32(state[2], multipliers[1]));
                        *state = [
                            _mm512_ternarylogic_epi32::<THREE_WAY_XOR>(_mm512_srli_epi64::<32>(high), state[1], key(0)),
                            high,
                            _mm512_ternarylogic_epi32::<THREE_WAY_XOR>(_mm512_srli_epi64::<32>(low), state[3], key(1)),
                            low,
                        ];
                    }
                }
                for (word, row) in rows.iter_mut().enumerate() {
                    let woven = |even: usize| {
                        _mm512_mask_shuffle_epi32::<0b10_10_00_00>(states[even][word], 0xaaaa, states[even + 1][word])
                    };
                    u32x16::simd_from(avx512, woven(0)).store_slice(&mut row[start..][..16]);
                    u32x16::simd_from(avx512, woven(2)).store_slice(&mut row[start + 16..][..16]);
                }
            }
        }
    );
}
