//! What decides a comparison, an extreme or a size.

use super::{Expr, Graph, Id, Op};

/// The two nodes that a switch compares. The second is absent where it is 0.
pub fn sides(graph: &Graph, id: Id) -> Option<(Id, Option<Id>)> {
    let node = &graph.nodes[id];
    let is_zero = |id: Id| graph.nodes[id].op == Op::Const(0);
    match (node.op, &node.args[..]) {
        (Op::Abs, &[a]) => Some((a, None)),
        (Op::Less | Op::LessEqual | Op::Min | Op::Max, &[a, b]) if is_zero(a) || is_zero(b) => {
            Some((if is_zero(a) { b } else { a }, None))
        }
        (Op::Less | Op::LessEqual | Op::Min | Op::Max, &[a, b]) => Some((a.min(b), Some(a.max(b)))),
        _ => None,
    }
}

/// What changes its sign where this node switches, if it is a comparison, an extreme or a size.
pub fn margin_of(node: Expr<'_>) -> Option<Expr<'_>> {
    let (a, b) = sides(&node.builder.graph(), node.id)?;
    Some(b.map_or(node.builder.node(a), |b| node.builder.node(a) - node.builder.node(b)))
}
