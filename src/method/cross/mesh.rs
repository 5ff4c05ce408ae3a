//! Cuts each axis into panels, and gives each its order, until lines through a few points are resolved along it.

use std::ops::Range;
use std::sync::Arc;

use super::block::{Block, Pivot};
use super::surrogate::{CELLS, Component, Surrogate, uniform};
use crate::record::stored;
use crate::rules::{MOST_ORDER, Panel, legendre};
use crate::sampling::Coordinate;
use crate::stats::weights::normalise;
use crate::stats::{finite_or_zero, quadrature, ratio};

/// These are from the race. A jump takes a panel for each bit of its place, and an axis may have a few jumps.
const MOST_PANELS: usize = 128;
/// So many cuts come within 2⁻¹⁶ of an end.
const CUTS_FOR_A_POLE: usize = 6;
/// Down to this relative error, panels of half the order take fewer nodes.
const ROUGH: f64 = 3e-4;
/// The share of all axes together that goes equally to their cells, so that no small panel goes untested.
const BY_CELL: f64 = 0.2;
/// Other lines may need more terms than these few, so a panel keeps those down to this part of its allowed error.
const KEPT_TERMS: f64 = 0.1;
/// These are from the blind-spot tests. What a singular end leaves in its last panel is a spike that few points meet. So
/// once that panel is this narrow, it is cut until its error is this part of the line's mass.
const CLOSING_IN: f64 = 0.1;
const LEFT_AT_AN_END: f64 = 1e-14;
/// At a pole, a component has this share of each axis on the cells between two of these widths, which fall as the panels do.
const ON_SMALL_CELLS: f64 = 0.75;
const POLE_LEVELS: [f64; 6] = [7e-3, 4e-4, 1e-6, 2e-11, 6e-21, 3e-40];
/// Panels have closed in on a point inside an axis once one is this part of its distance wide. Those within the second
/// factor of the narrowest have that point.
const CLOSED_IN: f64 = 1e-4;
const AS_NARROW: f64 = 4.0;

#[derive(Clone)]
pub struct Piece {
    pub panel: Panel,
    pub order: usize,
    /// Once it has been read, a Legendre series for each line and result.
    series: Option<Arc<Vec<f64>>>,
}
stored!(Piece { panel: "panel", order: "order", series: "series" });

#[derive(Clone, Default)]
pub struct Mesh {
    pub axes: Vec<Vec<Piece>>,
    /// The pivots that the lines go through.
    lines: Vec<usize>,
    /// For each line and result, the root mean square error that it may have, as a part of its mass.
    tolerances: Vec<f64>,
    reading_order: usize,
    closes_faces: bool,
    has_pole: bool,
}
stored!(Mesh {
    axes: "axes",
    lines: "lines",
    tolerances: "tolerances",
    reading_order: "reading_order",
    closes_faces: "closes_faces",
    has_pole: "has_pole"
});

impl Piece {
    fn new(panel: Panel) -> Self {
        Self { panel, order: 2, series: None }
    }

    fn series(&self, fibre: usize, order: usize) -> &[f64] {
        self.series.as_ref().map_or(&[], |series| &series[fibre * order..][..order])
    }

    /// Its nodes, and the Jacobian at each.
    pub fn nodes(&self, order: usize, closes_faces: bool) -> impl Iterator<Item = (Coordinate, f64)> {
        self.panel.nodes(order, closes_faces).places.iter().copied().map(self.panel.locator())
    }
}

fn sizes(series: &[f64]) -> [f64; MOST_ORDER] {
    std::array::from_fn(|degree| series.get(degree).map_or(0.0, |&own| legendre::size(own, degree)))
}

/// A component on the `chosen` cells, if so many axes have any.
fn on_cells(chosen: Vec<Vec<bool>>, typical: &Component, least_axes: usize) -> Option<Component> {
    let of_axis = |(chosen, typical): (&Vec<bool>, &Vec<f64>)| {
        let each = ratio(ON_SMALL_CELLS, chosen.iter().filter(|&&is| is).count() as f64);
        let mass =
            |(&is_chosen, typical): (&bool, &f64)| (1.0 - ON_SMALL_CELLS) * typical + each * f64::from(is_chosen);
        let mut masses = Vec::from_iter(chosen.iter().zip(typical).map(mass));
        normalise(&mut masses);
        masses
    };
    let axes = chosen.iter().filter(|cells| cells.contains(&true)).count();
    (axes >= least_axes).then(|| chosen.iter().zip(typical).map(of_axis).collect())
}

/// For each cell, whether its panel is about a jump, a cusp or a pole inside the axis. That is where the residual is.
fn about_an_inner_point(panels: &[Panel]) -> Vec<bool> {
    let narrowness = |panel: &Panel| panel.width() / panel.far;
    let least = panels.iter().map(narrowness).fold(1.0, f64::min);
    panels.iter().flat_map(|panel| [least < CLOSED_IN && narrowness(panel) < AS_NARROW * least; CELLS]).collect()
}

