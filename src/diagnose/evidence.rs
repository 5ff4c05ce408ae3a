//! What the checks go by.

use super::rounding::Rounding;
use crate::explore::Survey;
use crate::graph::Precision;
use crate::method::{Declaration, Ledger, Planner};
use crate::problem::Problem;
use crate::stats::Summary;

#[derive(Clone, Copy)]
pub struct Evidence<'a> {
    pub problem: &'a Problem,
    pub survey: &'a Survey,
    pub method: &'a Declaration,
    pub planner: &'a dyn Planner,
    pub ledger: &'a Ledger,
    /// For each output; none during warm-up.
    pub summaries: &'a [Summary],
    pub rounding: &'a Rounding,
    pub precision: Precision,
    /// Whether earlier steps may have run in f32.
    pub has_moved: bool,
    pub seed: u64,
    pub used: u64,
}
