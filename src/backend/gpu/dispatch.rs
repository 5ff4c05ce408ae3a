//! Feeds tiles to the device in short, overlapped submissions.

use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use super::driver::{Download, Driver, Pass, Trouble, real_bytes};
use super::kernels::Kernel;
use super::layout::{Packer, Receipt, bytes_per_tile, decode, map_entries, turns_for};
use super::pace::Size;
use super::runner::{Job, Landing, Queue, Runner};
use super::shader::{KernelKey, Role, may_fuse, modes, uniform_bins, uniform_tables};
use crate::backend::{Batch, Fault, Forest, Tick, Work};

/// Of a job's tiles and records, and of its staged values: within the least that a binding may hold.
const MAX_BYTES: usize = 32 << 20;
const MAX_STAGED_BYTES: usize = 64 << 20;
/// A thread that stages values takes up to so many turns, to share out its start. A submission keeps so many waves, and
/// a job so many workgroups on a software adapter and on hardware.
const MOST_TURNS: u32 = 16;
const STAGED_WAVES: f64 = 16.0;
const STAGED_GROUPS: [u64; 2] = [1 << 7, 1 << 14];
/// An idle device waits while the host packs its first tiles and decodes its last, so those are at most so many.
const EDGE_TILES: usize = 1 << 13;

/// Tiles of one kernel.
struct Load {
    tiles: Range<usize>,
    /// If their values are staged, the turns of a thread that does so.
    staged_turns: Option<u32>,
}

/// A job, and all that it asks of the device.
type Planned<D> = (Rc<Job<D, Load>>, Size);

/// A staged job that has workgroups still to be sent.
struct Staging<D: Driver> {
    job: Rc<Job<D, Load>>,
    buffers: Result<D::Buffers, Trouble>,
    groups: Range<usize>,
    gather: Arc<Kernel<D>>,
    bin: Option<Arc<Kernel<D>>>,
}

struct Dispatch<'a, D: Driver> {
    runner: &'a Runner<'a, D>,
    work: &'a Work<'a>,
    queue: Queue<'a, D, Load>,
    staging: Option<Staging<D>>,
    /// Tiles to be done again, and how often they have failed.
    retries: Vec<(Range<usize>, u32)>,
}

pub fn run<D: Driver>(runner: &Runner<D>, work: &Work, tick: Tick) -> Result<(), Fault> {
    let mut dispatch = Dispatch { runner, work, queue: Queue::new(runner), staging: None, retries: Vec::new() };
    loop {
        while dispatch.queue.has_room() && !work.is_stopped() && dispatch.send()? {}
        let deliver = |job: &Job<D, Load>, download: Download| deliver(runner, work, job, download);
        match dispatch.queue.land(&mut || work.tick(tick), deliver)? {
            Landing::Nothing => return Ok(()),
            Landing::Sound => work.tick(tick),
            Landing::Redo(job) => dispatch.retries.push((job.cargo.tiles.clone(), job.failures + 1)),
        }
    }
}

fn deliver<D: Driver>(runner: &Runner<D>, work: &Work, job: &Job<D, Load>, download: Download) -> bool {
    let (Load { tiles, staged_turns }, mut forest) = (&job.cargo, Forest::default());
    let receipt =
        Receipt { nonce: job.nonce, tiles: tiles.len(), lanes: runner.abilities.lanes(), staged_turns: *staged_turns };
    let is_whole = work.tiling.tiles(tiles.clone()).all(|tile| {
        let batch = work.batches[tile.batch];
        let tally = decode(download, receipt, tile.index - tiles.start, batch, &tile.slice);
        tally.map(|tally| forest.add(&tile, batch.source.spread(), tally)).is_some()
    });
    if is_whole {
        work.finish(tiles.clone(), &mut forest);
    }
    is_whole
}

