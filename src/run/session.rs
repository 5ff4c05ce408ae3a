//! A job under way: its runs a window at a time, its checkpoint, and its ranks.

use std::ops::{ControlFlow, Range};
use std::time::Instant;

use super::engine::{self, Rewind, Slot};
use super::identity::identity;
use super::job::Job;
use super::state::{Run, State};
use super::watch::{Observer, Watch, heeding};
use super::{account, events, precision, report, schedule, sketch, sum};
use crate::backend::cluster::Cluster;
use crate::backend::{Incident, Pool};
use crate::estimate::{Estimate, Quantity, Stop, in_unit};
use crate::failure::{Failure, Result};
use crate::graph::Precision;
use crate::halt;
use crate::problem::Problem;
use crate::sampling::philox::{child_seed, fresh_seed};
use crate::stats::Code;
use crate::store::Checkpoint;

/// The first window has so many points, and each later one so many more for each finished row: rows flow at once.
const FIRST_WINDOW: u64 = 8;
const WINDOW_GROWTH: u64 = 4;

const UNSUITED_SPLIT: &str = "the checkpoint's split does not suit this problem; run without it";

pub type Sink<'a> = &'a mut dyn FnMut(u64, Result<Estimate>) -> ControlFlow<()>;

struct Session<'a, 'w> {
    job: &'a Job<'a>,
    pool: Pool,
    watch: Watch<'w>,
    checkpoint: Option<Checkpoint>,
    seed: u64,
    /// The ranks that share the points, each taking some whole.
    ranks: Cluster,
    /// Whose shape the next point may reuse.
    latest: Problem,
    start: Instant,
    /// Rows handed over, and their evaluations.
    done: u64,
    evaluations: u64,
}

/// glibc returns freed memory at once, unless it has seen a larger block freed. Each step would then fault its pages in
/// anew, which takes longer than a short run's own work.
fn keep_freed_memory() {
    const BLOCK: usize = 8 << 20;
    static ONCE: std::sync::Once = std::sync::Once::new();
    ONCE.call_once(|| drop(std::hint::black_box(Vec::<u8>::with_capacity(BLOCK))));
}

/// Hands each point's result to `sink`, in order.
///
/// A cancelled sweep is an error. A cancelled single run hands over what it has.
pub fn execute(job: &Job, observer: Observer, sink: Sink) -> Result<()> {
    heeding(observer, |observer| hand_over(job, observer, sink))
}

fn hand_over(job: &Job, observer: Observer, sink: Sink) -> Result<()> {
    let (start, cluster, settings) =
        (job.settings.start.unwrap_or_else(Instant::now), job.device.cluster, &job.settings);
    keep_freed_memory();
    let deadline = schedule::first_deadline(settings, start).filter(|_| !job.is_sweep());
    let latest = cluster.in_time(deadline, || job.sample_problem())?.ok_or_else(schedule::out_of_time)?;
    let mut pool = cluster.all_or_none(job.pool(&latest))?;
    let mut checkpoint = None;
    if let Some(path) = &settings.checkpoint {
        let identity = cluster.all_or_none(identity(job, &latest, &mut pool.reference()))?;
        checkpoint = Some(Checkpoint::open(path, identity, settings.seed, settings.checkpoint_seconds, cluster)?);
    }
    let known = checkpoint.as_ref().and_then(Checkpoint::seed).or(settings.seed);
    let seed = known.map_or_else(|| cluster.follow_first(fresh_seed()), Ok)?;
    checkpoint.as_mut().map_or(Ok(()), |checkpoint| checkpoint.begin(seed))?;

    // Short points go whole to one rank each. Long ones are shared tile by tile.
    let window = job.window(&latest);
    let shares_points = window > 1 && job.count() >= cluster.size as u64;
    let ranks;
    (ranks, pool.cluster) = if shares_points { (cluster, Cluster::ALONE) } else { (Cluster::ALONE, cluster) };
    let watch = Watch::new(observer, 1.0 / (job.count() as f64 * settings.budget() as f64));
    let mut session = Session { job, pool, watch, checkpoint, seed, ranks, latest, start, done: 0, evaluations: 0 };
    if cluster.gather(session.replay(sink))?.contains(&true) {
        return Err(Failure::Interrupted);
    }
    while session.done < job.count() {
        let size = window.min(FIRST_WINDOW + WINDOW_GROWTH * session.done) * ranks.size as u64;
        session.window(session.done..job.count().min(session.done + size), sink)?;
    }
    session.checkpoint.as_mut().map_or(Ok(()), Checkpoint::finish)
}

