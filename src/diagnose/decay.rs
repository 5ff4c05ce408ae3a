//! An integrand whose size has no finite integral over an infinite range, so that no mean of samples settles.

use super::evidence::Evidence;
use crate::stats::{Code, Warning};

pub fn check(evidence: &Evidence) -> Option<Warning> {
    let name = &evidence.problem.plain.variable_of(evidence.survey.lasting?).0;
    Some(Code::NoDecay.warn(format!("far out, the integrand falls off hardly faster than 1/{name}, if at all")))
}
