//! The points at which a cross reads the integrand: the first coordinates of one pivot, joined to the last of another.

use std::sync::Arc;

use crate::explore::Rows;
use crate::record::stored;
use crate::sampling::Coordinate;

/// A point of the cube, with its results.
pub struct Pivot {
    pub point: Vec<Coordinate>,
    pub values: Vec<f64>,
}
stored!(Pivot { point: "point", values: "values" });

/// Each of the left pivots before `axis`, with each of the right ones from there on. If there are nodes, each of them in
/// turn is that axis's coordinate.
pub struct Block {
    pub lefts: Vec<usize>,
    pub rights: Vec<usize>,
    pub axis: usize,
    pub nodes: Vec<Coordinate>,
}

impl Block {
    pub fn size(&self) -> usize {
        self.lefts.len() * self.rights.len() * self.nodes.len().max(1)
    }

    /// Appends its points. The nodes change fastest, and the left pivots slowest.
    pub fn lay_out(&self, pivots: &[Arc<Pivot>], rows: &mut Rows<Coordinate>) {
        let run = self.nodes.len().max(1);
        for (axis, row) in rows.iter_mut().enumerate() {
            let start = row.len();
            let mut repeat =
                |pivot: usize, times: usize| row.extend(std::iter::repeat_n(pivots[pivot].point[axis], times));
            if axis < self.axis {
                self.lefts.iter().for_each(|&left| repeat(left, self.rights.len() * run));
            } else if axis == self.axis && !self.nodes.is_empty() {
                (0..self.size() / run).for_each(|_| row.extend_from_slice(&self.nodes));
            } else {
                self.rights.iter().for_each(|&right| repeat(right, run));
                (1..self.lefts.len()).for_each(|_| row.extend_from_within(start..start + self.rights.len() * run));
            }
        }
    }
}
