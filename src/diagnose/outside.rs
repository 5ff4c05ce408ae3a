//! Notes the tables that are read outside their ranges.

use super::evidence::Evidence;
use crate::explore::{Explorer, Sample};
use crate::failure::Result;

/// So many even points and as many near the faces, within this work and this range.
const WORK: u64 = 1 << 22;
const POINTS: [u64; 2] = [32, 1024];

pub fn notes(evidence: &Evidence, explorer: &mut Explorer) -> Result<Vec<String>> {
    let Some(outside) = &evidence.problem.shape.outside else { return Ok(Vec::new()) };
    let count = (WORK / outside.program.cost).clamp(POINTS[0], POINTS[1]);
    let sample = Sample::even(evidence.seed, evidence.problem.axes(), count).with_outer(count);
    // They are no calls of the integrand.
    let used = explorer.used;
    let rows = explorer.probe(evidence.problem, &outside.program, &sample.draw(0..sample.count()))?;
    explorer.used = used;
    Ok(outside.notes.iter().zip(rows).filter(|(_, row)| row.contains(&1.0)).map(|own| own.0.clone()).collect())
}
