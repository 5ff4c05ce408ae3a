//! Feeds tiles to the device in short, overlapped submissions, and redoes smaller those that fail.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

use super::Gpu;
use super::layout::{Packer, bytes_per_tile, decode, map_entries};
use super::pipeline::Pipeline;
use super::shader::{self, KernelKey, uniform_bins};
use super::submission::{Submission, Trouble};
use crate::backend::{Batch, Fault, Region, Tally, Tick, Tile, Work};

const IN_FLIGHT: usize = 3;
const MAX_GROUPS: usize = 65_535;
const MAX_BYTES: usize = 32 << 20;
/// Failures of one tile before the device is given up.
const ATTEMPTS: u32 = 6;

/// Tiles that share a dispatch.
struct Load<'a> {
    tiles: &'a [usize],
    failures: u32,
}

struct Flight<'a> {
    load: Load<'a>,
    pipeline: Arc<Pipeline>,
    /// One for each workgroup, with the tile that it is part of.
    slices: Vec<(&'a Batch, Region)>,
    owners: Vec<usize>,
    submission: Result<Submission, Trouble>,
    sent: Instant,
}

impl Gpu {
    pub(super) fn dispatch(&self, work: &Work, tick: Tick) -> Result<(), Fault> {
        let mut flights: VecDeque<Flight> = VecDeque::new();
        let mut retries: Vec<Load> = Vec::new();
        let mut last_landing = Instant::now();
        loop {
            while flights.len() < IN_FLIGHT && !work.is_stopped() {
                let load = match retries.pop() {
                    Some(load) => load,
                    None => self.next_load(work)?,
                };
                if load.tiles.is_empty() {
                    break;
                }
                flights.push_back(self.launch(work, load)?);
            }
            let Some(Flight { load, pipeline, slices, owners, submission, sent }) = flights.pop_front() else {
                return Ok(());
            };
            let tallies = submission.and_then(|submission| self.collect(submission, &mut || work.tick(tick))).and_then(
                |download| {
                    let decoded = slices
                        .iter()
                        .enumerate()
                        .map(|(number, (batch, slice))| decode(&download, slices.len(), number, batch, slice));
                    decoded.collect::<Option<Vec<Tally>>>().ok_or(Trouble::BadReadBack)
                },
            );
            let points = slices.iter().map(|slice| f64::from(slice.1.count)).sum();
            let seconds = sent.max(std::mem::replace(&mut last_landing, Instant::now())).elapsed().as_secs_f64();
            match tallies {
                Ok(tallies) => {
                    pipeline.pace().learn(points, seconds);
                    deliver(work, owners, tallies);
                }
                Err(trouble) if matches!(trouble, Trouble::Lost(_)) || load.failures + 1 == ATTEMPTS => {
                    return Err(Fault::Device(trouble.to_string()));
                }
                Err(trouble) => {
                    work.report(format!("on {}, {trouble}, so its tiles were redone in smaller parts", self.info.name));
                    let mut pace = pipeline.pace();
                    pace.points = points / 4.0;
                    if load.failures > 0 {
                        let longest = slices.iter().map(|slice| slice.1.count).max().unwrap_or(1);
                        pace.piece = pace.piece.min((longest.next_power_of_two() / 8).max(32));
                    }
                    let part = (load.tiles.len() / 8).max(1);
                    retries.extend(load.tiles.chunks(part).map(|tiles| Load { tiles, failures: load.failures + 1 }));
                }
            }
            work.tick(tick);
        }
    }

    fn pipeline_for(&self, batch: &Batch) -> Result<Arc<Pipeline>, Fault> {
        self.pipeline(KernelKey::of(batch), &batch.program, || shader::for_batch(batch, self.abilities))
    }

    fn next_load<'a>(&self, work: &'a Work) -> Result<Load<'a>, Fault> {
        let mut failure = None;
        let tiles = work.take(|pending| {
            let first = work.batches[work.tiles[pending[0]].batch];
            let Ok(pipeline) = self.pipeline_for(first).map_err(|fault| failure = Some(fault)) else { return 1 };
            let (key, pace) = (KernelKey::of(first), pipeline.pace());
            let map_room = if pipeline.uniform[0] { uniform_bins(first.precision) } else { MAX_BYTES / 16 };
            let group_room =
                MAX_GROUPS.min(MAX_BYTES / bytes_per_tile(first)).min(self.options.max_groups.unwrap_or(MAX_GROUPS));
            let (mut points, mut groups, mut entries, mut data, mut previous) = (0.0, 0, 0, 0, None::<&Batch>);
            let fits = |&&tile: &&usize| {
                let Tile { batch, slice, .. } = work.tiles[tile];
                let batch = work.batches[batch];
                if !previous.is_some_and(|previous| std::ptr::eq(previous, batch)) {
                    if KernelKey::of(batch) != key {
                        return false;
                    }
                    let same_map = previous.and_then(|previous| previous.map.as_ref()).map(Arc::as_ptr)
                        == batch.map.as_ref().map(Arc::as_ptr);
                    entries += if same_map { 0 } else { map_entries(batch) };
                    let code = batch.program.code(batch.precision);
                    data += 8 * (code.slot_count() + code.table_len());
                    previous = Some(batch);
                }
                groups += slice.count.div_ceil(pace.piece) as usize;
                // A workgroup takes its time however few points it has.
                points += f64::from(slice.count.max(64));
                points <= pace.points && groups <= group_room && entries <= map_room && data <= MAX_BYTES
            };
            pending.iter().take_while(fits).count()
        });
        failure.map_or(Ok(Load { tiles, failures: 0 }), Err)
    }

    fn launch<'a>(&self, work: &'a Work, load: Load<'a>) -> Result<Flight<'a>, Fault> {
        let pipeline = self.pipeline_for(work.batches[work.tiles[load.tiles[0]].batch])?;
        let piece = pipeline.pace().piece;
        let (mut slices, mut owners) = (Vec::new(), Vec::new());
        for &tile in load.tiles {
            let batch = work.batches[work.tiles[tile].batch];
            slices.extend(Tile::slices(work.tiles[tile].slice, batch.source, piece).map(|slice| (batch, slice)));
            owners.resize(slices.len(), tile);
        }
        let submission = if slices.len() > MAX_GROUPS {
            Err(Trouble::OutOfMemory)
        } else {
            self.submit(&pipeline, &Packer::pack(&slices, self.abilities.lane_bits))
        };
        Ok(Flight { load, pipeline, slices, owners, submission, sent: Instant::now() })
    }
}

/// Joins the pieces of each tile.
fn deliver(work: &Work, owners: Vec<usize>, tallies: Vec<Tally>) {
    let mut pieces = owners.into_iter().zip(tallies).peekable();
    while let Some((tile, mut tally)) = pieces.next() {
        while let Some((_, more)) = pieces.next_if(|piece| piece.0 == tile) {
            tally.merge(more, work.batches[work.tiles[tile].batch].source.spread());
        }
        work.finish(tile, tally);
    }
}
