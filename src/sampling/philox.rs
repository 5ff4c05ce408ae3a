//! Philox4x32-10 (Salmon, Moraes, Dror and Shaw, SC11).

pub const MULTIPLIERS: [u32; 2] = [0xd251_1f53, 0xcd9e_8d57];
const KEY_STEPS: [u32; 2] = [0x9e37_79b9, 0xbb67_ae85];
pub const ROUNDS: u32 = 10;

#[inline(always)]
pub fn round_key(key: [u32; 2], round: u32) -> [u32; 2] {
    [key[0].wrapping_add(KEY_STEPS[0].wrapping_mul(round)), key[1].wrapping_add(KEY_STEPS[1].wrapping_mul(round))]
}

#[inline(always)]
pub fn philox(mut counter: [u32; 4], key: [u32; 2]) -> [u32; 4] {
    for round in 0..ROUNDS {
        let key = round_key(key, round);
        let first = u64::from(MULTIPLIERS[0]) * u64::from(counter[0]);
        let second = u64::from(MULTIPLIERS[1]) * u64::from(counter[2]);
        counter = [
            (second >> 32) as u32 ^ counter[1] ^ key[0],
            second as u32,
            (first >> 32) as u32 ^ counter[3] ^ key[1],
            first as u32,
        ];
    }
    counter
}

#[inline(always)]
pub fn halves(value: u64) -> [u32; 2] {
    [value as u32, (value >> 32) as u32]
}

/// One independent sequence of points.
#[derive(Debug, Clone, Copy)]
pub struct Stream {
    pub seed: u64,
    pub number: u64,
}

impl Stream {
    /// The words of axes `4 * block..4 * block + 4` of a point.
    #[inline(always)]
    pub fn words(self, index: u32, block: u32) -> [u32; 4] {
        let [low, high] = halves(self.number);
        philox([index, block, low, high], halves(self.seed))
    }

    pub fn unit(self, index: u32, axis: usize) -> f64 {
        super::open_unit(self.words(index, axis as u32 / 4)[axis % 4])
    }
}

/// An unrelated seed for each `index`.
pub fn child_seed(seed: u64, index: u64) -> u64 {
    let [low, high] = halves(index);
    let words = Stream { seed, number: u64::MAX }.words(low, high);
    // 53 bits survive a spreadsheet or JavaScript.
    (u64::from(words[0]) << 32 | u64::from(words[1])) >> 11
}

/// It has 53 bits, so that JSON's readers keep it whole.
pub fn fresh_seed() -> u64 {
    rand::random::<u64>() >> 11
}
