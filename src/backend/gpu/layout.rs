//! How tiles are packed for the sampling kernel, and how its records are read.

use std::collections::HashMap;
use std::sync::Arc;

use super::shader::SOBOL_ROWS;
use super::submission::{Download, Upload};
use crate::backend::{Batch, Region, Source, Tally};
use crate::graph::Precision;
use crate::sampling::philox::halves;
use crate::sampling::{Map, sobol};
use crate::stats::{Moments, Profile, ProfileKind, Spread};

const TILE_WORDS: usize = 13;
const TILE_OUT_WORDS: usize = 4;
const RECORD_REALS: usize = 12;

fn profile_words(batch: &Batch) -> usize {
    batch.profile.map_or(0, |request| batch.axes() * request.bins * request.kind.sums_per_bin())
}

/// At most what one workgroup adds to any one buffer, its batch's data aside.
pub fn bytes_per_tile(batch: &Batch) -> usize {
    8 * (RECORD_REALS * batch.program.outputs.len() + profile_words(batch) + 4 * batch.axes() + TILE_WORDS)
}

pub fn map_entries(batch: &Batch) -> usize {
    batch.map.as_ref().map_or(0, |map| map.bins() * batch.axes())
}

/// Appends `fields` of four axes at a time, one field after another, with zeros for the axes past the last.
fn push_blocks<T: Copy + Default, const N: usize>(target: &mut Vec<T>, axes: usize, fields: impl Fn(usize) -> [T; N]) {
    for first in (0..axes).step_by(4) {
        let block = [0, 1, 2, 3].map(|k| if first + k < axes { fields(first + k) } else { [T::default(); N] });
        target.extend((0..N).flat_map(|field| block.map(|axis| axis[field])));
    }
}

/// A batch, a cell and the bits of its lattice.
type RegionKey = (*const Batch, usize, u32);

/// Packs slices of batches that share a kernel.
pub struct Packer {
    upload: Upload,
    /// Where each batch's data and each map went.
    data: HashMap<*const Batch, u32>,
    maps: HashMap<*const Map, u32>,
    /// The last region packed, and where its sides and its source's words went: a region's tiles share them.
    last: Option<(RegionKey, [u32; 2])>,
}

impl Packer {
    pub fn pack(slices: &[(&Batch, Region)], lane_bits: u32) -> Upload {
        let (batch, tiles) = (slices[0].0, slices.len());
        let upload = Upload {
            precision: batch.precision,
            words: vec![0; tiles * TILE_WORDS],
            reals: Vec::new(),
            map: Vec::new(),
            sobol: if batch.source == Source::Sobol { sobol_table(batch.axes(), lane_bits) } else { Vec::new() },
            groups: tiles as u32,
            out_words: tiles * (TILE_OUT_WORDS + profile_words(batch)),
            out_reals: tiles * batch.program.outputs.len() * RECORD_REALS,
        };
        let mut packer = Self { upload, data: HashMap::new(), maps: HashMap::new(), last: None };
        for (number, (batch, slice)) in slices.iter().enumerate() {
            packer.add(number, batch, slice);
        }
        packer.upload
    }

