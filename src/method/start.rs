//! When adaptation may begin. Where a formula with a condition is nearly always 0, nothing leads from one region to
//! another, so only enough hits show them all.

use serde::{Deserialize, Serialize};

use super::Context;
use crate::stats::{Code, Warning};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Start {
    /// The samples that were not 0 when adaptation began.
    hits: Option<u64>,
    is_thin: bool,
}

impl Start {
    /// One of four like regions has none of so many hits once in a hundred runs.
    pub const ENOUGH: u64 = 20;

    /// Even points on a line give like regions the same hits, to within two.
    pub const ENOUGH_ON_A_LINE: u64 = 3;

    /// Whether to look on with more points rather than adapt. Once there is any hit, only if the budget `allows`.
    pub fn waits(&mut self, context: &Context, [hits, enough]: [u64; 2], allows: bool) -> bool {
        if self.hits.is_none() {
            self.is_thin = hits < enough && context.problem.shape.is_conditional;
            self.hits = Some(hits).filter(|_| hits > 0 && !(self.is_thin && allows));
        }
        self.hits.is_none()
    }

    pub fn warning(&self) -> Option<Warning> {
        let hits = self.hits.filter(|_| self.is_thin)?;
        Some(Code::MapUnsettled.warn(format!("adaptation started from only {hits} of the samples, the rest being 0")))
    }
}