impl Mesh {
    /// A pole at an edge or a corner is on none of the lines. So if there is any, panels close in on all ends from the start.
    pub fn new(axes: usize, closes_faces: bool, has_pole: bool) -> Self {
        let mut panels = vec![Panel::WHOLE];
        for _ in (0..CUTS_FOR_A_POLE).filter(|_| has_pole && axes > 1) {
            let cut = |own: Panel| own.split().filter(|_| own.near == 0.0).map_or(vec![own], Vec::from);
            panels = panels.into_iter().flat_map(cut).collect();
        }
        Self {
            axes: vec![panels.into_iter().map(Piece::new).collect(); axes],
            closes_faces,
            has_pole,
            ..Self::default()
        }
    }

    pub fn closes_faces(&self) -> bool {
        self.closes_faces
    }

    /// Has every panel read again, along other lines.
    pub fn begin(&mut self, lines: Vec<usize>, tolerances: Vec<f64>) {
        self.axes.iter_mut().flatten().for_each(|piece| piece.series = None);
        let is_rough = tolerances.iter().all(|&own| own > ROUGH);
        (self.lines, self.tolerances, self.reading_order) = (lines, tolerances, MOST_ORDER >> u32::from(is_rough));
    }

    /// The nodes of an axis.
    pub fn size(&self, axis: usize) -> usize {
        self.axes[axis].iter().map(|piece| piece.order).sum()
    }

    /// For each axis with panels to read, a block for each line.
    pub fn blocks(&self) -> Vec<Block> {
        let of_axis = |(axis, pieces): (usize, &Vec<Piece>)| {
            let unread = pieces.iter().filter(|piece| piece.series.is_none());
            let nodes = Vec::from_iter(
                unread.flat_map(|piece| piece.nodes(self.reading_order, self.closes_faces)).map(|own| own.0),
            );
            let lines = if nodes.is_empty() { &[][..] } else { &self.lines };
            lines.iter().map(move |&line| Block { lefts: vec![line], rights: vec![line], axis, nodes: nodes.clone() })
        };
        self.axes.iter().enumerate().flat_map(of_axis).collect()
    }

    /// Takes each block's results, and cuts the panels that fall short, as far as `room` evaluations can read them.
    pub fn refine(&mut self, pivots: &[Arc<Pivot>], values: &[Arc<Vec<Vec<f64>>>], room: u64) {
        let (mut values, mut failing) = (values.chunks(self.lines.len()), Vec::new());
        for axis in 0..self.axes.len() {
            if self.axes[axis].iter().any(|piece| piece.series.is_none()) {
                self.read(axis, values.next().unwrap_or_default());
            }
            let shortfalls = self.judge(axis, pivots).into_iter().enumerate();
            failing.extend(shortfalls.filter(|own| own.1 > 1.0).map(|(piece, shortfall)| (shortfall, axis, piece)));
        }
        failing.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut counts = Vec::from_iter(self.axes.iter().map(Vec::len));
        failing.retain(|&(_, axis, piece)| {
            let panel = self.axes[axis][piece].panel;
            let fits =
                counts[axis] < MOST_PANELS && panel.split().is_some() && panel.width() > Panel::ROOMY * panel.far;
            counts[axis] += usize::from(fits);
            fits
        });
        failing.truncate((room / (2 * self.reading_order * self.lines.len()) as u64) as usize);
        failing.sort_by_key(|own| std::cmp::Reverse(own.2));
        for (_, axis, piece) in failing {
            let halves = self.axes[axis][piece].panel.split().into_iter().flatten().map(Piece::new);
            self.axes[axis].splice(piece..=piece, halves);
        }
    }

    fn read(&mut self, axis: usize, lines: &[Arc<Vec<Vec<f64>>>]) {
        let (order, closes_faces) = (self.reading_order, self.closes_faces);
        for (index, piece) in self.axes[axis].iter_mut().filter(|piece| piece.series.is_none()).enumerate() {
            let (jacobians, mut series) =
                (Vec::from_iter(piece.nodes(order, closes_faces).map(|own| own.1)), Vec::new());
            for row in lines.iter().flat_map(|results| results.iter()) {
                let weighted = row[index * order..].iter().zip(&jacobians).map(|(f, own)| finite_or_zero(f * own));
                series.extend(&piece.panel.nodes(order, closes_faces).coefficients(weighted)[..order]);
            }
            piece.series = Some(series.into());
        }
    }

