//! The CPU back end: a vector tape on every core, with the instruction set chosen at run time.

mod bins;
mod functions;
mod kernel;
mod machine;
pub mod philox;
mod points;
pub mod real;
mod tally;
mod tape;

use std::collections::HashMap;
use std::ops::Range;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use fearless_simd::Level;

use self::kernel::Kernel;
use self::real::Real;
use self::tape::Tape;
use super::threads::spread;
use super::{Backend, DeviceInfo, DeviceKind, Fault, Forest, Log, Tick, Tile, Walk, Work};
use crate::failure::Result;
use crate::graph::{Precision, Program};
use crate::message::{Message, setting};

/// Points times cost that repay starting a thread.
const WORK_PER_THREAD: u64 = 1 << 20;
/// A batch of so many hides the price of a call from Python.
const POINTS_PER_CALL: u32 = 2048;
const CACHED_TAPES: usize = 256;

pub struct Cpu {
    threads: usize,
    pub level: Level,
    tapes: Mutex<HashMap<(u64, Precision), Arc<Tape>>>,
}

impl Cpu {
    pub fn new(threads: Option<usize>) -> Self {
        static CORES: OnceLock<usize> = OnceLock::new();
        let threads = threads
            .unwrap_or_else(|| *CORES.get_or_init(|| std::thread::available_parallelism().map_or(1, usize::from)));
        Self { threads, level: Level::new(), tapes: Mutex::default() }
    }

    pub fn threads(&self) -> usize {
        self.threads
    }

    fn tape(&self, program: &Program, precision: Precision) -> Arc<Tape> {
        // This is the long part, so it is not under the lock, which other runs share.
        program.code(precision);
        let mut tapes = self.tapes.lock().unwrap_or_else(PoisonError::into_inner);
        if tapes.len() > CACHED_TAPES {
            tapes.clear();
        }
        tapes.entry((program.id, precision)).or_insert_with(|| Arc::new(Tape::new(program, precision))).clone()
    }

    fn threads_for(&self, program: &Program, cost: u64, tasks: usize) -> usize {
        let repaid = if program.is_closure() { tasks } else { (cost / WORK_PER_THREAD) as usize };
        self.threads.min(repaid).min(tasks).max(1)
    }

    fn take_tiles<T: Real>(&self, work: &Work, tick: Tick) -> Result<()> {
        let mut current: Option<(usize, Kernel<T>)> = None;
        // Small tiles go in handfuls, so that threads seldom meet at the queue.
        let sizes =
            Vec::from_iter(work.batches.iter().map(|own| if own.program.is_closure() { Tile::size(own) } else { 0 }));
        let handful = |pending: Range<usize>| {
            let tile = work.tiling.get(pending.start);
            let batch = work.batches[tile.batch];
            if batch.program.is_closure() {
                let mut room = sizes[tile.batch].min(POINTS_PER_CALL);
                let fits = |own: &Tile| {
                    own.batch == tile.batch && room.checked_sub(own.slice.count).map(|left| room = left).is_some()
                };
                return work.tiling.tiles(pending).take_while(fits).count();
            }
            ((WORK_PER_THREAD / (u64::from(tile.slice.count) * batch.program.cost)) as usize)
                .min(pending.len() / (4 * self.threads))
                .min(16)
        };
        let mut forest = Forest::default();
        while let Some(tiles) = work.take(handful) {
            for tile in work.tiling.tiles(tiles.clone()) {
                let batch = work.batches[tile.batch];
                current.take_if(|kernel| kernel.0 != tile.batch);
                let (_, kernel) = current
                    .get_or_insert_with(|| (tile.batch, Kernel::new(batch, self.tape(&batch.program, T::PRECISION))));
                if tile.index == tiles.start && tiles.len() > 1 {
                    let slices = work.tiling.tiles(tiles.clone()).map(|tile| tile.slice);
                    kernel.call_ahead(self.level, batch, slices).inspect_err(|_| work.stop())?;
                }
                let tally = kernel.sample(self.level, batch, &tile.slice).inspect_err(|_| work.stop())?;
                forest.add(&tile, batch.source.spread(), tally);
            }
            work.finish(tiles, &mut forest);
            current.iter_mut().for_each(|(_, kernel)| kernel.call_directly());
            work.tick(tick);
        }
        Ok(())
    }
}

fn model_name() -> String {
    use std::io::BufRead;
    let lines =
        std::fs::File::open("/proc/cpuinfo").map(|file| std::io::BufReader::new(file).lines().map_while(Result::ok));
    let line = lines.ok().and_then(|mut lines| lines.find(|line| line.starts_with("model name")));
    line.and_then(|line| Some(line.split_once(':')?.1.trim().into()))
        .unwrap_or_else(|| format!("{} CPU", std::env::consts::ARCH))
}

impl Backend for Cpu {
    fn info(&self) -> DeviceInfo {
        static NAME: OnceLock<String> = OnceLock::new();
        let level = format!("{:?}", self.level).split('(').next().unwrap_or("").to_uppercase();
        let driver = format!("{level}, {} thread{}", self.threads, if self.threads == 1 { "" } else { "s" });
        DeviceInfo { kind: DeviceKind::Cpu, name: NAME.get_or_init(model_name).clone(), driver, index: None, f64: true }
    }

    fn refusal(&self, program: &Program, _: Precision) -> Option<Message> {
        program.wgsl().map(|_| "a WGSL function has no CPU twin: it needs " + setting("device", "gpu"))
    }

    fn sample(&self, work: &Work, _: &Log, tick: Tick) -> Result<(), Fault> {
        let batch = work.first_batch();
        let take = |tick: Tick| match batch.precision {
            Precision::F32 => self.take_tiles::<f32>(work, tick),
            Precision::F64 => self.take_tiles::<f64>(work, tick),
        };
        // If another thread built it, this one would wait for that, deaf to the caller.
        batch.program.code(batch.precision);
        let others = self.threads_for(&batch.program, work.cost(), work.tile_count()) - 1;
        spread(others, |_| take(&mut |_| true), || take(tick)).into_iter().collect::<Result<()>>().map_err(Fault::Fatal)
    }

    fn walk(&self, walk: &Walk, _: &Log, _: Tick) -> Result<Vec<Vec<f64>>, Fault> {
        let (tape, walkers) = (self.tape(&walk.program, walk.precision), walk.walkers());
        let threads =
            self.threads_for(&walk.program, walkers as u64 * u64::from(walk.steps) * walk.program.cost, walkers / 64);
        let part = |index: usize| {
            let range = walkers * index / threads..walkers * (index + 1) / threads;
            match walk.precision {
                Precision::F32 => kernel::walk::<f32>(self.level, walk, &tape, range),
                Precision::F64 => kernel::walk::<f64>(self.level, walk, &tape, range),
            }
        };
        let mut states = vec![Vec::with_capacity(walkers); tape.outputs.len()];
        for part in spread(threads - 1, part, || part(threads - 1)) {
            states.iter_mut().zip(part.map_err(Fault::Fatal)?).for_each(|(row, more)| row.extend(more));
        }
        Ok(states)
    }
}
