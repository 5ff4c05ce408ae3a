//! Follows the largest residual uphill, along lines through it. It may be only the flank of a peak that no point has met.

use std::sync::Arc;

use super::block::{Block, Pivot};
use super::surrogate::{Bell, Surrogate};
use crate::explore::Rows;
use crate::method::witness::Sighting;
use crate::record::stored;
use crate::sampling::Coordinate;
use crate::stats::finite_or_zero;

/// These are from the blind-spot tests. In logits, a line has so many steps to either side, each so many times the last,
/// up to this distance.
const STEPS: i32 = 12;
const RATIO: f64 = 2.0;
const REACH: f64 = 4.0;
/// It moves up to so often, while it gains this factor.
const MOST_MOVES: u32 = 3;
const GAIN: f64 = 1.5;
const NODES: usize = 2 * STEPS as usize + 1;

#[derive(Clone)]
pub struct Climb {
    next: Vec<Coordinate>,
    result: usize,
    moves: u32,
    pub best: Option<Arc<Bell>>,
}
stored!(Climb { next: "next", result: "result", moves: "moves", best: "best" });

impl Climb {
    pub fn new(start: &Sighting, result: usize) -> Self {
        Self { next: start.point.clone(), result, moves: 0, best: None }
    }

    /// The evaluations of one move.
    pub fn size(axes: usize) -> u64 {
        (axes * NODES) as u64
    }

    /// A line along each axis in turn, with the point itself in the middle.
    pub fn points(&self) -> Rows<Coordinate> {
        let (mut rows, pivot) =
            (vec![Vec::new(); self.next.len()], [Arc::new(Pivot { point: self.next.clone(), values: Vec::new() })]);
        for (axis, &u) in self.next.iter().enumerate() {
            let node = |step: i32| match step {
                0 => u,
                _ => Coordinate::from_logit(
                    u.logit() + f64::from(step.signum()) * REACH * RATIO.powi(step.abs() - STEPS),
                ),
            };
            Block { lefts: vec![0], rights: vec![0], axis, nodes: (-STEPS..=STEPS).map(node).collect() }
                .lay_out(&pivot, &mut rows);
        }
        rows
    }

    /// Returns whether it goes on. `values` has a row for each result.
    pub fn absorb(&mut self, surrogate: &Surrogate, values: &[Vec<f64>]) -> bool {
        let points = self.points();
        let expected = surrogate.at(&points);
        let residual = |(index, value): (usize, &f64)| {
            finite_or_zero(value - expected.get(self.result).map_or(0.0, |row| row[index]))
        };
        let residuals = Vec::from_iter(values[self.result].iter().enumerate().map(residual));
        let (middle, mut widths) = (residuals[NODES / 2], Vec::new());
        if self.best.as_ref().is_some_and(|best| best.height >= middle.abs()) || middle == 0.0 {
            return false;
        }
        let summit = Arc::new(Pivot {
            point: self.next.clone(),
            values: values.iter().map(|row| finite_or_zero(row[NODES / 2])).collect(),
        });
        let mut gain = 1.0;
        for (axis, line) in residuals.chunks(NODES).enumerate() {
            let (nodes, shape) = (
                &points[axis][axis * NODES..][..NODES],
                Vec::from_iter(line.iter().map(|own| (own / middle).max(0.0))),
            );
            let area = (1..NODES).map(|node| 0.5 * (shape[node - 1] + shape[node]) * (nodes[node] - nodes[node - 1]));
            let top = (0..NODES).max_by(|&a, &b| shape[a].total_cmp(&shape[b])).unwrap_or(NODES / 2);
            widths.push(area.sum::<f64>() / shape[top]);
            (self.next[axis], gain) = (nodes[top], gain * shape[top]);
        }
        self.best = Some(Bell { summit, widths, height: middle.abs(), result: self.result }.into());
        self.moves += 1;
        gain > GAIN && self.moves < MOST_MOVES
    }
}
