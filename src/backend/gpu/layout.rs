//! How tiles are packed for the sampling kernel, and how its records are read.

use std::collections::HashMap;
use std::sync::Arc;

use super::driver::{Download, Upload};
use super::shader::{Abilities, SOBOL_ROWS, uniform_tables};
use crate::backend::{Batch, Region, Source, Tally};
use crate::graph::Precision;
use crate::sampling::philox::halves;
use crate::sampling::{Map, Window, lattice, sobol};
use crate::stats::{Bin, MarginalKind, Marginals, Moments, Spread};

pub const TILE_WORDS: usize = 15;
pub const TILE_OUT_WORDS: usize = 4;
pub const RECORD_REALS: usize = 12;
const BIN_WORDS: usize = 16;
/// For four axes: the digits of a tile's first point, and the two words of the scrambling.
const SOBOL_BLOCK_WORDS: usize = 12;

fn marginals_words(batch: &Batch) -> usize {
    batch.marginals.map_or(0, |request| batch.axes() * request.bins * request.kind.sums_per_bin())
}

fn bins_words(batch: &Batch) -> usize {
    BIN_WORDS * batch.program.binning.all_bins()
}

/// At most what one workgroup adds to any one buffer, its batch's data aside.
pub fn bytes_per_tile(batch: &Batch) -> usize {
    8 * (RECORD_REALS * batch.program.outputs.len() + marginals_words(batch) + 4 * batch.axes() + TILE_WORDS)
        + 4 * bins_words(batch)
}

pub fn map_entries(batch: &Batch) -> usize {
    batch.map.as_ref().map_or(0, |map| map.bins() * batch.axes())
}

/// Appends `fields` of four axes at a time, one field after another, with zeros for the axes past the last.
fn push_blocks<T: Copy + Default, const N: usize>(target: &mut Vec<T>, axes: usize, fields: impl Fn(usize) -> [T; N]) {
    let start = target.len();
    target.resize(start + axes.next_multiple_of(4) * N, T::default());
    for axis in 0..axes {
        for (field, value) in fields(axis).into_iter().enumerate() {
            target[start + 4 * (axis / 4 * N + field) + axis % 4] = value;
        }
    }
}

/// What a slice leaves for the next, which is most often of the same region.
#[derive(Clone, Copy)]
struct Packed<'a> {
    batch: &'a Batch,
    slice: Region,
    /// Where its batch's data and map, its cell's sides and windows, and its source's words went.
    data: u32,
    map: u32,
    sides: u32,
    windows: u32,
    source: u32,
}

/// The turns of a workgroup's busiest thread.
#[inline]
pub fn turns_for(points: u32, lanes: u32) -> u32 {
    (points + 2 * lanes - 1) >> (2 * lanes).trailing_zeros()
}

/// Packs slices of batches that share a kernel.
pub struct Packer {
    upload: Upload<'static>,
    /// Where each map went.
    maps: HashMap<*const Map, u32>,
}

