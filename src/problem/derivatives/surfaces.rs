//! The surfaces that moving points must keep their sides of.

use std::f64::consts::PI;

use rustc_hash::FxHashSet;

use super::premises::{Premises, Setting};
use crate::graph::margin::margin_of;
use crate::graph::{Expr, Fold, Id, Op};
use crate::problem::cube::Cube;

/// The velocity solves a system of this size at each point, and is then differentiated.
const MOST: usize = 6;

#[derive(Clone, Copy)]
struct Surface<'g> {
    node: Expr<'g>,
    is_jump: bool,
    /// What is 0 on it and nowhere else, if there is such a thing.
    margin: Option<Expr<'g>>,
}

fn is_kink(op: Op) -> bool {
    matches!(op, Op::Abs | Op::Min | Op::Max | Op::Interval(_) | Op::Fold(Fold::Min | Fold::Max, _))
}

/// The nodes under `roots` that vary, but for those that only keep a point off its limits.
fn under<'g>(roots: &[Expr<'g>]) -> Vec<Expr<'g>> {
    let (mut pending, mut seen, mut found) = (roots.to_vec(), FxHashSet::default(), Vec::new());
    while let Some(node) = pending.pop() {
        if node.varies() && seen.insert(node.id) {
            let count = if node.op() == Op::Clamp { 1 } else { node.builder.graph().nodes[node.id].args.len() };
            pending.extend((0..count).map(|place| node.arg(place)));
            found.push(node);
        }
    }
    found
}

/// Nodes with simple zeros, at which alone this one can be 0 or change its sign.
fn factors(node: Expr<'_>) -> Vec<Expr<'_>> {
    let (mut pending, mut seen, mut found) = (vec![node], FxHashSet::default(), Vec::new());
    while let Some(node) = pending.pop() {
        match node.op() {
            _ if !node.varies() || !seen.insert(node.id) => {}
            Op::Exp => {}
            Op::Neg | Op::Abs | Op::Sqrt | Op::Cbrt | Op::Pow => pending.push(node.arg(0)),
            Op::Mul | Op::Weigh | Op::Div => pending.extend([node.arg(0), node.arg(1)]),
            _ => found.push(node),
        }
    }
    found
}

/// What is 0 where a smooth function breaks, and whether its value may jump there or only its slope.
fn break_of(node: Expr<'_>) -> Option<(Expr<'_>, bool)> {
    match node.op() {
        _ if !node.open().is_empty() => None,
        Op::Div => Some((node.arg(1), true)),
        Op::Tan => Some((node.arg(0).cos(), true)),
        Op::Sqrt | Op::Cbrt | Op::Pow | Op::Log => Some((node.arg(0), false)),
        Op::Hypot if node.arg(0).varies() != node.arg(1).varies() => {
            Some((node.arg(node.arg(1).varies().into()), false))
        }
        _ => None,
    }
}

impl<'g> Surface<'g> {
    fn all_of(node: Expr<'g>) -> Vec<Self> {
        let has_a_kink = |own: Expr<'g>| under(&[own]).iter().any(|own| is_kink(own.op()));
        let (is_jump, margin) = match node.op() {
            Op::Less | Op::LessEqual => (true, margin_of(node)),
            Op::Floor => (true, Some((PI * node.arg(0)).sin())),
            Op::Atan2 => (true, Some(node.arg(usize::from(!node.arg(0).varies())))),
            // Only what has a kink can be the same over a whole region.
            Op::Equal if has_a_kink(node) => (true, None),
            Op::Select if matches!(node.arg(0).op(), Op::Min | Op::Max) && !node.arg(0).arg(1).varies() => {
                (true, margin_of(node.arg(0)))
            }
            Op::Abs | Op::Min | Op::Max => (false, margin_of(node)),
            // Where a triangular quantile changes its formula, its slope has a kink.
            Op::Smaller if node.arg(0).op() == Op::Clamp => (false, Some(node.arg(0) - node.arg(1))),
            op if is_kink(op) => (false, None),
            _ => return Vec::new(),
        };
        match margin.filter(|_| node.open().is_empty()) {
            Some(margin) => factors(margin).into_iter().map(|own| Self { node, is_jump, margin: Some(own) }).collect(),
            None => vec![Self { node, is_jump, margin: None }],
        }
    }

    fn moves(self, seeds: &[(Expr<'g>, Expr<'g>)]) -> bool {
        let args = self.node.builder.graph().nodes[self.node.id].args.clone();
        let parts = self
            .margin
            .map_or_else(|| args.into_iter().map(|id| self.node.builder.node(id)).collect(), |own| vec![own]);
        self.node.builder.tangents(&parts, seeds).iter().any(|change| change.as_constant() != Some(0.0))
    }
}

/// The kinks whose slopes a root, a power, a logarithm or a quotient may make infinite.
fn steep_kinks(results: &[Expr]) -> FxHashSet<Id> {
    let steep = under(results).into_iter().filter_map(|node| match node.op() {
        Op::Sqrt | Op::Cbrt | Op::Pow | Op::Log => Some(node.arg(0)),
        Op::Div => Some(node.arg(1)),
        _ => None,
    });
    under(&Vec::from_iter(steep)).into_iter().filter(|node| is_kink(node.op())).map(|node| node.id).collect()
}

/// Some results on a cube, with the places where they break.
pub struct Terrain<'a, 'g> {
    pub cube: &'a Cube<'g>,
    pub results: &'a [Expr<'g>],
    params: &'a [f64],
    /// The poles and the roots that lie within the cube at these values of the parameters.
    breaks: Vec<Surface<'g>>,
}

