//! More than the error lies nearer to a limit than points come.

use std::ops::Range;

use super::evidence::Evidence;
use crate::estimate::Quantity;
use crate::explore::Growth;
use crate::stats::{Code, Warning};

/// With a power in this range, much of the integral lies where even adapted points seldom go, yet no sample need tower
/// (blind spots).
const NEARLY_DIVERGENT: Range<f64> = 0.7..1.1;

pub fn check(evidence: &Evidence, results: &[Quantity]) -> Option<Warning> {
    let is_lost = |growth: &&Growth| {
        let out_of_reach = if NEARLY_DIVERGENT.contains(&growth.power) { growth.out_of_reach } else { 0.0 };
        let lost = evidence.problem.factor.abs() * growth.cut_off.max(out_of_reach);
        // An error of 0 is that of samples that were all 0, which have their own warning.
        growth.precision == evidence.precision && (f64::MIN_POSITIVE..lost).contains(&results[growth.result].error)
    };
    let name = &evidence.problem.shape.variables[evidence.survey.limits.iter().find(is_lost)?.axis].0;
    let seen =
        format!("part of the integral lies closer to a limit of {name} than points in {} come", evidence.precision);
    Some(Code::SingularLimit.warn(seen))
}
