//! Steps many runs side by side, so that their batches share the devices' dispatches.

use std::time::Instant;

use super::schedule;
use super::state::Run;
use super::step::{self, Results, Step};
use super::watch::Watch;
use crate::backend::threads::in_parallel;
use crate::backend::{Batch, Pool, Tick};
use crate::estimate::Stop;
use crate::failure::{Failure, Result};
use crate::graph::Precision;
use crate::method::Plan;

/// A round is dropped once it passes the time limit by this part and so many seconds, if there is an estimate without it.
const GRACE: [f64; 2] = [0.1, 0.05];

/// A run, or why it failed.
pub type Slot<'a> = Result<Run<'a>>;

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
    let need_adapter = plans.iter().any(|plan| matches!(plan, Plan::BurnIn(_) | Plan::Advance(_)))
        || plans.iter().any(|plan| !is_small(plan)) && pool.has_adapter();
    let walk = |plan: &Plan, pool: &mut Pool| match plan {
        Plan::Evaluate(walk) => pool.evaluate(walk),
        Plan::Probe(walk) if is_small(plan) => pool.reference().share(walk, true),
        Plan::Probe(walk) | Plan::Fit(walk) => pool.share(walk, true),
        Plan::Measure(walk) => pool.share(walk, false),
        plan => plan.walk().map_or(Ok(Vec::new()), |walk| pool.walk(walk)),
    };
    let mut values = pool.each(plans, need_adapter, walk).into_iter();
    let mut reference = pool.reference();
    let results = |Step { plan, audit, .. }: &&Step| {
        let [tallies, single] =
            [plan.batches().len(), audit.single.len()].map(|count| tallies.by_ref().take(count).collect());
        let values = plan.walk().and_then(|_| values.next()).transpose()?.unwrap_or_default();
        let in_f64 = audit.walk.as_ref().map_or(Ok(Vec::new()), |walk| reference.walk(walk))?;
        Ok(Results { tallies, values, in_f64, audit: [single, checked.by_ref().take(audit.double.len()).collect()] })
    };
    steps.iter().map(results).collect()
}

/// Takes every unfinished run one step on, and returns whether there was any. After an error they are as they were.
///
/// `runs_ahead` is how many runs like these are still to come, these included.
pub fn advance<'a>(pool: &mut Pool, slots: &mut [Slot<'a>], runs_ahead: u64, watch: &mut Watch) -> Result<bool> {
    let (start, threads) = (Instant::now(), pool.threads());
    let unsurveyed = Vec::from_iter(slots.iter_mut().flatten().filter(|run| run.state.survey.is_none()));
    let need_adapter = unsurveyed.iter().any(|run| run.problem.shape.program.wgsl().is_some());
    pool.each(unsurveyed, need_adapter, step::survey).into_iter().collect::<Result<()>>()?;

    let prepared = in_parallel(slots.iter_mut().collect(), threads, |slot: &mut Slot<'a>| {
        let step = Step::prepare(slot.as_mut().ok()?).map_err(|failure| *slot = Err(failure)).ok()??;
        Some((slot, step))
    });
    let mut prepared: Vec<(&mut Slot, Step)> = prepared.into_iter().flatten().collect();
    let Some((Ok(lead), _)) = prepared.first() else { return Ok(false) };
    let shape = lead.problem.shape.clone();
    pool.expect(schedule::certain_points(lead) as f64 * shape.program.cost as f64 * runs_ahead as f64, &shape.program);
    let limit = lead.settings.seconds.filter(|_| lead.has_estimate());
    let grace = limit.map_or(f64::INFINITY, |limit| (1.0 + GRACE[0]) * limit + GRACE[1] - lead.state.seconds);
    let mut tick =
        |points: u64| watch.tick(points * shape.evaluations_per_point) && start.elapsed().as_secs_f64() < grace;
    let results = match carry_out(pool, &Vec::from_iter(prepared.iter().map(|own| &own.1)), &mut tick) {
        Err(Failure::Interrupted) if !pool.cluster.gather(Ok(watch.cancelled))?.contains(&true) => {
            prepared.iter_mut().flat_map(|own| own.0.as_mut()).for_each(|run| run.state.stop = Some(Stop::Time));
            return Ok(true);
        }
        outcome => outcome?,
    };

    // Ranks must decide alike, so all go by the first one's device and clock.
    let own = (pool.info(&shape.program, Precision::F32).kind, start.elapsed().as_secs_f64() / prepared.len() as f64);
    let (device, seconds) = pool.cluster.follow_first(own)?;
    in_parallel(prepared.into_iter().zip(results).collect(), threads, |((slot, step), results)| {
        let (run, points) = (slot.as_mut().ok()?, step.plan.points());
        let outcome = step.conclude(run, &results, device);
        run.state.seconds += seconds;
        run.state.rate = (points as f64 / seconds.max(f64::EPSILON)).max(run.state.rate / 2.0);
        outcome.map_err(|failure| *slot = Err(failure)).ok()
    });
    Ok(true)
}
