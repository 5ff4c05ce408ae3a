//! What reading a formula gives: its terms, its switches and its sites.

use std::sync::Arc;

use crate::graph::{Graph, Id, Program};
use crate::record::stored;

/// Something that the integrand's size is a sum of, roughly.
pub struct Term {
    pub(super) log: Id,
    pub(super) ramps: Id,
    pub(super) margins: Vec<Id>,
    /// The first of the results that have it.
    pub result: usize,
    /// Those that it depends on. They are the inputs of its own program.
    pub axes: Vec<usize>,
    /// Whether it is instead a peak or a region within some other function, whose worth only the integrand can tell.
    pub is_nested: bool,
    /// Whether its exponents or its margins are such that it may have several tops.
    pub is_intricate: bool,
    /// Whether it is the exponential of a quadratic, within flat walls.
    pub is_simple: bool,
    /// Whether it is the same all over its region.
    pub is_flat: bool,
    /// Whether it is a sum with too many parts to read.
    pub is_coarse: bool,
}

impl Term {
    pub fn margins(&self) -> usize {
        self.margins.len()
    }
}

pub struct Terms {
    pub all: Vec<Term>,
    /// The logarithm of each, on the cube.
    pub overview: Arc<Program>,
}

/// The places where its results jump or have a kink.
pub struct Switches {
    /// In the latent coordinates of all axes: the margins, of jumps first and the outermost first; and then the first result.
    pub program: Arc<Program>,
    /// The margins on the cube, in a graph that extends the problem's.
    pub(super) graph: Graph,
    pub(super) margins: Vec<Id>,
    /// How many of them, the first, are jumps; and whether the results have no others.
    pub comparisons: usize,
    pub has_every_jump: bool,
}

#[derive(Clone, Copy)]
pub struct Site {
    pub(super) node: Id,
    /// Whether it is a whole product in a sum, so that a result is large wherever it is.
    pub is_summand: bool,
    /// Whether that sum is a factor of another site.
    pub is_nested: bool,
    /// Whether it lies within a function, and so matters only where it has a spike or a hole.
    pub is_inner: bool,
    /// Whether the reading of a product that it is in finds its peaks and conditions.
    pub has_peaks: bool,
    pub is_tabulated: bool,
    /// Whether no other site's lead knows of its peaks: it is a table, or a choice between two things but no ramp.
    pub is_opaque: bool,
    /// Whether it is a result that only adds up or scales other sites, and so has nothing to hide but between switches.
    pub is_sum: bool,
}

#[derive(Clone, Copy)]
pub struct Switch {
    /// Whether it is a smooth step, which takes about a unit of its margin.
    pub is_smooth: bool,
    /// The site of a result that has it.
    pub site: usize,
}

pub struct Sites {
    /// Checkpoints name a site by its place here, so this order is a part of their format.
    pub all: Vec<Site>,
    /// The comparisons, kinks and smooth steps.
    pub switches: Vec<Switch>,
    /// On the cube: the results, then each site, and then each switch's margin.
    pub overview: Arc<Program>,
}

/// The range that a site is held to.
#[derive(Clone, Copy, PartialEq)]
pub struct Clamp {
    pub site: usize,
    pub low: f64,
    pub high: f64,
}
stored!(Clamp { site: "site", low: "low", high: "high" });
