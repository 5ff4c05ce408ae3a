//! The account of Markov chains. They go where the weight is, whatever the formula does elsewhere, and their density is
//! not known. So the same mean is taken as a ratio of integrals, which has an account, and stands in if they disagree.

use super::aside::{self, Review};
use super::goals::{PART_OF_THE_GOAL, goals, is_warned};
use crate::account::Verdict;
use crate::backend::Pool;
use crate::diagnose;
use crate::estimate::Quantity;
use crate::explore::{Explorer, Reading};
use crate::failure::Result;
use crate::run::settings::Settings;
use crate::run::state::Run;
use crate::sampling::philox::child_seed;
use crate::stats::{finite_or_zero, quadrature};

/// The weight's integral is wanted to this part of itself, and the ratio has this part of the chains' time.
const RTOL: f64 = 1e-3;
const TIME: f64 = 0.1;
/// Chance passes so many errors once in 16,000 runs.
const DISAGREEMENT: f64 = 4.0;

pub fn check(run: &mut Run, pool: &mut Pool, review: Review) -> Result<()> {
    let (results, problem, seed) = (run.results(), &run.problem, child_seed(run.seed, 0));
    let rtol = run.settings.rtol.map_or(RTOL, |rtol| RTOL.min(PART_OF_THE_GOAL * rtol));
    // In these scales, one tolerance of the norm of all integrals gives each mean its goal.
    let scale = |goal: f64| Some(PART_OF_THE_GOAL * goal / rtol).filter(|scale| scale.is_normal()).unwrap_or(1.0);
    let frames = Vec::from_iter(results.iter().zip(goals(run)).map(|(result, goal)| [result.value, scale(goal)]));
    let log_unit =
        finite_or_zero(Reading::take(problem, &mut Explorer::new(pool), seed, run.state.used)?.log_totals[0]);
    let Some(ratio) = problem.ratio(log_unit, &frames) else { return Ok(()) };
    let settings = Settings {
        rtol: Some(rtol),
        rtol_group: Some(1 + results.len() as u32),
        seconds: run.settings.seconds.map(|seconds| TIME * seconds),
        ..aside::settings(run, &ratio, run.settings.budget())
    };
    let mut verdict = Verdict { used: run.state.used, ..Verdict::default() };
    let (ratio, shape) = (aside::run(ratio, &settings, seed, pool, review)?, &problem.shape);
    let has_the_weight = |ratio: &Run| ratio.results()[0].value > 0.0;
    // If the integrals have not even found the weight, nothing vouches for a formula that can hide a part.
    verdict.is_incomplete = ratio.as_ref().is_some_and(|ratio| !has_the_weight(ratio))
        && (shape.program.jumps(&shape.integrand) || shape.program.has_exponentials(&shape.integrand));
    if let Some(ratio) = ratio.filter(has_the_weight) {
        let integrals = ratio.results();
        let (weight, its_error) = (integrals[0].value, integrals[0].error / integrals[0].value);
        let mean = |(integral, &[centre, scale]): (&Quantity, &[f64; 2])| {
            let (shift, error) = (scale * integral.value / weight, scale * integral.error / weight);
            [centre + shift, quadrature(quadrature(error, shift * its_error), f64::EPSILON * (centre + shift))]
        };
        let mut means = Vec::from_iter(integrals[1..].iter().zip(&frames).map(mean));
        let gap = |([value, error], result): (&[f64; 2], &Quantity)| {
            Some((value - result.value).abs())
                .filter(|&gap| gap > DISAGREEMENT * quadrature(*error, result.error))
                .unwrap_or(0.0)
        };
        verdict.doubts = means.iter().zip(&results).map(gap).collect();
        let disagrees = verdict.doubts.iter().any(|&gap| gap > 0.0);
        // Chains meet a site of the formula no more often than points that have all of the weight. A split leaves that
        // doubt in its remainder's error.
        let mut doubts = ratio.state.verdict.as_ref().map_or(Vec::new(), |verdict| verdict.doubts.clone());
        let errors = ratio.state.remainder.iter().flat_map(|remainder| &remainder.errors);
        doubts.iter_mut().zip(errors).for_each(|(doubt, error)| *doubt = doubt.max(*error));
        if let [of_the_weight, doubts @ ..] = &doubts[..] {
            let missed = doubts.iter().zip(&frames).map(|(doubt, [_, scale])| scale * doubt / weight);
            let has_all = *of_the_weight <= integrals[0].error;
            verdict.doubts.iter_mut().zip(missed).filter(|_| has_all).for_each(|(gap, missed)| *gap = gap.max(missed));
        }
        let is_sound = diagnose::warnings(&ratio.evidence(), &integrals, &mut Explorer::new(pool))?.is_empty();
        let is_doubted = run.settings.is_implied && is_warned(run, 0);
        if is_sound && (is_doubted || disagrees) {
            means.push([weight.ln() + log_unit + problem.unfitted[1] - problem.log_volume, its_error]);
            run.state.ratio = Some(means);
            run.state.notes.push("the chains fell short, so the mean is a ratio of two integrals".into());
        }
    }
    run.state.verdict = Some(verdict);
    Ok(())
}
