//! Follows a large residual uphill, along lines through it. It may be only the flank of a peak that no point has met.
//!
//! It climbs the residual's density in the logits of the cube. There a pole at a corner is a peak too, at the distance
//! that has most of its mass.

use std::sync::Arc;

use super::block::Pivot;
use super::surrogate::{Bell, Surrogate};
use crate::explore::Rows;
use crate::record::stored;
use crate::sampling::Coordinate;

/// These are from the blind-spot tests. In logits, a line has so many steps to either side, which grow in proportion
/// from the first distance to the second; or from this part of the mesh's cell, if that is less.
const STEPS: i32 = 12;
const REACH: [f64; 2] = [2e-3, 4.0];
const PART_OF_A_CELL: f64 = 0.05;
/// The line from the middle of the cube has steps that each multiply all logits by this.
const STRETCH: f64 = 1.12;
/// No logit passes this, which is about where `Unit::open` ends.
const FARTHEST: f64 = 220.0;
/// It moves up to so often, while it gains this factor.
const MOST_MOVES: u32 = 3;
const GAIN: f64 = 1.5;
/// If it then still gains this much, it is on the flank of something far larger.
const FLANK_GAIN: f64 = 100.0;
/// The estimate has a peak in hand if so many of its points are due on it.
pub const HITS: f64 = 30.0;
/// Near a corner, each axis by itself would move out for all of them. So the line from the middle is taken if it gains
/// this power of what they promise together.
const PROMISE: f64 = 0.25;
/// The most that a peak at a corner is wide, in logits.
const CORNER_WIDTH: f64 = 3.0;
const NODES: usize = 2 * STEPS as usize + 1;

#[derive(Clone)]
pub struct Climb {
    next: Vec<Coordinate>,
    /// The first step on each axis. A climb from a corner has none until it has looked along the line from the middle.
    first_steps: Vec<f64>,
    result: usize,
    moves: u32,
    /// What the next move promises.
    gain: f64,
    /// Each place that it has been, as a peak.
    pub bells: Vec<Arc<Bell>>,
}
stored!(Climb {
    next: "next",
    first_steps: "first_steps",
    result: "result",
    moves: "moves",
    gain: "gain",
    bells: "bells"
});

/// The node with the largest of these heights.
fn top(heights: &[f64]) -> usize {
    (0..NODES).max_by(|&a, &b| heights[a].total_cmp(&heights[b])).unwrap_or(NODES / 2)
}

impl Climb {
    pub fn new(surrogate: &Surrogate, start: Vec<Coordinate>, result: usize) -> Self {
        let mut climb = Self::from_corner(Vec::new(), result);
        climb.move_to(surrogate, start);
        climb
    }

    pub fn from_corner(start: Vec<Coordinate>, result: usize) -> Self {
        Self { next: start, first_steps: Vec::new(), result, moves: 0, gain: f64::MAX, bells: Vec::new() }
    }

    fn move_to(&mut self, surrogate: &Surrogate, point: Vec<Coordinate>) {
        let first = |(axis, &u): (usize, &Coordinate)| {
            (PART_OF_A_CELL * surrogate.cell_width(axis, u) / u.slope()).min(REACH[0])
        };
        (self.first_steps, self.next) = (point.iter().enumerate().map(first).collect(), point);
    }

    /// The most evaluations of one move.
    pub fn most_points(axes: usize) -> u64 {
        ((axes + 1) * NODES) as u64
    }

    pub fn goes_on(&self) -> bool {
        self.gain > GAIN && self.moves < MOST_MOVES
    }

    pub fn is_on_a_flank(&self) -> bool {
        self.gain > FLANK_GAIN
    }

    pub fn points(&self) -> usize {
        (self.first_steps.len() + 1) * NODES
    }

