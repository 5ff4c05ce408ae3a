//! Mass that the formula shows or hints at, where no points go.

use super::evidence::Evidence;
use crate::stats::{Code, Summary, Warning};

/// An added error.
pub fn minor(evidence: &Evidence, summary: &Summary) -> f64 {
    evidence.survey.minor.map_or(0.0, |part| part * summary.samples.abs)
}

/// A term whose mass was neither found nor ruled out.
pub fn check(evidence: &Evidence) -> Option<Warning> {
    let seen = "a part of the formula may have mass where no point has been";
    evidence.survey.is_incomplete.filter(|&own| own).map(|_| Code::UnreadTerm.warn(seen))
}
