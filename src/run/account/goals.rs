//! What the account measures a run by, in the units of the plain cube.

use crate::account::{Coverage, Verdict};
use crate::diagnose::{self, Evidence};
use crate::problem::sites::Clamp;
use crate::run::schedule;
use crate::run::state::Run;
use crate::stats::Summary;

/// A part of an integral aims at this part of the error of the whole.
pub const PART_OF_THE_GOAL: f64 = 0.5;

/// The points that the run is expected to end with.
pub fn length(run: &Run) -> u64 {
    match (run.state.stop, run.settings.tolerance()) {
        (Some(_), _) => run.state.used,
        (None, Some(_)) => run.state.used.max(schedule::search_range(run)[0]),
        (None, None) => run.state.used.saturating_add(schedule::remaining(run)),
    }
}

/// Each result's error without the account's, and without any allowance that lapses once it has had one.
pub fn errors(run: &Run) -> Vec<f64> {
    let clear = Verdict::default();
    let evidence = Evidence { verdict: Some(&clear), ..run.evidence() };
    let results = run.summaries.iter().take(run.problem.shape.results).enumerate();
    results
        .map(|(result, summary)| diagnose::quantity(&evidence, summary, result).error / run.problem.plain_unit())
        .collect()
}

/// The error that each result is allowed or, without a tolerance, may hope for if that falls as fast as 1/N.
pub fn goals(run: &Run) -> Vec<f64> {
    // Where all samples agree, the error is only an allowance for what they have missed.
    let hope = |(error, summary): (f64, &Summary)| match summary.sigma == 0.0 {
        true => error.min(f64::EPSILON * summary.samples.abs * (run.problem.factor / run.problem.plain_unit()).abs()),
        false => error * run.state.used as f64 / length(run) as f64,
    };
    let allowed = run.settings.allowed(&run.results()).into_iter().map(|allowed| allowed / run.problem.plain_unit());
    let mut allowed = allowed.map(Some).chain(std::iter::repeat(None));
    errors(run).into_iter().zip(&run.summaries).map(|pair| allowed.next().flatten().unwrap_or(hope(pair))).collect()
}

/// The sites that its problem has been split at.
pub fn held<'r>(run: &'r Run) -> &'r [Clamp] {
    run.state.remainder.as_ref().map_or(&[], |remainder| &remainder.clamps)
}

/// As it would be with so many times the run's points.
pub fn coverage<'r>(run: &'r Run, growth: f64) -> Coverage<'r> {
    Coverage {
        problem: &run.problem,
        planner: &*run.state.strategy.planner,
        design: run.design(),
        summaries: &run.summaries,
        is_single: run.state.rounding.single.points > 0,
        growth,
        errors: errors(run),
        goals: goals(run),
    }
}

/// Whether a result's samples have something against its error.
pub fn is_warned(run: &Run, result: usize) -> bool {
    diagnose::of_samples(&run.evidence(), result).is_some()
}
