//! A formula's terms as programs: all of them on the cube, and each by itself in latent coordinates.

use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::reader::{MOST_PARTS, Part, Reader};
use crate::graph::{Builder, Expr, External, Graph, Id, Op, Program};
use crate::problem::chart::Place;
use crate::problem::rewrite::unguarded;
use crate::problem::shape::Shape;
use crate::problem::terms::{Term, Terms};

/// Margins times axes: the gradients that one term's program may have. With more, it has their smallest alone.
const MOST_SLOPES: usize = 1 << 14;

fn if_called(external: &Option<External>, graph: &Graph, roots: &[Expr]) -> Option<External> {
    let order = || graph.schedule(&Vec::from_iter(roots.iter().map(|root| root.id)));
    external.clone().filter(|_| order().into_iter().any(|id| graph.nodes[id].op == Op::Call))
}

/// The peaks and regions under `roots` that none of these parts accounts for.
fn nested<'g>(reader: &mut Reader<'g>, roots: &[Expr<'g>], leaves: &FxHashSet<Id>, parts: &[Part]) -> Vec<Part<'g>> {
    let (builder, read) = (roots[0].builder, FxHashSet::from_iter(parts.iter().flat_map(|part| &part.read)));
    let roots = Vec::from_iter(roots.iter().map(|&root| unguarded(root).id));
    let order = builder.graph().schedule_down_to(&roots, |id| leaves.contains(&id));
    let mut found = Vec::new();
    for node in order.into_iter().filter(|id| !read.contains(id) && !leaves.contains(id)).map(|id| builder.node(id)) {
        match node.op() {
            _ if !node.varies() || !node.open().is_empty() || found.len() > MOST_PARTS => {}
            Op::Exp if reader.traits(node.arg(0)).degree > 1 => found.push(Part::of(node.arg(0))),
            Op::Less | Op::LessEqual => {
                found.extend([true, false].into_iter().flat_map(|holds| reader.truth(node, holds).to_vec()))
            }
            _ => {}
        }
    }
    found.truncate(MOST_PARTS);
    found
}

impl Terms {
    pub fn of(shape: &Shape) -> Self {
        let builder = &Builder::extending(&shape.program.graph);
        let reaches = shape.reaches.iter().flatten().flat_map(|reach| [reach.offset, reach.slope]);
        let leaves = FxHashSet::from_iter(shape.variables.iter().map(|own| own.1).chain(reaches));
        let mut reader = Reader::new(builder, leaves.clone());
        let roots = shape.log_weight.map_or(shape.masses[..shape.values].to_vec(), |log| vec![log]);
        let roots = Vec::from_iter(roots.into_iter().map(|id| builder.node(id)));
        let (mut parts, mut results, mut known) = (Vec::new(), Vec::new(), FxHashSet::default());
        for (result, &root) in roots.iter().enumerate() {
            let own = if shape.log_weight.is_some() { reader.exponent(root) } else { reader.size(root) };
            let key = |part: &Part| Vec::from_iter(part.margins.iter().chain([&part.log]).map(|own| own.id));
            parts.extend(own.iter().filter(|part| known.insert(key(part))).cloned());
            results.resize(parts.len(), result);
        }
        parts.truncate(MOST_PARTS);
        let inner = nested(&mut reader, &roots, &leaves, &parts);
        let is_intricate = |reader: &mut Reader<'_>, part: &Part| {
            let exponents = part
                .read
                .iter()
                .map(|&id| builder.node(id))
                .filter(|own| own.op() == Op::Exp)
                .map(|own| (own.arg(0), 2));
            let margins = part.margins.iter().map(|own| (builder.node(own.id), 1));
            exponents
                .chain(margins)
                .chain(shape.log_weight.map(|id| (builder.node(id), 2)))
                .any(|(own, most)| reader.traits(own).degree > most)
        };
        let term = |(part, result): (&Part, Option<usize>)| {
            let (is_nested, result) = (result.is_none(), result.unwrap_or(0));
            let (Part { log, margins, ramps, .. }, is_intricate) =
                (part, !is_nested && is_intricate(&mut reader, part));
            let (mut log, mut margins) =
                (builder.node(log.id), Vec::from_iter(margins.iter().map(|own| builder.node(own.id))));
            let axes = builder.graph().axes_of(&Vec::from_iter(margins.iter().chain([&log]).map(|own| own.id)));
            if is_nested {
                log = log
                    + builder.sum(
                        axes.iter().flat_map(|&axis| shape.reaches[axis]).map(|own| builder.node(own.slope).log()),
                    );
            }
            if margins.len() * axes.len() > MOST_SLOPES {
                margins = Vec::from_iter(margins.into_iter().reduce(|a, b| a.min(b)));
            }
            let ramps = builder.sum(ramps.iter().map(|own| builder.node(own.id).log())).id;
            let margins = margins.iter().map(|own| own.id).collect();
            Term {
                log: log.id,
                ramps,
                margins,
                result,
                axes,
                is_nested,
                is_intricate,
                is_simple: !is_intricate && !is_nested && reader.traits(log).degree <= 2,
                is_flat: !log.varies() && part.ramps.is_empty(),
                is_coarse: part.is_coarse,
            }
        };
        let all = parts.iter().zip(results.into_iter().map(Some)).chain(inner.iter().map(|own| (own, None)));
        let all = Vec::from_iter(all.map(term));
        let on_the_cube = |term: &Term| {
            let holds = builder.product(term.margins.iter().map(|&own| builder.node(own).above(0.0)));
            holds.select(builder.node(term.log) + builder.node(term.ramps), f64::NEG_INFINITY)
        };
        let outputs = Vec::from_iter(all.iter().map(on_the_cube));
        let external = if_called(&shape.program.external, &builder.graph(), &outputs);
        Self { all, overview: Program::new(builder, shape.program.inputs, &outputs, external) }
    }

    /// Of one term, in the latent coordinates of its axes: the logarithm of its density there but for its ramps, then its
    /// margins, and last the logarithm of those ramps.
    pub fn program(&self, shape: &Shape, index: usize) -> Arc<Program> {
        self.overview.derived(("term", index), || {
            let (builder, term, charts) = (&Builder::default(), &self.all[index], shape.charts(&[]));
            let mut places = vec![Place::Latent(builder.constant(0.0)); charts.len()];
            term.axes.iter().enumerate().for_each(|(input, &axis)| places[axis] = Place::Latent(builder.input(input)));
            let roots = [&[term.log], &term.margins[..], &[term.ramps]].concat();
            let mut outputs = shape.substitute(builder, &self.overview.graph, &roots, &places);
            let measures =
                term.axes.iter().enumerate().map(|(input, &axis)| charts[axis].log_measure(builder.input(input)));
            outputs[0] = outputs[0] + builder.sum(measures);
            let external = if_called(&self.overview.external, &builder.graph(), &outputs);
            Program::new(builder, term.axes.len(), &outputs, external)
        })
    }
}

/// The first so many outputs of a formula's program, then the gradient of each, and then its other outputs.
pub fn with_gradients(program: &Program, count: usize) -> Arc<Program> {
    program.derived(("gradients", count), || {
        let builder = &Builder::default();
        let mut values = builder.compose(&program.graph, &program.outputs, &[]);
        let others = values.split_off(count);
        let inputs = Vec::from_iter((0..program.inputs).map(|axis| builder.input(axis)));
        let gradients = Vec::from_iter(values.iter().flat_map(|value| value.gradient(&inputs)));
        Program::new(builder, program.inputs, &[values, gradients, others].concat(), None)
    })
}
