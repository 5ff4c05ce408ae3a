//! Steps many runs side by side, so that their batches share the devices' dispatches.

use std::time::Instant;

use super::refit::refit;
use super::schedule::Stage;
use super::state::Run;
use super::step::{Results, Step};
use super::survey::survey;
use super::watch::Watch;
use super::{precision, schedule};
use crate::backend::threads::in_parallel;
use crate::backend::{Batch, Pool, Tick};
use crate::estimate::Stop;
use crate::failure::{Failure, Result};
use crate::graph::Precision;
use crate::halt;
use crate::method::Plan;

/// A run, or why it failed.
pub type Slot<'a> = Result<Run<'a>>;

/// The runs as they were when `auto` began to time a GPU. If that wins they go back, so that a seed's bits do not depend
/// on how long its driver took to start.
#[derive(Default)]
pub struct Rewind<'a> {
    runs: Option<Vec<Option<Run<'a>>>>,
    moves: usize,
}

impl<'a> Rewind<'a> {
    /// Returns whether the work has moved, so that any step in hand is to be planned anew.
    fn follow(&mut self, pool: &Pool, slots: &mut [Slot<'a>]) -> bool {
        let (moves, is_timing) = pool.moves();
        let has_moved = std::mem::replace(&mut self.moves, moves) < moves;
        let Some(runs) = self.runs.take_if(|_| !is_timing).filter(|_| has_moved) else { return has_moved };
        slots.iter_mut().zip(runs).for_each(|(slot, run)| run.into_iter().for_each(|run| *slot = Ok(run)));
        true
    }
}

/// Carries out the steps' plans and audits.
pub fn carry_out(pool: &mut Pool, steps: &[&Step], tick: Tick) -> Result<Vec<Results>> {
    let batches: Vec<&Batch> =
        steps.iter().flat_map(|step| step.plan.batches().iter().chain(&step.audit.single)).collect();
    let checks: Vec<&Batch> = steps.iter().flat_map(|step| &step.audit.double).collect();
    let mut tallies = if batches.is_empty() { Vec::new() } else { pool.sample(&batches, tick)? }.into_iter();
    let mut checked =
        if checks.is_empty() { Vec::new() } else { pool.reference().sample(&checks, &mut |_| true)? }.into_iter();
    let plans = Vec::from_iter(steps.iter().map(|step| &step.plan).filter(|plan| plan.walk().is_some()));
    let is_small =
        |plan: &Plan| matches!(plan, Plan::Evaluate(walk) | Plan::Probe(walk) if walk.program.wgsl().is_none());
    let need_adapter = plans.iter().any(|plan| !is_small(plan)) && pool.has_adapter();
    let walk = |plan: &Plan, pool: &mut Pool| match plan {
        Plan::Evaluate(walk) => pool.evaluate(walk),
        Plan::Probe(walk) if is_small(plan) => pool.reference().share(walk, true),
        Plan::Probe(walk) | Plan::Fit(walk) => pool.nodes(walk, true),
        plan => plan.walk().map_or(Ok(Vec::new()), |walk| pool.nodes(walk, false)),
    };
    let is_chains = |plan: &&Plan| matches!(plan, Plan::BurnIn(_) | Plan::Advance(_));
    let (chains, others): (Vec<&Plan>, Vec<&Plan>) = plans.iter().partition(|plan| is_chains(plan));
    let chains = chains.into_iter().flat_map(Plan::walk).map(|walk| pool.advance(walk, tick));
    let mut chains = chains.collect::<Result<Vec<_>>>()?.into_iter();
    let mut values = pool.each(others, need_adapter, walk).into_iter();
    let mut reference = pool.reference();
    let results = |Step { plan, audit, .. }: &&Step| {
        let [tallies, single] =
            [plan.batches().len(), audit.single.len()].map(|count| tallies.by_ref().take(count).collect());
        let values = plan.walk().and_then(|_| if is_chains(&plan) { chains.next().map(Ok) } else { values.next() });
        let values = values.transpose()?.unwrap_or_default();
        let in_f64 = audit.walk.as_ref().map_or(Ok(Vec::new()), |walk| reference.walk(walk))?;
        Ok(Results { tallies, values, in_f64, audit: [single, checked.by_ref().take(audit.double.len()).collect()] })
    };
    steps.iter().map(results).collect()
}

/// Chains that have failed in f32 may do better in f64.
fn in_f64(run: &mut Run, failure: Failure) -> Result<()> {
    let is_of_values = matches!(failure, Failure::BadValue { .. } | Failure::Method(_));
    if is_of_values && precision::restart_chains(run, "a value was out of range in f32") {
        Ok(())
    } else {
        Err(failure)
    }
}

fn refit_all(pool: &mut Pool, slots: &mut [Slot]) -> Result<()> {
    let runs = Vec::from_iter(slots.iter_mut().flatten().filter(|run| run.refit.is_some()));
    let need_adapter = runs.iter().any(|run| run.problem.shape.program.wgsl().is_some());
    pool.each(runs, need_adapter, refit).into_iter().collect()
}

/// Copies of the runs at these places. A method asks for a fit only once, so a run that is stopped in one must go back.
fn kept<'a>(slots: &[Slot<'a>], is_kept: impl Fn(usize, &Run) -> bool) -> Vec<(usize, Run<'a>)> {
    let runs = slots.iter().enumerate().filter_map(|(place, slot)| Some((place, slot.as_ref().ok()?)));
    runs.filter(|&(place, run)| is_kept(place, run)).map(|(place, run)| (place, run.clone())).collect()
}