impl<D: Driver> Dispatch<'_, D> {
    fn first_batch(&self, tiles: &Range<usize>) -> &Batch {
        self.work.batches[self.work.tiling.get(tiles.start).batch]
    }

    /// Makes the next submission, and returns whether there was any.
    fn send(&mut self) -> Result<bool, Fault> {
        self.staging.take_if(|staging| staging.job.has_failed());
        if self.staging.is_none() {
            let Some((job, size)) = self.next_job()? else { return Ok(false) };
            let Load { tiles, staged_turns } = &job.cargo;
            let slices = self.work.tiling.tiles(tiles.clone()).map(|tile| (self.work.batches[tile.batch], tile.slice));
            let upload = Packer::pack(slices, tiles.len(), self.runner.abilities, *staged_turns);
            let buffers = self.runner.driver.upload(&upload);
            if staged_turns.is_none() {
                let pass = Pass { groups: [tiles.len() as u32, 1], nonce: job.nonce, ..Pass::default() };
                self.queue.send(&job, &buffers, &[(&job.kernel.compiled, pass)], size, true);
                return Ok(true);
            }
            let (batch, runner) = (self.first_batch(tiles), self.runner);
            let gather = runner.batch_kernel(batch, Role::Gather)?;
            let bin = batch.program.binning.bins.first().map(|_| runner.batch_kernel(batch, Role::Bin)).transpose()?;
            self.staging = Some(Staging { job, buffers, groups: 0..size.groups, gather, bin });
        }
        self.staging = self.staging.take().and_then(|staging| self.stage(staging));
        Ok(true)
    }

    /// Sends as many of its workgroups as there is time for, and after the last the gathering.
    fn stage(&mut self, staging: Staging<D>) -> Option<Staging<D>> {
        let Staging { job, buffers, groups, gather, bin } = &staging;
        let (turns, count) = (job.cargo.staged_turns?, job.cargo.tiles.len() as u32);
        let affordable = (job.kernel.pace().turns(turns) / f64::from(turns)) as usize;
        let (end, most) = (groups.end.min(groups.start.saturating_add(affordable.max(1))), self.runner.max_groups);
        let batch = self.first_batch(&job.cargo.tiles);
        let whole = Pass { nonce: job.nonce, turns, count, modes: modes(batch), ..Pass::default() };
        let pass = |first: usize| {
            let groups = [most.min(end - first) as u32, 1];
            (&*job.kernel.compiled, Pass { groups, first_group: first as u32, ..whole })
        };
        let mut passes = Vec::from_iter((groups.start..end).step_by(most).map(pass));
        let last = [(bin.as_ref(), batch.program.binning.bins.len()), (Some(gather), batch.program.outputs.len())];
        for (kernel, each) in last.into_iter().filter(|_| end == groups.end) {
            passes.extend(kernel.map(|own| (&*own.compiled, Pass { groups: [count, each as u32], ..whole })));
        }
        self.queue.send(job, buffers, &passes, Size::even(end - groups.start, turns), end == groups.end);
        let groups = end..groups.end;
        (!groups.is_empty()).then_some(Staging { groups, ..staging })
    }

    fn next_job(&mut self) -> Result<Option<Planned<D>>, Fault> {
        if let Some((tiles, failures)) = self.retries.pop() {
            let (job, size) = self.plan(tiles.clone(), failures)?;
            self.retries.extend(Some((job.cargo.tiles.end..tiles.end, failures)).filter(|rest| !rest.0.is_empty()));
            return Ok(Some((job, size)));
        }
        let mut planned = None;
        let taken = self
            .work
            .take(|tiles| planned.insert(self.plan(tiles, 0)).as_ref().map_or(1, |(job, _)| job.cargo.tiles.len()));
        taken.and(planned).transpose()
    }

    /// A job of the first few of these tiles.
    fn plan(&self, tiles: Range<usize>, failures: u32) -> Result<Planned<D>, Fault> {
        let (runner, batch) = (self.runner, self.first_batch(&tiles));
        let fused = may_fuse(&batch.program).then(|| runner.batch_kernel(batch, Role::Fused)).transpose()?;
        let (kernel, role, staged_turns) = match fused.filter(|own| !own.pace().is_overlong(runner.is_hardware())) {
            Some(kernel) => (kernel, Role::Fused, None),
            None => {
                let kernel = runner.batch_kernel(batch, Role::Evaluate)?;
                let rows = batch.points() / u64::from(2 * runner.abilities.lanes());
                let spare = (rows / STAGED_GROUPS[usize::from(runner.is_hardware())]).clamp(1, MOST_TURNS.into());
                let rationed = runner.abilities.most_calls(&batch.program).into();
                let turns = kernel.pace().length(STAGED_WAVES).min(spare.min(rationed) as u32);
                (kernel, Role::Evaluate, Some(1 << turns.ilog2()))
            }
        };
        let most = match tiles.len() {
            _ if self.queue.is_idle() => EDGE_TILES,
            left if left > 2 * EDGE_TILES => left - EDGE_TILES,
            left => left,
        };
        let (count, size) = self.fit(tiles.start..tiles.end.min(tiles.start + most), &kernel, staged_turns);
        Ok((Job::new(Load { tiles: tiles.start..tiles.start + count, staged_turns }, kernel, role, failures), size))
    }

    /// How many of these tiles share a kernel, and fit the buffers and the time; but at least one.
    fn fit(&self, tiles: Range<usize>, kernel: &Kernel<D>, staged_turns: Option<u32>) -> (usize, Size) {
        let (first, abilities, pace) = (self.first_batch(&tiles), self.runner.abilities, kernel.pace());
        let map_room = if uniform_tables(first, abilities)[0] { uniform_bins(first.precision) } else { MAX_BYTES / 16 };
        let tile_room = self.runner.max_groups.min(MAX_BYTES / bytes_per_tile(first));
        let row_bytes = first.program.root_count() * 2 * abilities.lanes() as usize * real_bytes(first.precision);
        let row_room = staged_turns.map_or(f64::INFINITY, |_| (MAX_STAGED_BYTES / row_bytes) as f64);
        let spill = f64::from(staged_turns.is_some());
        let (mut count, mut size, mut entries, mut data, mut previous) = (0, Size::even(0, 0), 0, 0, None::<&Batch>);
        for (tile, in_row) in self.work.tiling.rows(tiles) {
            let batch = self.work.batches[tile.batch];
            if !previous.is_some_and(|previous| std::ptr::eq(previous, batch)) {
                let map = |batch: &Batch| batch.map.as_ref().map(Arc::as_ptr);
                entries += if previous.and_then(map) == map(batch) { 0 } else { map_entries(batch) };
                let code = batch.program.code(batch.precision);
                data += 8 * code.data_len(usize::MAX);
                let fits = KernelKey::of(batch) == KernelKey::of(first) && entries <= map_room && data <= MAX_BYTES;
                if previous.replace(batch).is_some() && !fits {
                    break;
                }
            }
            let turns = turns_for(tile.slice.count, abilities.lanes());
            // A workgroup that reduces its tile spends at least a turn on that.
            let own =
                staged_turns.map_or(Size::even(1, turns + 1), |each| Size::even(turns.div_ceil(each) as usize, each));
            let length = size.length.max(own.length);
            // A staged job may run on into a second submission, or the first could not grow by less than a tile.
            let in_time =
                pace.turns(length) + if own.turns > pace.turns(length) / 8.0 { spill * own.turns } else { 0.0 };
            let room = ((in_time.min(row_room) - size.turns) / own.turns) as usize;
            let taken = in_row.min(room).min(tile_room.saturating_sub(count)).max(usize::from(count == 0));
            if taken > 0 {
                size = Size {
                    groups: size.groups + taken * own.groups,
                    length,
                    turns: size.turns + taken as f64 * own.turns,
                };
            }
            count += taken;
            if taken < in_row {
                break;
            }
        }
        (count, size)
    }
}
