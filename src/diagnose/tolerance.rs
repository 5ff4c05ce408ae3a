//! An error that is larger than was asked for, or than f32 should be allowed to make it.

use crate::estimate::{Estimate, Quantity, Stop};
use crate::graph::Precision;
use crate::message::{Message, option, setting};
use crate::stats::{Code, Warning};

/// Rounding in f32 gets a warning from this part of the value on, which is over a hundred times its floor.
const POOR_ROUNDING: f64 = 2e-5;

/// Within so many errors of 0, a result cannot be told from it.
pub const NEAR_ZERO: f64 = 3.0;

fn missed(result: &Quantity, allowed: f64, estimate: &Estimate, in_f64: &Message) -> Warning {
    let (Quantity { value, error, rounding_error: floor, .. }, precision) = (*result, estimate.precision);
    if value.abs() < NEAR_ZERO * error && estimate.stop == Stop::NearZero {
        let seen = format!("the integral is 0 to within {error:.1e}, so no relative tolerance is in reach");
        Code::NotMet.advise(seen, "give " + option("atol") + ", the error that will do")
    } else if floor >= allowed {
        let seen = format!("the tolerance of {allowed:.1e} is below {precision}'s rounding error of {floor:.1e}");
        match precision {
            _ if value.abs() < NEAR_ZERO * error => {
                Code::BelowFloor.advise(seen, "the integral is near 0, so give a larger " + option("atol"))
            }
            Precision::F32 => Code::BelowFloor.advise(seen, "ask for a larger tolerance, or " + in_f64.clone()),
            Precision::F64 => Code::BelowFloor.warn(seen),
        }
    } else {
        let seen = format!("the error is {error:.1e}, against a tolerance of {allowed:.1e}");
        match estimate.stop {
            Stop::Stalled => {
                let advice =
                    format!("{} can get no further; ask for a larger tolerance, or try another ", estimate.method);
                Code::NotMet.advise(seen, advice.as_str() + option("method"))
            }
            _ => Code::NotMet.warn(seen),
        }
    }
}

/// `allowed` has each result's tolerance, if there is one. No option changes the precision of a black box.
pub fn check(estimate: &Estimate, allowed: &[f64], is_black_box: bool) -> impl Iterator<Item = Warning> + use<> {
    let Estimate { results, precision, stop, tolerance_met, .. } = estimate;
    let in_f64 = if is_black_box {
        "write the function in double precision".into()
    } else {
        "use " + setting("precision", "f64")
    };
    let is_poor = |own: &&Quantity| own.rounding_error > own.statistical_error.max(POOR_ROUNDING * own.value.abs());
    let poor = results.iter().find(is_poor).filter(|_| *precision == Precision::F32 && *tolerance_met != Some(true));
    let seen = |own: &Quantity| format!("rounding in f32 is most of the error, at {:.1e}", own.rounding_error);
    let rounding = poor.map(|own| Code::Rounding.advise(seen(own), in_f64.clone()));
    let short = results
        .iter()
        .zip(allowed)
        .find(|(own, allowed)| own.error > **allowed && !matches!(stop, Stop::Interrupted | Stop::Divergent));
    rounding.into_iter().chain(short.map(|(result, &allowed)| missed(result, allowed, estimate, &in_f64)))
}
