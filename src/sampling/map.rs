//! The VEGAS map: on each axis, equal steps of y go to bins of unequal width in x.
//!
//! A place in a bin counts from the bin's outer edge, the one that is towards the nearer end of y.

use serde::{Deserialize, Serialize};

use super::Coordinate;

/// Stands for the distance 0 from 1, where the sign must survive: about the least normal f32.
const JUST_BELOW_ZERO: f64 = -1e-37;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Map {
    /// Per axis, rising from 0 to 1. Every axis has the same power of two of bins.
    pub edges: Vec<Vec<Coordinate>>,
}

/// A word's top `bits` count bins from `first_bin`; the rest, as a unit coordinate times `scale` plus `shift`, is how
/// far y is into the bin. In the upper half of the bins, that rest is inverted first.
///
/// A bin found from a rounded coordinate would sometimes be the next one, which is a bias.
#[derive(Debug, Clone, Copy)]
pub struct Window {
    pub first_bin: u32,
    pub bits: u32,
    pub scale: f64,
    pub shift: f64,
}

impl Map {
    pub fn identity(axes: usize, bins: usize) -> Self {
        Self { edges: vec![(0..=bins).map(|edge| Coordinate::new(edge as f64 / bins as f64)).collect(); axes] }
    }

    /// From stretches of each axis, which may overlap, each with a mass that it spreads evenly.
    pub fn from_masses(stretches: impl Iterator<Item = Vec<([Coordinate; 2], f64)>>, bins: usize) -> Self {
        let of_axis = |stretches: Vec<([Coordinate; 2], f64)>| {
            let mut edges = Vec::from_iter(stretches.iter().flat_map(|own| own.0));
            edges.sort_unstable();
            edges.dedup();
            let mut masses = vec![0.0; edges.len() - 1];
            for ([low, high], mass) in stretches {
                for gap in (edges.partition_point(|&edge| edge < low)..).take_while(|&gap| edges[gap] < high) {
                    masses[gap] += mass * ((edges[gap + 1] - edges[gap]) / (high - low));
                }
            }
            let mut edges = equal_mass_edges(&edges, &masses, bins);
            snap_to_f32(&mut edges);
            edges
        };
        Self { edges: stretches.map(of_axis).collect() }
    }

    /// The least width of a bin, over the mean.
    pub fn narrowest(&self) -> f64 {
        let widths = self.edges.iter().flat_map(|edges| edges.windows(2).map(|pair| pair[1] - pair[0]));
        widths.fold(1.0, f64::min) * self.bins() as f64
    }

    pub fn bins(&self) -> usize {
        self.edges[0].len() - 1
    }

    /// x, and dx/dy.
    pub fn apply(&self, axis: usize, y: Coordinate) -> (Coordinate, f64) {
        let (edges, bins) = (&self.edges[axis], self.bins());
        let place = y.distance() * bins as f64;
        let passed = place as usize;
        let [outer, inner] = [passed, passed + 1].map(|edge| edges[if y.is_upper() { bins - edge } else { edge }]);
        (outer + place.fract() * (inner - outer), (inner - outer).abs() * bins as f64)
    }

    /// The product of dx/dy over the axes from `first` on, at these values of x.
    pub fn jacobian_at(&self, first: usize, point: &[Coordinate]) -> f64 {
        let slope = |(edges, &x): (&Vec<Coordinate>, &Coordinate)| {
            let bin = edges.partition_point(|&edge| edge <= x).clamp(1, self.bins());
            (edges[bin] - edges[bin - 1]) * self.bins() as f64
        };
        self.edges[first..].iter().zip(point).map(slope).product()
    }

    /// How a word finds its place in a cell's `[low, width]`, which must be an aligned power of two.
    pub fn window(&self, [low, width]: [f64; 2]) -> Window {
        let bins = self.bins() as f64;
        let (bits, scale) = (((width * bins) as u32).max(1).ilog2(), (width * bins).min(1.0));
        let outside = low.min(1.0 - low - width) * bins;
        let shift = outside.fract() + scale * f64::from((1 << bits) - 1) * super::open_unit(0);
        Window { first_bin: (low * bins) as u32, bits, scale: scale / bins, shift: shift / bins }
    }

    /// Each bin's outer edge and its slope inwards from there, axis after axis. An edge above ½ is written less 1, so a
    /// point comes out as its distance from 0, or as minus its distance from 1.
    pub fn table(&self) -> Vec<[f64; 2]> {
        let signed = |edge: Coordinate| match edge.is_upper() {
            true => (-edge.distance()).min(JUST_BELOW_ZERO),
            false => edge.distance(),
        };
        let mut table = Vec::with_capacity(self.edges.len() * self.bins());
        let (middle, bins) = (self.bins() / 2, self.bins() as f64);
        for edges in &self.edges {
            table.extend(edges[..=middle].windows(2).map(|pair| [signed(pair[0]), bins * (pair[1] - pair[0])]));
            table.extend(edges[middle..].windows(2).map(|pair| [signed(pair[1]), bins * (pair[0] - pair[1])]));
        }
        table
    }
}

/// The edges of `bins` bins of equal mass, where each old bin spreads its mass evenly.
pub fn equal_mass_edges(old_edges: &[Coordinate], masses: &[f64], bins: usize) -> Vec<Coordinate> {
    let step = masses.iter().sum::<f64>() / bins as f64;
    let mut edges = Vec::with_capacity(bins + 1);
    edges.push(Coordinate::ZERO);
    let (mut old, mut before) = (0, 0.0);
    for edge in 1..bins {
        let wanted = step * edge as f64;
        while old + 1 < masses.len() && before + masses[old] < wanted {
            before += masses[old];
            old += 1;
        }
        let part = ((wanted - before) / masses[old]).clamp(0.0, 1.0);
        edges.push((old_edges[old] + part * (old_edges[old + 1] - old_edges[old])).min(old_edges[old + 1]));
    }
    edges.push(Coordinate::ONE);
    edges
}

/// Rounds edges to f32 where the bins can afford it, so that both precisions see the very same widths.
pub fn snap_to_f32(edges: &mut [Coordinate]) {
    for k in 1..edges.len() - 1 {
        let rounded = edges[k].single();
        if 8.0 * (rounded - edges[k]).abs() < (edges[k] - edges[k - 1]).min(edges[k + 1] - edges[k]) {
            edges[k] = rounded;
        }
    }
}
