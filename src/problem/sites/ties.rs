//! A whole number is flat between its steps. A lead gets a slight slope towards them, so that a descent can go on.

use rustc_hash::FxHashMap;

use crate::graph::{Expr, Id, Op, Special};

/// So slight that many of them together stay far below half a step.
const SLOPE: f64 = 1e-4;
/// The nearness of a comparison to its switch is a logarithm, within so many nats of 0.
const NATS: f64 = 50.0;
/// The logarithm of a value that has underflowed is about this.
const LEAST_LOG: f64 = -700.0;

/// A very skewed variable underflows on most of its axis. Its logarithm gets the slope of the highest quantile that it comes from.
fn sloped_log(log: Expr<'_>) -> Option<Expr<'_>> {
    let graph = log.builder.graph();
    let is_a_quantile = |id: &usize| {
        matches!(graph.nodes[*id].op, Op::Piecewise(_) | Op::Special(Special::BetaQuantile | Special::GammaQuantile))
    };
    let order = (log.op() == Op::Log).then(|| graph.schedule_down_to(&[log.id], |id| is_a_quantile(&id)))?;
    let quantiles = Vec::from_iter(order.into_iter().filter(is_a_quantile));
    drop(graph);
    let highest = quantiles.into_iter().map(|id| log.builder.node(id)).reduce(|a, b| a.max(b))?;
    Some(log.above(LEAST_LOG).select(log, highest.min(0.0) * SLOPE + LEAST_LOG))
}

/// With that slope, if it is a count, a floor or a comparison.
fn sloped(node: Expr<'_>) -> Option<Expr<'_>> {
    let builder = node.builder;
    match node.op() {
        Op::Less | Op::LessEqual => {
            let nearness = NATS
                - (node.arg(1) - node.arg(0)).abs().log().confined(builder.constant(-NATS), builder.constant(NATS));
            Some(node + (1.0 - 2.0 * node) * nearness * (SLOPE / 10.0))
        }
        Op::Floor => {
            // A count is whole before it is rounded, and rises with the logit of its probability.
            let is_rounding = |node: &Expr| node.op() == Op::Floor || node.op() == Op::Add && node.arg(1).is_fixed();
            let count = std::iter::successors(Some(node), |node| is_rounding(node).then(|| node.arg(0))).last()?;
            let rising = match count.op() {
                Op::Interval(_) => count.arg(0),
                Op::Special(Special::PoissonQuantile) => count.arg(1),
                Op::Special(Special::BinomialQuantile) => count.arg(2),
                _ => (node.arg(0) - node) * NATS,
            };
            Some(node + rising * SLOPE)
        }
        _ => None,
    }
}

/// For each node that varies with one comparison and nothing else, that comparison.
fn deciders(root: Expr<'_>) -> FxHashMap<Id, Id> {
    let (graph, mut deciders) = (root.builder.graph(), FxHashMap::default());
    for id in graph.schedule(&[root.id]).into_iter().filter(|&id| graph.nodes[id].varies) {
        let node = &graph.nodes[id];
        let mut of_args =
            node.args.iter().filter(|&&arg| graph.nodes[arg].varies).map(|arg| deciders.get(arg).copied());
        let shared = of_args.next().flatten().filter(|&first| of_args.all(|other| other == Some(first)));
        let is_comparison = matches!(node.op, Op::Less | Op::LessEqual) && node.open.is_empty();
        deciders.extend(shared.or(is_comparison.then_some(id)).map(|decider| (id, decider)));
    }
    deciders
}

/// Any function of one comparison, with a slope towards the side on which it is higher.
fn sloped_function(node: Expr<'_>, decider: Id) -> Option<Expr<'_>> {
    let (builder, graph) = (node.builder, node.builder.graph().clone());
    let at =
        |truth: f64| builder.copy(&graph, &[node.id], |id, _, _| (id == decider).then(|| builder.constant(truth)))[0];
    Some(node + (at(1.0) - at(0.0)).sign() * (sloped(builder.node(decider))? - builder.node(decider)))
}

/// The same, with a slope for the whole numbers that it is arithmetic of, and where it underflows. There is none if it needs none.
pub fn without_ties(root: Expr<'_>) -> Option<Expr<'_>> {
    with_slopes(root, true)
}

/// With a slope only where it underflows.
pub fn without_underflow(root: Expr<'_>) -> Option<Expr<'_>> {
    with_slopes(root, false)
}

fn with_slopes(root: Expr<'_>, for_wholes: bool) -> Option<Expr<'_>> {
    let (builder, deciders) = (root.builder, deciders(root));
    let is_arithmetic =
        |op: Op| matches!(op, Op::Add | Op::Sub | Op::Neg | Op::Mul | Op::Div | Op::Min | Op::Max | Op::Abs | Op::Log);
    let order = builder.graph().schedule_down_to(&[root.id], |id| !is_arithmetic(builder.graph().nodes[id].op));
    let is_continuous = |&id: &usize| {
        let node = builder.node(id);
        let is_whole = matches!(node.op(), Op::Less | Op::LessEqual | Op::Floor);
        node.varies() && !is_arithmetic(node.op()) && !is_whole && !deciders.contains_key(&id)
    };
    let continuous = builder.graph().axes_of(&Vec::from_iter(order.iter().copied().filter(is_continuous)));
    // Where an axis has a slope of its own, as in `mod`, more would only move the place that a descent goes to.
    let is_flat = |node: &Expr| {
        !is_continuous(&node.id) && builder.graph().axes_of(&[node.id]).iter().any(|axis| !continuous.contains(axis))
    };
    let mut changed = FxHashMap::<usize, Expr>::default();
    for node in order.into_iter().map(|id| builder.node(id)).filter(|node| node.varies()) {
        let args = builder.graph().nodes[node.id].args.clone();
        let new = match is_arithmetic(node.op()) {
            true => args.iter().any(|arg| changed.contains_key(arg)).then(|| {
                let args =
                    Vec::from_iter(args.iter().map(|arg| changed.get(arg).copied().unwrap_or(builder.node(*arg))));
                builder.apply(node.op(), &args)
            }),
            false => {
                Some(node).filter(|node| for_wholes && is_flat(node)).and_then(|node| match deciders.get(&node.id) {
                    Some(&decider) if decider != node.id => sloped_function(node, decider),
                    _ => sloped(node),
                })
            }
        };
        let new = new.or_else(|| sloped_log(node));
        changed.extend(new.map(|new| (node.id, new)));
    }
    changed.remove(&root.id)
}
