//! Cuts batches into tiles, and hands them out to whichever thread or device is free.

use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, OnceLock, PoisonError};

use super::{Batch, Region, Source, Tally};
use crate::graph::{Precision, Program};
use crate::sampling::{JitteredGrid, power_of_two_below};

/// Points times cost that a workgroup gets through well within a submission. A GPU takes far longer over f64.
const WORK: u64 = 1 << 24;
const F32_WORK: u64 = 1 << 26;
/// A tile's points, unless the batch is long or the program dear.
const USUAL: u64 = 1 << 13;

/// A slice of a region: one workgroup on a GPU, one task on a CPU.
#[derive(Debug, Clone, Copy)]
pub struct Tile {
    pub batch: usize,
    pub region: usize,
    pub slice: Region,
}

impl Tile {
    /// Keeps each shader thread's sums and loops short.
    pub const MAX_POINTS: u64 = 1 << 17;

    /// The tiles' bounds depend on the batch alone, which is what makes results repeatable.
    pub fn cut(batches: &[&Batch]) -> Vec<Self> {
        let mut tiles = Vec::new();
        for (index, batch) in batches.iter().enumerate() {
            let size = Self::size(batch);
            for (region, whole) in batch.regions.iter().enumerate() {
                tiles.extend(Self::slices(*whole, batch.source, size).map(|slice| Self {
                    batch: index,
                    region,
                    slice,
                }));
            }
        }
        tiles
    }

    /// The tallies that one step may hold, so that its results stay within about 130 MB.
    pub const MOST_TALLIES: u64 = 1 << 21;

    /// The points that make so much work, within a tile's bounds.
    fn holding(work: u64, program: &Program) -> u64 {
        power_of_two_below((work / program.cost).clamp(256, Self::MAX_POINTS))
    }

    /// The most points of one step whose tallies fit.
    pub fn most_points(program: &Program) -> u64 {
        let length = if program.is_closure() { USUAL } else { Self::holding(WORK, program) };
        Self::MOST_TALLIES / 8 / program.outputs.len() as u64 * length
    }

    pub fn size(batch: &Batch) -> u32 {
        let size = if batch.program.is_closure() {
            // One point may be a whole simulation.
            (batch.points() / 8)
                .clamp(if batch.source == Source::Jittered { JitteredGrid::MIN_POINTS } else { 1 }, USUAL)
        } else {
            let usual = USUAL.min(Self::holding(WORK, &batch.program));
            let longest =
                Self::holding(if batch.precision == Precision::F32 { F32_WORK } else { WORK }, &batch.program);
            if batch.marginals.is_some() { usual } else { (batch.points() / 4096).clamp(usual, longest) }
        };
        power_of_two_below(size) as u32
    }

    /// Slices of about `size`, a power of two. Sobol and jittered slices start at a multiple of their length.
    pub fn slices(mut rest: Region, source: Source, size: u32) -> impl Iterator<Item = Region> {
        std::iter::from_fn(move || {
            let count = match source {
                _ if rest.count == 0 => return None,
                Source::Sobol | Source::Jittered => 1 << (size | rest.first).trailing_zeros().min(rest.count.ilog2()),
                _ if rest.count < (2 * size).min(Self::MAX_POINTS as u32) => rest.count,
                _ => size,
            };
            let slice = Region { count, ..rest };
            rest.first += count;
            rest.count -= count;
            Some(slice)
        })
    }
}

pub struct Work<'a> {
    pub batches: &'a [&'a Batch],
    pub tiles: &'a [Tile],
    results: &'a [OnceLock<Tally>],
    pending: Vec<usize>,
    taken: AtomicUsize,
    done: AtomicU64,
    stopped: AtomicBool,
    /// Faults that a back end got over by itself.
    pub incidents: Mutex<Vec<String>>,
}

impl<'a> Work<'a> {
    pub fn new(
        batches: &'a [&'a Batch],
        tiles: &'a [Tile],
        results: &'a [OnceLock<Tally>],
        pending: Vec<usize>,
    ) -> Self {
        let (taken, done, stopped, incidents) = Default::default();
        Self { batches, tiles, results, pending, taken, done, stopped, incidents }
    }

    /// As many of the next tiles as `accept` asks for, and at least one unless the work is over.
    pub fn take(&self, mut accept: impl FnMut(&[usize]) -> usize) -> &[usize] {
        let mut count = 0;
        let start = self.taken.fetch_update(Relaxed, Relaxed, |start| {
            (start < self.pending.len() && !self.is_stopped()).then(|| {
                count = accept(&self.pending[start..]).max(1);
                start + count
            })
        });
        start.map_or(&[], |start| &self.pending[start..start + count])
    }

    pub fn finish(&self, tile: usize, tally: Tally) {
        if self.results[tile].set(tally).is_ok() {
            self.done.fetch_add(self.tiles[tile].slice.count.into(), Relaxed);
        }
    }

    /// Reports progress, and stops the work if asked to.
    pub fn tick(&self, tick: super::Tick) {
        if !tick(self.done()) {
            self.stop();
        }
    }

    pub fn done(&self) -> u64 {
        self.done.load(Relaxed)
    }

    pub fn stop(&self) {
        self.stopped.store(true, Relaxed);
    }

    pub fn is_stopped(&self) -> bool {
        self.stopped.load(Relaxed)
    }

    pub fn report(&self, incident: String) {
        self.incidents.lock().unwrap_or_else(PoisonError::into_inner).push(incident);
    }

    /// All pending tiles have this batch's precision.
    pub fn first_batch(&self) -> &Batch {
        self.batches[self.tiles[self.pending[0]].batch]
    }

    pub fn tile_count(&self) -> usize {
        self.pending.len()
    }

    /// Points times their cost.
    pub fn cost(&self) -> u64 {
        let cost = |tile: &Tile| u64::from(tile.slice.count) * self.batches[tile.batch].program.cost;
        self.pending.iter().map(|&tile| cost(&self.tiles[tile])).sum()
    }
}
