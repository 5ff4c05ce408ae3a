//! One integral or a sweep of them, from the first point to the last. A single run is a sweep of one point.

use std::ops::{ControlFlow, Range};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use serde::Serialize;

use super::checkpoint::Checkpoint;
use super::engine::{Engine, Slot};
use super::identity::identity;
use super::state::{Run, fixed_precision};
use super::watch::{Observer, Watch};
use super::{Settings, expect, sketch};
use crate::backend::cluster::Cluster;
use crate::backend::threads::in_parallel;
use crate::backend::{Device, Pool};
use crate::error::{Error, Result};
use crate::estimate::{Estimate, Stop};
use crate::problem::{Definition, Problem, Shape};
use crate::sampling::philox::child_seed;

/// Points times cost that a window of a sweep aims at, and the most points in one.
const WINDOW_WORK: u64 = 1 << 33;
const MOST_IN_WINDOW: u64 = 1024;

/// Parameters that vary together.
#[derive(Clone, Serialize)]
pub struct Axis {
    pub names: Vec<String>,
    /// Row after row.
    pub values: Vec<f64>,
}

impl Axis {
    pub fn len(&self) -> u64 {
        (self.values.len() / self.names.len().max(1)) as u64
    }
}

pub type Sink<'a> = &'a mut dyn FnMut(u64, Result<Estimate>) -> ControlFlow<()>;

pub struct Job<'a> {
    pub definition: &'a Definition,
    pub settings: Settings,
    /// The grid of a sweep, the last axis changing fastest. None for a single run.
    pub axes: &'a [Axis],
    pub device: Device,
}

/// A job under way.
struct Session<'a, 'w> {
    job: &'a Job<'a>,
    engine: Engine,
    watch: Watch<'w>,
    checkpoint: Option<Checkpoint>,
    seed: u64,
    shape: Option<Arc<Shape>>,
    /// Rows handed over, and their evaluations.
    done: u64,
    evaluations: u64,
}

impl Job<'_> {
    pub fn count(&self) -> u64 {
        self.axes.iter().map(Axis::len).fold(1, u64::saturating_mul)
    }

    pub fn params_at(&self, index: u64) -> Vec<(String, f64)> {
        let mut stride = self.count();
        let row = |axis: &'_ Axis| {
            stride /= axis.len();
            let values = &axis.values[(index / stride % axis.len()) as usize * axis.names.len()..];
            axis.names.iter().cloned().zip(values.iter().copied()).collect::<Vec<_>>()
        };
        self.axes.iter().flat_map(row).collect()
    }

    fn is_sweep(&self) -> bool {
        !self.axes.is_empty()
    }

    fn problem(&self, index: u64, known: Option<&Arc<Shape>>) -> Result<Problem> {
        let mut definition = self.definition.clone();
        self.params_at(index).iter().for_each(|(name, value)| definition.set_param(name, *value));
        Problem::new(&definition, known)
    }

    /// Some point's problem. A mistake that every point would share is the job's, not a row's.
    fn sample_problem(&self) -> Result<Problem> {
        const PROBES: u64 = 64;
        let count = self.count();
        let probes = (0..count.min(PROBES))
            .map(|probe| (u128::from(probe) * u128::from(count - 1) / u128::from(count.clamp(2, PROBES) - 1)) as u64);
        self.problem(0, None)
            .or_else(|first| probes.skip(1).find_map(|index| self.problem(index, None).ok()).ok_or(first))
    }

    /// Hands each point's result to `sink`, in order.
    ///
    /// A cancelled sweep is an error. A cancelled single run hands over what it has.
    pub fn execute(&self, observer: Observer, sink: Sink) -> Result<()> {
        let (start, cluster) = (Instant::now(), self.device.cluster);
        let sample = self.sample_problem()?;
        let pool = fixed_precision(&sample, &self.settings)
            .and_then(|precision| Pool::new(&self.device, &sample.shape.program, precision));
        let mut pool = cluster.all_or_none(pool)?;
        let open = |path: &PathBuf| {
            let identity = cluster.all_or_none(identity(self, &sample, &mut pool.reference()))?;
            Checkpoint::open(path, identity, &self.settings, cluster)
        };
        let mut checkpoint = self.settings.checkpoint.as_ref().map(open).transpose()?;
        let fresh = || cluster.follow_first(rand::random::<u64>() >> 11);
        let seed = checkpoint.as_ref().and_then(Checkpoint::seed).or(self.settings.seed).map_or_else(fresh, Ok)?;

        // Short points go whole to one rank each. Long ones are shared tile by tile.
        let window = self.window(&sample);
        let shares_points = window > 1 && self.count() >= cluster.size as u64;
        pool.cluster = if shares_points { Cluster::ALONE } else { cluster };
        let engine = Engine { pool, runs_ahead: 1 };
        if let Some(checkpoint) = &mut checkpoint {
            checkpoint.begin(seed)?;
        }
        let mut session = Session {
            job: self,
            engine,
            watch: Watch::new(observer),
            checkpoint,
            seed,
            shape: Some(sample.shape),
            done: 0,
            evaluations: 0,
        };
        if cluster.gather(session.replay(sink).map(|flow| flow.is_break()))?.contains(&true) {
            return Err(Error::Interrupted);
        }
        let ranks = if shares_points { cluster } else { Cluster::ALONE };
        while session.done < self.count() {
            // The first windows are small, so that rows start to flow at once.
            let size = window.min(8 + 4 * session.done) * ranks.size as u64;
            session.window(session.done..self.count().min(session.done + size), ranks, start, sink)?;
        }
        session.checkpoint.as_mut().map_or(Ok(()), |checkpoint| checkpoint.finish())
    }

    /// How many points run side by side on one rank. Their results do not depend on it.
    fn window(&self, sample: &Problem) -> u64 {
        let (settings, program) = (&self.settings, &sample.shape.program);
        if !self.is_sweep() || settings.seconds.is_some() || self.definition.weight.is_some() {
            return 1;
        }
        let points = if settings.tolerance().is_some() { settings.budget().min(1 << 21) } else { settings.budget() };
        (WINDOW_WORK / program.cost.max(32) / points)
            .min(MOST_IN_WINDOW / program.outputs.len().max(program.inputs / 8) as u64)
            .max(1)
    }
}

