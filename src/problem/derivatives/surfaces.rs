//! The surfaces that moving points must keep their sides of.

use std::f64::consts::PI;

use rustc_hash::FxHashSet;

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

impl<'g> Surface<'g> {
    fn of(node: Expr<'g>) -> Option<Self> {
        let (is_jump, margin) = match node.op() {
            Op::Less | Op::LessEqual => (true, margin_of(node)),
            Op::Floor => (true, Some((PI * node.arg(0)).sin())),
            Op::Atan2 => (true, Some(node.arg(0))),
            // Only what has a kink can be the same over a whole region.
            Op::Equal if under(&[node]).iter().any(|own| is_kink(own.op())) => (true, None),
            Op::Abs | Op::Min | Op::Max => (false, margin_of(node)),
            // Where a triangular quantile changes its formula, its slope has a kink.
            Op::Smaller if node.arg(0).op() == Op::Clamp => (false, Some(node.arg(0) - node.arg(1))),
            op if is_kink(op) => (false, None),
            _ => return None,
        };
        Some(Self { node, is_jump, margin: margin.filter(|_| node.open().is_empty()) })
    }

    fn moves(self, seeds: &[(Expr<'g>, Expr<'g>)]) -> bool {
        let args = self.node.builder.graph().nodes[self.node.id].args.clone();
        let parts = self
            .margin
            .map_or_else(|| args.into_iter().map(|id| self.node.builder.node(id)).collect(), |own| vec![own]);
        self.node.builder.tangents(&parts, seeds).iter().any(|change| change.as_constant() != Some(0.0))
    }
}

fn surfaces<'g>(cube: &Cube<'g>, roots: &[Expr<'g>]) -> Vec<Surface<'g>> {
    let nodes = under(roots).into_iter().filter(|node| !cube.smooth.iter().any(|own| own.contains(&node.id)));
    nodes.filter_map(Surface::of).collect()
}

/// Whether a move along these seeds moves any kink or jump of the results.
pub fn moves_any<'g>(cube: &Cube<'g>, results: &[Expr<'g>], seeds: &[(Expr<'g>, Expr<'g>)]) -> bool {
    surfaces(cube, results).into_iter().any(|own| own.moves(seeds))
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

/// The margins of the jumps that `param` moves, and of all that points would meet as they follow those; and the axes that
/// they move along. A kink that an `earlier` derivative has moved along those seeds is a jump by now. `along` gives the seeds of a move along some axes.
pub fn margins<'g>(
    cube: &Cube<'g>,
    results: &[Expr<'g>],
    param: (Expr<'g>, Expr<'g>),
    earlier: &[(Expr<'g>, Expr<'g>)],
    along: impl Fn(&[usize]) -> Vec<(Expr<'g>, Expr<'g>)>,
) -> Result<(Vec<Expr<'g>>, Vec<usize>), &'static str> {
    let as_it_is = |own: Surface<'g>| Surface { is_jump: own.is_jump || own.moves(earlier), ..own };
    let all = Vec::from_iter(surfaces(cube, results).into_iter().map(as_it_is));
    let follow = |counts: &dyn Fn(&Surface) -> bool| {
        let (mut margins, mut axes) = (Vec::<Expr>::new(), Vec::new());
        loop {
            let (seeds, known) = ([vec![param], along(&axes)].concat(), margins.len());
            // At a kink in a margin, the velocity itself jumps.
            for surface in all
                .iter()
                .copied()
                .filter(|own| counts(own))
                .chain(surfaces(cube, &margins))
                .filter(|own| own.moves(&seeds))
            {
                let margin = surface
                    .margin
                    .ok_or("it moves a jump, or gives a kink one, within a table, a sum over data or an equality")?;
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
    let steep = steep_kinks(results);
    follow(&|own| own.is_jump || steep.contains(&own.node.id)).or_else(|_| follow(&|own| own.is_jump))
}
