//! An error that is larger than was asked for, or than f32 should be allowed to make it.

use crate::estimate::{Estimate, Quantity, Stop};
use crate::graph::Precision;
use crate::stats::{Code, Warning};

/// Rounding in f32 gets a warning from this part of the value on, which is over a hundred times its floor.
const POOR_ROUNDING: f64 = 2e-5;

/// `allowed` has each result's tolerance, if there is one.
pub fn check(estimate: &Estimate, allowed: &[f64]) -> impl Iterator<Item = Warning> + use<> {
    let Estimate { results, precision, stop, tolerance_met, .. } = estimate;
    let is_poor = |own: &&Quantity| own.rounding_error > own.statistical_error.max(POOR_ROUNDING * own.value.abs());
    let poor = results.iter().find(is_poor).filter(|_| *precision == Precision::F32 && *tolerance_met != Some(true));
    let rounding = poor
        .map(|own| Code::Rounding.warn(format!("rounding in f32 is most of the error, at {:.1e}", own.rounding_error)));
    let missed = results.iter().zip(allowed).find(|(own, allowed)| own.error > **allowed && *stop != Stop::Interrupted);
    rounding.into_iter().chain(missed.map(|(&Quantity { error, rounding_error: floor, .. }, &allowed)| {
        match floor >= allowed {
            true => Code::BelowFloor
                .warn(format!("the tolerance of {allowed:.1e} is below {precision}'s rounding error of {floor:.1e}")),
            false => Code::NotMet.warn(format!("the error is {error:.1e}, against a tolerance of {allowed:.1e}")),
        }
    }))
}
