//! A few samples that rule the error, as beside a pole.

use super::evidence::Evidence;
use super::sparse::ENOUGH;
use crate::stats::{Code, Summary, Warning};

/// These are from the tests of singularities. The `Summary::tail_index` of a long tail.
const LONG_TAIL: f64 = 0.31;
/// What replicates have not yet met, in units of the largest sample that they have: under a long tail, and beside a pole
/// that they were lucky not to see.
const UNMET: f64 = 1.5;
const UNMET_AT_A_POLE: f64 = 3.0;
/// A spike rules with this part of the error and so many average samples; in a run of at least so many.
const RULING_PART: f64 = 0.5;
const SPIKE: f64 = 30.0;
const LONG_RUN: u64 = 1 << 16;

/// An added error.
pub fn unmet(evidence: &Evidence, summary: &Summary) -> f64 {
    match summary.tail_index {
        LONG_TAIL.. => UNMET * summary.samples.outlier,
        index if index > 0.0 && evidence.survey.has_pole => UNMET_AT_A_POLE * summary.samples.outlier,
        _ => 0.0,
    }
}

pub fn check(evidence: &Evidence, summary: &Summary, output: usize) -> Option<Warning> {
    let (samples, enough) = (&summary.samples, ENOUGH as f64);
    // Below the rounding error, the scatter does not matter.
    let (share, floor) = (samples.outlier_share(), samples.abs * evidence.rounding.relative(output));
    if share > (1.0 / enough).max(enough / samples.count as f64) && samples.sigma > floor {
        let seen = format!("one sample carries {:.0}% of the variance, so the error may be too small", 100.0 * share);
        return Some(Code::HeavyTail.warn(seen));
    }
    // Even points take most of the variance away, so a tail can rule the error without ruling the variance.
    let ruling = (RULING_PART * summary.sigma.max(floor)).max(SPIKE * samples.abs / samples.count as f64);
    (samples.spike > ruling && samples.count > LONG_RUN)
        .then(|| Code::HeavyTail.warn("a few towering samples make up the error, so it may be too small"))
}
