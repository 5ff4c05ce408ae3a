//! The tensor train on its mesh, and the mixture from which the points that test it are drawn.

use std::ops::Range;
use std::sync::Arc;

use crate::explore::Rows;
use crate::method::context::Context;
use crate::method::witness::map_of;
use crate::record::stored;
use crate::rules::{Core, Panel, Spots};
use crate::sampling::{Coordinate, Map, open_unit, sobol};
use crate::stats::finite_or_zero;

/// A density is constant on each of so many equal steps of a panel's own coordinate.
pub const CELLS: usize = 8;

/// A product of densities: for each axis, the masses of its cells.
pub type Component = Vec<Vec<f64>>;

#[derive(Clone, Default)]
pub struct Surrogate {
    /// Each axis's panels, from 0 up.
    pub mesh: Vec<Vec<Panel>>,
    /// They have equal shares. The first so many follow the integrand, and the others look elsewhere.
    pub components: Vec<Component>,
    pub following: usize,
    /// The last one has a column for each result. Without any, the surrogate is 0.
    pub cores: Vec<Arc<Core>>,
}
stored!(Surrogate { mesh: "mesh", components: "components", following: "following", cores: "cores" });

/// Random points, the mixture's density at each, and the surrogate's results there.
pub struct Draw {
    pub points: Rows<Coordinate>,
    pub densities: Vec<f64>,
    pub expected: Rows,
}

impl Draw {
    /// A result at each point, and what the surrogate leaves of it, both over the density. A bad value counts as 0.
    pub fn weigh<'a>(
        &'a self,
        values: &'a [f64],
        expected: Option<&'a Vec<f64>>,
        points: Range<usize>,
    ) -> impl Iterator<Item = f64> + Clone + 'a {
        points.map(move |index| {
            finite_or_zero(
                (finite_or_zero(values[index]) - expected.map_or(0.0, |row| row[index])) / self.densities[index],
            )
        })
    }
}

pub fn cell_ends(panel: Panel) -> impl Iterator<Item = [Coordinate; 2]> {
    let (locate, [low, high]) = (panel.locator(), panel.ends());
    let edge = move |step: usize| match step {
        0 | CELLS => [low, high][usize::from((step == 0) == panel.is_upper)],
        _ => locate(step as f64 / CELLS as f64).0,
    };
    (0..CELLS).map(move |cell| [edge(cell).min(edge(cell + 1)), edge(cell).max(edge(cell + 1))])
}

pub fn uniform(mesh: &[Vec<Panel>]) -> Component {
    mesh.iter()
        .map(|panels| panels.iter().flat_map(|&own| cell_ends(own)).map(|[low, high]| high - low).collect())
        .collect()
}

impl Surrogate {
    /// About its multiplications for one point.
    pub fn work(&self) -> f64 {
        self.cores.iter().map(|core| core.series.iter().map(Vec::len).max().unwrap_or(0) as f64).sum()
    }

    pub fn zero(axes: usize) -> Self {
        let mesh = vec![vec![Panel::WHOLE]; axes];
        Self { components: vec![uniform(&mesh)], mesh, following: 1, cores: Vec::new() }
    }

    pub fn integrals(&self, results: usize) -> Vec<f64> {
        match self.cores.is_empty() {
            true => vec![0.0; results],
            false => self.cores.iter().fold(vec![1.0], |vector, core| core.integrate(&vector)),
        }
    }

    /// The panel that has a coordinate, the place in that, and the inverse of the Jacobian there.
    fn locate(&self, axis: usize, u: Coordinate) -> (usize, f64, f64) {
        let panels = &self.mesh[axis];
        let index = panels.partition_point(|panel| panel.ends()[1] < u).min(panels.len() - 1);
        let place = panels[index].place_of(u).unwrap_or(0.5);
        (index, place, 1.0 / panels[index].locator()(place).1)
    }

    /// For each axis in turn, each component's density there.
    pub fn factors_at<'a>(&'a self, point: &'a [Coordinate]) -> impl Iterator<Item = impl Iterator<Item = f64>> + 'a {
        point.iter().enumerate().map(|(axis, &u)| {
            let (panel, place, scale) = self.locate(axis, u);
            let cell = panel * CELLS + ((place * CELLS as f64) as usize).min(CELLS - 1);
            self.components.iter().map(move |component| component[axis][cell] * CELLS as f64 * scale)
        })
    }

    pub fn density_at(&self, point: &[Coordinate]) -> f64 {
        let mut products = vec![1.0; self.components.len()];
        self.factors_at(point).for_each(|factors| products.iter_mut().zip(factors).for_each(|(all, own)| *all *= own));
        products.iter().sum::<f64>() / products.len() as f64
    }

    /// A row for each result, or none for a surrogate of 0.
    pub fn at(&self, points: &[Vec<Coordinate>]) -> Rows {
        let step = |vectors: Rows, (axis, core): (usize, &Arc<Core>)| {
            let mut spots = Spots::default();
            for (panel, place, scale) in points[axis].iter().map(|&u| self.locate(axis, u)) {
                spots.panels.push(panel as u32);
                spots.places.push(place);
                spots.scales.push(scale);
            }
            core.apply(&spots, &vectors)
        };
        self.cores.iter().enumerate().fold(self.unit_vectors(points[0].len()), step)
    }

    /// Takes itself from each result's values at these points.
    pub fn subtract(&self, points: &[Vec<Coordinate>], values: &mut [Vec<f64>]) {
        for (row, expected) in values.iter_mut().zip(self.at(points)) {
            row.iter_mut().zip(expected).for_each(|(value, expected)| *value -= expected);
        }
    }

