//! Draws a block of points and sends it through the map: the vector form of `Batch::point`.

use fearless_simd::prelude::*;

use super::machine::Machine;
use super::philox;
use super::real::{Real, Row, Vector, clamp, load};
use crate::backend::{Batch, Region, Source};
use crate::sampling::{JitteredGrid, Map, Window, sobol};

/// Sobol points come in aligned runs of this many, which differ from their first by a table.
const SOBOL_RUN: usize = 256;

pub struct Points<T> {
    words: [Row<u32>; 4],
    /// Each bin's left edge and width, axis after axis.
    map: Vec<[T; 2]>,
    sobol_runs: Vec<Row<u32>>,
    sobol_keys: Vec<[u32; 2]>,
    fields: Vec<(u32, u32)>,
    windows: Vec<Window>,
    looked_up: Row<[T; 2]>,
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
            map: batch
                .map
                .as_deref()
                .map(Map::table)
                .unwrap_or_default()
                .iter()
                .map(|&[left, width]| [T::of(left), T::of(width)])
                .collect(),
            sobol_runs: if batch.source == Source::Sobol { (0..batch.axes()).map(run).collect() } else { Vec::new() },
            sobol_keys: Vec::new(),
            fields: Vec::new(),
            windows: Vec::new(),
            looked_up: Row::new(block),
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
        if batch.source == Source::Jittered {
            self.fields.clear();
            self.fields.extend((0..batch.axes()).map(|axis| batch.jittered_grid(tile).field(axis)));
        }
    }

    /// Fills a row of `inputs` for each axis with `length` points from `first` on.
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
        for (axis, (row, &bounds)) in machine.rows.iter_mut().zip(&machine.bounds).enumerate() {
            let row = &mut row[..length];
            let side = batch.side(tile, axis);
            if let Source::Grid { steps, axes } = batch.source {
                grid(row, first, if (axis as u32) < axes { [steps.pow(axis as u32), steps] } else { [1, 1] }, side);
                row.iter_mut().for_each(|x| *x = clamp(*x, bounds));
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
            if self.windows.is_empty() {
                let place = affine::<T>(side);
                for (x, &word) in row.iter_mut().zip(words) {
                    *x = clamp(T::from_word(word) * place[1] + place[0], bounds);
                }
            } else {
                self.through_map(simd, axis, slot, row, bounds);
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

    /// Plain loads of both numbers of a bin beat gather instructions.
    #[inline(always)]
    fn through_map<S: Simd>(&mut self, simd: S, axis: usize, slot: usize, row: &mut [T], [low, high]: [T; 2]) {
        let (lanes, bins) = (Vector::<S, T>::LEN, self.map.len() / self.windows.len());
        let Window { first_bin, bits, scale, shift } = self.windows[axis];
        let (words, place) = (&self.words[slot][..row.len()], affine::<T>([shift, scale]));
        for (y, &word) in row.iter_mut().zip(words) {
            *y = T::from_word(word << bits) * place[1] + place[0];
        }
        let table = &self.map[axis * bins + first_bin as usize..][..=(u64::from(u32::MAX) >> (32 - bits)) as usize];
        for (pairs, words) in self.looked_up.chunks_exact_mut(8).zip(words.chunks_exact(8)) {
            for (pair, &word) in pairs.iter_mut().zip(words) {
                // SAFETY: the word is at most `u32::MAX`, which shifted alike is the table's last index.
                *pair = unsafe { *table.get_unchecked((u64::from(word) >> (32 - bits)) as usize) };
            }
        }
        if axis == 0 {
            self.jacobian[..row.len()].fill(T::of(1.0));
        }
        let (pairs, count) = (self.looked_up.as_flattened().chunks_exact(2 * lanes), T::of(bins as f64));
        for ((x, jacobian), pairs) in row.chunks_exact_mut(lanes).zip(self.jacobian.chunks_exact_mut(lanes)).zip(pairs)
        {
            let (left, width) = load::<S, T>(simd, &pairs[..lanes]).deinterleave(load::<S, T>(simd, &pairs[lanes..]));
            load::<S, T>(simd, x).mul_add(width, left).max(low).min(high).store_slice(x);
            (load::<S, T>(simd, jacobian) * (width * count)).store_slice(jacobian);
        }
    }
}

/// What turns `T::from_word` into `low + width × unit`.
#[inline(always)]
fn affine<T: Real>([low, width]: [f64; 2]) -> [T; 2] {
    [T::of(low + width * T::WORD_ORIGIN), T::of(width * T::WORD_STEP)]
}

#[inline(never)]
fn grid<T: Real>(row: &mut [T], first: u32, [stride, steps]: [u32; 2], [low, width]: [f64; 2]) {
    for (offset, x) in row.iter_mut().enumerate() {
        *x = T::of(low + width / f64::from(steps) * (f64::from((first + offset as u32) / stride % steps) + 0.5));
    }
}
