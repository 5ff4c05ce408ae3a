//! What the account has found where the run's points hardly go.

use super::evidence::Evidence;
use crate::estimate::Quantity;
use crate::stats::{Code, Sum, Summary, Warning, ratio};

/// A doubt is known to a factor of 2 or so. Beyond so many times the rest of the error, that is too rough to publish.
const ERRORS: f64 = 3.0;
/// Unless it is so small a part of the result that the run's points could not have told it from 0: so many of them.
const SAMPLES: f64 = 3.0;
/// What N samples have not met may be in 3/N of the domain, at 95%: the rule of three.
const UNMET: f64 = 3.0;
/// These are from the judge. With so many effective samples, a bin's own scatter can be trusted. The largest weight of a
/// stratum and the largest value seldom come together, so a sample is put at no more than so many average ones.
const WELL_FILLED: f64 = 100.0;
const HEAVIEST: f64 = 32.0;

/// An added error, in the user's units.
pub fn doubt(evidence: &Evidence, output: usize) -> f64 {
    let doubt = evidence.verdict.and_then(|verdict| verdict.doubts.get(output));
    doubt.map_or(0.0, |doubt| doubt * evidence.problem.plain_unit())
}

/// An added error. Nothing but its values says that a black box which has had one value has no other, or that stairs cancel
/// everywhere.
pub fn unmet(evidence: &Evidence, output: usize) -> f64 {
    let is_unread = || evidence.problem.is_black_box() || evidence.problem.has_stairs();
    let samples = evidence.summaries.get(output).map(|summary| summary.samples);
    let constant = samples.filter(|samples| samples.is_constant() && is_unread());
    constant.map_or(0.0, |samples| UNMET * samples.abs / samples.count as f64)
}

/// An added error. The run has accounted for the whole integral, so no sample that it lacks would outweigh those that it
/// has. But a bin that rests on few samples may lack one of any weight up to theirs.
pub fn in_a_bin(evidence: &Evidence, summary: &Summary, output: usize) -> f64 {
    let (bin, effective_size) = (&summary.samples, |samples: &Sum| ratio(samples.abs, samples.scatter).powi(2));
    // The run's heavy samples may be due in this bin as often as elsewhere, though it has met none.
    let due = |all: &Summary| effective_size(&all.samples) * ratio(bin.nonzero as f64, all.samples.nonzero as f64);
    let due = evidence.summaries.first().map(due).filter(|&due| due > 0.0);
    let effective = due.into_iter().fold(effective_size(bin), f64::min);
    let is_sparse = output >= evidence.problem.shape.program.outputs.len()
        && effective < WELL_FILLED
        && !(bin.is_constant() && bin.nonzero > 0);
    let Some(Summary { samples: all, largest, .. }) = evidence.summaries.first().filter(|_| is_sparse) else {
        return 0.0;
    };
    let mean = ratio(all.abs, all.count as f64);
    UNMET * (all.heaviest * largest).clamp(mean, HEAVIEST * mean) / (1.0 + effective).sqrt()
}

pub fn check(evidence: &Evidence, results: &[Quantity]) -> Vec<Warning> {
    let (Some(verdict), bare) = (evidence.verdict, Evidence { verdict: None, ..*evidence }) else { return Vec::new() };
    let missed = results.iter().zip(evidence.summaries).enumerate().find_map(|(output, (result, summary))| {
        let (doubt, error) = (doubt(evidence, output), super::quantity(&bare, summary, output).error);
        let grain = SAMPLES * result.value.abs() / summary.samples.count as f64;
        (doubt > ERRORS * error && doubt > grain && !verdict.is_tolerated).then_some(doubt)
    });
    let missed = missed.map(|doubt| {
        Code::MissedRegion.warn(format!("about {doubt:.0e} of the integral lies where the points hardly go"))
    });
    let unread = verdict
        .is_incomplete
        .then(|| Code::UnreadTerm.warn("a part of the formula may have mass where no point has been"));
    missed.into_iter().chain(unread).collect()
}
