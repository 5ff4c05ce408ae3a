//! When adaptation may begin. Where a formula with a condition is nearly always 0, nothing leads from one region to
//! another, so only enough hits show them all.

use super::context::Context;
use crate::record::stored;

/// On a line, fewer than `ENOUGH_HITS` do: Sobol points give like regions the same hits to within two.
pub const ENOUGH_HITS_ON_A_LINE: u64 = 3;
/// Adaptation has settled once an iteration has this effective number of samples (calibration).
pub const SETTLED: f64 = 40.0;

#[derive(Clone, Default)]
pub struct Start {
    /// The samples that were not 0 when adaptation began, and whether they were too few.
    hits: Option<u64>,
    is_thin: bool,
}
stored!(Start { hits: "hits", is_thin: "is_thin" });

impl Start {
    /// Whether to look on with more points rather than adapt. Once there is any hit, only if the budget `allows`.
    pub fn waits(&mut self, context: &Context, [hits, enough]: [u64; 2], allows: bool) -> bool {
        if self.hits.is_none() {
            self.is_thin = hits < enough && context.problem.shape.is_conditional;
            self.hits = Some(hits).filter(|_| hits > 0 && !(self.is_thin && allows));
        }
        self.hits.is_none()
    }

    /// What adaptation rests on: too few first hits, or else the effective size of its last iteration.
    pub fn support(&self, effective_size: f64) -> Option<f64> {
        self.hits.map(|hits| if self.is_thin { hits as f64 } else { effective_size })
    }
}