impl Packer {
    /// Of so many slices, at least one. If they are staged, a workgroup of the first stage takes so many turns.
    pub fn pack<'a>(
        slices: impl Iterator<Item = (&'a Batch, Region)> + Clone,
        tiles: usize,
        abilities: Abilities,
        staged_turns: Option<u32>,
    ) -> Upload<'static> {
        let Some((batch, _)) = slices.clone().next() else { return Upload::new(Precision::F32, Vec::new()) };
        let (lanes, outputs) = (abilities.lanes(), batch.program.outputs.len());
        let upload = Upload {
            sobol: if batch.source == Source::Sobol { sobol_table(batch.axes(), lanes.ilog2()) } else { Vec::new() },
            uniform: uniform_tables(batch, abilities),
            out_words: tiles * (TILE_OUT_WORDS + marginals_words(batch) + bins_words(batch)),
            out_reals: tiles * outputs * RECORD_REALS,
            results: 0..tiles * outputs * RECORD_REALS,
            ..Upload::new(batch.precision, vec![0; tiles * TILE_WORDS])
        };
        let (mut packer, mut last, mut rows) = (Self { upload, maps: HashMap::new() }, None, 0);
        slices.enumerate().for_each(|(number, (batch, slice))| {
            let packed = packer.add(batch, slice, last);
            packer.upload.words[number * TILE_WORDS..][..TILE_WORDS].copy_from_slice(&packed.words(rows));
            rows += staged_turns.map_or(0, |turns| turns_for(slice.count, lanes).next_multiple_of(turns));
            last = Some(packed);
        });
        Upload { staged_reals: rows as usize * batch.program.root_count() * 2 * lanes as usize, ..packer.upload }
    }

    #[inline]
    fn add<'a>(&mut self, batch: &'a Batch, slice: Region, last: Option<Packed<'a>>) -> Packed<'a> {
        let last = last.filter(|last| std::ptr::eq(last.batch, batch));
        let (data, map) = last.map_or_else(|| self.add_batch(batch), |last| (last.data, last.map));
        let Upload { words, reals, .. } = &mut self.upload;
        let fresh = Packed {
            batch,
            slice,
            data,
            map,
            sides: reals.len() as u32,
            windows: words.len() as u32,
            source: words.len() as u32,
        };
        let region = |slice: Region| (slice.cell, slice.stream, slice.grid_bits);
        match last.filter(|last| region(last.slice) == region(slice)) {
            Some(last) if batch.source == Source::Sobol => {
                // The scrambling stays, and the digits are linear in the index.
                words.extend_from_within(last.source as usize..);
                for axis in 0..batch.axes() {
                    words[fresh.source as usize + axis / 4 * SOBOL_BLOCK_WORDS + axis % 4] ^=
                        sobol::raw(sobol::directions(axis), slice.first ^ last.slice.first);
                }
                Packed { slice, source: fresh.source, ..last }
            }
            Some(last) => Packed { slice, ..last },
            None => {
                push_cell(reals, words, batch, &slice, map);
                let source = words.len() as u32;
                push_source(words, batch, &slice);
                Packed { source, ..fresh }
            }
        }
    }

    /// Returns where its data and its map went.
    fn add_batch(&mut self, batch: &Batch) -> (u32, u32) {
        let Upload { reals, map, .. } = &mut self.upload;
        let data = reals.len() as u32;
        reals.extend(batch.program.code(batch.precision).data(&batch.params));
        let place = |own: &Arc<Map>| {
            *self.maps.entry(Arc::as_ptr(own)).or_insert_with(|| {
                let start = map.len();
                map.append(&mut own.table());
                start as u32
            })
        };
        (data, batch.map.as_ref().map_or(0, place))
    }
}

impl Packed<'_> {
    #[inline]
    fn words(&self, first_row: u32) -> [u32; TILE_WORDS] {
        let Self { batch, slice, data, map, sides, windows, source } = *self;
        let ([key, key_high], [stream, stream_high]) = (halves(batch.seed), halves(slice.stream));
        let map_bins = batch.map.as_ref().map_or(0, |map| map.bins() as u32);
        let (bins, power) = batch.marginals.map_or((0, 0), |request| match request.kind {
            MarginalKind::Power(power) => (request.bins as u32, (power as f32).to_bits()),
            MarginalKind::Variance => (request.bins as u32, 0),
        });
        let Region { first, count, .. } = slice;
        [
            key,
            key_high,
            stream,
            stream_high,
            first,
            count,
            sides,
            source,
            map,
            map_bins,
            bins,
            power,
            data,
            first_row,
            windows,
        ]
    }
}

