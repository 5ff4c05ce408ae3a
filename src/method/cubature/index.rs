//! Finds the leaf that holds a point, from the cuts that made the leaves.

use crate::record::stored;
use crate::sampling::Coordinate;

/// A leaf that has been cut keeps its number for its lower half.
#[derive(Clone, Copy)]
struct Cut {
    axis: usize,
    at: Coordinate,
    /// The upper half's first cut is `cuts[upper]`, and the lower half's next is `cuts[lower]`; 0 for none.
    lower: usize,
    upper: usize,
}
stored!(Cut { axis: "axis", at: "at", lower: "lower", upper: "upper" });

/// Cut number k made leaf number k + 1.
#[derive(Clone, Default)]
pub struct Index {
    cuts: Vec<Cut>,
    /// For each leaf after the first cut: the cut that it last had or came from, and how many are above it.
    latest: Vec<usize>,
    depths: Vec<u32>,
    /// The least depth of its neighbours, when it or an ancestor last looked.
    neighbours: Vec<u32>,
}
stored!(Index { cuts: "cuts", latest: "latest", depths: "depths", neighbours: "neighbours" });

impl Index {
    pub fn cut(&mut self, leaf: usize, axis: usize, at: Coordinate) {
        let number = self.cuts.len();
        match self.latest.get(leaf) {
            None => (self.latest, self.depths, self.neighbours) = (vec![0], vec![0], vec![0]),
            Some(&above) if above + 1 == leaf => self.cuts[above].upper = number,
            Some(&above) => self.cuts[above].lower = number,
        }
        self.cuts.push(Cut { axis, at, lower: 0, upper: 0 });
        (self.latest[leaf], self.depths[leaf]) = (number, self.depths[leaf] + 1);
        self.latest.push(number);
        self.depths.push(self.depths[leaf]);
        self.neighbours.push(self.neighbours[leaf]);
    }

    pub fn neighbours_depth(&self, leaf: usize) -> u32 {
        self.neighbours[leaf]
    }

    pub fn set_neighbours_depth(&mut self, leaf: usize, depth: u32) {
        self.neighbours[leaf] = depth;
    }

    pub fn depth(&self, leaf: usize) -> u32 {
        self.depths.get(leaf).copied().unwrap_or(0)
    }

    pub fn leaf_at(&self, point: &[Coordinate]) -> usize {
        let (mut leaf, mut number) = (0, 0);
        while let Some(cut) = self.cuts.get(number) {
            (leaf, number) = if point[cut.axis] >= cut.at { (number + 1, cut.upper) } else { (leaf, cut.lower) };
            if number == 0 {
                break;
            }
        }
        leaf
    }
}
