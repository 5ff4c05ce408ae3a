//! Branch and bound on a term's margins: finds a point of its region that no slope leads to, or proves that it has none.

use std::collections::VecDeque;

use super::objective::Objective;
use crate::graph::{Bounder, Bounds};
use crate::problem::Chart;

pub enum Verdict {
    Empty,
    Holds(Vec<f64>),
    Open,
}

/// It bounds no more than so many nodes in all, but always the whole range.
pub fn search(objective: &Objective, work: usize) -> Verdict {
    let (program, charts) = (&objective.program, &objective.charts);
    let margins = &program.outputs[1..=objective.margins()];
    let mut bounder = Bounder::new(&program.graph, margins, &objective.params);
    let boxes = (work / (bounder.size() + charts.len() + 1)).div_ceil(2).max(1);
    let mut pending = VecDeque::from([(Vec::from_iter(charts.iter().map(|chart| chart.range())), 0)]);
    for _ in 0..boxes {
        let Some((sides, depth)) = pending.pop_front() else { break };
        let bounds = bounder.over(&sides);
        if margins.iter().any(|&id| bounds[id].high <= 0.0) {
            continue;
        }
        // Halving the inverse hyperbolic sine closes in on any scale.
        let middle = |(side, chart): (&Bounds, &Chart)| {
            chart.spread() * (0.5 * ((side.low / chart.spread()).asinh() + (side.high / chart.spread()).asinh())).sinh()
        };
        let middle = Vec::from_iter(sides.iter().zip(charts).map(middle));
        let bounds = bounder.over(&Vec::from_iter(middle.iter().map(|&y| Bounds::between(y, y))));
        if work > 0 && margins.iter().all(|&id| bounds[id].low > 0.0) {
            return Verdict::Holds(middle);
        }
        let Some(axis) = usize::checked_rem(depth, charts.len()) else { return Verdict::Open };
        for end in [sides[axis].low, sides[axis].high] {
            let mut half = sides.clone();
            half[axis] = Bounds::between(middle[axis], end);
            pending.push_back((half, depth + 1));
        }
    }
    if pending.is_empty() { Verdict::Empty } else { Verdict::Open }
}
