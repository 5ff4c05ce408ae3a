//! Straightens funnels and bent ridges.
//!
//! Some axes of a term are independent of each other once the rest are given, as a hierarchical model's effects are. Each
//! of them follows the rest: it is centred and scaled by a step of Newton's method, which is exact where it is normal.

use std::sync::Arc;

use crate::graph::{Builder, Expr, Program};

/// The logarithm of a follower's width, and its centre, stay so far within the range of f32.
const MOST_LOG_WIDTH: f64 = 40.0;
const FARTHEST: f64 = 1e15;

fn slopes<'g>(builder: &'g Builder, term: &Program) -> (Vec<Expr<'g>>, Vec<Expr<'g>>) {
    let inputs = Vec::from_iter((0..term.inputs).map(|axis| builder.input(axis)));
    (builder.compose(&term.graph, &term.outputs[..1], &[])[0].gradient(&inputs), inputs)
}

/// Inputs of a term's program, of which none has a slope that depends on another. Those with the fewest ties go first.
pub fn followers(term: &Program) -> Vec<usize> {
    let builder = &Builder::default();
    let (slopes, inputs) = slopes(builder, term);
    let ties = Vec::from_iter(slopes.iter().map(|slope| builder.graph().axes_of(&[slope.id])));
    let is_curved = |axis: usize| {
        let bend = slopes[axis].tangent(&[(inputs[axis], builder.constant(1.0))]);
        builder.graph().axes_of(&[bend.id]).contains(&axis)
    };
    let others = |axis: usize| ties[axis].iter().filter(|&&other| other != axis).count();
    let mut order = Vec::from_iter((0..term.inputs).filter(|&axis| others(axis) > 0));
    order.sort_by_cached_key(|&axis| (others(axis), is_curved(axis)));
    let mut chosen: Vec<usize> = Vec::new();
    for axis in order {
        chosen.extend(ties[axis].iter().all(|other| !chosen.contains(other)).then_some(axis));
    }
    chosen.sort_unstable();
    chosen
}

/// Each follower's centre and the logarithm of its width, at a point where the followers themselves are at their anchors.
pub fn conditionals<'g>(
    term: &Program,
    followers: &[usize],
    anchors: &[Expr<'g>],
    point: &[Expr<'g>],
) -> Vec<[Expr<'g>; 2]> {
    let own = &Builder::default();
    let (slopes, inputs) = slopes(own, term);
    let slopes = Vec::from_iter(followers.iter().map(|&axis| slopes[axis]));
    let bends = own.tangents(&slopes, &Vec::from_iter(followers.iter().map(|&axis| (inputs[axis], own.constant(1.0)))));
    let mut point = Vec::from_iter(point.iter().map(|own| own.as_unit()));
    followers.iter().zip(anchors).for_each(|(&axis, anchor)| point[axis] = anchor.as_unit());
    let roots = Vec::from_iter(slopes.iter().zip(bends).flat_map(|(slope, bend)| [slope.id, bend.id]));
    let found = point[0].value.builder.compose(&own.graph(), &roots, &point);
    let conditional = |(own, &anchor): (&[Expr<'g>], &Expr<'g>)| {
        let (step, log_width) = (own[0] / own[1].abs(), -0.5 * own[1].abs().log());
        let limit = log_width.below(0.0).select(-MOST_LOG_WIDTH, MOST_LOG_WIDTH);
        [
            step.abs().below(FARTHEST).select(step, 0.0) + anchor,
            log_width.abs().below(MOST_LOG_WIDTH).select(log_width, limit),
        ]
    };
    found.chunks(2).zip(anchors).map(conditional).collect()
}

/// A term's program, with each of its `followers` measured from its centre in its width. The anchors are parameters, from `first` on.
pub fn followed(term: &Program, followers: &[usize], first: usize) -> Arc<Program> {
    term.derived(("followed", 0), || {
        let builder = &Builder::default();
        let mut point = Vec::from_iter((0..term.inputs).map(|axis| builder.input(axis)));
        let anchors = Vec::from_iter((first..first + followers.len()).map(|index| builder.param(index)));
        let conditionals = conditionals(term, followers, &anchors, &point);
        for (&axis, [centre, log_width]) in followers.iter().zip(&conditionals) {
            point[axis] = point[axis] * log_width.exp() + *centre;
        }
        let mut outputs =
            builder.compose(&term.graph, &term.outputs, &Vec::from_iter(point.into_iter().map(Expr::as_unit)));
        outputs[0] = outputs[0] + builder.sum(conditionals.iter().map(|own| own[1]));
        Program::new(builder, term.inputs, &outputs, None)
    })
}
