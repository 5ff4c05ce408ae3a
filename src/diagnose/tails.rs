//! A few samples that rule the error, as beside a pole.

use super::evidence::Evidence;
use super::rounding::GROSS;
use super::sparse::ENOUGH;
use crate::method::Design;
use crate::stats::{Code, Summary, Warning};

/// These are from the blind-spot tests. What replicates have not yet met of a pole, in units of their largest sample.
const UNMET: f64 = 2.0;
/// A spike rules with this part of the error and so many average samples; in a run of at least so many.
const RULING_PART: f64 = 0.5;
const SPIKE: f64 = 30.0;
const LONG_RUN: u64 = 1 << 16;

/// An added error.
pub fn unmet(evidence: &Evidence, summary: &Summary) -> f64 {
    let is_at_risk = evidence.survey.has_pole && evidence.method.design == Design::Replicates;
    if is_at_risk { UNMET * summary.samples.outlier } else { 0.0 }
}

pub fn check(evidence: &Evidence, summary: &Summary, output: usize) -> Option<Warning> {
    let (samples, enough) = (&summary.samples, ENOUGH as f64);
    // Below the rounding error, the scatter does not matter; but a gross one is a part of an ∫|f| that may be wrong.
    let (share, floor) = (samples.outlier_share(), samples.abs * evidence.rounding.relative(output).min(GROSS));
    if share > (1.0 / enough).max(enough / samples.count as f64) && samples.sigma > floor {
        let seen = format!("one sample carries {:.0}% of the variance, so the error may be too small", 100.0 * share);
        return Some(Code::HeavyTail.warn(seen));
    }
    // Even points take most of the variance away, so a tail can rule the error without ruling the variance.
    let ruling = (RULING_PART * summary.sigma.max(floor)).max(SPIKE * samples.abs / samples.count as f64);
    (samples.spike > ruling && samples.count > LONG_RUN)
        .then(|| Code::HeavyTail.warn("a few towering samples make up the error, so it may be too small"))
}
