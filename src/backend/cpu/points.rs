//! Draws a block of points and sends it through the map: the vector form of `Batch::point`.

use fearless_simd::prelude::*;

use super::machine::Machine;
use super::philox;
use super::real::{Real, Row, Vector, clamp, for_vectors, load, splat};
use super::tape::Feed;
use crate::backend::{Batch, Region, Source};
use crate::sampling::{JitteredGrid, Map, Window, lattice, sobol};

/// Sobol points come in aligned runs of this many, which differ from their first by a table.
const SOBOL_RUN: usize = 256;

pub struct Points<T> {
    words: [Row<u32>; 4],
    /// See `Map::table`.
    map: Vec<[T; 2]>,
    sobol_runs: Vec<Row<u32>>,
    sobol_keys: Vec<[u32; 2]>,
    /// For each axis, the lattice's generator and its shift.
    lattice: Vec<[u32; 2]>,
    fields: Vec<(u32, u32)>,
    windows: Vec<Window>,
    /// The map's Jacobian; untouched without a map.
    pub jacobian: Row<T>,
    /// For marginals, each point's bin on each axis.
    pub marginal_bins: Vec<Row<u32>>,
}

impl<T: Real> Points<T> {
    pub fn new(batch: &Batch, block: usize) -> Self {
        let run = |axis: usize| {
            let mut run = Row::new(SOBOL_RUN);
            for (bit, direction) in sobol::directions(axis)[..SOBOL_RUN.ilog2() as usize].iter().enumerate() {
                let (known, next) = run.split_at_mut(1 << bit);
                next.iter_mut().zip(known).for_each(|(next, known)| *next = *known ^ direction);
            }
            run
        };
        Self {
            words: std::array::from_fn(|_| Row::new(block)),
            map: batch.map.as_deref().map(Map::table).unwrap_or_default().iter().map(|bin| bin.map(T::of)).collect(),
            sobol_runs: if batch.source == Source::Sobol { (0..batch.axes()).map(run).collect() } else { Vec::new() },
            sobol_keys: Vec::new(),
            lattice: Vec::new(),
            fields: Vec::new(),
            windows: Vec::new(),
            jacobian: Row::new(block),
            marginal_bins: vec![Row::new(block); if batch.marginals.is_some() { batch.axes() } else { 0 }],
        }
    }

    pub fn start_tile(&mut self, batch: &Batch, tile: &Region) {
        self.windows.clear();
        self.windows
            .extend(batch.map.iter().flat_map(|map| (0..batch.axes()).map(|axis| map.window(batch.side(tile, axis)))));
        self.sobol_keys.clear();
        self.sobol_keys.extend((0..self.sobol_runs.len()).map(|axis| sobol::scramble_key(batch.stream(tile), axis)));
        if let Source::Lattice { .. } = batch.source {
            let of_axis = |axis: usize| [lattice::generator(axis), lattice::shift(batch.stream(tile), axis)];
            self.lattice.splice(.., (0..batch.axes()).map(of_axis));
        }
        if batch.source == Source::Jittered {
            self.fields.clear();
            self.fields.extend((0..batch.axes()).map(|axis| batch.jittered_grid(tile).field(axis)));
        }
    }

    /// Feeds the machine with `length` points from `first` on.
    #[inline(always)]
    pub fn draw<S: Simd>(
        &mut self,
        simd: S,
        batch: &Batch,
        tile: &Region,
        first: u32,
        length: usize,
        machine: &mut Machine<T>,
    ) {
        let Machine { rows, feeds, .. } = machine;
        for (axis, &[value, complement]) in feeds.iter().enumerate() {
            let sides = [(value, batch.side(tile, axis), 0), (complement, batch.mirrored_side(tile, axis), u32::MAX)];
            let sides = sides.into_iter().filter_map(|(feed, side, inversion)| Some((feed?, side, inversion)));
            if let Source::Grid { steps, axes } = batch.source {
                let layout = if (axis as u32) < axes { [steps.pow(axis as u32), steps] } else { [1, 1] };
                for (Feed { row, bounds }, side, inversion) in sides {
                    grid(&mut rows[row][..length], first, layout, side, inversion != 0, bounds);
                }
                continue;
            }
            let slot = self.draw_words(simd, batch, tile, first, length, axis);
            let words = &self.words[slot][..length];
            if let Some(marginals) = &batch.marginals {
                let shift = 32 - marginals.bins.ilog2();
                for (bin, &word) in self.marginal_bins[axis].iter_mut().zip(words) {
                    *bin = word >> shift;
                }
            }
            if !self.windows.is_empty() {
                self.feed_through_map(simd, axis, slot, [value, complement], rows, length);
                continue;
            }
            for (Feed { row, bounds }, side, inversion) in sides {
                let place = affine::<T>(side);
                for (x, &word) in rows[row][..length].iter_mut().zip(words) {
                    *x = clamp(T::from_word(word ^ inversion) * place[1] + place[0], bounds);
                }
            }
        }
    }

