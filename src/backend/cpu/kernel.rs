//! One thread's fused loop: draw, map, evaluate and tally, a block at a time.

use std::ops::Range;
use std::sync::Arc;

use fearless_simd::{Level, Simd, dispatch};

use super::bins::Bins;
use super::machine::{self, Calls, Machine};
use super::points::Points;
use super::real::{PADDING, Real, Row, clamp};
use super::tape::{Action, Tape};
use super::{philox, tally};
use crate::backend::{Batch, Region, Tally, Walk};
use crate::failure::Result;
use crate::graph::{External, Op, Program};
use crate::stats::Marginals;

/// Long enough to hide the price of each instruction or call, and for a tape short enough to stay in the L1 cache.
fn block_length<T>(program: &Program, tape: &Tape) -> usize {
    let fitting = if program.is_closure() {
        ((1 << 18) / program.inputs).min(8192)
    } else {
        // The rows that draw and tally points are idle while a loop runs.
        let others = if program.turns > 0 { 1 } else { 7 };
        (24_576 / size_of::<T>() / (tape.rows + others)).min(512)
    };
    1 << fitting.max(256).ilog2()
}

/// Samples tiles of one batch.
pub struct Kernel<T> {
    tape: Arc<Tape>,
    machine: Machine<T>,
    points: Points<T>,
    values: Row<T>,
    bins: Bins<T>,
}

impl<T: Real> Kernel<T> {
    pub fn new(batch: &Batch, tape: Arc<Tape>) -> Self {
        let block = block_length::<T>(&batch.program, &tape);
        let machine = Machine::new(&tape, block, &batch.program.code(T::PRECISION).slots(&batch.params));
        let bins = Bins::new(&batch.program.binning, block);
        Self { tape, machine, points: Points::new(batch, block), values: Row::new(block), bins }
    }

    pub fn sample(&mut self, level: Level, batch: &Batch, tile: &Region) -> Result<Tally> {
        dispatch!(level, simd => self.sample_with(simd, batch, tile))
    }

    /// Has the closure work out the points of all these tiles in one call. They are then to be sampled in this order.
    pub fn call_ahead(&mut self, level: Level, batch: &Batch, tiles: impl Iterator<Item = Region>) -> Result<()> {
        let Some(External::Closure { function, outputs }) = &batch.program.external else { return Ok(()) };
        self.machine.mode = Calls::Recording(Vec::new());
        tiles.into_iter().try_for_each(|tile| self.sample(level, batch, &tile).map(drop))?;
        let Calls::Recording(points) = std::mem::take(&mut self.machine.mode) else { return Ok(()) };
        let call = self.tape.instructions.iter().find(|own| own.action == Action::Plain(Op::Call));
        let mut values = vec![f64::NAN; call.map_or(0, |call| points.len() / call.args.len()) * outputs];
        machine::call(&**function, &points, &mut values)?;
        self.machine.mode = Calls::Replaying(values.into_iter());
        Ok(())
    }

    pub fn call_directly(&mut self) {
        self.machine.mode = Calls::Direct;
    }

    #[inline(always)]
    fn sample_with<S: Simd>(&mut self, simd: S, batch: &Batch, tile: &Region) -> Result<Tally> {
        let Self { tape, machine, points, values, bins } = self;
        let (block, kind) = (values.len(), batch.source.spread());
        let (outputs, entries) = tape.outputs.split_at(batch.program.outputs.len());
        let mut result = Tally::empty(outputs.len());
        result.marginals = batch.marginals.map(|request| {
            let sums = vec![0.0; batch.axes() * request.bins * request.kind.sums_per_bin()];
            Box::new(Marginals { kind: request.kind, points_per_bin: 0.0, pivot: 0.0, unit: 0.0, sums })
        });
        points.start_tile(batch, tile);
        for offset in (0..tile.count).step_by(block) {
            let count = block.min((tile.count - offset) as usize);
            let (first, length) = (tile.first + offset, count.next_multiple_of(PADDING));
            points.draw(simd, batch, tile, first, length, machine);
            machine.run(simd.level(), tape, &batch.program, count)?;
            let jacobian = batch.map.is_some().then_some(&*points.jacobian);
            for (entry, [values, places]) in entries.chunks(2).zip(&mut bins.entries) {
                weigh(&mut values[..length], machine.output(entry[0]), jacobian);
                weigh(&mut places[..length], machine.output(entry[1]), None);
            }
            bins.add(&batch.program.binning, count, kind);
            for (output, &place) in outputs.iter().enumerate() {
                let values = &mut values[..length];
                weigh(values, machine.output(place), jacobian);
                let moments = loop {
                    match tally::moments(simd, values, count, kind) {
                        Some(moments) => break moments,
                        None => zero_bad_values(&mut values[..count], first, &mut result),
                    }
                };
                result.moments[output].merge(&moments, kind);
                if let Some(marginals) = result
                    .marginals
                    .as_mut()
                    .filter(|_| batch.marginals.is_some_and(|request| request.output == output))
                {
                    tally::add_marginals(simd, marginals, &moments, values, &points.marginal_bins);
                }
            }
        }
        result.moments.extend(bins.take(tile.count, kind));
        Ok(result)
    }
}

