//! A part of the integral that adaptation has starved of points.
//!
//! A method that has found one region takes the points away from any other, and its samples then agree closely on a
//! wrong value. Any of the survey's points and peaks that would have outweighed every sample of the run stands for a part
//! that the run lacks.

use super::evidence::Evidence;
use crate::estimate::Quantity;
use crate::explore::{Explorer, Sample};
use crate::failure::Result;
use crate::graph::rounding::{ErrorAnalysis, Rounded};
use crate::graph::{Precision, Program};
use crate::sampling::Coordinate;
use crate::stats::{Code, Warning, finite_or_zero};

/// These are from the blind-spot tests. So many times √N points near the faces and, for a union, an even one for so many
/// of the run's; but of each kind, at most so many points times their cost.
const OUTER: u64 = 8;
const POINTS_PER_EVEN: u64 = 8;
const MOST_WORK: u64 = 1 << 25;
/// A black box's calls count, so it has at most one near the faces for so many.
const CALLS_PER_OUTER: u64 = 32;
/// A point is starved at so many times the largest sample. The points' weights are skewed, so they mostly understate
/// what is missed, and it counts from so many errors.
const STARVED: f64 = 2.0;
const ERRORS: f64 = 1.5;
/// A value whose rounding error is this part of it is what a difference has left, and no region (range tests).
const ONLY_ROUNDING: f64 = 0.1;
/// Points times axes and outputs that are held at once.
const MOST_NUMBERS: usize = 1 << 16;

/// For a run of so many points. A black box that is sometimes 0 may be a union, for all that is known. So may a formula
/// that was not read in full.
pub fn sample(evidence: &Evidence, points: u64) -> Sample {
    let (shape, even, is_black_box) = (&evidence.problem.shape, evidence.survey.even, evidence.problem.is_black_box());
    let has_regions = shape.is_conditional || shape.unbounded.contains(&true);
    let may_be_a_union = if is_black_box { even.nonzero < even.count } else { evidence.survey.is_opaque == Some(true) };
    let count = |applies: bool, count: u64| {
        u64::from(applies && evidence.method.adapts) * count.min(MOST_WORK / shape.program.cost)
    };
    let outer = (OUTER * points.isqrt()).min(if is_black_box { points / CALLS_PER_OUTER } else { u64::MAX });
    Sample::even(evidence.seed, evidence.problem.axes(), count(may_be_a_union, points / POINTS_PER_EVEN))
        .with_outer(count(has_regions, outer))
}

pub fn check(evidence: &Evidence, results: &[Quantity], explorer: &mut Explorer) -> Result<Option<Warning>> {
    let (Evidence { problem, survey, summaries, .. }, sample) = (evidence, sample(evidence, evidence.used));
    let Some(density) = evidence.planner.density() else { return Ok(None) };
    let (program, mut missed, mut point) = (&problem.shape.program, vec![0.0; results.len()], Vec::new());
    let mut analysis = None;
    let mut drop_rounding = |point: &[Coordinate], starved: &mut Vec<usize>| {
        let Program { graph, outputs, external: None, .. } = &**program else { return };
        let analysis =
            analysis.get_or_insert_with(|| ErrorAnalysis::new(graph, outputs, &problem.params, Precision::F64));
        analysis.visit(point);
        let is_rounding = |own: Rounded| own.error >= ONLY_ROUNDING * own.value.abs();
        starved.retain(|&output| !is_rounding(analysis.node(outputs[output])));
    };
    // `volume` gives what a point stands for, from its number and its place.
    let mut visit = |rows: Vec<Vec<Coordinate>>, volume: &dyn Fn(usize, &[Coordinate]) -> f64| {
        let mut values = explorer.probe(problem, program, &rows)?;
        evidence.planner.subtract_model(&rows, &mut values[..problem.shape.results]);
        for index in (0..rows[0].len()).filter(|&index| values[problem.shape.target][index].is_normal()) {
            point.splice(.., rows.iter().map(|row| row[index]));
            let density = density(&point);
            let is_starved =
                |&output: &usize| values[output][index].abs() > STARVED * summaries[output].largest * density;
            let mut starved = Vec::from_iter((0..missed.len().min(summaries.len())).filter(is_starved));
            if !starved.is_empty() {
                drop_rounding(&point, &mut starved);
            }
            for output in starved {
                missed[output] += finite_or_zero(problem.factor * values[output][index] * volume(index, &point));
            }
        }
        Result::<()>::Ok(())
    };
    let step = MOST_NUMBERS / (problem.axes() + program.outputs.len());
    for first in (0..sample.count()).step_by(step) {
        visit(sample.draw(first..sample.count().min(first + step as u32)), &|_, point| 1.0 / sample.density(point))?;
    }
    let summits = (0..problem.axes()).map(|axis| survey.peaks.iter().map(|peak| peak.summit(axis)).collect());
    visit(summits.collect(), &|index, _| survey.peaks[index].volume())?;

    let missed = missed.iter().zip(results).find(|(missed, result)| missed.abs() > ERRORS * result.error);
    let seen = |missed: f64| format!("about {missed:.0e} of the integral lies where the adapted points hardly go");
    Ok(missed.map(|(missed, _)| Code::MissedRegion.warn(seen(missed.abs()))))
}
