//! The forms of a problem in which nothing overflows or underflows: to run, and to look at.

use std::sync::Arc;

use super::shape::Shape;
use crate::graph::{Builder, Expr, Id, Op, Program, factored, log_sizes, widen};

/// A longer formula's wide form would take seconds to build, so it is built only once a value is not finite.
const MOST_NODES: usize = 20_000;

fn widened(program: &Program) -> Arc<Program> {
    let builder = &Builder::extending(&program.graph);
    let roots = widen(builder, &Vec::from_iter(program.roots().into_iter().map(|id| builder.node(id))));
    program.with_roots(builder, program.inputs, &roots).into()
}

impl Shape {
    /// The same with its programs widened. Their nodes keep their places.
    pub fn wide(self: &Arc<Self>) -> Arc<Self> {
        let build = || Self {
            program: widened(&self.program),
            uncontrolled: self.uncontrolled.as_deref().map(widened),
            unproposed: self.unproposed.as_deref().map(widened),
            pointwise: self.pointwise.as_deref().map(widened),
            is_wide: true,
            relatives: Arc::default(),
            ..Self::clone(self)
        };
        if self.is_wide { self.clone() } else { self.relatives.wide.get_or_init(|| Arc::new(build())).clone() }
    }

    /// What is integrated, and the logarithm of any weight.
    fn roots(&self) -> Vec<Id> {
        self.masses.iter().copied().chain(self.log_weight).collect()
    }

    /// Whether `logs` can see past the range of f64.
    pub fn has_wide_logs(&self) -> bool {
        self.program.external.is_none() && self.program.graph.nodes.len() <= MOST_NODES
    }

    /// The logarithm of the size of each thing that is integrated, given copies of `roots`.
    fn logs_of<'g>(&self, builder: &'g Builder, roots: &[Expr<'g>], is_wide: bool) -> Vec<Expr<'g>> {
        let (masses, log_weight) = roots.split_at(self.masses.len());
        let (logs, log_weight) = match is_wide {
            true => (log_sizes(builder, masses), widen(builder, log_weight)),
            false if self.program.external.is_some() => {
                (factored(builder, masses).into_iter().map(|own| own.log_size()).collect(), log_weight.to_vec())
            }
            false => (masses.iter().map(|mass| mass.abs().log()).collect(), log_weight.to_vec()),
        };
        logs.into_iter().map(|log| log + builder.sum(log_weight.iter().copied())).collect()
    }

    /// On the cube: those logarithms as they really are, and then as the plain formula has them.
    pub fn logs(&self) -> Arc<Program> {
        self.program.derived(("logs", 0), || {
            let builder = &Builder::default();
            let roots = builder.compose(&self.program.graph, &self.roots(), &[]);
            let outputs = [true, false].map(|is_wide| self.logs_of(builder, &roots, is_wide)).concat();
            Program::new(builder, self.program.inputs, &outputs, None)
        })
    }

    /// Those logarithms, where the input for an infinite range is its `Reach` and has no Jacobian.
    pub fn logs_by_reach(&self) -> Arc<Program> {
        self.program.derived(("logs", 1), || {
            let builder = &Builder::default();
            let mut replaced = vec![None; self.program.graph.nodes.len()];
            for (axis, reach) in self.reaches.iter().enumerate().filter_map(|(axis, own)| Some((axis, (*own)?))) {
                (replaced[reach.offset], replaced[reach.slope]) =
                    (Some(builder.input(axis)), Some(builder.constant(1.0)));
            }
            let roots = builder.copy(&self.program.graph, &self.roots(), |id, node, _| match node.op {
                Op::Complement(axis) => Some(1.0 - builder.input(axis as usize)),
                _ => replaced[id],
            });
            let mut outputs = self.logs_of(builder, &roots, self.has_wide_logs());
            // A weight that is a formula is enough to go by.
            let graph = &self.program.graph;
            let is_called = |weight: Id| graph.schedule(&[weight]).into_iter().any(|id| graph.nodes[id].op == Op::Call);
            let external = self.program.external.clone().filter(|_| self.log_weight.is_none_or(is_called));
            outputs.truncate(if self.program.external.is_some() && external.is_none() { 1 } else { usize::MAX });
            Program::new(builder, self.program.inputs, &outputs, external)
        })
    }

    /// The nodes that have overflowed or underflowed, where all have these values.
    pub fn out_of_range(&self, values: &[f64]) -> Vec<Id> {
        let graph = &self.program.graph;
        let has_left = |&id: &Id| {
            let node = &graph.nodes[id];
            let args = [0, 1, 2].map(|k| node.args.get(k).map_or(0.0, |&arg| values[arg]));
            // A node within a loop has no one value, so a loop that is not finite is itself suspected.
            let is_lost_loop = matches!(node.op, Op::Fold(..)) && !values[id].is_finite();
            node.open.is_empty() && (is_lost_loop || node.op.leaves_range(&args[..node.args.len().min(3)], values[id]))
        };
        let mut strays = Vec::from_iter((0..values.len()).filter(|&id| !values[id].is_normal()).filter(has_left));
        if !strays.is_empty() {
            strays = graph.schedule(&self.roots()).into_iter().filter(|id| strays.binary_search(id).is_ok()).collect();
        }
        strays
    }
}
