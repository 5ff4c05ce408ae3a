//! A control whose given integral the survey's points contradict.

use super::evidence::Evidence;
use super::sparse::ENOUGH;
use crate::stats::{Code, Sum, Warning};

/// A contradiction is so many σ, which a skewed sum keeps to as a normal one does to 5, and this part of ∫|f| too.
const SIGMAS: f64 = 7.0;
const MARGIN: f64 = 0.01;

/// Whether a sum of samples without a long tail is far from this.
pub fn contradicts(sum: &Sum, expected: f64) -> bool {
    let is_sound = sum.nonzero > ENOUGH && sum.outlier_share() < 1.0 / ENOUGH as f64;
    is_sound && (sum.value - expected).abs() > SIGMAS * sum.sigma + MARGIN * sum.abs
}

pub fn check(evidence: &Evidence) -> Option<Warning> {
    let factor = evidence.problem.factor;
    let mut controls = evidence.survey.controls.iter().zip(&evidence.problem.control_integrals).zip(1..);
    let ((seen, given), number) =
        controls.find(|((seen, given), _)| seen.sigma > 0.0 && contradicts(seen, *given / factor))?;
    let seen = format!("control {number} has an integral of about {:.2e}, not {given:.2e}", factor * seen.value);
    Some(Code::ControlValue.warn(seen))
}
