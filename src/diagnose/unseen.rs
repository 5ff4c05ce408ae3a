//! What the account has found where the run's points hardly go.

use super::evidence::Evidence;
use crate::estimate::Quantity;
use crate::stats::{Code, Warning};

/// A doubt is known to a factor of 2 or so. Beyond so many times the rest of the error, that is too rough to publish.
const ERRORS: f64 = 3.0;
/// Unless it is so small a part of the result that the run's points could not have told it from 0: so many of them.
const SAMPLES: f64 = 3.0;
/// What N samples have not met may be in 3/N of the domain, at 95%: the rule of three.
const UNMET: f64 = 3.0;

/// An added error, in the user's units.
pub fn doubt(evidence: &Evidence, output: usize) -> f64 {
    let doubt = evidence.verdict.and_then(|verdict| verdict.doubts.get(output));
    doubt.map_or(0.0, |doubt| doubt * evidence.problem.plain_unit())
}

/// An added error. Nothing but its values says that a black box which has had one value has no other.
pub fn unmet(evidence: &Evidence, output: usize) -> f64 {
    let samples = evidence.summaries.get(output).map(|summary| summary.samples);
    let constant = samples.filter(|samples| evidence.problem.is_black_box() && samples.is_constant());
    constant.map_or(0.0, |samples| UNMET * samples.abs / samples.count as f64)
}

pub fn check(evidence: &Evidence, results: &[Quantity]) -> Vec<Warning> {
    let (Some(verdict), bare) = (evidence.verdict, Evidence { verdict: None, ..*evidence }) else { return Vec::new() };
    let missed = results.iter().zip(evidence.summaries).enumerate().find_map(|(output, (result, summary))| {
        let (doubt, error) = (doubt(evidence, output), super::quantity(&bare, summary, output).error);
        let grain = SAMPLES * result.value.abs() / summary.samples.count as f64;
        (doubt > ERRORS * error && doubt > grain).then_some(doubt)
    });
    let missed = missed.map(|doubt| {
        Code::MissedRegion.warn(format!("about {doubt:.0e} of the integral lies where the points hardly go"))
    });
    let unread = verdict
        .is_incomplete
        .then(|| Code::UnreadTerm.warn("a part of the formula may have mass where no point has been"));
    missed.into_iter().chain(unread).collect()
}