#[inline(always)]
fn weigh<T: Real>(values: &mut [T], raw: &[T], jacobian: Option<&[T]>) {
    let Some(jacobian) = jacobian else { return values.copy_from_slice(&raw[..values.len()]) };
    for ((value, &raw), &jacobian) in values.iter_mut().zip(raw).zip(jacobian) {
        *value = raw * jacobian;
    }
}

#[cold]
fn zero_bad_values<T: Real>(values: &mut [T], first: u32, tally: &mut Tally) {
    for (index, value) in (first..).zip(values).filter(|(_, value)| !value.wide().is_finite()) {
        *value = T::of(0.0);
        tally.bad_count += 1;
        match tally.bad_points.first_mut() {
            Some(earliest) => *earliest = index.min(*earliest),
            None => tally.bad_points.push(index),
        }
    }
}

/// The final states of these walkers.
pub fn walk<T: Real>(level: Level, walk: &Walk, tape: &Tape, walkers: Range<usize>) -> Result<Vec<Vec<f64>>> {
    let block = block_length::<T>(&walk.program, tape).min(walkers.len().next_power_of_two().max(PADDING));
    let mut machine = Machine::<T>::new(tape, block, &walk.program.code(T::PRECISION).slots(&walk.params));
    let mut words: [Row<u32>; 4] = std::array::from_fn(|_| Row::new(block));
    let mut state = vec![Row::<T>::new(block); tape.outputs.len().max(walk.state.len())];
    let mut result = Vec::from_iter(tape.outputs.iter().map(|_| Vec::with_capacity(walkers.len())));
    for first in walkers.clone().step_by(block) {
        let count = block.min(walkers.end - first);
        for (row, start) in state.iter_mut().zip(&walk.state) {
            dispatch!(level, _ => narrow(&start[first..first + count], row));
        }
        for step in 0..walk.steps {
            let (kept, drawn) = machine.rows[..walk.program.inputs].split_at_mut(walk.state.len());
            kept.iter_mut().zip(&mut state).for_each(|(input, row)| std::mem::swap(input, row));
            dispatch!(level, simd => draw_uniform(simd, walk, [first as u32, step], &mut words, drawn));
            for feed in machine.feeds.iter().flatten().flatten().filter(|feed| feed.bounds[0].wide().is_finite()) {
                dispatch!(level, _ => confine(&mut machine.rows[feed.row][..count.next_multiple_of(PADDING)], feed.bounds));
            }
            machine.run(level, tape, &walk.program, count)?;
            state.iter_mut().zip(&tape.outputs).for_each(|(row, &place)| row.copy_from_slice(machine.output(place)));
        }
        result
            .iter_mut()
            .zip(&state)
            .for_each(|(result, row)| result.extend(row[..count].iter().map(|value| value.wide())));
    }
    Ok(result)
}

#[inline(always)]
fn narrow<T: Real>(values: &[f64], row: &mut [T]) {
    for (own, &value) in row.iter_mut().zip(values) {
        *own = T::of(value);
    }
}

#[inline(always)]
fn confine<T: Real>(row: &mut [T], bounds: [T; 2]) {
    for x in row {
        *x = clamp(*x, bounds);
    }
}

#[inline(always)]
fn draw_uniform<S: Simd, T: Real>(
    simd: S,
    walk: &Walk,
    [first, step]: [u32; 2],
    words: &mut [Row<u32>; 4],
    uniforms: &mut [Row<T>],
) {
    const COARSE_STEP: f64 = 1.0 / 65_536.0;
    let (length, mut blocks) = (words[0].len(), 0);
    for (uniform, row) in uniforms.iter_mut().enumerate() {
        let (word, shift) = Walk::word_of(uniform, walk.coarse);
        if word / 4 == blocks {
            philox::fill(simd, walk.stream, first, step * Walk::BLOCKS_PER_STEP + blocks as u32, words, length);
            blocks += 1;
        }
        let pairs = row.iter_mut().zip(&*words[word % 4]);
        if let Some(shift) = shift {
            for (u, &word) in pairs {
                *u = T::of(f64::from((word >> shift) as u16)) * T::of(COARSE_STEP) + T::of(COARSE_STEP / 2.0);
            }
        } else {
            for (u, &word) in pairs {
                *u = T::from_word(word) * T::of(T::WORD_STEP) + T::of(T::WORD_ORIGIN);
            }
        }
    }
}
