//! A simulated card, behind the real dispatch code. Its times come from a model, and are never a GPU's.
//!
//! It runs so many workgroups at once, each at the speed of one lane, and starts the next as soon as one ends. Submissions
//! do not overlap. Compiling takes no time. A software adapter gives the numbers of small jobs, so that maps, trees and
//! audits are real; those of large jobs are made up.

#![allow(dead_code, reason = "the tests and the benchmarks each use a part")]

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock};
use std::time::Instant;

use montegrate::internals::backend::gpu::driver::{Download, Driver, Pass, Reals, Trouble, Upload, real_bytes};
use montegrate::internals::backend::gpu::layout::{RECORD_REALS, TILE_OUT_WORDS, TILE_WORDS, turns_for};
use montegrate::internals::backend::gpu::shader::{Abilities, Role, Shader};
use montegrate::internals::backend::gpu::webgpu::{Pipeline, WebGpu};
use montegrate::internals::backend::gpu::{self, Gpu, Options};
use montegrate::internals::backend::{Backend, Card};
use montegrate::{DeviceKind, Precision};

const LANES: u32 = Abilities::HARDWARE.lanes();
/// From the AMD benchmark: instructions for each unit of a program's cost, for a workgroup's start and end, and for a turn
/// that only stages or gathers.
const INSTRUCTIONS: f64 = 2.0;
const START_AND_END: f64 = 400.0;
const MEMORY_TURN: f64 = 100.0;
/// Assumed: the driver's time on the host for a submission, the pause between passes, and bytes a second on the bus.
const SUBMITTING: f64 = 100e-6;
const BARRIER: f64 = 10e-6;
const BUS: f64 = 1e10;
/// The most steps of a walk's job that are really taken. An audit's slices are real in any job.
const REAL_STEPS: u64 = 1 << 28;
const AUDIT_SLICES: usize = 16;
const AUDIT_POINTS: u32 = 2048;

#[derive(Debug, Clone, Copy)]
pub struct Model {
    pub name: &'static str,
    /// Seconds from a submission to its start on an idle card.
    pub latency: f64,
    /// Workgroups that run at once, and instructions a second for each of their lanes.
    pub resident: usize,
    pub lane_speed: f64,
    /// How many times longer f64 takes, if there is any.
    pub f64_penalty: Option<f64>,
    /// A submission that takes longer is killed, and with it the device unless it `survives`.
    pub watchdog: f64,
    pub survives: bool,
    /// In units of cost, what a WGSL function really takes, if not what the host assumes.
    pub wgsl_cost: Option<f64>,
    /// The most points of a job of tiles that are really taken, unless it has marginals.
    pub real_points: u64,
}

/// Round figures, of about the size of an Iris Xe, an RTX 3060 and an H100.
pub const INTEGRATED: Model = Model {
    name: "integrated",
    latency: 500e-6,
    resident: 168,
    lane_speed: 9e7,
    f64_penalty: None,
    watchdog: 0.64,
    survives: false,
    wgsl_cost: None,
    real_points: 1 << 22,
};
pub const MID_RANGE: Model = Model {
    name: "mid-range",
    latency: 200e-6,
    resident: 448,
    lane_speed: 2e8,
    f64_penalty: Some(32.0),
    watchdog: 2.0,
    ..INTEGRATED
};
pub const DATA_CENTRE: Model = Model {
    name: "data-centre",
    latency: 100e-6,
    resident: 2112,
    lane_speed: 2e8,
    f64_penalty: Some(2.0),
    ..MID_RANGE
};
pub const MODELS: [Model; 3] = [INTEGRATED, MID_RANGE, DATA_CENTRE];

impl Model {
    /// Points a second in f32, of a program of this cost, if nothing else took any time.
    pub fn peak(&self, cost: f64) -> f64 {
        self.resident as f64 * f64::from(LANES) * self.lane_speed / (INSTRUCTIONS * cost)
    }

    /// Its clock stands still while the host works, so what it shows does not depend on this machine.
    pub fn open(self) -> Arc<Gpu<Simulated>> {
        self.open_with(false, None)
    }

