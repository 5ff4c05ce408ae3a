//! Branch and bound on a term: finds a region or a top that no slope leads to, or proves that it has no region.

use std::collections::VecDeque;

use nalgebra::DVector;

use super::newton::Site;
use super::objective::Objective;
use crate::graph::{Bounder, Bounds};
use crate::problem::Chart;

/// These are from the reading tests. In nats: a box may hold a rival while its bound is within so much of the highest top.
pub const RIVALLING: f64 = 14.0;
/// A box within so many widths of a top is that top's own.
const OWN: f64 = 10.0;

pub enum Verdict {
    Empty,
    Holds(Vec<f64>),
    Open,
}

/// The boxes that are still to be bounded, each with how often it has been halved.
struct Pending(VecDeque<(Vec<Bounds>, usize)>);

impl Pending {
    fn new(charts: &[Chart]) -> Self {
        Self([(charts.iter().map(|chart| chart.range()).collect(), 0)].into())
    }

    fn halve(&mut self, sides: &[Bounds], middle: &[f64], depth: usize) {
        let axis = depth % sides.len();
        for end in [sides[axis].low, sides[axis].high] {
            let mut half = sides.to_vec();
            half[axis] = Bounds::between(middle[axis], end);
            self.0.push_back((half, depth + 1));
        }
    }
}

/// Halving the inverse hyperbolic sine closes in on any scale.
fn middle_of(sides: &[Bounds], charts: &[Chart]) -> Vec<f64> {
    let middle = |(side, chart): (&Bounds, &Chart)| {
        chart.spread() * (0.5 * ((side.low / chart.spread()).asinh() + (side.high / chart.spread()).asinh())).sinh()
    };
    sides.iter().zip(charts).map(middle).collect()
}

fn at(point: &[f64]) -> Vec<Bounds> {
    point.iter().map(|&y| Bounds::between(y, y)).collect()
}

/// For a term with axes. It bounds no more than so many nodes in all, but always the whole range.
pub fn search(objective: &Objective, work: usize) -> Verdict {
    let (program, charts) = (&objective.program, &objective.charts);
    let margins = &program.outputs[1..=objective.margins()];
    let (mut bounder, mut pending) = (Bounder::new(&program.graph, margins, &objective.params), Pending::new(charts));
    for _ in 0..(work / (bounder.size() + charts.len() + 1)).div_ceil(2).max(1) {
        let Some((sides, depth)) = pending.0.pop_front() else { break };
        let bounds = bounder.over(&sides);
        if margins.iter().any(|&id| bounds[id].high <= 0.0) {
            continue;
        }
        let middle = middle_of(&sides, charts);
        let bounds = bounder.over(&at(&middle));
        if work > 0 && margins.iter().all(|&id| bounds[id].low > 0.0) {
            return Verdict::Holds(middle);
        }
        pending.halve(&sides, &middle, depth);
    }
    if pending.0.is_empty() { Verdict::Empty } else { Verdict::Open }
}

/// The best point of those boxes that may hold a top like one of `sites` and are not a site's own, after so much work.
pub fn rival(objective: &Objective, sites: &[Site], work: usize) -> Option<Vec<f64>> {
    let (program, charts) = (&objective.program, &objective.charts);
    let (log, roots) = (program.outputs[0], &program.outputs[..=objective.margins()]);
    let (mut bounder, mut pending) = (Bounder::new(&program.graph, roots, &objective.params), Pending::new(charts));
    let least = sites.iter().map(|site| site.log_height).reduce(f64::max)? - RIVALLING;
    let mut best: Option<(f64, Vec<f64>)> = None;
    for _ in 0..work / (bounder.size() + charts.len()) / 2 {
        let Some((sides, depth)) = pending.0.pop_front() else { break };
        let (bounds, middle) = (bounder.over(&sides), middle_of(&sides, charts));
        if bounds[log].high < least || roots[1..].iter().any(|&id| bounds[id].high <= 0.0) {
            continue;
        }
        let near = sites.iter().find(|site| site.distance(&DVector::from_column_slice(&middle)) < OWN * OWN);
        let is_within =
            |site: &Site| (0..sides.len()).all(|axis| sides[axis].high - sides[axis].low < site.width(axis));
        if near.is_some_and(is_within) {
            continue;
        }
        let bounds = bounder.over(&at(&middle));
        let is_inside = roots[1..].iter().all(|&id| bounds[id].low > 0.0);
        if near.is_none() && is_inside && bounds[log].low > best.as_ref().map_or(least, |own| own.0) {
            best = Some((bounds[log].low, middle.clone()));
        }
        pending.halve(&sides, &middle, depth);
    }
    best.map(|own| own.1)
}
