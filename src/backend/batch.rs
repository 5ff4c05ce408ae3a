//! The contract between methods and back ends: a method asks for a batch and reads back tallies.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use smallvec::{SmallVec, smallvec};

use crate::graph::{Builder, Precision, Program, Unit};
use crate::sampling::philox::Stream;
use crate::sampling::{Coordinate, JitteredGrid, Map, lattice, open_unit, sobol};
use crate::stats::{MarginalKind, Marginals, Moments, Spread, Sum};

/// Where a region's points come from.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Source {
    Philox,
    /// Philox points, two to each cell of the region's `JitteredGrid`.
    Jittered,
    Sobol,
    /// A shifted rank-1 lattice, with or without the baker's transform.
    Lattice {
        is_folded: bool,
    },
    /// The centres of a grid with this many steps on each of the first so many axes, and one on the others.
    Grid {
        steps: u32,
        axes: u32,
    },
}

impl Source {
    pub fn spread(self) -> Spread {
        if self == Self::Jittered { Spread::WithinPairs } else { Spread::AboutMean }
    }
}

/// Boxes within the unit cube.
#[derive(Debug, Clone)]
pub struct Cells {
    pub axes: usize,
    /// The lower edge and the width on each axis, box after box.
    pub sides: Vec<[f64; 2]>,
}

impl Cells {
    /// The cube cut into so many equal steps on each axis.
    pub fn grid(steps: &[u64]) -> Self {
        let side = |mut cell: u64| {
            steps.iter().map(move |&steps| {
                let place = cell % steps;
                cell /= steps;
                [place as f64 / steps as f64, 1.0 / steps as f64]
            })
        };
        Self { axes: steps.len(), sides: (0..steps.iter().product()).flat_map(side).collect() }
    }

    pub fn count(&self) -> usize {
        self.sides.len() / self.axes
    }

    pub fn get(&self, cell: usize) -> &[[f64; 2]] {
        &self.sides[cell * self.axes..][..self.axes]
    }

    pub fn volume(&self, cell: usize) -> f64 {
        self.get(cell).iter().map(|side| side[1]).product()
    }
}

/// Points `first..first + count` of a stream, in one cell.
#[derive(Debug, Clone, Copy)]
pub struct Region {
    pub cell: usize,
    pub stream: u64,
    pub first: u32,
    pub count: u32,
    /// For `Source::Jittered`; a slice of a region keeps the whole one's.
    pub grid_bits: u32,
}

impl Region {
    /// Indices are 32 bits wide; longer runs take more streams.
    pub const MAX_POINTS: u64 = 1 << 31;
    /// The tallies of regions that one step may hold, so that its results stay within about 130 MB.
    pub const MOST_TALLIES: u64 = 1 << 21;
}

#[derive(Clone)]
pub struct Batch {
    pub program: Arc<Program>,
    pub params: Vec<f64>,
    pub precision: Precision,
    pub seed: u64,
    pub source: Source,
    /// `None` is the whole cube.
    pub cells: Option<Arc<Cells>>,
    /// With a map, the source is not `Grid`, and cells are aligned powers of two.
    pub map: Option<Arc<Map>>,
    pub regions: Vec<Region>,
    pub marginals: Option<MarginalRequest>,
    /// What this batch's integral counts for, where several make one estimate.
    pub weight: f64,
}

/// The marginals of one output over equal bins of each region, before the map.
#[derive(Debug, Clone, Copy)]
pub struct MarginalRequest {
    pub kind: MarginalKind,
    pub bins: usize,
    pub output: usize,
}

/// What a back end returns for a tile, and a method gets for a region.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Tally {
    /// One for each output of the program, and then for each bin. A step has many thousands of tallies, so the usual one allocates nothing.
    pub moments: SmallVec<[Moments; 1]>,
    pub marginals: Option<Box<Marginals>>,
    /// How many values were NaN or infinite. They count as 0.
    pub bad_count: u64,
    /// The index of each tile's first such point, or of an even choice of those.
    pub bad_points: Vec<u32>,
}

impl Tally {
    pub fn empty(outputs: usize) -> Self {
        Self { moments: smallvec![Moments::EMPTY; outputs], marginals: None, bad_count: 0, bad_points: Vec::new() }
    }

