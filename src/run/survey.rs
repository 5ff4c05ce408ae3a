//! What comes before a run's first step.

use std::sync::Arc;
use std::time::Instant;

use super::state::Run;
use super::{precision, schedule};
use crate::backend::Pool;
use crate::backend::cluster::Cluster;
use crate::explore::{Brief, Explorer, Need, Sample, Survey};
use crate::failure::Result;
use crate::method::{Design, Refit, Strategy};
use crate::stats::ratio;

/// With a time limit, a closure's price is measured on doubling numbers of points, up to so many, until they have taken
/// one part in so many of the time or of the budget.
const TIMED_CALLS: u64 = 64;
const WHOLE_PER_TIMED: u64 = 32;

/// The budget of a run with a tolerance is only a cap, so its reading is that of the default budget.
const USUAL_LENGTH: u64 = 1_000_000;

/// Measures a closure's rate, which decides whether there is time to adapt.
fn time_closure(run: &mut Run, seconds: f64, explorer: &mut Explorer, cluster: Cluster) -> Result<()> {
    let most = TIMED_CALLS.min(schedule::unspent(run) / WHOLE_PER_TIMED);
    let (sample, begin) = (Sample::even(run.seed, run.problem.axes(), most), Instant::now());
    while explorer.used < most {
        let (start, indices) = (Instant::now(), explorer.used as u32..most.min(2 * explorer.used + 1) as u32);
        explorer.evaluate(&run.problem, &run.problem.shape.program, &sample.draw(indices.clone()))?;
        let rate = ratio(indices.len() as f64, start.elapsed().as_secs_f64());
        let is_enough;
        (run.state.rate, is_enough) =
            cluster.follow_first((rate, begin.elapsed().as_secs_f64() * WHOLE_PER_TIMED as f64 > seconds))?;
        if is_enough {
            break;
        }
    }
    let (strategy, note) = Strategy::new(run.settings.method, schedule::remaining(run));
    run.state.strategy = strategy;
    run.state.notes = note.into_iter().collect();
    Ok(())
}

/// A run from a file of version 1 has it later, and may already meet its tolerance.
pub fn survey(run: &mut Run, pool: &mut Pool) -> Result<()> {
    let (cluster, mut explorer, fits) = (pool.cluster, Explorer::new(pool), run.state.used == 0);
    let is_unpriced = fits && run.problem.shape.program.is_closure() && run.state.stop.is_none();
    if let Some(seconds) = run.settings.seconds.filter(|_| is_unpriced) {
        time_closure(run, seconds, &mut explorer, cluster)?;
    }
    take(run, &mut explorer, fits, |survey| survey)?;
    // Chains find their own way only from starts that are near all the weight.
    let is_peaked = run.evidence().survey.need > Some(Need::None)
        && run.evidence().survey.reading.0.as_ref().is_some_and(|own| own.is_uneven());
    run.refit = (run.design() == Design::Chains && fits && is_peaked).then_some(Refit::Needed);
    Ok(())
}

/// See `Brief::length`.
pub fn length(run: &Run) -> u64 {
    run.settings.budget().min(if run.settings.tolerance().is_some() { USUAL_LENGTH } else { u64::MAX })
}

/// `amend` adds what an earlier survey knew.
pub fn take(run: &mut Run, explorer: &mut Explorer, fits: bool, amend: impl FnOnce(Survey) -> Survey) -> Result<()> {
    let method = run.state.strategy.method().declaration();
    let (adapts, seeks_poles) =
        (method.adapts && !run.has_estimate(), matches!(method.design, Design::Replicates | Design::Surrogate));
    let brief = Brief {
        seed: run.seed,
        budget: schedule::remaining(run),
        length: length(run),
        tolerance: run.settings.tolerance().map(|own| [own.relative, own.absolute]),
        outlook: schedule::outlook(run),
        fits,
        adapts,
        steers: method.reads_survey,
        seeks_poles,
        has_chains: method.design == Design::Chains,
    };
    let (mut survey, points) = match run.problem.factor == 0.0 {
        true => (Survey::default(), explorer.used),
        false => Survey::take(&mut run.problem, explorer, &brief)?,
    };
    if survey.false_tail.is_some() && precision::may_raise(run) {
        precision::raise(run, "far out, f32 would leave only the rounding of a difference");
    }
    survey.f32_misleads &= precision::may_raise(run);
    run.state.survey = Some(Arc::new(amend(survey)));
    run.keep_problem();
    run.state.used += points;
    if run.state.stop.is_none() {
        schedule::review(run);
    }
    Ok(())
}
