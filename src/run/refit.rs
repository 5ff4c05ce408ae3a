//! Moves a run to a fitted map, if that is needed or a trial shows that it repays.

use std::time::Instant;

use super::precision;
use super::schedule::{self, Stage, cut_short};
use super::state::Run;
use super::survey::{charge, length, take};
use crate::backend::Pool;
use crate::explore::{Explorer, Fitter, Reading, Survey, Trial};
use crate::failure::Result;
use crate::graph::Precision;
use crate::method::{Ledger, Refit, Strategy};
use crate::problem::{Chart, Fit, Problem};

/// These are from the reading tests. The points that Sobol's need grow as the error's inverse to this power.
const POINTS_PER_ERROR: f64 = 1.3;
/// A fit takes about as long as so many of the shortest runs, and must then save time so many times over.
const SHORTEST_RUNS: f64 = 2.0;
const GAIN: f64 = 2.0;
/// A map that is to spare VEGAS its training must have this efficiency.
const EFFICIENT: f64 = 0.3;
/// Or else so many times that of even points, from which VEGAS would have next to nothing to start.
const BLIND: f64 = 30.0;
/// A black box's calls all count, and fitting may take one in so many.
const BUDGET_PER_CALL: u64 = 8;

fn described(fit: &Fit) -> String {
    let count = |count: usize, noun: &str| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
    let map = match fit.components.len() {
        0 => format!("were rotated onto {}", count(fit.turns.len().max(1), "leading direction")),
        components => format!("were drawn from a mixture with {}", count(components, "fitted component")),
    };
    let cuts = if fit.cuts.is_empty() { "" } else { ", and jumps or kinks were integrated out" };
    format!("the points {map}{cuts}")
}

/// Whether the run would meet its tolerance in about the time that a fit takes.
fn ends_soon(run: &Run, trial: Trial) -> bool {
    run.settings.tolerance().is_some_and(|tolerance| {
        let allowed =
            (tolerance.relative * trial.value.abs()).max(tolerance.absolute / run.problem.factor.abs()) / trial.abs;
        let needed = trial.points as f64 * (trial.error / allowed).powf(POINTS_PER_ERROR);
        trial.efficiency > EFFICIENT.powi(2) && needed < SHORTEST_RUNS * schedule::search_range(run)[0] as f64
    })
}

/// Whether it is in f32 and has a tail so slow that some of its mass may lie beyond the latent coordinates there.
fn outruns_f32(run: &Run, survey: &Survey) -> bool {
    let is_stretched = |chart: Chart| matches!(chart, Chart::Line(frame) | Chart::HalfLine(frame) if frame.power > 1);
    let charts = run.problem.charts();
    let grows = survey.limits.iter().any(|growth| charts[growth.axis] != Chart::Probit);
    run.state.precision == Precision::F32 && (grows || charts.into_iter().any(is_stretched))
}

fn choose(run: &Run, survey: &Survey, request: Refit, explorer: &mut Explorer) -> Result<Option<Problem>> {
    let (problem, seed, budget) = (&run.problem, run.seed, schedule::remaining(run));
    if outruns_f32(run, survey) && !precision::may_raise(run) {
        return Ok(None);
    }
    if problem.is_black_box() {
        explorer.allowed = budget / BUDGET_PER_CALL;
    }
    let reading = match &survey.reading.0 {
        Some(reading) => reading.clone(),
        None => Reading::take(problem, explorer, seed, length(run))?.into(),
    };
    let fitter = Fitter { problem, reading: &reading, seed, budget };
    if request == Refit::Needed {
        return Ok(fitter.fit(explorer)?.map(|own| own.0));
    }
    let rival = fitter.trial(problem, run.state.ledger.map.clone(), explorer)?;
    // A short trial seldom meets the rare weights that a funnel has.
    if !reading.is_bent && ends_soon(run, rival) {
        return Ok(None);
    }
    let Some((fitted, trial)) = fitter.fit(explorer)? else { return Ok(None) };
    let trial = trial.map_or_else(|| fitter.trial(&fitted, None, explorer), Ok)?;
    // With a budget, time matters less than the error that the run ends with.
    let power = if run.settings.is_open_ended() { POINTS_PER_ERROR } else { 2.0 };
    let price = fitted.shape.program.cost as f64 / problem.shape.program.cost as f64;
    let is_final = request == Refit::IfBetter
        || trial.efficiency > EFFICIENT
        || !survey.is_peaked()
        || trial.efficiency > BLIND * rival.efficiency;
    Ok(Some(fitted).filter(|_| is_final && (rival.error / trial.error).powf(power) > GAIN * price))
}

/// Does what the method has asked for, if anything. On a new problem the method begins again.
pub fn refit(run: &mut Run, pool: &mut Pool) -> Result<()> {
    let (Some(request), Some(survey)) = (run.refit.take(), run.state.survey.clone()) else { return Ok(()) };
    let (start, cluster, mut explorer) = (Instant::now(), pool.cluster, Explorer::new(pool));
    let deadline = schedule::deadline(run, Stage::Preparation);
    let fitted = explorer.in_time(deadline, |explorer| choose(run, &survey, request, explorer))?;
    charge(run, start, cluster)?;
    if fitted.is_none() && request == Refit::Needed {
        cut_short(run);
    }
    run.state.used += if run.problem.is_black_box() { explorer.used } else { explorer.sampled };
    let Some(fitted) = fitted.flatten() else { return Ok(()) };
    let start = Instant::now();
    if outruns_f32(run, &survey) {
        precision::raise(run, "a fitted map in f32 would cut a slow tail off");
    }
    run.problem = fitted;
    run.state.strategy = Strategy::new(run.settings.method, schedule::remaining(run)).0;
    run.state.ledger = Ledger { streams: run.state.ledger.streams, ..Ledger::default() };
    run.renew_summaries();
    run.state.notes.extend(run.problem.fit().map(|fit| described(fit)));
    take(run, &mut Explorer::new(pool), true, Stage::End, |own| own.after(&survey))?;
    charge(run, start, cluster)
}
