//! A problem in the latent coordinates of its charts.

use super::chart::{Chart, Place, log_distance, normal_axis};
use super::frames::Frame;
use super::shape::Shape;
use crate::graph::{Builder, Expr, Graph, Id, Op};

impl Shape {
    /// One for each axis. Without `frames`, their scales are 1.
    pub fn charts(&self, frames: &[Frame]) -> Vec<Chart> {
        let chart = |axis: usize| {
            let usual = Frame { power: self.powers.get(axis).copied().unwrap_or(1), ..Frame::STANDARD };
            let frame = frames.get(axis).copied().unwrap_or(usual);
            match self.reaches[axis] {
                None => Chart::Probit,
                Some(reach) if reach.is_whole_line => Chart::Line(frame),
                Some(_) => Chart::HalfLine(frame),
            }
        };
        (0..self.reaches.len()).map(chart).collect()
    }

    /// The axes of the results' normal and lognormal variables.
    pub fn normal_axes(&self) -> Vec<usize> {
        let graph = &self.program.graph;
        let mut axes = Vec::from_iter(graph.schedule(&self.masses).into_iter().filter_map(|id| normal_axis(graph, id)));
        axes.sort_unstable();
        axes
    }

    /// `roots` of its graph, or of one that extends it, at these places. An infinite range loses its Jacobian, and a
    /// normal variable never goes through its probability.
    pub(super) fn substitute<'g>(
        &self,
        builder: &'g Builder,
        graph: &Graph,
        roots: &[Id],
        places: &[Place<'g>],
    ) -> Vec<Expr<'g>> {
        let mut replaced = rustc_hash::FxHashMap::default();
        for (reach, place) in self.reaches.iter().zip(places) {
            if let (Some(reach), &Place::Latent(y)) = (reach, place) {
                let offset = if reach.is_whole_line { y } else { y.clamp(-log_distance(y), log_distance(y)).exp() };
                replaced.extend([(reach.offset, offset), (reach.slope, builder.constant(1.0))]);
            }
        }
        let scaled = |y: Expr<'g>| y * 0.5_f64.sqrt();
        builder.copy(graph, roots, |id, node, _| match (node.op, normal_axis(graph, id).map(|axis| places[axis])) {
            (_, Some(Place::Latent(y))) => Some(y),
            (Op::Input(axis), _) => Some(match places[axis as usize] {
                Place::Cube(unit) => unit.value,
                Place::Latent(y) => 0.5 * (-scaled(y)).map(Op::Erfc),
            }),
            (Op::Complement(axis), _) => Some(match places[axis as usize] {
                Place::Cube(unit) => unit.complement,
                Place::Latent(y) => 0.5 * scaled(y).map(Op::Erfc),
            }),
            _ => replaced.get(&id).copied(),
        })
    }
}