    fn add(&mut self, number: usize, batch: &Batch, slice: &Region) {
        let Upload { words, reals, map, .. } = &mut self.upload;
        let data = *self.data.entry(batch).or_insert_with(|| {
            let start = reals.len();
            reals.extend(batch.program.code(batch.precision).data(&batch.params));
            start as u32
        });
        let (map_start, map_bins) = batch.map.as_ref().map_or((0, 0), |own| {
            let start = self.maps.entry(Arc::as_ptr(own)).or_insert_with(|| {
                let start = map.len();
                map.extend(own.table());
                start as u32
            });
            (*start, own.bins() as u32)
        });
        let identity = (std::ptr::from_ref(batch), slice.cell, slice.lattice_bits);
        let [sides, source] = match self.last {
            Some((last, starts)) if last == identity && batch.source != Source::Sobol => starts,
            _ => {
                let starts = [reals.len() as u32, words.len() as u32];
                if let (Some(map), Some(_)) = (&batch.map, &batch.cells) {
                    push_blocks(reals, batch.axes(), |axis| {
                        let window = map.window(batch.side(slice, axis));
                        [window.shift, window.scale, window.first_bin.into(), window.bits.into()]
                    });
                } else if batch.cells.is_some() {
                    push_blocks(reals, batch.axes(), |axis| batch.side(slice, axis));
                }
                push_source(words, batch, slice);
                starts
            }
        };
        self.last = Some((identity, [sides, source]));
        let power =
            if let Some(ProfileKind::Power(power)) = batch.profile.map(|request| request.kind) { power } else { 0.0 };
        let profile_bins = batch.profile.map_or(0, |request| request.bins as u32);
        let (key, stream) = (halves(batch.seed), halves(slice.stream));
        let seeds = [key[0], key[1], stream[0], stream[1]];
        let fields = [
            seeds,
            [slice.first, slice.count, sides, source],
            [map_start, map_bins, profile_bins, (power as f32).to_bits()],
        ];
        let tile = &mut words[number * TILE_WORDS..][..TILE_WORDS];
        tile[..12].copy_from_slice(fields.as_flattened());
        tile[12] = data;
    }
}

fn push_source(words: &mut Vec<u32>, batch: &Batch, slice: &Region) {
    match batch.source {
        Source::Philox => {}
        Source::Lattice => push_blocks(words, batch.axes(), |axis| <[u32; 2]>::from(batch.lattice(slice).field(axis))),
        Source::Sobol => push_blocks(words, batch.axes(), |axis| {
            let [add, multiply] = sobol::scramble_key(batch.stream(slice), axis);
            [sobol::raw(sobol::directions(axis), slice.first), add, multiply]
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

/// The tally of workgroup `number`, or `None` if it does not prove that it took every point.
pub fn decode(download: &Download, tiles: usize, number: usize, batch: &Batch, slice: &Region) -> Option<Tally> {
    let header = &download.words[number * TILE_OUT_WORDS..][..TILE_OUT_WORDS];
    if header[0] != download.nonce {
        return None;
    }
    let outputs = batch.program.outputs.len();
    let mut tally = Tally::empty(outputs);
    let records = download.reals[number * outputs * RECORD_REALS..].as_chunks::<RECORD_REALS>().0;
    for (moments, record) in tally.moments.iter_mut().zip(records) {
        let [sum, abs_sum, nonzero, count, small, middle, large, bad, high, minus_low, largest_step, pivot] = *record;
        if count != f64::from(slice.count) {
            return None;
        }
        let pairs = batch.source.spread() == Spread::WithinPairs;
        let reach = if pairs { largest_step } else { high + minus_low };
        let [up, down, lower, upper] =
            if batch.precision == Precision::F32 { [90, -80, -40, 45] } else { [700, -700, -400, 400] }
                .map(|exponent| 2_f64.powi(exponent));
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
    let length = profile_words(batch);
    let sums = &download.words[tiles * TILE_OUT_WORDS + number * length..][..length];
    tally.profile = batch.profile.map(|request| {
        decode_profile(request.kind, request.bins, &tally.moments[request.output], header[2] != 0, sums)
    });
    Some(tally)
}

fn decode_profile(kind: ProfileKind, bins: usize, moments: &Moments, counts_down: bool, sums: &[u32]) -> Profile {
    let Moments { low, high, count, .. } = *moments;
    let (pivot, unit) = match kind {
        ProfileKind::Power(_) => (0.0, moments.peak()),
        ProfileKind::Variance if counts_down => (high, low - high),
        ProfileKind::Variance => (low, high - low),
    };
    let step = 1.0 / ((1 << 31) / count) as f64;
    Profile {
        kind,
        points_per_bin: count as f64 / bins as f64,
        pivot,
        unit,
        sums: sums.iter().map(|&sum| f64::from(sum) * step).collect(),
    }
}