    /// Or else it `counts_the_host`. It may pose as this `card`.
    pub fn open_with(self, counts_the_host: bool, card: Option<Card>) -> Arc<Gpu<Simulated>> {
        static NEXT_INDEX: AtomicUsize = AtomicUsize::new(1000);
        let index = NEXT_INDEX.fetch_add(1, Relaxed);
        let adapter = gpu::adapters().first().expect("a simulated card needs a software adapter for its numbers");
        let real = adapter.open(Options { hardware_layout: true, ..Options::default() }).unwrap();
        let (mut info, abilities) = (real.info(), real.abilities);
        (info.kind, info.index, info.f64) = (DeviceKind::Gpu, Some(index), info.f64 && self.f64_penalty.is_some());
        (info.name, info.driver) = (format!("a simulated {} card", self.name), "simulated".into());
        let card = card.unwrap_or(Card { pci_bus_id: Some(format!("simulated {index}")), ..Card::default() });
        let since = counts_the_host.then(Instant::now);
        let driver = Simulated { model: self, real: real.driver, since, state: Mutex::default() };
        Arc::new(Gpu::new(driver, info, Some(card), abilities))
    }
}

/// What the card has done so far.
#[derive(Debug, Clone, Copy, Default)]
pub struct Record {
    /// Seconds: on its clock, at work, and that its points would have taken at its peak in f32.
    pub seconds: f64,
    pub busy: f64,
    pub useful: f64,
    pub longest: f64,
    pub submissions: u32,
    pub resets: u32,
}

#[derive(Default)]
struct State {
    record: Record,
    /// What the clock is ahead of the host's, and when the card has ended all that it has been sent.
    ahead: f64,
    free_at: f64,
    lost_at: Option<f64>,
}

pub struct Simulated {
    model: Model,
    real: WebGpu,
    since: Option<Instant>,
    state: Mutex<State>,
}

pub struct Kernel {
    shader: Shader,
    real: OnceLock<Pipeline>,
}

pub struct Buffers {
    upload: Upload<'static>,
    state: Vec<Vec<f64>>,
    /// Those that the watchdog has let end.
    passes: Mutex<Vec<(Arc<Kernel>, Pass)>>,
}

#[derive(Default)]
pub struct Ticket {
    ends: f64,
    words: Vec<u32>,
    singles: Vec<f32>,
    doubles: Vec<f64>,
}

impl Ticket {
    fn set_reals(&mut self, reals: Vec<f64>, precision: Precision) {
        match precision {
            Precision::F32 => self.singles = reals.into_iter().map(|real| real as f32).collect(),
            _ => self.doubles = reals,
        }
    }
}

fn counts(upload: &Upload, tiles: u32) -> impl Iterator<Item = u32> + Clone {
    upload.words.as_chunks::<TILE_WORDS>().0[..tiles as usize].iter().map(|tile| tile[5])
}

impl Simulated {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    pub fn record(&self) -> Record {
        let seconds = self.now();
        Record { seconds, ..self.state().record }
    }

    /// With the clock stopped, since a real card would do this by itself.
    fn aside<T>(&self, action: impl FnOnce() -> T) -> T {
        let (start, outcome) = (Instant::now(), action());
        self.state().ahead -= self.since.map_or(0.0, |_| start.elapsed().as_secs_f64());
        outcome
    }

    /// The seconds of a pass, and those of its points at the peak.
    fn time(&self, upload: &Upload, shader: &Shader, pass: &Pass) -> [f64; 2] {
        let Model { resident, lane_speed, f64_penalty, wgsl_cost, .. } = self.model;
        let cost = wgsl_cost.filter(|_| shader.is_checked).unwrap_or(shader.cost as f64);
        let turn =
            2.0 * INSTRUCTIONS * cost * f64_penalty.filter(|_| upload.precision == Precision::F64).unwrap_or(1.0);
        let ([groups, outputs], tiles) = (pass.groups, pass.count);
        let passes = if upload.out_words > TILE_OUT_WORDS * groups as usize { 2.0 } else { 1.0 };
        let of_tiles = |tiles, each: f64| {
            counts(upload, tiles).map(move |count| passes * each * f64::from(turns_for(count, LANES)))
        };
        let even = |each: f64| vec![each * f64::from(pass.turns); groups as usize];
        let (lengths, points): (Vec<f64>, f64) = match shader.role {
            Role::Fused => (of_tiles(groups, turn).collect(), counts(upload, groups).map(f64::from).sum()),
            Role::Gather | Role::Bin => (Vec::from_iter(of_tiles(groups, MEMORY_TURN)).repeat(outputs as usize), 0.0),
            Role::Evaluate => {
                let all: u32 = counts(upload, tiles).map(|count| turns_for(count, LANES).div_ceil(pass.turns)).sum();
                let points: f64 = counts(upload, tiles).map(f64::from).sum();
                (even(turn + MEMORY_TURN), points * f64::from(groups) / f64::from(all))
            }
            Role::Walk => (even(turn), f64::from((2 * LANES * groups).min(tiles)) * f64::from(pass.turns)),
        };
        let mut ends = BinaryHeap::from(vec![Reverse(0_u64); resident.min(lengths.len())]);
        for length in lengths {
            ends.peek_mut().into_iter().for_each(|mut first| first.0 += (length + START_AND_END) as u64);
        }
        let last = ends.into_iter().map(|end| end.0).max().unwrap_or(0);
        [BARRIER + last as f64 / lane_speed, if points > 0.0 { points / self.model.peak(cost) } else { 0.0 }]
    }