    /// Raises each panel's order to what the lines need, and returns how many times its allowed error it has.
    fn judge(&mut self, axis: usize, pivots: &[Arc<Pivot>]) -> Vec<f64> {
        let (order, axes, results) =
            (self.reading_order, self.axes.len() as f64, self.tolerances.len() / self.lines.len());
        let pieces = &mut self.axes[axis];
        let mut shortfalls = vec![0.0_f64; pieces.len()];
        for (fibre, tolerance) in self.tolerances.iter().enumerate() {
            let pivot = &pivots[self.lines[fibre / results]];
            let read = |piece: &Piece| {
                let (series, sizes) = (piece.series(fibre, order), sizes(piece.series(fibre, order)));
                // The nodes may all miss a peak that the line's own point is on.
                let miss = piece.panel.place_of(pivot.point[axis]).map_or(0.0, |place| {
                    let weighted = pivot.values[fibre % results] * piece.panel.locator()(place).1;
                    (weighted - legendre::series_at(series, place)).abs() / order as f64
                });
                (sizes, legendre::tail(&sizes[..order]).max(miss), sizes.into_iter().fold(miss, quadrature))
            };
            let readings = Vec::from_iter(pieces.iter().map(read));
            let whole: f64 = readings.iter().map(|own| own.2).sum();
            for ((piece, shortfall), (sizes, error, mass)) in pieces.iter_mut().zip(&mut shortfalls).zip(readings) {
                // An error counts by its variance, which is less the more points test it.
                let share = ratio(mass, whole) + BY_CELL / (axes * CELLS as f64);
                let allowed = tolerance * whole * (share / axes).sqrt();
                let is_closing_in = piece.panel.near == 0.0 && piece.panel.far < CLOSING_IN;
                let most = if is_closing_in { allowed.min(LEFT_AT_AN_END * whole) } else { allowed };
                *shortfall = shortfall.max(ratio(error, most));
                let needed = sizes.iter().rposition(|&size| size > KEPT_TERMS * allowed).map_or(0, |last| last + 2);
                piece.order = piece.order.max(needed.min(order));
            }
        }
        shortfalls
    }

    /// The mean shape of these of the lines' sizes.
    fn component(&self, lines: Range<usize>) -> Component {
        let (results, order) = (self.tolerances.len() / self.lines.len(), self.reading_order);
        let basis = Vec::from_iter(
            (0..=CELLS).map(|edge| Vec::from_iter(legendre::at(edge as f64 / CELLS as f64).take(order))),
        );
        let of_axis = |pieces: &Vec<Piece>| {
            let mut masses = vec![0.0; pieces.len() * CELLS];
            for fibre in lines.start * results..lines.end * results {
                let of_piece = |piece: &Piece| {
                    let at: [f64; CELLS + 1] = std::array::from_fn(|edge| {
                        crate::stats::triangle::dot(piece.series(fibre, order), &basis[edge]).abs()
                    });
                    std::array::from_fn::<f64, CELLS, _>(|cell| at[cell] + at[cell + 1])
                };
                let own = Vec::from_iter(pieces.iter().flat_map(of_piece));
                let whole: f64 = own.iter().sum();
                masses.iter_mut().zip(own).for_each(|(mass, own)| *mass += finite_or_zero(own / whole));
            }
            normalise(&mut masses);
            let floor = BY_CELL / (self.axes.len() * masses.len()) as f64;
            masses.iter_mut().for_each(|mass| *mass += floor);
            normalise(&mut masses);
            masses
        };
        self.axes.iter().map(of_axis).collect()
    }

    /// A surrogate of 0 with this mesh. Where there are several `summits`, the first lines are theirs, and each has a component.
    pub fn surrogate(&self, summits: usize) -> Surrogate {
        let mesh =
            Vec::from_iter(self.axes.iter().map(|pieces| Vec::from_iter(pieces.iter().map(|piece| piece.panel))));
        let mut components = match summits {
            ..2 => vec![self.component(0..self.lines.len())],
            _ => (0..summits).map(|line| self.component(line..line + 1)).collect(),
        };
        let following = components.len();
        // A polynomial errs most at the ends, and the integrand is hardest where small panels meet.
        let towards_ends = |cell: usize| 1.0 / ((cell as f64 + 0.5) * ((CELLS - cell) as f64 - 0.5));
        let by_panel = |panels: &Vec<Panel>| {
            let mut masses = Vec::from_iter((0..CELLS).map(towards_ends).cycle().take(panels.len() * CELLS));
            normalise(&mut masses);
            masses
        };
        let widths = uniform(&mesh);
        // A pole at an edge or a corner is where cells of like size meet.
        let of_level = |level: &[f64]| {
            let chosen = |widths: &Vec<f64>| widths.iter().map(|width| (level[1]..level[0]).contains(width)).collect();
            on_cells(widths.iter().map(chosen).collect(), &components[0], 2)
        };
        let inner = mesh.iter().map(|panels| about_an_inner_point(panels)).collect();
        let inner = on_cells(inner, &self.component(0..self.lines.len()), 1);
        let small = Vec::from_iter(POLE_LEVELS.windows(2).filter(|_| self.has_pole).filter_map(of_level).chain(inner));
        components.extend([widths, mesh.iter().map(by_panel).collect()].into_iter().chain(small));
        Surrogate { mesh, components, following, cores: Vec::new() }
    }
}
