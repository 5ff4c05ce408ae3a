//! The pivots between each axis and the next, and the cores that they give.
//!
//! At a bond, the integrand is a matrix whose rows are the axes before it, and whose columns are those after it and the
//! result. A skeleton is chosen in the part of that matrix which a few whole points span. So unlike sweeps over pairs of
//! axes, it sees the coupling of axes that are far apart, and all bonds take one step together.

use std::sync::Arc;

use super::block::{Block, Pivot};
use super::mesh::Mesh;
use super::surrogate::Surrogate;
use crate::record::stored;
use crate::rules::{Core, Factors, Skeleton};
use crate::stats::finite_or_zero;

/// What a skeleton leaves of a matrix says nothing unless so many rows and columns are left over.
const SPARE: usize = 3;

#[derive(Clone, Default)]
pub struct Bond {
    /// Pivots, and for a column also its result.
    pub rows: Vec<usize>,
    columns: Vec<usize>,
    results: Vec<usize>,
    /// The integrand where those meet, row after row.
    crossings: Vec<f64>,
    /// See `Skeleton::remainders`; in units of the goal.
    pub remainders: Vec<f64>,
}
stored!(Bond {
    rows: "rows",
    columns: "columns",
    results: "results",
    crossings: "crossings",
    remainders: "remainders"
});

fn distinct(pivots: impl Iterator<Item = usize>) -> Vec<usize> {
    let mut pivots = Vec::from_iter(pivots);
    pivots.sort_unstable();
    pivots.dedup();
    pivots
}

/// The mixture's density of each pivot's coordinates before each axis, and of those from there on.
pub struct Marginals(Vec<[Vec<f64>; 2]>);

impl Marginals {
    pub fn of(surrogate: &Surrogate, pivots: &[Arc<Pivot>], blocks: &[Block]) -> Self {
        let mut all = vec![[Vec::new(), Vec::new()]; pivots.len()];
        let count = surrogate.components.len();
        for pivot in distinct(blocks.iter().flat_map(|block| block.lefts.iter().chain(&block.rights)).copied()) {
            let factors = Vec::from_iter(surrogate.factors_at(&pivots[pivot].point).flatten());
            let accumulate = |axes: &mut dyn Iterator<Item = &[f64]>| {
                let mut products = vec![1.0 / count as f64; count];
                Vec::from_iter(axes.map(|factors| {
                    products.iter_mut().zip(factors).for_each(|(all, own)| *all *= own);
                    products.iter().sum::<f64>()
                }))
            };
            all[pivot] = [accumulate(&mut factors.chunks(count)), accumulate(&mut factors.chunks(count).rev())];
        }
        Self(all)
    }
}

impl Bond {
    /// The matrix of its own pivots and the fresh ones, for the bond before this axis.
    pub fn block(&self, axis: usize, fresh: &[usize]) -> Block {
        let with_fresh = |own: &[usize]| distinct(own.iter().chain(fresh).copied());
        Block { lefts: with_fresh(&self.rows), rights: with_fresh(&self.columns), axis, nodes: Vec::new() }
    }

    /// An entry counts as a sample would: over the density of the points, and in units of its result's `goal`.
    /// It goes down to `depth` of those.
    pub fn choose(
        block: &Block,
        values: &[Vec<f64>],
        marginals: &Marginals,
        goal: &[f64],
        depth: f64,
        most: usize,
    ) -> Self {
        let Block { lefts, rights, axis, .. } = block;
        let value = |row: usize, column: usize| {
            finite_or_zero(values[column % goal.len()][row * rights.len() + column / goal.len()])
        };
        let (width, mut entries) = (rights.len() * goal.len(), Vec::new());
        let of_column = |column: usize| {
            let later = &marginals.0[rights[column / goal.len()]][1];
            (later[later.len() - 1 - axis], goal[column % goal.len()])
        };
        let units = Vec::from_iter((0..width).map(of_column));
        for (row, &left) in lefts.iter().enumerate() {
            let earlier = marginals.0[left][0][axis - 1];
            entries.extend(
                units
                    .iter()
                    .enumerate()
                    .map(|(column, own)| finite_or_zero(value(row, column) / earlier / own.0 / own.1)),
            );
        }
        let most = most.min(lefts.len().min(width).saturating_sub(SPARE).max(1));
        let Skeleton { rows, columns, remainders } = Skeleton::of(entries, width, depth, most);
        Self {
            crossings: rows.iter().flat_map(|&row| columns.iter().map(move |&column| value(row, column))).collect(),
            rows: rows.iter().map(|&row| lefts[row]).collect(),
            results: columns.iter().map(|column| column % goal.len()).collect(),
            columns: columns.iter().map(|column| rights[column / goal.len()]).collect(),
            remainders,
        }
    }

