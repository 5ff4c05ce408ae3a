//! At a jump, even points can all agree and still be off by about one sample.

use super::evidence::Evidence;
use crate::method::Design;
use crate::stats::{Summary, ratio};

/// These are from the blind-spot tests. A jump just inside a region shows in no region's range. The thinly sampled regions
/// are not those of the highest values, so it is put at no more than so many average samples.
const MOST_SAMPLES: f64 = 32.0;
/// No smooth function has an error, times √N, under these parts of a sample's range in its region and anywhere.
const SILENT: [f64; 2] = [0.05, 1e-5];
/// With an error under this part of one sample's, a known jump may have been met by no region.
const UNMET: f64 = 1.0 / 16.0;
/// At a jump across one axis, all 16 replicates miss the same sliver once in eight runs, and are then off by a sample on
/// average. So many half samples are the least error; on a line, or in a bin, where every jump is such, the second.
const IN_A_SLIVER: [f64; 2] = [2.0, 4.0];
/// There a bin has two edges, and the pair of points in the cell at each may both fall on the wrong side.
const BOTH_EDGES: f64 = 2.0;

/// An added error.
pub fn unseen(evidence: &Evidence, summary: &Summary, output: usize) -> f64 {
    let (problem, design, samples) = (evidence.problem, evidence.method.design, &summary.samples);
    // `None` where nothing is known.
    let jumps = if output >= problem.shape.results {
        Some(true)
    } else {
        Some(problem.shape.jumps || evidence.verdict.is_some_and(|verdict| verdict.has_steps))
            .filter(|_| !problem.is_black_box())
    };
    let anywhere = (samples.heaviest * (samples.high - samples.low))
        .min(MOST_SAMPLES * ratio(samples.abs, samples.count as f64))
        .max(samples.grain);
    // On a line each jump is within a cell or at the seam of two, and the account looks for a formula's at the ends.
    // But a map may give what lies beyond a seam far more weight than the gap shows.
    let is_placed = design == Design::Strata
        && problem.axes() == 1
        && !evidence.method.has_map
        && output < problem.shape.results
        && !(problem.is_black_box() || problem.is_fitted() || problem.has_stairs());
    let anywhere = if is_placed { samples.grain } else { anywhere };
    let is_silent =
        summary.sigma <= (SILENT[0] * samples.grain).max(SILENT[1] * anywhere) / (samples.count as f64).sqrt();
    let is_mixed = problem.fit().is_some_and(|fit| !fit.components.is_empty());
    let jump = match jumps {
        // Where a mixture's components give way to its defensive share, a point or two decide, and may be missing.
        _ if is_mixed => anywhere,
        // A model has a panel for each jump that it has met, and the account looks for a formula's others.
        Some(true)
            if design == Design::Surrogate && (evidence.verdict.is_none() || output >= problem.shape.results) =>
        {
            anywhere
        }
        // A grid meets a jump in the same way along a whole row, and a coarser one may do so too.
        Some(true) if design == Design::Rule => {
            let count = samples.count as f64;
            let rows = 2.0 * samples.scatter * count.sqrt() / count.powf(1.0 / problem.axes() as f64);
            rows.max(samples.heaviest * (samples.high - samples.low))
        }
        _ if design.has_model() && output < problem.shape.results => 0.0,
        Some(false) if evidence.method.is_spectral => {
            // At a kink it is one sample over a replicate's length.
            let kink = anywhere * (summary.freedom + 1.0) / samples.count as f64;
            if problem.shape.is_conditional && summary.sigma < UNMET * kink { kink } else { 0.0 }
        }
        _ if is_silent && design != Design::Rule => anywhere,
        Some(true) if summary.sigma < UNMET * anywhere => anywhere,
        Some(false) => 0.0,
        _ => samples.grain,
    };
    let is_a_bin = output >= problem.shape.program.outputs.len();
    let added = samples.hidden_jump.max(0.5 * jump);
    match design {
        // Replicates that scatter by more than this have it in their error.
        Design::Replicates => {
            let may_jump = jumps.unwrap_or(is_silent && !is_mixed);
            let halves = if may_jump { IN_A_SLIVER[usize::from(problem.axes() == 1 || is_a_bin)] } else { 1.0 };
            ((halves * added).powi(2) - summary.sigma.powi(2)).max(0.0).sqrt()
        }
        Design::Strata if is_a_bin && (problem.axes() == 1 || summary.sigma < 0.5 * jump) => BOTH_EDGES * added,
        _ => added,
    }
}
