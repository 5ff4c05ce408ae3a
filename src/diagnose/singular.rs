//! More than the error lies nearer to a limit than points come.

use std::ops::Range;

use super::evidence::Evidence;
use crate::estimate::Quantity;
use crate::explore::{Growth, NEARLY_DIVERGENT};
use crate::stats::{Code, Warning};

/// Past the end of this range of powers, some sample always towers (blind spots).
const UNSEEN_POWERS: Range<f64> = NEARLY_DIVERGENT..1.1;
/// The nearest that a point comes is known to a factor of 2.
const ERRORS_PER_CUT_OFF: f64 = 2.0;
/// A loss of this part of the value is told of even where the error has it, since a change of variable would mend it.
const TELLING: f64 = 1e-5;
/// A divergence is told of whatever the error, unless its loss is under this part of the value: rounding leaves about
/// 1e-14 of `1/x - 1/tan(x)` as a false pole.
const REAL: f64 = 1e-11;

/// An added error. A model follows a singular end as far as numbers go, so what lies beyond is all that it lacks.
/// Any method lacks what rounds to the very pole.
pub fn cut_off(evidence: &Evidence, output: usize) -> f64 {
    let at_ends =
        if evidence.method.design.has_model() { evidence.survey.cut_off(output, evidence.precision) } else { 0.0 };
    let at_poles = evidence.ledger.cut_off.as_ref().and_then(|lost| lost.get(output)).unwrap_or(&0.0);
    ERRORS_PER_CUT_OFF * at_ends + at_poles
}

pub fn check(evidence: &Evidence, results: &[Quantity]) -> Option<Warning> {
    let name = |growth: &Growth| &evidence.problem.plain.variable_of(growth.axis).0;
    let diverges = |growth: &&Growth| {
        let lost = evidence.problem.factor.abs() * growth.cut_off;
        growth.diverges.is_some() && lost > REAL * results[growth.result].value.abs()
    };
    if let Some(name) = evidence.survey.limits.iter().find(diverges).map(name) {
        let seen =
            format!("the integral is still growing as near to a limit of {name} as numbers go, and seems to diverge");
        return Some(Code::SingularLimit.warn(seen));
    }
    let is_lost = |growth: &&Growth| {
        let is_beyond_points = UNSEEN_POWERS.contains(&growth.power) && !evidence.method.design.has_model();
        let out_of_reach = if is_beyond_points { growth.out_of_reach } else { 0.0 };
        let lost = evidence.problem.factor.abs() * growth.cut_off.max(out_of_reach);
        let Quantity { value, error, .. } = results[growth.result];
        let error = if evidence.method.design.has_model() { error.min(TELLING * value.abs()) } else { error };
        // An error of 0 is that of samples that were all 0, which have their own warning.
        growth.precision == evidence.precision && (f64::MIN_POSITIVE..lost).contains(&error)
    };
    let name = name(evidence.survey.limits.iter().find(is_lost)?);
    let seen =
        format!("part of the integral lies closer to a limit of {name} than points in {} come", evidence.precision);
    Some(Code::SingularLimit.warn(seen))
}
