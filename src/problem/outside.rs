//! Finds out where a result rests on a table that is read outside its range.

use std::sync::Arc;

use crate::formula::Reading;
use crate::graph::{Builder, Expr, External, Fold, Id, Op, Program};

#[derive(Clone)]
pub struct Outside {
    /// For each note, 1 at the points where it holds.
    pub program: Arc<Program>,
    pub notes: Vec<String>,
}

/// 1 where any of `roots` rests on one of the readings while that is outside. A branch that is not taken does not count.
fn reliance<'g>(builder: &'g Builder, roots: &[Id], readings: &[&Reading<'g>]) -> Expr<'g> {
    let (order, never) = (builder.graph().schedule(roots), builder.constant(0.0));
    let mut relies = vec![never; builder.graph().nodes.len()];
    readings.iter().for_each(|own| relies[own.value.id] = own.is_outside);
    let either = |a: Expr<'g>, b: Expr<'g>| {
        if a.id == never.id {
            b
        } else if b.id == never.id {
            a
        } else {
            a.max(b)
        }
    };
    for id in order {
        let node = builder.graph().nodes[id].clone();
        let of_arg = |k: usize| relies[node.args[k]];
        let is_gate = |k: usize| matches!(builder.node(node.args[k]).op(), Op::Less | Op::LessEqual);
        let gated = |gate: usize| either(of_arg(gate), builder.node(node.args[gate]).select(of_arg(1 - gate), never));
        let inherited = match node.op {
            Op::Select => either(of_arg(0), builder.node(node.args[0]).select(of_arg(1), of_arg(2))),
            Op::Mul if is_gate(0) => gated(0),
            Op::Mul if is_gate(1) => gated(1),
            Op::Fold(_, counter) => of_arg(0).fold(Fold::Max, counter),
            _ => (0..node.args.len()).map(of_arg).fold(never, either),
        };
        relies[id] = either(relies[id], inherited);
    }
    roots.iter().map(|&root| relies[root]).fold(never, either)
}

impl Outside {
    pub fn new<'g>(readings: &[Reading<'g>], roots: &[Id], inputs: usize, external: &Option<External>) -> Option<Self> {
        let builder = readings.first()?.value.builder;
        let mut notes = Vec::from_iter(readings.iter().map(|own| own.note.clone()));
        notes.sort();
        notes.dedup();
        let of_note =
            |note: &String| reliance(builder, roots, &Vec::from_iter(readings.iter().filter(|own| own.note == *note)));
        let outputs = Vec::from_iter(notes.iter().map(of_note));
        let order = builder.graph().schedule(&Vec::from_iter(outputs.iter().map(|own| own.id)));
        let external = external.clone().filter(|_| order.iter().any(|&id| builder.node(id).op() == Op::Call));
        Some(Self { program: Program::new(builder, inputs, &outputs, external), notes })
    }
}