    /// It takes the other's marginals.
    #[inline]
    pub fn merge(&mut self, other: &mut Self, kind: Spread) {
        const MOST_BAD_POINTS: usize = 64;
        self.moments.iter_mut().zip(&other.moments).for_each(|(moments, more)| moments.merge(more, kind));
        if let (Some(marginals), Some(more)) = (&mut self.marginals, other.marginals.take()) {
            marginals.merge(*more);
        }
        if other.bad_count > 0 {
            self.bad_count += other.bad_count;
            self.bad_points.append(&mut other.bad_points);
        }
        if self.bad_points.len() > MOST_BAD_POINTS {
            self.bad_points = self.bad_points.iter().copied().step_by(2).collect();
        }
    }
}

impl Batch {
    /// Over the whole cube, with no regions yet.
    pub fn new(program: Arc<Program>, params: Vec<f64>, precision: Precision, seed: u64, source: Source) -> Self {
        let (cells, map, regions, marginals) = Default::default();
        Self { program, params, precision, seed, source, cells, map, regions, marginals, weight: 1.0 }
    }

    pub fn axes(&self) -> usize {
        self.program.inputs
    }

    pub fn points(&self) -> u64 {
        self.regions.iter().map(|region| u64::from(region.count)).sum()
    }

    pub fn stream(&self, region: &Region) -> Stream {
        Stream { seed: self.seed, number: region.stream }
    }

    pub fn jittered_grid(&self, region: &Region) -> JitteredGrid {
        JitteredGrid { bits: region.grid_bits, axes: self.axes() as u32 }
    }

    pub fn side(&self, region: &Region, axis: usize) -> [f64; 2] {
        self.cells.as_ref().map_or([0.0, 1.0], |cells| cells.get(region.cell)[axis])
    }

    /// The side as it is seen from 1: where the complements start, and the width.
    pub fn mirrored_side(&self, region: &Region, axis: usize) -> [f64; 2] {
        let [low, width] = self.side(region, axis);
        [(1.0 - low - width).max(0.0), width]
    }

    /// What the region's mean is multiplied by.
    pub fn volume(&self, region: &Region) -> f64 {
        self.weight * self.cells.as_ref().map_or(1.0, |cells| cells.volume(region.cell))
    }

    /// Each output's integral over all the regions.
    pub fn sums(&self, tallies: &[Tally]) -> Vec<Sum> {
        let neighbours = self.neighbours_on_a_line();
        let whole = |output: usize| {
            let sum = self.sum(&self.regions, tallies, output);
            let seams = neighbours.windows(2).map(|pair| self.seam([pair[0], pair[1]], tallies, output));
            Sum { grain: seams.fold(sum.grain, f64::max), ..sum }
        };
        (0..self.program.width()).map(whole).collect()
    }

    /// The regions from left to right, if they are cells of a line.
    fn neighbours_on_a_line(&self) -> Vec<usize> {
        let mut order = Vec::from_iter((0..self.regions.len()).filter(|_| self.axes() == 1 && self.cells.is_some()));
        let start = |index: usize| self.side(&self.regions[index], 0)[0];
        order.sort_unstable_by(|&a, &b| start(a).total_cmp(&start(b)));
        order
    }

    /// What a sample would add that met a jump between the points of two neighbours, which shows as a gap in their ranges.
    fn seam(&self, pair: [usize; 2], tallies: &[Tally], output: usize) -> f64 {
        let [left, right] = pair.map(|index| &tallies[index].moments[output]);
        let [first, second] =
            pair.map(|index| self.volume(&self.regions[index]) / f64::from(self.regions[index].count));
        first.max(second) * (left.low - right.high).max(right.low - left.high)
    }

    /// By halves, since thousands of like terms added in a row would drift past the floor of f64.
    fn sum(&self, regions: &[Region], tallies: &[Tally], output: usize) -> Sum {
        if let [region] = regions {
            return Sum::of_region(&tallies[0].moments[output], self.source.spread(), self.volume(region));
        }
        let half = regions.len() / 2;
        let mut sum = self.sum(&regions[..half], &tallies[..half], output);
        sum.add(&self.sum(&regions[half..], &tallies[half..], output), 1.0);
        sum
    }