fn push_cell(reals: &mut Vec<f64>, words: &mut Vec<u32>, batch: &Batch, slice: &Region, map_start: u32) {
    match (&batch.cells, &batch.map) {
        (None, _) => {}
        (Some(_), None) => push_blocks(reals, batch.axes(), |axis| {
            let ([low, width], [gap, _]) = (batch.side(slice, axis), batch.mirrored_side(slice, axis));
            [low, width, gap]
        }),
        (Some(_), Some(map)) => {
            let window = |axis: usize| map.window(batch.side(slice, axis));
            let word_step = if batch.precision == Precision::F32 { two_to(-31) } else { two_to(-32) };
            push_blocks(reals, batch.axes(), |axis| {
                let Window { shift, scale, .. } = window(axis);
                [shift + 0.5 * scale * word_step, scale * word_step]
            });
            push_blocks(words, batch.axes(), |axis| {
                let Window { first_bin, bits, .. } = window(axis);
                [(map_start + (axis * map.bins()) as u32 + first_bin) << 5 | bits]
            });
        }
    }
}

fn push_source(words: &mut Vec<u32>, batch: &Batch, slice: &Region) {
    match batch.source {
        Source::Philox => {}
        Source::Jittered => {
            push_blocks(words, batch.axes(), |axis| <[u32; 2]>::from(batch.jittered_grid(slice).field(axis)))
        }
        Source::Sobol => push_blocks(words, batch.axes(), |axis| {
            let [add, multiply] = sobol::scramble_key(batch.stream(slice), axis);
            [sobol::raw(sobol::directions(axis), slice.first), add, multiply]
        }),
        Source::Lattice { .. } => push_blocks(words, batch.axes(), |axis| {
            [lattice::generator(axis), lattice::shift(batch.stream(slice), axis)]
        }),
        Source::Grid { steps, axes } => {
            push_blocks(words, batch.axes(), |axis| {
                if (axis as u32) < axes { [steps.pow(axis as u32), steps] } else { [1, 1] }
            });
        }
    }
}

/// See `shaders/source_sobol.wgsl`.
fn sobol_table(axes: usize, lane_bits: u32) -> Vec<u32> {
    let mut table = Vec::new();
    for row in 0..SOBOL_ROWS as u32 {
        let changed = if row < lane_bits { 1 << row } else { (2 << row) - (1 << lane_bits) };
        push_blocks(&mut table, axes, |axis| [sobol::raw(sobol::directions(axis), changed << 1)]);
    }
    table
}

const fn two_to(exponent: i32) -> f64 {
    f64::from_bits(((1023 + exponent) as u64) << 52)
}

/// What a job's records must show, to prove that every point was taken.
#[derive(Clone, Copy)]
pub struct Receipt {
    pub nonce: u32,
    pub tiles: usize,
    pub lanes: u32,
    pub staged_turns: Option<u32>,
}

