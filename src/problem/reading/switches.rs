//! The places where a formula's results jump or have a kink.

use rustc_hash::FxHashSet;

use crate::graph::margin::{margin_of, sides};
use crate::graph::{Bounder, Builder, Id, Op, Program};
use crate::problem::chart::{Chart, Place};
use crate::problem::shape::Shape;
use crate::problem::terms::Switches;

/// Each has a gradient worked out, and few formulas that are worth cutting have more.
const MOST: usize = 8;

impl Switches {
    pub fn of(shape: &Shape) -> Self {
        let (graph, results) = (&shape.program.graph, &shape.masses[..shape.results]);
        let variables = FxHashSet::from_iter(shape.variables.iter().map(|own| own.1));
        let mut order = graph.schedule_down_to(results, |id| variables.contains(&id));
        order.retain(|id| graph.nodes[*id].varies && graph.nodes[*id].open.is_empty() && !variables.contains(id));
        order.reverse();
        order.sort_by_key(|&id| !graph.nodes[id].op.jumps());
        let mut known = FxHashSet::default();
        order.retain(|&id| sides(graph, id).is_some_and(|own| known.len() < MOST && known.insert(own)));
        // An equality holds on no volume, or else only passes on other jumps.
        let is_other_jump = |id: Id| {
            let node = &graph.nodes[id];
            node.varies
                && node.op.jumps()
                && node.op != Op::Equal
                && sides(graph, id).is_none_or(|own| !known.contains(&own))
        };
        let comparisons = order.iter().filter(|&&id| graph.nodes[id].op.jumps()).count();
        let has_every_jump = !graph.schedule(results).into_iter().any(is_other_jump);

        let cube = &Builder::extending(graph);
        let margins = Vec::from_iter(order.into_iter().filter_map(|id| Some(margin_of(cube.node(id))?.id)));
        let (builder, graph) = (&Builder::default(), cube.graph().clone());
        let places = Vec::from_iter((0..shape.program.inputs).map(|axis| Place::Latent(builder.input(axis))));
        let outputs = shape.substitute(builder, &graph, &[&margins[..], &results[..1]].concat(), &places);
        Self {
            program: Program::new(builder, places.len(), &outputs, None),
            graph,
            margins,
            comparisons,
            has_every_jump,
        }
    }

    pub fn count(&self) -> usize {
        self.margins.len()
    }

    /// Whether intervals prove that a margin only rises, or only falls, along every line of this direction.
    pub fn is_monotone(&self, index: usize, direction: &[f64], charts: &[Chart], params: &[f64]) -> bool {
        let builder = &Builder::default();
        let margin = builder.compose(&self.program.graph, &[self.program.outputs[index]], &[])[0];
        let seeds = Vec::from_iter(
            direction.iter().enumerate().map(|(axis, &own)| (builder.input(axis), builder.constant(own))),
        );
        let (slope, everywhere) = (margin.tangent(&seeds).id, Vec::from_iter(charts.iter().map(|chart| chart.range())));
        Bounder::new(&builder.graph(), &[slope], params).over(&everywhere)[slope].keeps_its_sign()
    }
}
