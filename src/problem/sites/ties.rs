//! A whole number is flat between its steps. A lead gets a slight slope towards them, so that a descent can go on.

use rustc_hash::FxHashMap;

use crate::graph::{Expr, Op, Special};

/// So slight that many of them together stay far below half a step.
const SLOPE: f64 = 1e-4;
/// The nearness of a comparison to its switch is a logarithm, within so many nats of 0.
const NATS: f64 = 50.0;

/// With that slope, if it is a count, a floor or a comparison.
fn sloped(node: Expr<'_>) -> Option<Expr<'_>> {
    let builder = node.builder;
    let is_a_count =
        |node: Expr| matches!(node.op(), Op::Special(Special::PoissonQuantile | Special::BinomialQuantile));
    match node.op() {
        Op::Less | Op::LessEqual => {
            let nearness = NATS
                - (node.arg(1) - node.arg(0)).abs().log().confined(builder.constant(-NATS), builder.constant(NATS));
            Some(node + (1.0 - 2.0 * node) * nearness * (SLOPE / 10.0))
        }
        Op::Floor => {
            let order = builder.graph().schedule(&[node.id]);
            let count = order.into_iter().rev().map(|id| builder.node(id)).find(|&below| is_a_count(below));
            let axis = count.and_then(|count| builder.graph().axes_of(&[count.id]).pop());
            Some(node + axis.map_or(node.arg(0) - node, |axis| builder.unit(axis).logit()) * SLOPE)
        }
        _ => None,
    }
}

/// The same, with a slope for the whole numbers that it is arithmetic of. There is none if it has none.
pub fn without_ties(root: Expr<'_>) -> Option<Expr<'_>> {
    let builder = root.builder;
    let is_arithmetic =
        |op: Op| matches!(op, Op::Add | Op::Sub | Op::Neg | Op::Mul | Op::Div | Op::Min | Op::Max | Op::Abs | Op::Log);
    let order = builder.graph().schedule_down_to(&[root.id], |id| !is_arithmetic(builder.graph().nodes[id].op));
    let mut changed = FxHashMap::<usize, Expr>::default();
    for node in order.into_iter().map(|id| builder.node(id)).filter(|node| node.varies()) {
        let args = builder.graph().nodes[node.id].args.clone();
        let new = match is_arithmetic(node.op()) {
            true => args.iter().any(|arg| changed.contains_key(arg)).then(|| {
                let args =
                    Vec::from_iter(args.iter().map(|arg| changed.get(arg).copied().unwrap_or(builder.node(*arg))));
                builder.apply(node.op(), &args)
            }),
            false => sloped(node),
        };
        changed.extend(new.map(|new| (node.id, new)));
    }
    changed.remove(&root.id)
}
