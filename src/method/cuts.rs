//! Finds the cell that holds a point, among cells that came from cutting the cube in two again and again.

use crate::backend::Cells;
use crate::sampling::Coordinate;

/// Neighbours may overlap by the rounding of their edges, which is far less than this. Any cell is far wider.
const OVERLAP: f64 = 1e-12;

pub enum Cuts {
    Cell(usize),
    Cut { axis: usize, at: f64, parts: Box<[Cuts; 2]> },
}

impl Cuts {
    pub fn of(cells: &Cells) -> Self {
        Self::among(cells, &mut Vec::from_iter(0..cells.count()))
    }

    fn among(cells: &Cells, members: &mut [usize]) -> Self {
        let Some((axis, below)) = (0..cells.axes).find_map(|axis| Some((axis, clean_cut(cells, members, axis)?)))
        else {
            return Self::Cell(members[0]);
        };
        let (at, (lower, upper)) = (cells.get(members[below])[axis][0], members.split_at_mut(below));
        Self::Cut { axis, at, parts: Box::new([lower, upper].map(|part| Self::among(cells, part))) }
    }

    pub fn cell_at(&self, point: &[Coordinate]) -> usize {
        match self {
            Self::Cell(cell) => *cell,
            Self::Cut { axis, at, parts } => parts[usize::from(point[*axis].value() >= *at)].cell_at(point),
        }
    }
}

/// Sorts `members` along the axis, and counts those below the most even cut that crosses none.
fn clean_cut(cells: &Cells, members: &mut [usize], axis: usize) -> Option<usize> {
    let side = |cell: usize| cells.get(cell)[axis];
    members.sort_unstable_by(|&a, &b| side(a)[0].total_cmp(&side(b)[0]));
    let mut reached = 0.0_f64;
    let is_clean = |&below: &usize| {
        let [low, width] = side(members[below - 1]);
        reached = reached.max(low + width);
        reached < side(members[below])[0] + OVERLAP
    };
    (1..members.len()).filter(is_clean).min_by_key(|below| below.abs_diff(members.len() / 2))
}