impl<'a> Session<'a, '_> {
    /// Hands over the rows that the checkpoint has.
    fn replay(&mut self, sink: Sink) -> Result<ControlFlow<()>> {
        let Some(checkpoint) = &self.checkpoint else { return Ok(ControlFlow::Continue(())) };
        for row in checkpoint.rows()? {
            self.done += 1;
            if sink(self.done - 1, row?.map_err(Error::Method)).is_break() {
                return Ok(ControlFlow::Break(()));
            }
        }
        Ok(ControlFlow::Continue(()))
    }

    fn seed_of(&self, index: u64) -> u64 {
        if self.job.is_sweep() && !self.job.settings.common_random_numbers {
            child_seed(self.seed, index)
        } else {
            self.seed
        }
    }

    fn problem(&mut self, index: u64) -> Result<Problem> {
        let problem = self.job.problem(index, self.shape.as_ref())?;
        self.shape = Some(problem.shape.clone());
        Ok(problem)
    }

    fn start(&mut self, index: u64) -> Slot<'a> {
        let mut run = Run::new(self.problem(index)?, &self.job.settings, self.seed_of(index))?;
        if let Some(state) = self.checkpoint.as_ref().and_then(|checkpoint| checkpoint.state_of(index)) {
            run.resume(state);
        }
        Ok(run)
    }

    /// Runs these points, shared among `ranks`, and hands over their rows.
    fn window(&mut self, points: Range<u64>, ranks: Cluster, job_start: Instant, sink: Sink) -> Result<()> {
        let own: Vec<u64> = points.clone().skip(ranks.rank).step_by(ranks.size).collect();
        self.engine.runs_ahead = (self.job.count() - points.start).div_ceil(ranks.size as u64);
        let rows = if self.job.definition.weight.is_some() {
            self.expectation(own[0], job_start)
        } else {
            self.integrals(&own, ranks.size == 1, job_start)
        };
        let rows = if ranks.size == 1 { rows } else { interleave(ranks, rows) };
        let mut outcome = rows.map(|rows| {
            let mut flow = ControlFlow::Continue(());
            for row in rows {
                self.evaluations += row.as_ref().map_or(0, |estimate| estimate.evaluations);
                if let Some(checkpoint) = self.checkpoint.as_mut().filter(|_| self.job.is_sweep()) {
                    checkpoint.add_row(&row);
                }
                self.done += 1;
                if flow.is_continue() {
                    flow = sink(self.done - 1, row);
                }
            }
            flow
        });
        if self.job.is_sweep() && outcome.is_ok() {
            let stops =
                matches!(outcome, Ok(ControlFlow::Break(()))) || self.watch.cancelled && self.done < self.job.count();
            if self.job.device.cluster.gather(Ok(stops))?.contains(&true) {
                outcome = Err(Error::Interrupted);
            }
        }
        if let Some(checkpoint) = self.checkpoint.as_mut().filter(|_| self.job.is_sweep()) {
            if outcome.is_ok() { checkpoint.save_if_due(Vec::new)? } else { checkpoint.finish()? }
        }
        outcome.map(drop)
    }

    fn expectation(&mut self, index: u64, job_start: Instant) -> Result<Vec<Result<Estimate>>> {
        let start = if self.job.is_sweep() { Instant::now() } else { job_start };
        let seed = self.seed_of(index);
        let outcome = self.problem(index).and_then(|problem| {
            let (pool, checkpoint) = (&mut self.engine.pool, self.checkpoint.as_mut());
            expect::run(&problem, &self.job.settings, seed, pool, &mut self.watch, checkpoint, start)
        });
        let keeps_chains = match &outcome {
            Ok(estimate) => !self.job.is_sweep() || estimate.stop == Stop::Interrupted,
            Err(error) => matches!(error, Error::Interrupted),
        };
        if let Some(checkpoint) = self.checkpoint.as_mut().filter(|_| keeps_chains) {
            checkpoint.save(Vec::new())?;
        }
        match outcome {
            Ok(Estimate { stop: Stop::Interrupted, .. }) if self.job.is_sweep() => Err(Error::Interrupted),
            Err(error @ (Error::Interrupted | Error::Device(_) | Error::Integrand(_) | Error::Write { .. })) => {
                Err(error)
            }
            row => Ok(vec![row]),
        }
    }

    /// `saves_states` is false where other ranks hold some of the window's runs.
    fn integrals(&mut self, indices: &[u64], saves_states: bool, job_start: Instant) -> Result<Vec<Result<Estimate>>> {
        let mut slots: Vec<Slot> = indices.iter().map(|&index| self.start(index)).collect();
        let (is_sweep, cluster) = (self.job.is_sweep(), self.engine.pool.cluster);
        let earlier = slots.iter().flatten().next().map_or(0.0, |run| run.state.seconds);
        let states = |slots: &[Slot]| {
            indices
                .iter()
                .zip(slots)
                .filter_map(|(&index, slot)| Some((index, slot.as_ref().ok()?.state.clone())))
                .collect()
        };
        let outcome = loop {
            if let (false, [Ok(run)]) = (is_sweep, &mut slots[..]) {
                run.state.seconds = cluster.follow_first(earlier + job_start.elapsed().as_secs_f64())?;
            }
            self.show(&slots);
            let cancelled = cluster.gather(Ok(!self.watch.report(0)))?.contains(&true);
            match if cancelled { Err(Error::Interrupted) } else { self.engine.step(&mut slots, &mut self.watch) } {
                Ok(true) => {}
                outcome => break outcome,
            }
            if let Some(checkpoint) = self.checkpoint.as_mut().filter(|_| saves_states) {
                checkpoint.save_if_due(|| states(&slots))?;
            }
        };
        let keeps_states = saves_states && (outcome.is_err() || !is_sweep && slots[0].is_ok());
        if let Some(checkpoint) = self.checkpoint.as_mut().filter(|_| keeps_states) {
            checkpoint.save(states(&slots))?;
        }
        match outcome {
            Err(Error::Interrupted) if !is_sweep => {}
            outcome => drop(outcome?),
        }
        if !is_sweep {
            return Ok(slots.into_iter().map(|slot| self.in_full(&slot?)).collect());
        }
        let pool = &self.engine.pool;
        let row = |slot: Slot| {
            let mut estimate = slot?.estimate(pool)?;
            (estimate.iterations, estimate.trace, estimate.grid) = Default::default();
            Ok(estimate)
        };
        Ok(in_parallel(slots, pool.threads(), row))
    }

    /// A single run's estimate, with the points and the sketch that were asked for.
    fn in_full(&mut self, run: &Run) -> Result<Estimate> {
        let pool = &mut self.engine.pool;
        let mut estimate = run.estimate(pool)?;
        if run.has_estimate() {
            estimate.points = run.settings.points.map(|count| sketch::weighted_points(run, count, pool)).transpose()?;
            estimate.sketch = run.settings.sketch.then(|| sketch::of_run(run));
        }
        Ok(estimate)
    }

    fn show(&mut self, slots: &[Slot]) {
        let (count, progress) = (self.job.count() as f64, &mut self.watch.progress);
        progress.evaluations = self.evaluations + slots.iter().flatten().map(Run::evaluations).sum::<u64>();
        if let (false, [Ok(run)]) = (self.job.is_sweep(), slots) {
            progress.fraction = run.fraction();
            progress.estimate = run.quantities().first().copied();
        } else {
            progress.fraction = self.done as f64 / count;
        }
        self.watch.fraction_per_evaluation = 1.0 / (count * self.job.settings.budget() as f64);
    }
}

/// All ranks' rows, back in the order of their points.
fn interleave(ranks: Cluster, own: Result<Vec<Result<Estimate>>>) -> Result<Vec<Result<Estimate>>> {
    let own = own.map(|rows| rows.into_iter().map(|row| row.map_err(|error| error.to_string())).collect::<Vec<_>>());
    let mut all: Vec<_> = ranks.gather(own)?.into_iter().map(Vec::into_iter).collect();
    Ok((0..).map_while(|index: usize| all[index % ranks.size].next()).map(|row| row.map_err(Error::Method)).collect())
}
