//! The places where a formula's results jump or have a kink.

use rustc_hash::FxHashSet;

use crate::graph::margin::{margin_of, sides};
use crate::graph::{Bounder, Builder, Expr, Id, Op, Program};
use crate::problem::chart::{Chart, Place};
use crate::problem::shape::Shape;
use crate::problem::terms::Switches;

/// Each has a gradient worked out, and few formulas that are worth cutting have more.
const MOST: usize = 8;

/// A switch's margin; or for a band, such as `abs(a) < b`, one for each wall, which may be too near for a scan to part.
fn walls(node: Expr<'_>) -> Vec<Expr<'_>> {
    let is_size = |&place: &usize| node.op().jumps() && node.arg(place).op() == Op::Abs && node.arg(place).varies();
    match (0..2).find(is_size).map(|place| (node.arg(place).arg(0), node.arg(1 - place))) {
        Some((inner, bound)) => vec![inner - bound, inner + bound],
        None => Vec::from_iter(margin_of(node)),
    }
}

impl Switches {
    pub fn of(shape: &Shape) -> Self {
        let (graph, results) = (&shape.program.graph, &shape.masses[..shape.results]);
        let variables = FxHashSet::from_iter(shape.variables.iter().map(|own| own.1));
        let mut order = graph.schedule_down_to(results, |id| variables.contains(&id));
        // A size that is only compared leaves no kink.
        let passed_on =
            order.iter().map(|&id| &graph.nodes[id]).filter(|node| !matches!(node.op, Op::Less | Op::LessEqual));
        let passed_on = FxHashSet::from_iter(passed_on.flat_map(|node| &node.args).chain(results).copied());
        order.retain(|id| graph.nodes[*id].op != Op::Abs || passed_on.contains(id));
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
        let has_every_jump = !graph.schedule(results).into_iter().any(is_other_jump);

        let cube = &Builder::extending(graph);
        let jumps = order.iter().filter(|&&id| graph.nodes[id].op.jumps());
        let comparisons = jumps.map(|&id| walls(cube.node(id)).len()).sum();
        let margins = Vec::from_iter(order.into_iter().flat_map(|id| walls(cube.node(id))).map(|own| own.id));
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