    /// In logits, from the point to each node of an axis's line.
    fn offsets(&self, axis: usize) -> [f64; NODES] {
        let (first, mut offsets) = (self.first_steps[axis], [0.0; NODES]);
        let ratio = libm::pow(REACH[1] / first, 1.0 / f64::from(STEPS - 1));
        for (step, own) in (1..=NODES / 2).zip(std::iter::successors(Some(first), |own| Some(own * ratio))) {
            (offsets[NODES / 2 - step], offsets[NODES / 2 + step]) = (-own, own);
        }
        offsets
    }

    /// Appends a line along each axis in turn, and then the one from the middle. Each has the point itself at its centre.
    pub fn lay_out(&self, rows: &mut Rows<Coordinate>) {
        for (axis, (row, &u)) in rows.iter_mut().zip(&self.next).enumerate() {
            let logit = u.logit();
            let at = |own: f64| if own == logit { u } else { Coordinate::from_logit(own.clamp(-FARTHEST, FARTHEST)) };
            for line in 0..self.first_steps.len() {
                row.extend(if line == axis { self.offsets(axis).map(|own| at(logit + own)) } else { [u; NODES] });
            }
            row.extend((-STEPS..=STEPS).map(|step| at(logit * STRETCH.powi(step))));
        }
    }

    /// Takes its `points`, with a row of `values` and of `residuals` for each result. The estimate has so
    /// many `samples`, and a corner that they reach, or that has a `negligible` mass, is let be.
    pub fn absorb(
        &mut self,
        surrogate: &Surrogate,
        points: &[&[Coordinate]],
        [values, residuals]: [&[&[f64]]; 2],
        negligible: &[f64],
        samples: f64,
    ) {
        let (residuals, first) = (residuals[self.result], self.points() - NODES);
        let point = |index: usize| Vec::from_iter(points.iter().map(|row| row[index]));
        let volume = |index: usize| points.iter().map(|row| CORNER_WIDTH * row[index].slope()).product::<f64>();
        let mut masses = Vec::from_iter((first..first + NODES).map(|index| residuals[index].abs() * volume(index)));
        if self.first_steps.is_empty() {
            for (mass, index) in masses.iter_mut().zip(first..).filter(|own| *own.0 > negligible[self.result]) {
                let hits = samples * surrogate.density_at(&point(index)) * volume(index);
                *mass *= f64::from(hits < CORNER_WIDTH * HITS) / hits.max(1.0).sqrt();
            }
            self.gain *= f64::from(masses[top(&masses)] > negligible[self.result]);
            return self.move_to(surrogate, point(first + top(&masses)));
        }
        let middle = residuals[NODES / 2];
        if middle == 0.0 {
            self.gain = 0.0;
            return;
        }
        let (mut widths, mut next, mut gain) = (Vec::new(), Vec::new(), 1.0);
        for (axis, (row, u)) in points.iter().zip(&self.next).enumerate() {
            let (line, offsets) = (axis * NODES..(axis + 1) * NODES, self.offsets(axis));
            let heights =
                Vec::from_iter(line.map(|index| (residuals[index] / middle).max(0.0) * row[index].slope() / u.slope()));
            let strip = |node: usize| 0.5 * (heights[node - 1] + heights[node]) * (offsets[node] - offsets[node - 1]);
            widths.push((1..NODES).map(strip).sum::<f64>() / heights[top(&heights)] * u.slope());
            next.push(row[axis * NODES + top(&heights)]);
            gain *= heights[top(&heights)];
        }
        let summit = Pivot { point: self.next.clone(), values: values.iter().map(|row| row[NODES / 2]).collect() };
        let bell = Bell { summit: summit.into(), widths, height: middle.abs(), result: self.result };
        let outward = masses[top(&masses)] / masses[NODES / 2];
        if outward > GAIN.max(gain.powf(PROMISE)) {
            (next, gain) = (point(first + top(&masses)), outward);
        }
        self.gain = if bell.hits(surrogate, samples) < HITS || gain > FLANK_GAIN { gain } else { 0.0 };
        self.bells.push(bell.into());
        self.move_to(surrogate, next);
        self.moves += 1;
    }
}
