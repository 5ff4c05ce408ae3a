//! Markov chains that disagree, fell behind, rest on a few visits, or ran off to a limit.

use super::evidence::Evidence;
use crate::method::Chains;
use crate::sampling::Coordinate;
use crate::stats::{Code, Moments, Warning};

/// Between Gelman and Rubin's 1.1 and the 1.01 of Vehtari and others, which short chains would not reach.
const WORST_R_HAT: f64 = 1.05;
/// These are from the calibration and the blind-spot tests. The least effective populations, and the most lag in nats.
const FEWEST_PARTS: f64 = 32.0 / 3.0;
const MOST_LAG: f64 = 0.1;
/// One chain rules the variance with so many even shares of it, and at least this part.
const RULING_SHARES: f64 = 10.0;
const RULING_PART: f64 = 0.1;
/// A limit is crowded if this part of so many walkers is stuck, within this distance of its face.
const CROWDED: f64 = 0.01;
const EXAMINED: usize = 256;
const NEAR: f64 = 1e-6;

pub fn check(evidence: &Evidence) -> Option<Warning> {
    let (Chains { report, parts, effective_parts, lag, .. }, shape) =
        (evidence.planner.chains()?, &evidence.problem.shape);
    if let Some(r_hat) = report.r_hat.filter(|&r_hat| r_hat > WORST_R_HAT) {
        return Some(Code::ChainsDisagree.warn(format!("the chains disagree, with R-hat {r_hat:.2}")));
    } else if effective_parts < FEWEST_PARTS.min(parts[0].len() as f64) {
        let seen = format!("about {effective_parts:.0} of {} populations carry the result", report.chains);
        return Some(Code::Tempering.warn(seen));
    } else if lag > MOST_LAG {
        return Some(Code::Tempering.warn("the particles fell behind the weight, so its integral may be too small"));
    }
    parts.iter().zip(&shape.integrand).find_map(|(parts, &id)| {
        let all = Moments::pooled(parts);
        if all.spread == 0.0 {
            let varies = shape.program.graph.nodes[id].varies;
            return varies.then(|| Code::AllZero.warn(format!("the formula was {} at every step", all.mean)));
        }
        let squares = |part: &Moments| part.spread.powi(2) + part.count as f64 * (part.mean - all.mean).powi(2);
        let largest = parts.iter().map(squares).fold(0.0, f64::max) / all.spread.powi(2);
        let seen = format!("one chain carries {:.0}% of the variance, so the error may be too small", 100.0 * largest);
        (largest > (RULING_SHARES / parts.len() as f64).max(RULING_PART)).then(|| Code::HeavyTail.warn(seen))
    })
}

pub fn crowding(evidence: &Evidence) -> Option<Warning> {
    let (Evidence { problem, precision, .. }, mut points) = (evidence, evidence.planner.chains()?.positions);
    points.truncate(EXAMINED);
    (0..problem.axes()).find_map(|axis| {
        let (name, id) = problem.shape.variable_of(axis);
        // A count is the same all over its last stretch.
        if problem.shape.program.graph.nodes[*id].op == crate::graph::Op::Floor {
            return None;
        }
        let is_stuck = |point: &&Vec<Coordinate>| {
            let mut face = point.to_vec();
            face[axis] = face[axis].at_distance(0.0);
            let variable = |point: &[Coordinate]| problem.nodes_at(point, *precision)[*id];
            point[axis].distance() < NEAR && variable(point) == variable(&face)
        };
        let seen = format!("the chains ran as far towards a limit of {name} as {precision} allows");
        (points.iter().filter(is_stuck).count() as f64 > CROWDED * points.len() as f64)
            .then(|| Code::Unbounded.warn(seen))
    })
}
