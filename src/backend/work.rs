//! Hands out tiles to whichever thread or device is free, and gathers their tallies.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use super::{Batch, Forest, Tiling};

pub struct Work<'a> {
    pub batches: &'a [&'a Batch],
    pub tiling: &'a Tiling,
    /// They all have one precision.
    tiles: Range<usize>,
    next: AtomicUsize,
    finished: &'a Mutex<Forest>,
    done: AtomicU64,
    stopped: AtomicBool,
}

impl<'a> Work<'a> {
    pub fn new(batches: &'a [&'a Batch], tiling: &'a Tiling, tiles: Range<usize>, finished: &'a Mutex<Forest>) -> Self {
        Self { batches, tiling, next: tiles.start.into(), tiles, finished, done: 0.into(), stopped: false.into() }
    }

    /// As many of the next tiles as `accept` asks for, and at least one unless the work is over.
    pub fn take(&self, mut accept: impl FnMut(Range<usize>) -> usize) -> Option<Range<usize>> {
        let mut count = 0;
        let start = self.next.fetch_update(Relaxed, Relaxed, |start| {
            (start < self.tiles.end && !self.is_stopped()).then(|| {
                count = accept(start..self.tiles.end).max(1);
                start + count
            })
        });
        start.ok().map(|start| start..start + count)
    }

    /// Takes these tiles' tallies out of `tallies`.
    pub fn finish(&self, tiles: Range<usize>, tallies: &mut Forest) {
        self.finished.lock().unwrap_or_else(PoisonError::into_inner).join(tallies);
        let points = self.tiling.rows(tiles).map(|(first, count)| u64::from(first.slice.count) * count as u64);
        self.done.fetch_add(points.sum(), Relaxed);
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

    pub fn first_batch(&self) -> &Batch {
        self.batches[self.tiling.get(self.tiles.start).batch]
    }

    pub fn tile_count(&self) -> usize {
        self.tiles.len()
    }

    /// Points times their cost.
    pub fn cost(&self) -> u64 {
        let rows = self.tiling.rows(self.tiles.clone());
        rows.map(|(first, count)| u64::from(first.slice.count) * count as u64 * self.batches[first.batch].program.cost)
            .fold(0, u64::saturating_add)
    }
}