fn put_back<'a>(slots: &mut [Slot<'a>], kept: Vec<(usize, Run<'a>)>) {
    kept.into_iter().for_each(|(place, run)| slots[place] = Ok(run));
}

fn survey_all(pool: &mut Pool, slots: &mut [Slot]) -> Result<()> {
    let unsurveyed = Vec::from_iter(slots.iter_mut().flatten().filter(|run| run.state.survey.is_none()));
    let need_adapter = unsurveyed.iter().any(|run| run.problem.shape.program.wgsl().is_some());
    pool.each(unsurveyed, need_adapter, survey).into_iter().collect()
}

/// Takes every unfinished run one step on, and returns whether there was any. After an error each is between two steps.
///
/// `runs_ahead` is how many runs like these are still to come, these included.
pub fn advance<'a>(
    pool: &mut Pool,
    slots: &mut [Slot<'a>],
    runs_ahead: u64,
    rewind: &mut Rewind<'a>,
    watch: &mut Watch,
) -> Result<bool> {
    rewind.follow(pool, slots);
    let earlier = kept(slots, |_, run| run.state.survey.is_none() || run.refit.is_some());
    let cluster = pool.cluster;
    let prepared = cluster.stoppable(|| survey_all(pool, slots).and_then(|()| refit_all(pool, slots)));
    prepared.inspect_err(|_| put_back(slots, earlier))?;

    // A run with a time limit is the only one in its window.
    let end = |run: &Run| schedule::deadline(run, Stage::Step(0)).and(schedule::deadline(run, Stage::End));
    let end = slots.iter().flatten().next().and_then(end);
    let Some(goes_on) = cluster.in_time(end, || step(pool, slots, runs_ahead, rewind, watch))? else {
        slots.iter_mut().flatten().for_each(schedule::time_out);
        return Ok(true);
    };
    Ok(goes_on)
}