    fn unit_vectors(&self, count: usize) -> Rows {
        self.cores.first().map(|_| vec![1.0; count]).into_iter().collect()
    }

    /// So many replicates, each with `length` Sobol points of every component in turn. That is a power of two.
    pub fn draw(&self, context: &mut Context, replicates: usize, length: usize) -> Draw {
        let streams = Vec::from_iter((0..replicates * self.components.len()).map(|_| context.fresh_stream()));
        let count = streams.len() * length;
        let (mut points, mut vectors) = (Vec::new(), self.unit_vectors(count));
        let (mut products, mut words) = (vec![vec![1.0; count]; self.components.len()], Vec::with_capacity(count));
        let mut spots = Spots { panels: vec![0; count], places: vec![0.0; count], scales: vec![0.0; count] };
        for (axis, panels) in self.mesh.iter().enumerate() {
            words.clear();
            streams.iter().for_each(|&stream| sobol::extend(&mut words, stream, axis, length));
            let mut cells = vec![0; count];
            for (index, component) in self.components.iter().enumerate() {
                let quantiles = Quantiles::of(&component[axis]);
                let blocks = words.chunks(length).zip(cells.chunks_mut(length)).zip(spots.places.chunks_mut(length));
                for ((words, cells), places) in blocks.skip(index).step_by(self.components.len()) {
                    words
                        .iter()
                        .zip(cells)
                        .zip(places)
                        .for_each(|((&word, cell), place)| (*cell, *place) = quantiles.at(word));
                }
            }
            spots.panels.splice(.., cells.iter().map(|cell| cell / CELLS as u32));
            let row = place_on(panels, &mut spots);
            for (products, component) in products.iter_mut().zip(&self.components) {
                for ((product, &cell), scale) in products.iter_mut().zip(&cells).zip(&spots.scales) {
                    *product *= component[axis][cell as usize] * CELLS as f64 * scale;
                }
            }
            if let Some(core) = self.cores.get(axis) {
                vectors = core.apply(&spots, &vectors);
            }
            points.push(row);
        }
        let mut densities = vec![0.0; count];
        for row in &products {
            densities.iter_mut().zip(row).for_each(|(all, own)| *all += own * (1.0 / products.len() as f64));
        }
        Draw { points, densities, expected: vectors }
    }

    /// A VEGAS map with the marginals of the components that follow the integrand.
    pub fn map(&self) -> Arc<Map> {
        map_of(self.mesh.len(), |axis| {
            let mass = |cell: usize| self.components[..self.following].iter().map(|own| own[axis][cell]).sum::<f64>();
            let cells = self.mesh[axis].iter().flat_map(|&panel| cell_ends(panel)).enumerate();
            cells.map(|(cell, ends)| (ends, mass(cell) / self.following as f64)).collect()
        })
    }
}

/// The points at these panels and places, whose scales it fills in.
fn place_on(panels: &[Panel], spots: &mut Spots) -> Vec<Coordinate> {
    let inverse_widths = Vec::from_iter(panels.iter().map(|panel| 1.0 / panel.width()));
    spots.scales.splice(.., spots.panels.iter().map(|&panel| inverse_widths[panel as usize]));
    let linear = |(&panel, place): (&u32, &f64)| {
        let own = panels[panel as usize];
        Coordinate::from_end(own.near + place * own.width(), own.is_upper)
    };
    let mut row = Vec::from_iter(spots.panels.iter().zip(&spots.places).map(linear));
    if panels.iter().any(|panel| panel.is_logarithmic()) {
        let locators = Vec::from_iter(panels.iter().map(|panel| panel.is_logarithmic().then(|| panel.locator())));
        for (point, &panel) in spots.panels.iter().enumerate() {
            if let Some((u, jacobian)) = locators[panel as usize].map(|locate| locate(spots.places[point])) {
                (row[point], spots.scales[point]) = (u, 1.0 / jacobian);
            }
        }
    }
    row
}

/// Inverts a distribution over cells, from a guide table (Chen and Asau).
struct Quantiles {
    /// The last word of each cell, and the line from its words to their places in its panel.
    lasts: Vec<u32>,
    lines: Vec<[f64; 2]>,
    guide: [u32; 256],
}

impl Quantiles {
    fn of(masses: &[f64]) -> Self {
        let (mut lasts, mut lines, mut below) = (Vec::new(), Vec::new(), 0.0);
        for (cell, mass) in masses.iter().enumerate() {
            let slope = 1.0 / (mass * CELLS as f64);
            lines.push([
                (cell % CELLS) as f64 / CELLS as f64 + (open_unit(0) - below) * slope,
                2.0 * open_unit(0) * slope,
            ]);
            below += mass;
            lasts.push(if cell + 1 == masses.len() { u32::MAX } else { (below / (2.0 * open_unit(0)) - 0.5) as u32 });
        }
        let mut cell = 0;
        let guide = std::array::from_fn(|step| {
            cell += lasts[cell..].iter().take_while(|&&last| last < (step as u32) << 24).count();
            cell as u32
        });
        Self { lasts, lines, guide }
    }

    /// The cell, and the place in its panel.
    #[inline]
    fn at(&self, word: u32) -> (u32, f64) {
        let mut cell = self.guide[(word >> 24) as usize] as usize;
        // Mostly there is at most one step to take, and a branch on it would be a guess.
        cell += usize::from(self.lasts[cell] < word);
        while self.lasts[cell] < word {
            cell += 1;
        }
        let [origin, slope] = self.lines[cell];
        (cell as u32, (origin + slope * f64::from(word)).clamp(f64::EPSILON, 1.0 - f64::EPSILON))
    }
}