impl<'a, 'g> Terrain<'a, 'g> {
    pub fn new(cube: &'a Cube<'g>, results: &'a [Expr<'g>], params: &'a [f64], premises: &mut Premises) -> Self {
        let mut terrain = Self { cube, results, params, breaks: Vec::new() };
        for node in terrain.rough(results) {
            let Some((zero, is_jump)) = break_of(node) else { continue };
            for margin in factors(zero) {
                if terrain.with_setting(|setting| setting.changes_its_sign(margin.id)) {
                    terrain.breaks.push(Surface { node, is_jump, margin: Some(margin) });
                } else if !premises.steady.contains(&margin.id) {
                    premises.steady.push(margin.id);
                }
            }
        }
        terrain
    }

    pub fn with_setting<T>(&self, ask: impl FnOnce(Setting) -> T) -> T {
        let unbounded =
            Vec::from_iter((0..self.cube.axes.len()).map(|axis| self.cube.unbounded.get(axis) == Some(&true)));
        ask(Setting { graph: &self.cube.scope.builder.graph(), unbounded: &unbounded, params: self.params })
    }

    /// The nodes under `roots` that are not known to be smooth.
    fn rough(&self, roots: &[Expr<'g>]) -> Vec<Expr<'g>> {
        under(roots).into_iter().filter(|node| !self.cube.smooth.iter().any(|own| own.contains(&node.id))).collect()
    }

    fn surfaces(&self, roots: &[Expr<'g>]) -> Vec<Surface<'g>> {
        let breaks = |node: Expr<'g>| self.breaks.iter().copied().filter(move |own| own.node.id == node.id);
        self.rough(roots).into_iter().flat_map(|node| Surface::all_of(node).into_iter().chain(breaks(node))).collect()
    }

    /// Whether a move along these seeds moves any kink or jump.
    pub fn moves_any(&self, seeds: &[(Expr<'g>, Expr<'g>)]) -> bool {
        self.surfaces(self.results).into_iter().any(|own| own.moves(seeds))
    }

    /// The margins of the jumps that `param` moves, and of all that points would meet as they follow those; and the axes that
    /// they move along. A kink that an `earlier` derivative has moved along those seeds is a jump by now. `along` gives the seeds of a move along some axes.
    pub fn margins(
        &self,
        param: (Expr<'g>, Expr<'g>),
        earlier: &[(Expr<'g>, Expr<'g>)],
        along: impl Fn(&[usize]) -> Vec<(Expr<'g>, Expr<'g>)>,
    ) -> Result<(Vec<Expr<'g>>, Vec<usize>), &'static str> {
        let as_it_is = |own: Surface<'g>| Surface { is_jump: own.is_jump || own.moves(earlier), ..own };
        let all = Vec::from_iter(self.surfaces(self.results).into_iter().map(as_it_is));
        let follow = |counts: &dyn Fn(&Surface) -> bool| {
            let (mut margins, mut axes) = (Vec::<Expr>::new(), Vec::new());
            loop {
                let (seeds, known) = ([vec![param], along(&axes)].concat(), margins.len());
                // At a kink in a margin, the velocity itself jumps.
                for surface in all
                    .iter()
                    .copied()
                    .filter(|own| counts(own))
                    .chain(self.surfaces(&margins))
                    .filter(|own| own.moves(&seeds))
                {
                    let margin = surface.margin.ok_or(
                        "it moves a jump, or gives a kink one, within a table, a sum over data or an equality",
                    )?;
                    margins.extend(margins.iter().all(|own| own.id != margin.id).then_some(margin));
                    if margins.len() > MOST {
                        return Err("it moves jumps or kinks that meet more than six others");
                    }
                }
                if margins.len() == known {
                    return Ok((margins, axes));
                }
                axes = param.0.builder.graph().axes_of(&Vec::from_iter(margins.iter().map(|own| own.id)));
            }
        };
        // Following a steep kink only tames the variance.
        let steep = steep_kinks(self.results);
        follow(&|own| own.is_jump || steep.contains(&own.node.id)).or_else(|_| follow(&|own| own.is_jump))
    }
}
