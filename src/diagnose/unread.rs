//! A term of the formula whose mass the reading could neither find nor rule out.

use super::evidence::Evidence;
use crate::stats::{Code, Warning};

pub fn check(evidence: &Evidence) -> Option<Warning> {
    let seen = "a part of the formula may have mass where no point has been";
    evidence.survey.is_incomplete.filter(|&own| own).map(|_| Code::UnreadTerm.warn(seen))
}