    fn run(&self, upload: &Upload, passes: &[(Arc<Kernel>, Pass)]) -> (Vec<u32>, Vec<f64>) {
        let compiled =
            passes.iter().map(|(own, pass)| (own.real.get_or_init(|| self.real.compile(&own.shader).unwrap()), *pass));
        let ticket = self.real.submit(&self.real.upload(upload).unwrap(), &Vec::from_iter(compiled), true).unwrap();
        while !self.real.has_landed(&ticket, 1.0).unwrap() {}
        let read = |Download { words, reals }: Download| {
            let mut all = Vec::new();
            reals.append_to(&mut all, 0..upload.results.len());
            (words.to_vec(), all)
        };
        self.real.read(ticket, read).unwrap()
    }

    fn numbers(&self, buffers: &Buffers) -> (Vec<u32>, Vec<f64>) {
        let upload = Upload { state: buffers.state.iter().map(Vec::as_slice).collect(), ..buffers.upload.clone() };
        let passes = buffers.passes.lock().unwrap();
        let Some((kernel, last)) = passes.last() else {
            return (vec![0; upload.out_words], vec![0.0; upload.results.len()]);
        };
        if kernel.shader.role == Role::Walk {
            let steps = last.first_turn + last.turns;
            if u64::from(last.count) * u64::from(steps) <= REAL_STEPS {
                return self.run(&upload, &passes);
            }
            let rows = buffers.state.iter().flat_map(|row| row.iter().chain(&row[row.len() - row.len() % 2..]));
            return (vec![last.nonce.wrapping_mul(steps); upload.out_words], rows.copied().collect());
        }
        let (tiles, counts) = (last.groups[0] as usize, Vec::from_iter(counts(&upload, last.groups[0])));
        if counts.iter().copied().map(u64::from).sum::<u64>() <= self.model.real_points
            || upload.out_words > TILE_OUT_WORDS * tiles
        {
            return self.run(&upload, &passes);
        }
        let (each, is_staged) = (upload.out_reals / tiles, kernel.shader.role == Role::Gather);
        let stagers = |count| if is_staged { turns_for(count, LANES).div_ceil(last.turns) } else { 0 };
        let mut words =
            Vec::from_iter(counts.iter().flat_map(|&own| [last.nonce, 0, 0, last.nonce.wrapping_mul(stagers(own))]));
        let record = |count: f64| [0.0, count, count, count, 0.0, count, 0.0, 0.0, 4.0, 0.0, 1.0, 1.0];
        let mut reals = Vec::from_iter(
            counts.iter().flat_map(|&own| [record(own.into())].into_iter().cycle().take(each / RECORD_REALS)).flatten(),
        );
        let short = (0..tiles).rev().filter(|&tile| counts[tile] <= AUDIT_POINTS && !is_staged);
        let short = Vec::from_iter(short.take(AUDIT_SLICES));
        if !short.is_empty() {
            let mut part =
                Upload { out_words: TILE_OUT_WORDS * short.len(), results: 0..each * short.len(), ..upload.clone() };
            for (place, &tile) in short.iter().enumerate() {
                part.words[place * TILE_WORDS..][..TILE_WORDS]
                    .copy_from_slice(&upload.words[tile * TILE_WORDS..][..TILE_WORDS]);
            }
            let (own_words, own_reals) =
                self.run(&part, &[(kernel.clone(), Pass { groups: [short.len() as u32, 1], ..*last })]);
            for (place, &tile) in short.iter().enumerate() {
                words[tile * TILE_OUT_WORDS..][..TILE_OUT_WORDS]
                    .copy_from_slice(&own_words[place * TILE_OUT_WORDS..][..TILE_OUT_WORDS]);
                reals[tile * each..][..each].copy_from_slice(&own_reals[place * each..][..each]);
            }
        }
        (words, reals)
    }

