//! What the checks go by.

use std::sync::Arc;

use super::rounding::Rounding;
use crate::account::{Remainder, Verdict};
use crate::explore::{Explorer, Rows, Sample, Survey};
use crate::failure::Result;
use crate::graph::{Precision, Program};
use crate::method::{Declaration, Design, Ledger, Planner};
use crate::problem::Problem;
use crate::stats::Summary;

/// These are from the blind-spot tests. A check of what the user gave takes one even point for so many of the run's,
/// within this range; but for a black box, whose calls count, no more than one in so many.
const POINTS_PER_PROBE: u64 = 256;
const PROBES: [u64; 2] = [128, 4096];
const CALLS_PER_PROBE: u64 = 12;

#[derive(Clone, Copy)]
pub struct Evidence<'a> {
    pub problem: &'a Problem,
    pub survey: &'a Survey,
    pub method: &'a Declaration,
    pub planner: &'a dyn Planner,
    pub ledger: &'a Ledger,
    /// For each output; none during warm-up.
    pub summaries: &'a [Summary],
    pub verdict: Option<&'a Verdict>,
    pub remainder: Option<&'a Remainder>,
    /// What stands in place of the chains' results, if they have missed something.
    pub ratio: Option<&'a [[f64; 2]]>,
    pub rounding: &'a Rounding,
    pub precision: Precision,
    /// Whether earlier steps may have run in f32.
    pub has_moved: bool,
    pub seed: u64,
    pub used: u64,
}

impl Evidence<'_> {
    /// For a run of so many points.
    pub fn even_count(&self, program: &Option<Arc<Program>>, points: u64) -> u64 {
        let most = if self.problem.is_black_box() { points / CALLS_PER_PROBE } else { u64::MAX };
        let applies = program.is_some() && self.method.design != Design::Chains;
        u64::from(applies) * (points / POINTS_PER_PROBE).clamp(PROBES[0], PROBES[1]).min(most)
    }

    pub fn at_even_points(&self, program: &Option<Arc<Program>>, explorer: &mut Explorer) -> Result<Option<Rows>> {
        let (Some(own), count @ 1..) = (program, self.even_count(program, self.used)) else { return Ok(None) };
        let points = Sample::even(self.seed, self.problem.axes(), count).draw(0..count as u32);
        explorer.probe(self.problem, own, &points).map(Some)
    }
}
