//! Sobol points with Joe and Kuo's direction numbers and a hashed nested (Owen) scramble.
//!
//! A linear scramble would be cheaper, but its errors are far from normal, and a few replicates then understate them.
//! Digits are kept in reversed order until the end, where carries run from leading digits to later ones, as a nested
//! scramble needs (Laine and Karras 2011; Burley 2020; the multipliers are Vegdahl's).

use std::sync::OnceLock;

use fearless_simd::{Level, dispatch};

use super::philox::Stream;

const TABLE: &str = include_str!("../../data/new-joe-kuo-6.2048");
pub const AXES: usize = 2048;
pub const MULTIPLIERS: [u32; 3] = [0x3d20_adea, 0x0552_6c56, 0x53a2_2864];

/// An axis's direction numbers, digits reversed.
pub fn directions(axis: usize) -> &'static [u32; 32] {
    static KNOWN: [OnceLock<Box<[u32; 32]>>; AXES] = [const { OnceLock::new() }; AXES];
    KNOWN[axis].get_or_init(|| Box::new(derive(axis).map(u32::reverse_bits)))
}

fn derive(axis: usize) -> [u32; 32] {
    let mut numbers: [u32; 32] = std::array::from_fn(|bit| 1 << (31 - bit));
    // The header stands in the place of the first axis, which needs no polynomial.
    let row =
        TABLE.lines().nth(axis).unwrap_or("").split(' ').filter_map(|field| field.parse().ok()).collect::<Vec<u32>>();
    let [_, _, polynomial, initial @ ..] = &row[..] else { return numbers };
    let degree = initial.len();
    for bit in 0..32 {
        numbers[bit] = match initial.get(bit) {
            Some(m) => m << (31 - bit),
            None => (1..degree)
                .filter(|back| polynomial >> (degree - 1 - back) & 1 == 1)
                .fold(numbers[bit - degree] ^ (numbers[bit - degree] >> degree), |sum, back| sum ^ numbers[bit - back]),
        };
    }
    numbers
}

/// The unscrambled coordinate, digits reversed. It is linear: `raw(a ^ b) = raw(a) ^ raw(b)`.
#[inline]
pub fn raw(directions: &[u32; 32], mut index: u32) -> u32 {
    let mut digits = 0;
    while index != 0 {
        digits ^= directions[index.trailing_zeros() as usize];
        index &= index - 1;
    }
    digits
}

/// The two words that choose an axis's scramble.
pub fn scramble_key(stream: Stream, axis: usize) -> [u32; 2] {
    let words = stream.words(u32::MAX, axis as u32);
    [words[0], words[1] | 1]
}

/// The scrambled coordinate, digits still reversed.
#[inline(always)]
pub fn scramble(mut digits: u32, key: [u32; 2]) -> u32 {
    digits ^= digits.wrapping_mul(MULTIPLIERS[0]);
    digits = digits.wrapping_add(key[0]).wrapping_mul(key[1]);
    digits ^= digits.wrapping_mul(MULTIPLIERS[1]);
    digits ^ digits.wrapping_mul(MULTIPLIERS[2])
}

/// Appends an axis's words for the first `count` points, a power of two.
pub fn extend(words: &mut Vec<u32>, stream: Stream, axis: usize, count: usize) {
    let (start, key) = (words.len(), scramble_key(stream, axis));
    words.push(0);
    for (bit, direction) in directions(axis)[..count.ilog2() as usize].iter().enumerate() {
        words.extend_from_within(start..);
        words[start + (1 << bit)..].iter_mut().for_each(|digits| *digits ^= direction);
    }
    dispatch!(Level::new(), _ => for word in &mut words[start..] {
        *word = scramble(*word, key).reverse_bits();
    });
}

pub fn word(stream: Stream, index: u32, axis: usize) -> u32 {
    scramble(raw(directions(axis), index), scramble_key(stream, axis)).reverse_bits()
}
