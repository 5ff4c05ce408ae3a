//! Steps many runs side by side, so that their batches share the devices' dispatches.

use std::time::Instant;

use super::state::{Results, Run, Step};
use super::watch::Watch;
use crate::backend::threads::in_parallel;
use crate::backend::{Batch, DeviceKind, Pool};
use crate::error::{Error, Result};
use crate::estimate::Stop;
use crate::graph::Precision;
use crate::method::Plan;

/// A run, or why it failed.
pub type Slot<'a> = Result<Run<'a>>;

pub struct Engine {
    pub pool: Pool,
    /// How many runs like the present ones are still to come, these included.
    pub runs_ahead: u64,
}

fn fail<T>(slot: &mut Slot, error: Error) -> Option<T> {
    *slot = Err(error);
    None
}

impl Engine {
    /// Takes every unfinished run one step on. Returns whether there was any.
    ///
    /// After an error the runs are as they were before the step.
    pub fn step<'a>(&mut self, slots: &mut [Slot<'a>], watch: &mut Watch) -> Result<bool> {
        let start = Instant::now();
        let threads = self.pool.threads();
        let prepare = |(index, slot): (usize, &mut Slot<'a>)| {
            Some((index, slot.as_mut().ok()?.prepare().unwrap_or_else(|error| fail(slot, error))?))
        };
        let steps: Vec<(usize, Step<'a>)> =
            in_parallel(slots.iter_mut().enumerate().collect(), threads, prepare).into_iter().flatten().collect();
        let Some(Ok(lead)) = steps.first().map(|step| &slots[step.0]) else { return Ok(false) };
        let program = lead.problem.shape.program.clone();
        let per_point = lead.problem.shape.evaluations_per_point;
        self.pool.expect(lead.certain_points() as f64 * program.cost as f64 * self.runs_ahead as f64, &program);

        // A round that overruns the time is dropped, if there is an estimate without it.
        let grace = lead
            .settings
            .seconds
            .filter(|_| lead.has_estimate())
            .map(|seconds| 1.1 * seconds + 0.05 - lead.state.seconds);
        let mut tick = |points: u64| {
            watch.tick(points * per_point) && grace.is_none_or(|grace| start.elapsed().as_secs_f64() < grace)
        };
        let batches: Vec<&Batch> =
            steps.iter().flat_map(|(_, step)| step.plan.batches().iter().chain(&step.audit.single)).collect();
        let checks: Vec<&Batch> = steps.iter().flat_map(|(_, step)| &step.audit.double).collect();
        let tallies = match self.pool.sample(&batches, &mut tick) {
            Err(Error::Interrupted) if !self.pool.cluster.gather(Ok(watch.cancelled))?.contains(&true) => {
                slots.iter_mut().flatten().for_each(|run| run.state.stop = run.state.stop.or(Some(Stop::Time)));
                return Ok(true);
            }
            outcome => outcome?,
        };
        let checked =
            if checks.is_empty() { Vec::new() } else { self.pool.reference().sample(&checks, &mut |_| true)? };
        let walks = steps.iter().map(|(_, step)| if let Plan::Evaluate(walk) = &step.plan { Some(walk) } else { None });
        let mut evaluated = self.pool.evaluate_all(walks.clone().flatten().collect())?.into_iter();
        let values: Vec<_> = walks.map(|walk| walk.and_then(|_| evaluated.next()).unwrap_or_default()).collect();

        let (device, seconds) = self.agree(self.pool.info(&program, Precision::F32).kind, start)?;
        let (mut tallies, mut checked, count) = (&tallies[..], &checked[..], steps.len() as f64);
        let (mut waiting, mut tasks) = (slots.iter_mut().enumerate(), Vec::new());
        for ((index, step), values) in steps.into_iter().zip(&values) {
            let (own, audited) = (step.plan.batches().len(), step.audit.single.len());
            let results = Results {
                tallies: &tallies[..own],
                values,
                audit: [&tallies[own..own + audited], &checked[..audited]],
                device,
            };
            (tallies, checked) = (&tallies[own + audited..], &checked[audited..]);
            tasks.extend(waiting.find(|slot| slot.0 == index).map(|(_, slot)| (slot, step, results)));
        }
        in_parallel(tasks, threads, |(slot, step, results)| {
            let (run, points) = (slot.as_mut().ok()?, step.plan.points());
            let outcome = run.conclude(step, &results);
            run.state.seconds += seconds / count;
            run.state.rate = (points as f64 * count / seconds).max(run.state.rate / 2.0);
            outcome.map_or_else(|error| fail(slot, error), Some)
        });
        Ok(true)
    }

    /// Ranks must decide alike, so all go by the first one's device and clock.
    fn agree(&self, device: DeviceKind, start: Instant) -> Result<(DeviceKind, f64)> {
        self.pool.cluster.follow_first((device, start.elapsed().as_secs_f64().max(1e-9)))
    }
}
