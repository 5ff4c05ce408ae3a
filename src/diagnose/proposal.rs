//! A part of the integral where the user's proposal hardly ever goes, which even points show without the proposal.

use super::control::contradicts;
use super::evidence::Evidence;
use crate::estimate::Quantity;
use crate::explore::Explorer;
use crate::failure::Result;
use crate::stats::{Code, Sum, Warning, finite_or_zero};

/// These are from the blind-spot tests. A map or a tree follows a tail about as far as so many plain points would.
const ADAPTED_REACH: f64 = 1e11;
/// A point is missed by what its weight has beyond so many usual ones. That matters beyond so many errors.
const USUAL_WEIGHTS: f64 = 100.0;
const ERRORS: f64 = 3.0;

pub fn check(evidence: &Evidence, results: &[Quantity], explorer: &mut Explorer) -> Result<Option<Warning>> {
    let problem = evidence.problem;
    let Some(rows) = evidence.at_even_points(&problem.shape.unproposed, explorer)? else { return Ok(None) };
    let reach = (evidence.used as f64).max(if evidence.method.follows_tails { ADAPTED_REACH } else { 0.0 });
    for ((values, summary), result) in rows[1..].iter().zip(evidence.summaries).zip(results) {
        let usual = USUAL_WEIGHTS * summary.samples.abs * problem.factor.abs();
        let unreached = values.iter().zip(&rows[0]).filter(|(_, density)| *density * reach < 1.0);
        let excess = unreached.map(|(value, density)| finite_or_zero(value.abs() - usual * density).max(0.0));
        let missed = excess.sum::<f64>() / values.len() as f64;
        if missed > ERRORS * result.error {
            let seen = format!("about {missed:.0e} of the integral lies where the proposal hardly goes");
            return Ok(Some(Code::ProposalGap.warn(seen)));
        }
    }
    let density = Sum::of(rows[0].iter().copied());
    let seen = "the density adds up to more than 1, so its inverse skips a part of the range";
    Ok((density.value > 1.0 && contradicts(&density, 1.0)).then(|| Code::ProposalGap.warn(seen)))
}
