//! A control whose given integral even points contradict.

use super::evidence::Evidence;
use super::sparse::ENOUGH;
use crate::explore::Explorer;
use crate::failure::Result;
use crate::problem::Problem;
use crate::stats::{Code, Sum, Warning};

/// A contradiction is so many σ, which a skewed sum keeps to as a normal one does to 5, and this part of ∫|f| too.
const SIGMAS: f64 = 7.0;
const MARGIN: f64 = 0.01;

/// Whether a sum of samples without a long tail is far from this.
pub fn contradicts(sum: &Sum, expected: f64) -> bool {
    let is_sound = sum.nonzero > ENOUGH && sum.outlier_share() < 1.0 / ENOUGH as f64;
    is_sound && (sum.value - expected).abs() > SIGMAS * sum.sigma + MARGIN * sum.abs
}

pub fn check(evidence: &Evidence, explorer: &mut Explorer) -> Result<Option<Warning>> {
    let Problem { shape, factor, control_integrals, .. } = evidence.problem;
    let Some(rows) = evidence.at_even_points(&shape.uncontrolled, explorer)? else { return Ok(None) };
    let sums = rows[shape.results..].iter().map(|row| Sum::of(row.iter().copied()));
    Ok(sums.zip(control_integrals).zip(1..).find_map(|((sum, given), number)| {
        let seen = format!("control {number} has an integral of about {:.2e}, not {given:.2e}", factor * sum.value);
        (sum.sigma > 0.0 && contradicts(&sum, given / factor)).then(|| Code::ControlValue.warn(seen))
    }))
}
