//! Too few samples, or too few that are not 0.

use super::rounding::GROSS;
use crate::stats::{Code, Sum, Summary, Warning};

/// With fewer samples than this behind it, a mean is far from normal and its error is uncertain by over 14%.
pub const ENOUGH: u64 = 25;

/// `rounding` is the relative rounding error.
pub fn check(summary: &Summary, rounding: f64) -> Option<Warning> {
    match summary.samples {
        Sum { nonzero: 0, .. } if rounding > GROSS => Some(Code::Rounding.warn("all samples were 0, but only in f32")),
        Sum { nonzero: 0, count, .. } => Some(Code::AllZero.warn(format!("all {count} samples were 0"))),
        Sum { count: count @ ..ENOUGH, .. } => {
            Some(Code::FewSamples.warn(format!("an error from {count} samples is itself uncertain")))
        }
        Sum { nonzero: nonzero @ ..ENOUGH, count, .. } => {
            Some(Code::FewNonzero.warn(format!("only {nonzero} of {count} samples were not 0")))
        }
        _ => None,
    }
}