    /// Returns which of `words` holds the axis.
    #[inline(always)]
    fn draw_words<S: Simd>(
        &mut self,
        simd: S,
        batch: &Batch,
        tile: &Region,
        first: u32,
        length: usize,
        axis: usize,
    ) -> usize {
        if batch.source == Source::Sobol {
            let (directions, key) = (sobol::directions(axis), self.sobol_keys[axis]);
            for (run, words) in self.words[0][..length].chunks_mut(SOBOL_RUN).enumerate() {
                let start = sobol::raw(directions, first + (run * SOBOL_RUN) as u32);
                for (word, &step) in words.iter_mut().zip(&*self.sobol_runs[axis]) {
                    *word = sobol::scramble(start ^ step, key).reverse_bits();
                }
            }
            return 0;
        }
        if let Source::Lattice { is_folded } = batch.source {
            let ([words, reversed, ..], [generator, shift]) = (&mut self.words, self.lattice[axis]);
            if axis == 0 {
                for (offset, own) in reversed[..length].iter_mut().enumerate() {
                    *own = first.wrapping_add(offset as u32).reverse_bits();
                }
            }
            for (word, own) in words[..length].iter_mut().zip(&**reversed) {
                let plain = own.wrapping_mul(generator).wrapping_add(shift);
                *word = if is_folded { lattice::fold(plain) } else { plain };
            }
            return 0;
        }
        if axis.is_multiple_of(4) {
            philox::fill(simd, batch.stream(tile), first, axis as u32 / 4, &mut self.words, length);
        }
        if batch.source == Source::Jittered && self.fields[axis].1 > 0 {
            let field = self.fields[axis];
            for (offset, word) in self.words[axis % 4][..length].iter_mut().enumerate() {
                *word = JitteredGrid::confine(*word, JitteredGrid::cell(first + offset as u32), field);
            }
        }
        axis % 4
    }

