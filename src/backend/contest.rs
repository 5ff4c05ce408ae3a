//! `auto`'s choice between the CPU and a GPU, by their measured rates on the work in hand.
//!
//! The GPU starts, compiles and is timed on a thread of its own while the CPU works, so a slow one costs next to nothing.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};
use std::thread::JoinHandle;

use super::{Backend, Batch, Fault, Log, Region, Source, Tiling, Walk, Work};
use crate::graph::Precision;
use crate::sampling::JitteredGrid;

/// A trial doubles until it takes so many seconds, on the CPU and on a GPU, and doubling no longer raises its rate by this
/// factor. A GPU that is so many times quicker needs no more timing.
const LONG_ENOUGH: [f64; 2] = [0.002, 0.02];
const LEVEL: f64 = 1.25;
const FAR_AHEAD: f64 = 16.0;
/// A trial's first points, at least, and their work.
const FIRST_POINTS: u64 = 256;
const FIRST_WORK: u64 = 1 << 20;
/// After the trial's, a run may compile kernels for so many more stages.
const MORE_KERNELS: f64 = 2.0;

/// Work that is decided apart, since the rates differ.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Event {
    pub precision: Precision,
    /// Markov chains, or else batches.
    pub is_chains: bool,
}

/// A piece of the work in hand, to be timed and thrown away.
#[derive(Clone)]
pub enum Trial {
    Batch(Batch),
    Chains(Walk),
}

impl Trial {
    fn event(&self) -> Event {
        match self {
            Self::Batch(batch) => Event { precision: batch.precision, is_chains: false },
            Self::Chains(walk) => Event { precision: walk.precision, is_chains: true },
        }
    }

    /// The points of the trial once it has doubled so often, or `None` if it cannot.
    fn run(&self, backend: &dyn Backend, doublings: u32, log: &Log) -> Result<Option<f64>, Fault> {
        match self {
            Self::Chains(walk) if 1 << doublings > walk.steps => Ok(None),
            Self::Chains(walk) => {
                backend.walk(&Walk { steps: 1 << doublings, ..walk.clone() }, log, &mut |_| true)?;
                Ok(Some((walk.walkers() << doublings) as f64))
            }
            Self::Batch(batch) => {
                let points = (FIRST_WORK / batch.program.cost).max(FIRST_POINTS).next_power_of_two() << doublings;
                if points > Region::MAX_POINTS {
                    return Ok(None);
                }
                let grid_bits =
                    if batch.source == Source::Jittered { JitteredGrid::new(points, batch.axes()).bits } else { 0 };
                let regions = vec![Region { cell: 0, stream: 0, first: 0, count: points as u32, grid_bits }];
                let batches = [&Batch { regions, marginals: None, ..batch.clone() }];
                let tiling = Tiling::new(&batches, &[0]);
                backend.sample(
                    &Work::new(&batches, &tiling, 0..tiling.count(), &Mutex::default()),
                    log,
                    &mut |_| true,
                )?;
                Ok(Some(points as f64))
            }
        }
    }

    /// Points a second, until `is_enough` of that, and the seconds of the first, small run.
    fn time(
        &self,
        backend: &dyn Backend,
        least: f64,
        log: &Log,
        is_enough: impl Fn(f64) -> bool,
    ) -> Result<[f64; 2], Fault> {
        let (mut rate, mut first) = (0.0_f64, None);
        for doublings in 0.. {
            let start = backend.now();
            let Some(points) = self.run(backend, doublings, log)? else { break };
            let (seconds, before) = ((backend.now() - start).max(f64::EPSILON), rate);
            rate = rate.max(points / seconds);
            if first.replace(first.unwrap_or(seconds)).is_some() && seconds > least && rate < LEVEL * before
                || is_enough(rate)
            {
                break;
            }
        }
        Ok([rate, first.unwrap_or(0.0)])
    }
}

/// What a GPU showed.
struct Showing {
    gpu: Arc<dyn Backend>,
    rate: f64,
    compile_seconds: f64,
}

struct Race {
    event: Event,
    cpu_rate: f64,
    /// `None` if there is no GPU that can do the work.
    showing: Arc<OnceLock<Option<Showing>>>,
    /// Points that the CPU has taken since the start, which the GPU would take again, and those sure to come.
    taken: f64,
    ahead: f64,
    outcome: Option<bool>,
}

/// Opens the hardware GPU, if there is one.
pub type Challenger = Arc<dyn Fn() -> Option<Arc<dyn Backend>> + Send + Sync>;

pub struct Contest {
    challenger: Challenger,
    races: Vec<Race>,
    thread: Option<JoinHandle<()>>,
    is_called_off: Arc<AtomicBool>,
}

impl Contest {
    pub fn new(challenger: Challenger) -> Self {
        Self { challenger, races: Vec::new(), thread: None, is_called_off: Arc::default() }
    }

    /// Whether a race is undecided, so that the CPU's work may yet be done again on it.
    pub fn is_open(&self) -> bool {
        self.races.iter().any(|race| race.outcome.is_none())
    }

