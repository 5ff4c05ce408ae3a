//! The VEGAS map: on each axis, equal steps of y go to bins of unequal width in x.

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Map {
    /// Per axis, rising from 0 to 1. Every axis has the same power of two of bins.
    pub edges: Vec<Vec<f64>>,
}

/// A word's top `bits` count bins from `first_bin`; the rest, as a unit coordinate times `scale` plus `shift`, is the
/// place in the bin. A bin found from a rounded coordinate would sometimes be the next one, which is a bias.
#[derive(Debug, Clone, Copy)]
pub struct Window {
    pub first_bin: u32,
    pub bits: u32,
    pub scale: f64,
    pub shift: f64,
}

impl Map {
    pub fn identity(axes: usize, bins: usize) -> Self {
        Self { edges: vec![(0..=bins).map(|edge| edge as f64 / bins as f64).collect(); axes] }
    }

    pub fn bins(&self) -> usize {
        self.edges[0].len() - 1
    }

    /// x, and dx/dy.
    pub fn apply(&self, axis: usize, y: f64) -> (f64, f64) {
        let bins = self.bins();
        let bin = ((y * bins as f64) as usize).min(bins - 1);
        let (left, width) = (self.edges[axis][bin], self.edges[axis][bin + 1] - self.edges[axis][bin]);
        (left + (y * bins as f64 - bin as f64) * width, width * bins as f64)
    }

    /// The product of dx/dy over the axes from `first` on, at these values of x.
    pub fn jacobian_at(&self, first: usize, point: &[f64]) -> f64 {
        let slope = |(edges, &x): (&Vec<f64>, &f64)| {
            let bin = edges.partition_point(|&edge| edge <= x).clamp(1, self.bins());
            (edges[bin] - edges[bin - 1]) * self.bins() as f64
        };
        self.edges[first..].iter().zip(point).map(slope).product()
    }

    /// How a word finds its place in a cell's `[low, width]`, which must be an aligned power of two.
    pub fn window(&self, [low, width]: [f64; 2]) -> Window {
        let (start, span) = (low * self.bins() as f64, width * self.bins() as f64);
        let (bits, scale) = ((span as u32).max(1).ilog2(), span.min(1.0));
        let first_bin = start as u32;
        Window {
            first_bin,
            bits,
            scale,
            shift: start - f64::from(first_bin) + scale * f64::from((1 << bits) - 1) * super::open_unit(0),
        }
    }

    /// Each bin's left edge and width, axis after axis.
    pub fn table(&self) -> Vec<[f64; 2]> {
        let mut table = Vec::with_capacity(self.edges.len() * self.bins());
        for edges in &self.edges {
            table.extend(edges.windows(2).map(|pair| [pair[0], pair[1] - pair[0]]));
        }
        table
    }
}

/// The edges of `bins` bins of equal mass, where each old bin spreads its mass evenly.
pub fn equal_mass_edges(old_edges: &[f64], masses: &[f64], bins: usize) -> Vec<f64> {
    let step = masses.iter().sum::<f64>() / bins as f64;
    let mut edges = Vec::with_capacity(bins + 1);
    edges.push(0.0);
    let (mut old, mut before) = (0, 0.0);
    for edge in 1..bins {
        let wanted = step * edge as f64;
        while old + 1 < masses.len() && before + masses[old] < wanted {
            before += masses[old];
            old += 1;
        }
        let part = ((wanted - before) / masses[old]).clamp(0.0, 1.0);
        edges.push(old_edges[old] + part * (old_edges[old + 1] - old_edges[old]));
    }
    edges.push(1.0);
    edges
}

/// Rounds edges to f32 where the bins can afford it, so that both precisions see the very same widths.
pub fn snap_to_f32(edges: &mut [f64]) {
    for k in 1..edges.len() - 1 {
        let rounded = f64::from(edges[k] as f32);
        if 8.0 * (rounded - edges[k]).abs() < (edges[k] - edges[k - 1]).min(edges[k + 1] - edges[k]) {
            edges[k] = rounded;
        }
    }
}