/// The tally of the job's tile of this `number`, or `None` if its record lacks that proof.
#[inline]
pub fn decode(download: Download, receipt: Receipt, number: usize, batch: &Batch, slice: &Region) -> Option<Tally> {
    let header = &download.words[number * TILE_OUT_WORDS..][..TILE_OUT_WORDS];
    let stagers = receipt.staged_turns.map_or(0, |turns| turns_for(slice.count, receipt.lanes).div_ceil(turns));
    let proofs = stagers + batch.program.binning.bins.len() as u32;
    if header[0] != receipt.nonce || header[3] != proofs.wrapping_mul(receipt.nonce) {
        return None;
    }
    let outputs = batch.program.outputs.len();
    let mut tally = Tally::empty(outputs);
    for (output, moments) in tally.moments.iter_mut().enumerate() {
        let record: [f64; RECORD_REALS] = download.reals.at((number * outputs + output) * RECORD_REALS);
        let [sum, abs_sum, nonzero, count, small, middle, large, bad, high, minus_low, largest_step, pivot] = record;
        if count != f64::from(slice.count) {
            return None;
        }
        let pairs = batch.source.spread() == Spread::WithinPairs;
        let reach = if pairs { largest_step } else { high + minus_low };
        let [up, down, lower, upper] = match batch.precision {
            Precision::F32 => const { [two_to(90), two_to(-80), two_to(-40), two_to(45)] },
            Precision::F64 => const { [two_to(700), two_to(-700), two_to(-400), two_to(400)] },
        };
        let (squares, scale) = if reach < lower {
            (small, up)
        } else if reach > upper {
            (large, down)
        } else {
            (middle, 1.0)
        };
        let squares = if pairs { squares } else { squares - (sum * scale).powi(2) / count };
        let spread = if squares < 0.0 || reach == 0.0 { 0.0 } else { squares.sqrt() / scale };
        let (mean, abs_mean) = (pivot + sum / count, abs_sum / count);
        *moments = Moments {
            count: slice.count.into(),
            nonzero: nonzero as u64,
            mean,
            abs_mean,
            spread,
            low: -minus_low,
            high,
            largest_step,
        };
        tally.bad_count += bad as u64;
    }
    tally.bad_points.extend((header[1] != 0).then_some(!header[1]));
    let length = marginals_words(batch);
    let sums = &download.words[receipt.tiles * TILE_OUT_WORDS + number * length..][..length];
    tally.marginals = batch.marginals.map(|request| {
        Box::new(decode_marginals(request.kind, request.bins, &tally.moments[request.output], header[2] != 0, sums))
    });
    let bins =
        &download.words[receipt.tiles * (TILE_OUT_WORDS + length) + number * bins_words(batch)..][..bins_words(batch)];
    let bins = bins.as_chunks().0.iter().map(|words| decode_bin(words, slice.count, batch.precision));
    tally.moments.extend(bins.map(|bin| bin.moments(slice.count.into(), batch.source.spread())));
    Some(tally)
}

/// Of a tile of so many points. See `shaders/bins.wgsl`.
fn decode_bin(words: &[u32; BIN_WORDS], count: u32, precision: Precision) -> Bin {
    let [high, low, nonzero, largest_step, ..] = *words;
    if nonzero == 0 {
        return Bin::EMPTY;
    }
    let tops = [high, !low].map(|key| if key >> 31 == 1 { key & !(1 << 31) } else { !key });
    let peak = (tops[0] << 1).max(tops[1] << 1);
    let ([high, low], power) = match precision {
        Precision::F32 => (tops.map(|top| f32::from_bits(top).into()), 125 - (peak >> 24) as i32),
        Precision::F64 => (tops.map(|top| f64::from_bits(u64::from(top) << 32)), 1021 - (peak >> 21) as i32),
    };
    let (scale, limb) = (libm::ldexp(1.0, power), two_to(count.ilog2() as i32 - 30));
    let total = |limbs: &[u32]| limbs.iter().rfold(0.0, |rest, &own| (f64::from(own as i32) + rest) * limb);
    let (pivot, sum) = (f64::min(high, f64::max(low, 0.0)) * scale, total(&words[4..8]));
    // Its one limb is coarse, and where all have one sign the sum is the better.
    let abs_sum =
        if low > 0.0 || high < 0.0 { (sum + pivot * f64::from(nonzero)).abs() } else { total(&words[12..13]) };
    let (squares, largest_step) = (total(&words[8..12]), f32::from_bits(largest_step));
    Bin { scale, pivot, sum, abs_sum, squares, low, high, largest_step, nonzero }
}

fn decode_marginals(kind: MarginalKind, bins: usize, moments: &Moments, counts_down: bool, sums: &[u32]) -> Marginals {
    let Moments { low, high, count, .. } = *moments;
    let (pivot, unit) = match kind {
        MarginalKind::Power(_) => (0.0, moments.peak()),
        MarginalKind::Variance if counts_down => (high, low - high),
        MarginalKind::Variance => (low, high - low),
    };
    let step = 1.0 / ((1 << 31) / count) as f64;
    Marginals {
        kind,
        points_per_bin: count as f64 / bins as f64,
        pivot,
        unit,
        sums: sums.iter().map(|&sum| f64::from(sum) * step).collect(),
    }
}
