//! Which batches or walks can share a kernel.

use std::mem::{Discriminant, discriminant};

use crate::backend::{Batch, Source, Walk};
use crate::graph::Precision;

/// The least size of a uniform binding that every adapter allows, in entries of 16 bytes.
pub const UNIFORM_ENTRIES: usize = 4096;

/// How many bins of maps fit a uniform binding.
pub fn uniform_bins(precision: Precision) -> usize {
    UNIFORM_ENTRIES * if precision == Precision::F32 { 2 } else { 1 }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Origin {
    Drawn { source: Discriminant<Source>, is_folded: bool },
    Walked { state: usize, coarse: usize },
}

/// All that tells one kernel of a device from another in the same role.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct KernelKey {
    pub program: u64,
    pub precision: Precision,
    pub origin: Origin,
    pub has_cells: bool,
    /// Whether there is a map, and whether it fits a uniform buffer.
    pub map_fits: Option<bool>,
    /// The sums to a bin, the bins and the output.
    pub marginals: Option<(usize, usize, usize)>,
}

impl KernelKey {
    pub fn of(batch: &Batch) -> Self {
        let is_folded = batch.source == Source::Lattice { is_folded: true };
        Self {
            program: batch.program.id,
            precision: batch.precision,
            origin: Origin::Drawn { source: discriminant(&batch.source), is_folded },
            has_cells: batch.cells.is_some(),
            map_fits: batch.map.as_ref().map(|map| map.bins() * batch.axes() <= uniform_bins(batch.precision)),
            marginals: batch.marginals.map(|request| (request.kind.sums_per_bin(), request.bins, request.output)),
        }
    }

    pub fn of_walk(walk: &Walk) -> Self {
        let origin = Origin::Walked { state: walk.state.len(), coarse: walk.coarse };
        let (program, precision) = (walk.program.id, walk.precision);
        Self { program, precision, origin, has_cells: false, map_fits: None, marginals: None }
    }
}
