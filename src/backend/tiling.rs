//! Cuts batches into tiles. Their bounds depend on the batch alone, which is what makes results repeatable.

use std::ops::Range;

use super::{Batch, Region, Source};
use crate::graph::{Precision, Program};
use crate::sampling::{JitteredGrid, power_of_two_below};

/// A tile's points times their cost, from the simulated cards. Short tiles spread a small batch over a card. A long one
/// keeps a thread busy for about 10 ms, and spares the host. A GPU takes far longer over f64.
const SHORT_WORK: u64 = 1 << 21;
const WORK: u64 = 1 << 23;
const F32_WORK: u64 = 1 << 25;
/// A tile's points, unless the batch is long or the program dear.
const USUAL: u64 = 1 << 13;
/// Tiles grow only once a batch has so many, which fill the largest card several times over.
const ENOUGH: u64 = 1 << 14;

/// A bin takes the host as long for each tile as a few dozen cheap points take a core.
const POINTS_PER_BIN: u64 = 256;

/// A slice of a region: one workgroup on a GPU, one task on a CPU.
#[derive(Debug, Clone, Copy)]
pub struct Tile {
    pub batch: usize,
    pub slice: Region,
    /// Its place among all the tiles, and among those of its region.
    pub index: usize,
    pub place: usize,
}

impl Tile {
    /// Keeps each shader thread's sums and loops short.
    pub const MAX_POINTS: u64 = 1 << 17;

    /// The points that make so much work, within a tile's bounds.
    fn holding(work: u64, program: &Program) -> u64 {
        // Loops are staged, so a long tile holds up no GPU, and it fills the CPU's blocks.
        let least = if program.turns > 0 { 512 } else { 256 };
        power_of_two_below((work / program.cost).clamp(least, Self::MAX_POINTS))
    }

    pub fn size(batch: &Batch) -> u32 {
        let (program, points) = (&batch.program, batch.points());
        let size = if program.is_closure() {
            // One point may be a whole simulation.
            (points / 8).clamp(if batch.source == Source::Jittered { JitteredGrid::MIN_POINTS } else { 1 }, USUAL)
        } else if batch.marginals.is_some() {
            USUAL.min(Self::holding(WORK, program))
        } else {
            let longest = Self::holding(if batch.precision == Precision::F32 { F32_WORK } else { WORK }, program);
            let wanted = (points / ENOUGH).max(POINTS_PER_BIN * program.binning.all_bins() as u64);
            wanted.clamp(USUAL.min(Self::holding(SHORT_WORK, program)), longest)
        };
        power_of_two_below(size) as u32
    }

    /// The one so many after it, in a row of equal tiles.
    fn later(self, tiles: usize) -> Self {
        let slice = Region { first: self.slice.first + tiles as u32 * self.slice.count, ..self.slice };
        Self { slice, index: self.index + tiles, place: self.place + tiles, ..self }
    }
}

/// Tiles of one length that follow each other in a region.
struct Row {
    first: Tile,
    count: usize,
}

impl Row {
    fn end(&self) -> usize {
        self.first.index + self.count
    }

    /// The next row of what is left of a region. Sobol and jittered tiles start at a multiple of their length.
    fn shape(rest: Region, source: Source, size: u32) -> (u32, u32) {
        let longest = (2 * size).min(Tile::MAX_POINTS as u32);
        match source {
            Source::Sobol | Source::Jittered => {
                let length = 1 << (size | rest.first).trailing_zeros().min(rest.count.ilog2());
                (length, if length == size { rest.count / size } else { 1 })
            }
            _ if rest.count < longest => (rest.count, 1),
            _ => (size, (rest.count - longest) / size + 1),
        }
    }
}

/// The tiles of a step. A long one has millions, so they are worked out as they are needed.
pub struct Tiling {
    rows: Vec<Row>,
}

impl Tiling {
    /// Of the batches with these numbers, in this order.
    pub fn new(batches: &[&Batch], order: &[usize]) -> Self {
        let (mut rows, mut index) = (Vec::new(), 0);
        for &batch in order {
            let (size, source) = (Tile::size(batches[batch]), batches[batch].source);
            for mut rest in batches[batch].regions.iter().copied() {
                let start = index;
                while rest.count > 0 {
                    let (length, count) = Row::shape(rest, source, size);
                    let first = Tile { batch, slice: Region { count: length, ..rest }, index, place: index - start };
                    rows.push(Row { first, count: count as usize });
                    (rest.first, rest.count) = (rest.first.wrapping_add(length * count), rest.count - length * count);
                    index += count as usize;
                }
            }
        }
        Self { rows }
    }

    pub fn count(&self) -> usize {
        self.rows.last().map_or(0, Row::end)
    }

    /// For each row that has any of these tiles, the first and their number.
    pub fn rows(&self, tiles: Range<usize>) -> impl Iterator<Item = (Tile, usize)> + Clone {
        let rows = self.rows[self.rows.partition_point(|row| row.end() <= tiles.start)..].iter();
        rows.map_while(move |row| {
            let (start, end) = (row.first.index.max(tiles.start), row.end().min(tiles.end));
            (start < end).then(|| (row.first.later(start - row.first.index), end - start))
        })
    }

    pub fn tiles(&self, tiles: Range<usize>) -> impl Iterator<Item = Tile> + Clone {
        self.rows(tiles).flat_map(|(first, count)| (0..count).map(move |later| first.later(later)))
    }

    pub fn get(&self, tile: usize) -> Tile {
        let row = &self.rows[self.rows.partition_point(|row| row.end() <= tile)];
        row.first.later(tile - row.first.index)
    }

    /// The tiles of one of so many parts, which all have about the same work.
    pub fn part(&self, batches: &[&Batch], part: usize, parts: usize) -> Range<usize> {
        let each = |row: &Row| u128::from(row.first.slice.count) * u128::from(batches[row.first.batch].program.cost);
        let whole: u128 = self.rows.iter().map(|row| each(row) * row.count as u128).sum();
        let boundary = |part: usize| {
            let mut left = whole * part as u128 / parts as u128;
            for row in &self.rows {
                match left.checked_sub(each(row) * row.count as u128) {
                    Some(rest) => left = rest,
                    None => return row.first.index + ((left + each(row) / 2) / each(row)) as usize,
                }
            }
            self.count()
        };
        boundary(part)..boundary(part + 1)
    }
}