    /// The definition of a point, which every back end follows up to rounding: its coordinates and the map's Jacobian.
    pub fn point(&self, region: &Region, index: u32) -> (Vec<Coordinate>, f64) {
        let stream = self.stream(region);
        let mut jacobian = 1.0;
        let coordinate = |axis: usize| {
            let unit = match self.source {
                Source::Philox => stream.unit(index, axis),
                Source::Jittered => {
                    let word = stream.words(index, axis as u32 / 4)[axis % 4];
                    open_unit(JitteredGrid::confine(
                        word,
                        JitteredGrid::cell(index),
                        self.jittered_grid(region).field(axis),
                    ))
                }
                Source::Sobol => open_unit(sobol::word(stream, index, axis)),
                Source::Lattice { is_folded } => open_unit(lattice::word(stream, index, axis, is_folded)),
                Source::Grid { steps, axes } if (axis as u32) < axes => {
                    (f64::from(index / steps.pow(axis as u32) % steps) + 0.5) / f64::from(steps)
                }
                Source::Grid { .. } => 0.5,
            };
            let ([low, width], [gap, _]) = (self.side(region, axis), self.mirrored_side(region, axis));
            let y = Coordinate::between(low + width * unit, gap + width * (1.0 - unit));
            let (x, slope) = self.map.as_ref().map_or((y, 1.0), |map| map.apply(axis, y));
            jacobian *= slope;
            x
        };
        ((0..self.axes()).map(coordinate).collect(), jacobian)
    }
}

/// Many independent states, each put through a program so many times: Markov chains or, in one step, given points.
///
/// The program's inputs are the state and then fresh uniform numbers; its outputs are the next state.
#[derive(Clone)]
pub struct Walk {
    pub program: Arc<Program>,
    pub params: Vec<f64>,
    pub precision: Precision,
    pub stream: Stream,
    pub steps: u32,
    /// So many of the uniform numbers, the first, need only 16 bits, and share words.
    pub coarse: usize,
    /// One row for each number of the state, one column for each walker.
    pub state: Vec<Vec<f64>>,
}

impl Walk {
    /// The counter of a walker's uniform numbers is (walker, block + step × this).
    pub const BLOCKS_PER_STEP: u32 = 1 << 12;

    /// The word of a step that a uniform number comes from and, if it is coarse, the lowest of its bits there.
    pub fn word_of(uniform: usize, coarse: usize) -> (usize, Option<u32>) {
        if uniform < coarse { (uniform / 2, Some(16 * (uniform as u32 % 2))) } else { (uniform - coarse / 2, None) }
    }

    /// One step from given numbers, in the best precision that the program has.
    pub fn evaluation(program: Arc<Program>, params: Vec<f64>, state: Vec<Vec<f64>>) -> Self {
        let precision = program.wgsl().map_or(Precision::F64, |function| function.precision);
        Self { program, params, precision, stream: Stream { seed: 0, number: 0 }, steps: 1, coarse: 0, state }
    }

    /// The same at points of the cube, with a row for each axis. Any complements are further rows of the state.
    pub fn at_points(program: &Arc<Program>, params: Vec<f64>, points: &[Vec<Coordinate>]) -> Self {
        Self::with_entries(&program.without_bins(), params, points)
    }

    /// The same, with further rows of results for the entries of any histograms.
    pub fn with_entries(program: &Arc<Program>, params: Vec<f64>, points: &[Vec<Coordinate>]) -> Self {
        let axes = program.inputs;
        let values = points[..axes].iter().map(|row| Coordinate::values(row));
        let complements = points[..axes].iter().map(|row| Coordinate::complements(row));
        if !program.has_complements && program.binning.bins.is_empty() {
            return Self::evaluation(program.clone(), params, values.collect());
        }
        let doubled = program.derived(("at points", 0), || {
            let builder = &Builder::default();
            let unit = |axis: usize| Unit { value: builder.input(axis), complement: builder.input(axes + axis) };
            let outputs = builder.compose(&program.graph, &program.roots(), &Vec::from_iter((0..axes).map(unit)));
            Program::new(builder, 2 * axes, &outputs, program.external.clone())
        });
        Self::evaluation(doubled, params, values.chain(complements).collect())
    }

    /// One of the points that `at_points` was given, as far as the program can tell them apart.
    pub fn point(&self, axes: usize, index: usize) -> Vec<Coordinate> {
        (0..axes).map(|axis| self.coordinate(axes, axis, index)).collect()
    }

    #[inline]
    pub fn coordinate(&self, axes: usize, axis: usize, index: usize) -> Coordinate {
        match (self.state[axis][index], self.state.get(axes + axis)) {
            (value, Some(complements)) => Coordinate::between(value, complements[index]),
            (value, None) => Coordinate::new(value),
        }
    }

    /// These of its walkers. Their random numbers would be those of the first ones, so it must need none.
    pub fn part(&self, walkers: Range<usize>) -> Self {
        let state = self.state.iter().map(|row| row[walkers.clone()].to_vec()).collect();
        Self { program: self.program.clone(), params: self.params.clone(), state, ..*self }
    }

    pub fn walkers(&self) -> usize {
        self.state.first().map_or(0, Vec::len)
    }
}