    pub fn has(&self, event: Event) -> bool {
        self.races.iter().any(|race| race.event == event)
    }

    pub fn winner(&self, event: Event) -> Option<&Arc<dyn Backend>> {
        let race = self.races.iter().find(|race| race.event == event && race.outcome == Some(true))?;
        Some(&race.showing.get()?.as_ref()?.gpu)
    }

    pub fn start(&mut self, trial: Trial, cpu: &dyn Backend, log: &Arc<Log>) {
        self.wait();
        let (event, showing) = (trial.event(), Arc::new(OnceLock::new()));
        let [cpu_rate, _] = trial.time(cpu, LONG_ENOUGH[0], log, |_| false).unwrap_or([f64::INFINITY; 2]);
        let (challenger, is_called_off, log, result) =
            (self.challenger.clone(), self.is_called_off.clone(), log.clone(), showing.clone());
        let challenge = move || {
            let gpu = challenger().filter(|_| !is_called_off.load(Relaxed))?;
            let (Trial::Batch(Batch { program, .. }) | Trial::Chains(Walk { program, .. })) = &trial;
            if gpu.refusal(program, event.precision).is_some() {
                log.note(format!("{} has no {}, so the CPU was used", gpu.info().name, event.precision));
                return None;
            }
            let is_enough = |rate: f64| rate > FAR_AHEAD * cpu_rate || is_called_off.load(Relaxed);
            let timed = trial.time(&*gpu, LONG_ENOUGH[1], &log, is_enough);
            let [rate, compile_seconds] = timed.map_err(|fault| fault.tell(&gpu.info().name, &log)).ok()?;
            Some(Showing { gpu, rate, compile_seconds })
        };
        self.thread = std::thread::Builder::new().spawn(move || _ = result.set(challenge())).ok();
        self.races.push(Race { event, cpu_rate, showing, taken: 0.0, ahead: 0.0, outcome: None });
    }

    pub fn wait(&mut self) {
        self.thread.take().map(JoinHandle::join);
        // A thread that has panicked, or never began, has shown nothing.
        self.races.iter().for_each(|race| _ = race.showing.set(None));
    }

    /// So many points are sure to come, of which the next step takes so many.
    pub fn expect(&mut self, ahead: f64, step: f64) {
        if self.thread.as_ref().is_none_or(JoinHandle::is_finished) {
            self.wait();
        }
        for race in self.races.iter_mut().filter(|race| race.outcome.is_none()) {
            (race.ahead, race.taken) = (ahead, race.taken + step);
        }
    }

    /// Whether the GPU of the open race would now end the work sooner.
    pub fn is_due(&self) -> bool {
        self.races.iter().any(|race| race.outcome.is_none() && race.favours_the_gpu())
    }

    /// Closes the open race if the GPU has won, is the slower, or the work has moved on to another `event`. Otherwise more
    /// work may yet repay it. Ranks must decide alike, so `all` gives each one's answers to whether it has won and lost.
    pub fn settle(&mut self, event: Event, all: impl Fn([bool; 2]) -> Vec<[bool; 2]>) {
        for race in self.races.iter_mut().filter(|race| race.outcome.is_none()) {
            let Some(showing) = race.showing.get() else { continue };
            let is_slower = showing.as_ref().is_none_or(|own| own.rate <= race.cpu_rate);
            let answers = all([race.favours_the_gpu(), is_slower || race.event != event]);
            let (has_won, has_lost) = (answers.iter().all(|own| own[0]), answers.iter().any(|own| own[1]));
            race.outcome = (has_won || has_lost).then_some(has_won);
        }
    }

    pub fn wins(&self) -> usize {
        self.races.iter().filter(|race| race.outcome == Some(true)).count()
    }

    /// Why the GPU was passed over, where it was slower.
    pub fn notes(&self) -> impl Iterator<Item = String> {
        self.races.iter().filter(|race| race.outcome != Some(true)).filter_map(|race| {
            let Showing { gpu, rate, .. } = race.showing.get()?.as_ref().filter(|own| own.rate < race.cpu_rate)?;
            let (name, precision, cpu_rate) = (gpu.info().name, race.event.precision, race.cpu_rate);
            Some(format!(
                "the CPU was faster than {name} in {precision}, with {cpu_rate:.1e} samples a second to {rate:.1e}"
            ))
        })
    }
}

impl Race {
    fn favours_the_gpu(&self) -> bool {
        self.showing.get().and_then(Option::as_ref).is_some_and(|Showing { rate, compile_seconds, .. }| {
            MORE_KERNELS * compile_seconds + (self.taken + self.ahead) / rate < self.ahead / self.cpu_rate
        })
    }
}

impl Drop for Contest {
    /// A driver that is still compiling when the process ends may crash it.
    fn drop(&mut self) {
        self.is_called_off.store(true, Relaxed);
        self.wait();
    }
}