impl<'a> Session<'a, '_> {
    /// Hands over the rows that the checkpoint has, and returns whether the sink wants no more.
    fn replay(&mut self, sink: Sink) -> Result<bool> {
        for row in self.checkpoint.iter().flat_map(Checkpoint::rows) {
            self.done += 1;
            if sink(self.done - 1, row?).is_break() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// A run from its checkpoint, or else from the start.
    fn begin(&mut self, index: u64) -> Result<Slot<'a>> {
        let (job, settings) = (self.job, &self.job.settings);
        let seed =
            if job.is_sweep() && !settings.common_random_numbers { child_seed(self.seed, index) } else { self.seed };
        let saved: Option<State> = self.checkpoint.as_ref().map_or(Ok(None), |checkpoint| checkpoint.run(index))?;
        let change_of_variable =
            saved.as_ref().filter(|state| state.has_begun()).map(|state| state.change_of_variable.clone());
        let fit = change_of_variable.as_ref().and_then(|saved| saved.fit().cloned());
        let as_saved = |whole: Problem| match saved.as_ref().and_then(|state| state.remainder.as_ref()) {
            Some(remainder) => whole.bulk(&remainder.clamps).ok_or_else(|| Failure::input(UNSUITED_SPLIT)),
            None => Ok(whole),
        };
        let build = || {
            let whole = job.problem(index, change_of_variable.map(|saved| saved.with_fit(None)), Some(&self.latest));
            whole.and_then(as_saved).and_then(|problem| problem.through_stored(fit))
        };
        let problem = match self.pool.cluster.stoppable(build) {
            Ok(problem) => problem,
            Err(Failure::Interrupted) => return Err(Failure::Interrupted),
            Err(failure) => return Ok(Err(failure)),
        };
        self.latest = problem.clone();
        let first = precision::first(&problem, settings, &self.pool)?;
        Ok(Ok(match saved {
            Some(state) => Run::resume(problem, settings, seed, state),
            None => sum::if_cheap(Run::new(problem, settings, seed, first)),
        }))
    }

    /// Runs these points, and hands over their rows.
    fn window(&mut self, points: Range<u64>, sink: Sink) -> Result<()> {
        let rows = self.rows(&Vec::from_iter(points.skip(self.ranks.rank).step_by(self.ranks.size)));
        let mut checkpoint = self.checkpoint.as_mut().filter(|_| self.job.is_sweep());
        let outcome = interleave(self.ranks, rows).and_then(|rows| {
            let mut stops = false;
            for row in rows {
                self.evaluations += row.as_ref().map_or(0, |estimate| estimate.evaluations);
                checkpoint.iter_mut().for_each(|checkpoint| checkpoint.add_row(&row));
                stops = stops || sink(self.done, row).is_break();
                self.done += 1;
            }
            stops |= halt::is_cancelled() && self.done < self.job.count();
            if self.job.device.cluster.gather(Ok(stops))?.contains(&true) { Err(Failure::Interrupted) } else { Ok(()) }
        });
        match (checkpoint, &outcome) {
            (Some(checkpoint), Ok(())) => checkpoint.save_if_due(std::iter::empty::<(u64, &State)>()),
            (Some(checkpoint), Err(_)) => checkpoint.finish().and(outcome),
            (None, _) => outcome,
        }
    }

    fn rows(&mut self, indices: &[u64]) -> Result<Vec<Result<Estimate>>> {
        let mut slots: Vec<Slot> = indices.iter().map(|&index| self.begin(index)).collect::<Result<_>>()?;
        let (outcome, is_sweep) = (self.drive(indices, &mut slots), self.job.is_sweep());
        // Where other ranks hold some of the window's runs, only rows are saved.
        let saves = self.ranks.size == 1 && (outcome.is_err() || !is_sweep && slots[0].is_ok());
        if let Some(checkpoint) = self.checkpoint.as_mut().filter(|_| saves) {
            checkpoint.save(states(indices, &slots))?;
        }
        outcome.or_else(
            |failure| if is_sweep || !matches!(failure, Failure::Interrupted) { Err(failure) } else { Ok(()) },
        )?;

        let (pool, program, watch) = (&mut self.pool, &self.latest.shape.program, &mut self.watch);
        let (cluster, mut unweighted) = (pool.cluster, None);
        if let (Some(count), [Ok(run)]) = (self.job.settings.events, &slots[..]) {
            let goes_on = || Ok(!cluster.gather(Ok(watch.tick(0)))?.contains(&false));
            unweighted = run.has_estimate().then(|| events::events(run, count, pool, goes_on)).transpose()?;
        }
        let is_cancelled = halt::is_cancelled();
        let devices = [Precision::F32, Precision::F64].map(|precision| pool.info(program, precision));
        let (lacks_f64, incidents) = (pool.lacks_f64(program), pool.incidents(&devices[0])?);
        let rows = pool.each(slots, program.wgsl().is_some(), |slot, pool| {
            let run = slot?;
            let (points, sketch) = sketch::on_request(&run, pool)?;
            let (device, log_unit) = (devices[run.state.precision as usize].clone(), run.problem.log_unit());
            let mut estimate = Estimate { points, sketch, ..report::estimate(run, device, pool)? };
            log_unit.into_iter().for_each(|log| estimate.apply_unit(log));
            if let Some((events, shortfall)) = unweighted.clone() {
                estimate.stop = if is_cancelled && shortfall.is_some() { Stop::Interrupted } else { estimate.stop };
                estimate.warnings.extend(shortfall.filter(|_| !is_cancelled));
                estimate.events = Some(events);
            }
            for Incident { is_fault, text } in incidents.iter().cloned() {
                if is_fault { estimate.warnings.push(Code::DeviceFault.warn(text)) } else { estimate.notes.push(text) }
            }
            if estimate.precision == Precision::F64 && lacks_f64 {
                estimate.notes.push("the GPU has no f64, so the CPU took over".into());
            }
            if is_sweep {
                (estimate.iterations, estimate.trace, estimate.grid, estimate.sketch) = Default::default();
            }
            Ok(estimate)
        });
        // A row whose last checks a signal has cut short is not to be kept.
        if is_sweep && cluster.is_cancelled()? { Err(Failure::Interrupted) } else { Ok(rows) }
    }

    /// Steps the runs to their ends.
    fn drive(&mut self, indices: &[u64], slots: &mut [Slot<'a>]) -> Result<()> {
        let (count, cluster) = (self.job.count(), self.pool.cluster);
        let earlier = slots.iter().flatten().next().map_or(0.0, |run| run.state.seconds);
        let mut rewind = Rewind::default();
        loop {
            let progress = &mut self.watch.progress;
            progress.evaluations = self.evaluations + slots.iter().flatten().map(Run::evaluations).sum::<u64>();
            progress.fraction = self.done as f64 / count as f64;
            if let (false, [Ok(run)]) = (self.job.is_sweep(), &mut *slots) {
                run.state.seconds = cluster.follow_first(earlier + self.start.elapsed().as_secs_f64())?;
                let scaled = |own: Quantity, log: f64| {
                    let [value, statistical, rounding] =
                        [own.value, own.statistical_error, own.rounding_error].map(|own| in_unit(own, log));
                    Quantity::new(value, statistical, rounding)
                };
                let estimate =
                    run.quantities(1).pop().map(|own| run.problem.log_unit().map_or(own, |log| scaled(own, log)));
                (progress.fraction, progress.estimate) = (schedule::fraction(run), estimate);
            }
            if cluster.gather(Ok(!self.watch.report(0)))?.contains(&true) {
                return Err(Failure::Interrupted);
            }
            let runs_ahead = (count - self.done).div_ceil(self.ranks.size as u64);
            let has_moved = engine::advance(&mut self.pool, slots, runs_ahead, &mut rewind, &mut self.watch)?;
            if !account::settle(&mut self.pool, slots)? && !has_moved {
                return Ok(());
            }
            if let Some(checkpoint) = self.checkpoint.as_mut().filter(|_| self.ranks.size == 1) {
                checkpoint.save_if_due(states(indices, slots))?;
            }
        }
    }
}

fn states<'s>(indices: &'s [u64], slots: &'s [Slot]) -> impl Iterator<Item = (u64, &'s State)> {
    indices.iter().zip(slots).filter_map(|(&index, slot)| Some((index, &slot.as_ref().ok()?.state)))
}

/// All ranks' rows, back in the order of their points.
fn interleave(ranks: Cluster, own: Result<Vec<Result<Estimate>>>) -> Result<Vec<Result<Estimate>>> {
    if ranks.size == 1 {
        return own;
    }
    let own = own.map(|rows| Vec::from_iter(rows.into_iter().map(|row| row.map_err(|failure| failure.message()))));
    let mut all: Vec<_> = ranks.gather(own)?.into_iter().map(Vec::into_iter).collect();
    Ok((0..).map_while(|index: usize| all[index % ranks.size].next()).map(|row| row.map_err(Failure::Method)).collect())
}
