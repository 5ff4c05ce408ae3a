//! The VEGAS map: on each axis, equal steps of y go to bins of unequal width in x.

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Map {
    /// Per axis, rising from 0 to 1. Every axis has the same power of two of bins.
    pub edges: Vec<Vec<f64>>,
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

    /// Each bin's left edge and width, axis after axis.
    pub fn table(&self) -> impl Iterator<Item = [f64; 2]> {
        self.edges.iter().flat_map(|edges| edges.windows(2).map(|pair| [pair[0], pair[1] - pair[0]]))
    }
}

/// The edges of `bins` bins of equal mass, where each old bin spreads its mass evenly.
pub fn equal_mass_edges(old_edges: &[f64], masses: &[f64], bins: usize) -> Vec<f64> {
    let step = masses.iter().sum::<f64>() / bins as f64;
    let mut edges = vec![0.0];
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
