//! A map, a tree or a mixture that rests on too little.

use super::evidence::Evidence;
use crate::method::SETTLED;
use crate::stats::{Code, Warning};

pub fn check(evidence: &Evidence) -> Option<Warning> {
    let seen = match evidence.planner.support() {
        Some(support) if support > 0.0 && support < SETTLED => {
            format!("adaptation rested on about {support:.0} samples")
        }
        _ if evidence.planner.cuts_a_peak() => "a peak reaches a cut whose other side has hardly any points".into(),
        _ => return None,
    };
    Some(Code::MapUnsettled.warn(seen))
}