    /// One pass for the Jacobian and whichever feeds there are. Plain loads of both numbers of a bin beat gathers.
    #[inline(always)]
    fn feed_through_map<S: Simd>(
        &mut self,
        simd: S,
        axis: usize,
        slot: usize,
        feeds: [Option<Feed<T>>; 2],
        rows: &mut [Row<T>],
        length: usize,
    ) {
        let bins = self.map.len() / self.windows.len();
        let Window { first_bin, bits, scale, shift } = self.windows[axis];
        let [origin, step] = affine::<T>([shift, scale]);
        // A cell is the whole axis, where a word's top bit tells the half, or else it lies in one half.
        let mask = |holds: bool| if holds { u32::MAX } else { 0 };
        let (is_whole, is_upper) = (mask(1 << bits == bins), mask(2 * first_bin as usize >= bins));
        if axis == 0 {
            self.jacobian[..length].fill(T::of(1.0));
        }
        let table = &self.map[axis * bins + first_bin as usize..][..=(u64::from(u32::MAX) >> (32 - bits)) as usize];
        // SAFETY: the word is at most `u32::MAX`, which shifted alike is the table's last index.
        let bin = |word: u32| unsafe { *table.get_unchecked((u64::from(word) >> (32 - bits)) as usize) };
        let (words, jacobian) = (&self.words[slot], &mut self.jacobian);
        let inward = |word: u32| (word ^ ((word as i32 >> 31) as u32 & is_whole | is_upper)) << bits;
        macro_rules! pass {
            ($($row:ident = $side:ident within $bounds:expr),*) => {
                for_vectors!(length, [words * 1], [jacobian $(, $row)*], {
                    let (edge, slope) = unzip::<S, T>(simd, #[inline(always)] |lane| bin(words[lane]));
                    (load::<S, T>(simd, jacobian) * slope.abs()).store_slice(jacobian);
                    let steps = Vector::<S, T>::from_fn(simd, |lane| T::from_word(inward(words[lane])));
                    let _offset = steps.mul_add(step, origin).mul_add(slope, edge);
                    $($side::<S, T>(simd, _offset).max($bounds[0]).min($bounds[1]).store_slice($row);)*
                })
            };
        }
        match feeds {
            [None, None] => pass!(),
            [Some(Feed { row, bounds }), None] => {
                let row = &mut rows[row];
                pass!(row = value within bounds)
            }
            [None, Some(Feed { row, bounds })] => {
                let row = &mut rows[row];
                pass!(row = complement within bounds)
            }
            [Some(first), Some(second)] => {
                let (inputs, complements) = rows.split_at_mut(second.row);
                let (own, other) = (&mut inputs[first.row], &mut complements[0]);
                pass!(own = value within first.bounds, other = complement within second.bounds)
            }
        }
    }
}

/// The first and the second numbers of each lane's pair.
#[inline(always)]
fn unzip<S: Simd, T: Real>(simd: S, pair: impl Fn(usize) -> [T; 2]) -> (Vector<S, T>, Vector<S, T>) {
    #[cfg(target_arch = "x86_64")]
    if let (Some(avx2), 8, 4) = (simd.level().as_avx2(), Vector::<S, T>::LEN, size_of::<T>()) {
        let pairs: [[T; 2]; 8] = [pair(0), pair(1), pair(4), pair(5), pair(2), pair(3), pair(6), pair(7)];
        let [first, second]: [[T; 8]; 2] = bytemuck::cast(unzip_halves(avx2, bytemuck::cast(pairs)));
        return (Vector::<S, T>::from_slice(simd, &first), Vector::<S, T>::from_slice(simd, &second));
    }
    let half = |first: usize| Vector::<S, T>::from_fn(simd, |lane| pair(first + lane / 2)[lane % 2]);
    half(0).deinterleave(half(Vector::<S, T>::LEN / 2))
}

// Compilers shuffle across the halves of a register, which takes twice as long.
#[cfg(target_arch = "x86_64")]
fearless_simd::kernel!(
    #[inline(always)]
    fn unzip_halves(avx2: Avx2, pairs: [f64; 8]) -> [[f32; 8]; 2] {
        use std::arch::x86_64::*;
        let [a, b, c, d, e, f, g, h] = pairs;
        let (low, high) = (_mm256_castpd_ps(_mm256_setr_pd(a, b, c, d)), _mm256_castpd_ps(_mm256_setr_pd(e, f, g, h)));
        bytemuck::cast([_mm256_shuffle_ps::<0b10_00_10_00>(low, high), _mm256_shuffle_ps::<0b11_01_11_01>(low, high)])
    }
);

/// The coordinate that has this offset from the nearer end.
#[inline(always)]
fn value<S: Simd, T: Real>(simd: S, offset: Vector<S, T>) -> Vector<S, T> {
    offset.simd_lt(T::of(0.0)).select(splat::<S, T>(simd, 1.0), splat::<S, T>(simd, 0.0)) + offset
}

#[inline(always)]
fn complement<S: Simd, T: Real>(simd: S, offset: Vector<S, T>) -> Vector<S, T> {
    offset.simd_lt(T::of(0.0)).select(splat::<S, T>(simd, 0.0), splat::<S, T>(simd, 1.0)) - offset
}

/// What turns `T::from_word` into `low + width × unit`.
#[inline(always)]
fn affine<T: Real>([low, width]: [f64; 2]) -> [T; 2] {
    [T::of(low + width * T::WORD_ORIGIN), T::of(width * T::WORD_STEP)]
}

#[inline(never)]
fn grid<T: Real>(
    row: &mut [T],
    first: u32,
    [stride, steps]: [u32; 2],
    [low, width]: [f64; 2],
    is_mirrored: bool,
    bounds: [T; 2],
) {
    for (offset, x) in row.iter_mut().enumerate() {
        let step = (first + offset as u32) / stride % steps;
        let step = if is_mirrored { steps - 1 - step } else { step };
        *x = clamp(T::of(low + width / f64::from(steps) * (f64::from(step) + 0.5)), bounds);
    }
}
