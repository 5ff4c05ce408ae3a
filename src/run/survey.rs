//! What comes before a run's first step.

use std::sync::Arc;
use std::time::Instant;

use super::schedule::Stage;
use super::state::Run;
use super::{precision, schedule};
use crate::backend::Pool;
use crate::backend::cluster::Cluster;
use crate::backend::cpu::real::PADDING;
use crate::explore::{Brief, Explorer, Need, Sample, Survey};
use crate::failure::Result;
use crate::method::{Design, Refit, Strategy};
use crate::stats::ratio;

/// With a time limit, a dear integrand's price is measured on doubling numbers of points, up to so many, until they have taken
/// one part in so many of the time or of the budget.
const TIMED_CALLS: u64 = 64;
const WHOLE_PER_TIMED: u64 = 32;

/// The budget of a run with a tolerance is only a cap, so its reading is that of the default budget.
const USUAL_LENGTH: u64 = 1_000_000;

/// Measures the rate, which decides whether there is time to adapt.
fn measure_rate(run: &mut Run, seconds: f64, explorer: &mut Explorer, cluster: Cluster) -> Result<()> {
    let most = TIMED_CALLS.min(schedule::unspent(run) / WHOLE_PER_TIMED);
    let (sample, begin) = (Sample::even(run.seed, run.problem.axes(), most), Instant::now());
    // A formula takes as long for one point as for a few vectors of them.
    let fewest = if run.problem.shape.program.is_closure() { 1 } else { PADDING as u64 };
    while explorer.used < most {
        let (start, indices) = (Instant::now(), explorer.used as u32..most.min(2 * explorer.used + fewest) as u32);
        explorer.evaluate(&run.problem, &run.problem.shape.program, &sample.draw(indices.clone()))?;
        let rate = ratio(indices.len() as f64, start.elapsed().as_secs_f64());
        let is_enough;
        (run.state.rate, is_enough) =
            cluster.follow_first((rate, begin.elapsed().as_secs_f64() * WHOLE_PER_TIMED as f64 > seconds))?;
        if is_enough {
            break;
        }
    }
    Ok(())
}

/// The method may have to give way to one that needs fewer points.
fn choose_for_the_time(run: &mut Run) {
    let (strategy, note) = Strategy::new(run.settings.method, schedule::remaining(run));
    run.state.strategy = strategy;
    run.state.notes.retain(|known| Some(known) != note.as_ref());
    run.state.notes.extend(note);
}

/// Counts the time since `start`. Ranks go by the first one's clock.
pub fn charge(run: &mut Run, start: Instant, cluster: Cluster) -> Result<()> {
    run.state.seconds += cluster.follow_first(start.elapsed().as_secs_f64())?;
    Ok(())
}

/// A run from a file of version 1 has it later, and may already meet its tolerance.
pub fn survey(run: &mut Run, pool: &mut Pool) -> Result<()> {
    let (cluster, mut explorer, fits) = (pool.cluster, Explorer::new(pool), run.state.used == 0);
    let is_unpriced = |&seconds: &f64| fits && schedule::is_dear(run, seconds) && run.state.stop.is_none();
    let dear = run.settings.seconds.filter(is_unpriced);
    if let Some(seconds) = dear {
        let start = Instant::now();
        explorer
            .in_time(schedule::deadline(run, Stage::End), |explorer| measure_rate(run, seconds, explorer, cluster))?;
        charge(run, start, cluster)?;
        choose_for_the_time(run);
    }
    let start = Instant::now();
    explorer.reading_ends = schedule::deadline(run, Stage::Reading);
    take(run, &mut explorer, fits, Stage::Preparation, |survey| survey)?;
    charge(run, start, cluster)?;
    if dear.is_some() && !run.problem.shape.program.is_closure() {
        choose_for_the_time(run);
    }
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

/// `amend` adds what an earlier survey knew. If the stage's time runs out, the run goes on with the problem as it is by then.
pub fn take(
    run: &mut Run,
    explorer: &mut Explorer,
    fits: bool,
    stage: Stage,
    amend: impl FnOnce(Survey) -> Survey,
) -> Result<()> {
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
    let deadline = schedule::deadline(run, stage);
    let taken = match run.problem.factor == 0.0 {
        true => Some((Survey::default(), explorer.used)),
        false => explorer.in_time(deadline, |explorer| Survey::take(&mut run.problem, explorer, &brief))?,
    };
    let calls = u64::from(run.problem.is_black_box()) * explorer.used;
    let (mut survey, points) = taken.unwrap_or((Survey { is_cut_short: Some(true), ..Survey::default() }, calls));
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