    /// What is left, in units of the goal.
    pub fn remainder(&self) -> f64 {
        self.remainders.last().copied().unwrap_or(0.0)
    }

    /// The rank at which the remainder would be down to `level`, if it went on falling as in the later half so far.
    pub fn foreseen_rank(&self, level: f64) -> f64 {
        if let Some(rank) = self.remainders.iter().position(|&own| own <= level) {
            return rank.max(1) as f64;
        }
        let (rank, middle) = (self.rows.len(), self.rows.len() / 2);
        let fall = (self.remainders[middle] / self.remainder()).ln() / (rank - middle) as f64;
        if fall > 0.0 { rank as f64 + (self.remainder() / level).ln() / fall } else { f64::INFINITY }
    }

    /// Keeps at most so many pivots.
    pub fn truncate(&mut self, most: usize) {
        let (rank, most) = (self.rows.len(), most.min(self.rows.len()));
        self.crossings = self.crossings.chunks(rank.max(1)).take(most).flat_map(|row| &row[..most]).copied().collect();
        [&mut self.rows, &mut self.columns, &mut self.results].into_iter().for_each(|own| own.truncate(most));
        self.remainders.truncate(most + 1);
    }
}

/// The lines along an axis through the pivots of the bonds on either side of it.
pub fn core_block(bonds: &[Arc<Bond>], mesh: &Mesh, axis: usize) -> Block {
    let nodes = mesh.axes[axis].iter().flat_map(|piece| piece.nodes(piece.order, mesh.closes_faces()));
    Block {
        lefts: axis.checked_sub(1).map_or(vec![0], |before| bonds[before].rows.clone()),
        rights: bonds.get(axis).map_or(vec![0], |after| distinct(after.columns.iter().copied())),
        axis,
        nodes: nodes.map(|own| own.0).collect(),
    }
}

/// From the results on that block. The inverse of a bond's crossings is shared between the cores on either side of it,
/// so that their terms fall from one pivot to the next, and do not cancel.
pub fn core(bonds: &[Arc<Bond>], mesh: &Mesh, block: &Block, values: &[Vec<f64>]) -> Core {
    let (rows, size, after) = (block.lefts.len(), block.nodes.len(), bonds.get(block.axis));
    let column = |result: usize, right: usize| {
        let lines = values[result].chunks(size).skip(right).step_by(block.rights.len());
        Vec::from_iter(lines.flatten().copied().map(finite_or_zero))
    };
    let mut columns: Vec<Vec<f64>> = match after {
        Some(bond) => {
            let of_pivot =
                |(pivot, &result): (&usize, &usize)| column(result, block.rights.partition_point(|own| own < pivot));
            bond.columns.iter().zip(&bond.results).map(of_pivot).collect()
        }
        None => (0..values.len()).map(|result| column(result, 0)).collect(),
    };
    if let Some(before) = block.axis.checked_sub(1).map(|axis| Factors::of(&bonds[axis].crossings)) {
        columns.iter_mut().for_each(|column| before.divide_rows(column));
    }
    if let Some(bond) = after {
        Factors::of(&bond.crossings).divide_columns(&mut columns);
    }
    let mut first = 0;
    let of_piece = |piece: &super::mesh::Piece| {
        let nodes = piece.panel.nodes(piece.order, mesh.closes_faces());
        let (jacobians, mut series) =
            (Vec::from_iter(piece.nodes(piece.order, mesh.closes_faces()).map(|own| own.1)), Vec::new());
        for line in columns.iter().flat_map(|column| column.chunks(size)) {
            let weighted = line[first..].iter().zip(&jacobians).map(|(f, jacobian)| finite_or_zero(f * jacobian));
            series.extend_from_slice(&nodes.coefficients(weighted)[..piece.order]);
        }
        first += piece.order;
        series
    };
    Core { rows, columns: columns.len(), series: mesh.axes[block.axis].iter().map(of_piece).collect() }
}