fn step<'a>(
    pool: &mut Pool,
    slots: &mut [Slot<'a>],
    runs_ahead: u64,
    rewind: &mut Rewind<'a>,
    watch: &mut Watch,
) -> Result<bool> {
    let (start, threads, cluster) = (Instant::now(), pool.threads(), pool.cluster);

    let Some(program) = slots.iter().flatten().next().map(|run| run.problem.shape.program.clone()) else {
        return Ok(false);
    };
    // Ranks must decide alike, so all go by the first one's device and clock.
    let devices =
        pool.cluster.follow_first([Precision::F32, Precision::F64].map(|own| pool.info(&program, own).kind))?;
    let steps = in_parallel(slots.iter_mut().collect(), threads, |slot: &mut Slot<'a>| {
        let run = slot.as_mut().ok()?;
        run.devices = devices;
        Step::prepare(run)
            .or_else(|failure| in_f64(run, failure).and_then(|()| Step::prepare(run)))
            .map_err(|failure| *slot = Err(failure))
            .ok()?
    });
    let Some((Ok(lead), Some(Step { plan, .. }))) = slots.iter().zip(&steps).find(|own| own.1.is_some()) else {
        return Ok(false);
    };
    let (shape, chains) = (lead.problem.shape.clone(), plan.walk().filter(|walk| walk.steps > 1));
    let points = steps.iter().flatten().map(|step| step.plan.points() as f64).sum();
    let ahead = schedule::certain_points(lead) as f64 * runs_ahead as f64;
    let deadline =
        schedule::deadline(lead, Stage::Step(plan.points())).and_then(|time| time.checked_sub(start.elapsed()));
    halt::until(deadline, || pool.expect(plan.batches().first(), chains, [points, ahead], shape.program.cost))?;
    if pool.moves().1 && rewind.runs.is_none() {
        rewind.runs = Some(slots.iter().map(|slot| slot.as_ref().ok().cloned()).collect());
    }
    if rewind.follow(pool, slots) {
        return Ok(true);
    }
    let earlier = kept(slots, |place, run| {
        steps[place].as_ref().is_some_and(|step| matches!(step.plan, Plan::Refit(_)) || precision::awaits_review(run))
    });
    let mut prepared = Vec::from_iter(slots.iter_mut().zip(steps).filter_map(|(slot, step)| Some((slot, step?))));
    let mut tick = |points: u64| watch.tick(points * shape.evaluations_per_point);
    let steps = Vec::from_iter(prepared.iter().map(|own| &own.1));
    let results = cluster.in_time(deadline, || carry_out(pool, &steps, &mut tick))?;
    let seconds = cluster.follow_first(start.elapsed().as_secs_f64() / prepared.len() as f64)?;
    prepared.iter_mut().flat_map(|own| own.0.as_mut()).for_each(|run| run.state.seconds += seconds);
    let Some(results) = results else {
        prepared.iter_mut().flat_map(|own| own.0.as_mut()).for_each(|run| run.state.stop = Some(Stop::Time));
        return Ok(true);
    };

    let concluded = cluster.stoppable(|| conclude(pool, prepared, results, seconds));
    concluded.and_then(|()| cluster.stoppable(|| refit_all(pool, slots))).inspect_err(|_| put_back(slots, earlier))?;
    Ok(true)
}

fn conclude<'a>(
    pool: &mut Pool,
    prepared: Vec<(&mut Slot<'a>, Step<'a>)>,
    results: Vec<Results>,
    seconds: f64,
) -> Result<()> {
    let (threads, cluster) = (pool.threads(), pool.cluster);
    let firsts = in_parallel(prepared.into_iter().zip(results).collect(), threads, |((slot, step), results)| {
        let (run, points) = (slot.as_mut().ok()?, step.plan.points());
        let had_estimate = run.has_estimate();
        let outcome = cluster.in_step(|| step.conclude(run, &results)).or_else(|failure| in_f64(run, failure));
        run.state.rate = (points as f64 / seconds.max(f64::EPSILON)).max(run.state.rate / 2.0);
        if let Err(Failure::Interrupted) = outcome {
            return Some(Err(Failure::Interrupted));
        }
        outcome.map_err(|failure| *slot = Err(failure)).ok()?;
        slot.as_mut().ok().filter(|run| run.has_estimate() && !had_estimate).map(Ok)
    });
    firsts.into_iter().flatten().try_for_each(|run| precision::review_chains(run?, pool))
}