    /// Returns when it ends.
    fn enqueue(&self, buffers: &Buffers, passes: &[(&Arc<Kernel>, Pass)], is_last: bool, now: f64) -> f64 {
        let (upload, model) = (&buffers.upload, self.model);
        let [mut seconds, mut useful] = [0.0; 2];
        for [own, at_peak] in passes.iter().map(|(kernel, pass)| self.time(upload, &kernel.shader, pass)) {
            (seconds, useful) = (seconds + own, useful + at_peak);
        }
        let (mut done, mut state) = (buffers.passes.lock().unwrap(), self.state());
        let sent = upload.reals.len() + 2 * upload.map.len() + buffers.state.iter().map(Vec::len).sum::<usize>();
        let bytes = |words: usize, reals: usize| 4 * words + real_bytes(upload.precision) * reals;
        let bytes = usize::from(done.is_empty()) * bytes(upload.words.len(), sent)
            + usize::from(is_last) * bytes(upload.out_words, upload.results.len());
        let (start, is_killed) = (state.free_at.max(now + model.latency), seconds > model.watchdog);
        if state.lost_at.is_some() {
            return start;
        }
        state.free_at = start + seconds.min(model.watchdog) + bytes as f64 / BUS;
        state.lost_at = Some(state.free_at).filter(|_| is_killed && !model.survives);
        done.extend(passes.iter().filter(|_| !is_killed).map(|(kernel, pass)| (Arc::clone(kernel), *pass)));
        let Record { busy, useful: all, longest, submissions, resets, .. } = &mut state.record;
        (*busy, *all, *longest) = (*busy + seconds, *all + useful, longest.max(seconds));
        (*submissions, *resets) = (*submissions + 1, *resets + u32::from(is_killed));
        state.free_at
    }
}

impl Driver for Simulated {
    type Kernel = Arc<Kernel>;
    type Buffers = Buffers;
    type Ticket = Ticket;

    fn check(&self) -> Result<(), Trouble> {
        let now = self.now();
        self.state()
            .lost_at
            .filter(|&time| time <= now)
            .map_or(Ok(()), |_| Err(Trouble::Lost("reset by the watchdog".into())))
    }

    fn compile(&self, shader: &Shader) -> Result<Arc<Kernel>, Trouble> {
        Ok(Arc::new(Kernel { shader: shader.clone(), real: OnceLock::new() }))
    }

    fn upload(&self, upload: &Upload) -> Result<Buffers, Trouble> {
        self.check()?;
        // The host's part of it.
        std::hint::black_box((upload.state_bytes(), upload.words.clone()));
        let Upload { precision, uniform, out_words, out_reals, staged_reals, .. } = *upload;
        Ok(self.aside(|| {
            let (words, reals, map, sobol) =
                (upload.words.clone(), upload.reals.clone(), upload.map.clone(), upload.sobol.clone());
            let (state, results) = (upload.state.iter().map(|row| row.to_vec()).collect(), upload.results.clone());
            let upload = Upload {
                precision,
                words,
                reals,
                map,
                sobol,
                uniform,
                out_words,
                out_reals,
                state: Vec::new(),
                results,
                staged_reals,
            };
            Buffers { upload, state, passes: Mutex::default() }
        }))
    }

    fn submit(&self, buffers: &Buffers, passes: &[(&Arc<Kernel>, Pass)], is_last: bool) -> Result<Ticket, Trouble> {
        self.check()?;
        self.state().ahead += SUBMITTING;
        let now = self.now();
        Ok(self.aside(|| {
            let mut ticket = Ticket { ends: self.enqueue(buffers, passes, is_last, now), ..Ticket::default() };
            if is_last {
                let (words, reals) = self.numbers(buffers);
                ticket.words = words;
                ticket.set_reals(reals, buffers.upload.precision);
            }
            ticket
        }))
    }

    fn has_landed(&self, ticket: &Ticket, seconds: f64) -> Result<bool, Trouble> {
        let left = ticket.ends - self.now();
        // A little more, lest rounding leave the clock short of the end.
        self.state().ahead += (left + 1e-9).clamp(0.0, seconds);
        self.check().map(|()| left <= seconds)
    }

    fn read<T>(&self, ticket: Ticket, reader: impl FnOnce(Download) -> T) -> Result<T, Trouble> {
        let reals =
            if ticket.doubles.is_empty() { Reals::Single(&ticket.singles) } else { Reals::Double(&ticket.doubles) };
        Ok(reader(Download { words: &ticket.words, reals }))
    }

    fn now(&self) -> f64 {
        self.state().ahead + self.since.map_or(0.0, |since| since.elapsed().as_secs_f64())
    }
}
