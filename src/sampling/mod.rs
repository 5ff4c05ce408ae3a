//! The scalar definitions of the points. The SIMD code and the shaders are tested against these.

mod coordinate;
pub mod lattice;
mod map;
pub mod philox;
pub mod sobol;

pub use coordinate::Coordinate;
pub use map::{Map, Window, equal_mass_edges, snap_to_f32};

/// The middle of the word's interval, so strictly inside (0, 1).
pub fn open_unit(word: u32) -> f64 {
    (f64::from(word) + 0.5) / 4_294_967_296.0
}

/// The largest power of two up to `n`, or 0 for 0.
pub fn power_of_two_below(n: u64) -> u64 {
    n.checked_ilog2().map_or(0, |bits| 1 << bits)
}

/// A region cut into 2^bits equal cells, which get two points each in turn.
#[derive(Debug, Clone, Copy)]
pub struct JitteredGrid {
    pub bits: u32,
    pub axes: u32,
}

impl JitteredGrid {
    /// Points `i` and `i + PARTNER` share a cell, so that vectors of partners are contiguous.
    pub const PARTNER: u32 = 16;
    /// The fewest points that a region can have.
    pub const MIN_POINTS: u64 = 2 * Self::PARTNER as u64;

    /// For a power of two of points. Past 2^24 cells, each gets several pairs: a word must keep some random bits.
    pub fn new(points: u64, axes: usize) -> Self {
        Self { bits: (points / 2).ilog2().min(24), axes: axes as u32 }
    }

    #[inline(always)]
    pub fn cell(index: u32) -> u32 {
        (index >> 5 << 4) | (index & 15)
    }

    /// Which bits of the cell number belong to an axis: the lowest, and how many.
    pub fn field(self, axis: usize) -> (u32, u32) {
        let (each, plain_axes) = (self.bits / self.axes, self.axes - self.bits % self.axes);
        let axis = axis as u32;
        (each * axis + axis.saturating_sub(plain_axes), each + u32::from(axis >= plain_axes))
    }

    /// Moves a random word into the cell's part of an axis.
    #[inline(always)]
    pub fn confine(word: u32, cell: u32, (shift, bits): (u32, u32)) -> u32 {
        (cell >> shift << 1 << (31 - bits)) | (word >> bits)
    }
}
