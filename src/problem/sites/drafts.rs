//! A site's leads as expressions: one for each way in which its operation can pass a side of its range.

use std::collections::BTreeSet;

use rustc_hash::FxHashSet;

use super::cases::{Wholes, terms};
use super::list::lookup_of;
use crate::graph::{Expr, Id, Node, Op};
use crate::problem::reading::{Part, Reader};

/// The most denominators whose two sides are searched apart.
const MOST_DENOMINATORS: usize = 2;
/// The most terms of a sum whose tails are.
const MOST_TAILS: usize = 16;

/// One end of a site's usual range.
#[derive(Clone, Copy)]
pub struct Side {
    pub site: usize,
    pub is_upper: bool,
    pub limit: f64,
    /// Whether the site grows in size beyond it, as at a peak, and does not shrink, as in a hole.
    pub is_outwards: bool,
    /// Whether it is a part of a factor, and has no bound there.
    pub is_a_nested_tail: bool,
}

/// How much a descent can tell of a lead.
#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    /// The exponential of a quadratic within flat walls, which has one top.
    Simple,
    Usual,
    /// It stands for more peaks than could each have a lead.
    Coarse,
    /// Other leads go to its peaks, so it can add only a tail, or a top that they stall short of.
    Tail,
    /// A part of a factor, which has no bound.
    Factor,
    /// It goes to switches, and to no term.
    Between,
}

#[derive(Clone)]
pub struct Draft<'g> {
    pub guide: Expr<'g>,
    pub log_size: Expr<'g>,
    pub margins: Vec<Expr<'g>>,
    pub kind: Kind,
    /// Whether its size is that of a part of the site, and not what the site has beyond its range.
    pub is_a_part: bool,
    /// A step's size is flat short of it, and its guide is no logarithm. In a product it has this margin instead.
    pub threshold: Option<Expr<'g>>,
}

impl<'g> From<&Part<'g>> for Draft<'g> {
    fn from(part: &Part<'g>) -> Self {
        let log = part.ramps.iter().fold(part.log, |log, ramp| log + ramp.log());
        let kind = if part.is_coarse && part.margins.is_empty() { Kind::Coarse } else { Kind::Usual };
        Self { guide: log, log_size: log, margins: part.margins.clone(), kind, is_a_part: true, threshold: None }
    }
}

impl<'g> Draft<'g> {
    /// The whole numbers that say where it is. Behind one flat wall, their cases are all of a piece.
    pub fn placing_wholes(&self, reader: &mut Reader<'g>, wholes: &Wholes) -> Vec<Id> {
        let is_a_ramp = |term: &Expr| term.op() == Op::Log && self.margins.iter().any(|own| own.id == term.arg(0).id);
        let parts = terms(self.guide).into_iter().filter(|term| !is_a_ramp(term)).chain(self.margins.iter().copied());
        let mixed =
            Vec::from_iter(parts.map(|part| (part, wholes.mixed_in(part, self.guide))).filter(|own| !own.1.is_empty()));
        if matches!(mixed[..], [(wall, _)] if reader.traits(wall).degree <= 1) {
            return Vec::new();
        }
        Vec::from_iter(BTreeSet::from_iter(mixed.iter().flat_map(|(_, wholes)| wholes).copied()))
    }

    /// Whether a sine or a cosine of the `leaves` says where it is. One that is only a factor of its size does not.
    pub fn has_waves(&self, leaves: &FxHashSet<Id>) -> bool {
        let is_a_factor = |term: &Expr| term.op() == Op::Log && term.arg(0).op() == Op::Abs;
        let exponents = terms(self.guide).into_iter().filter(|term| !is_a_factor(term));
        let roots = Vec::from_iter(exponents.chain(self.margins.iter().copied()).map(|root| root.id));
        let graph = self.guide.builder.graph();
        let is_a_wave = |id: Id| matches!(graph.nodes[id].op, Op::Sin | Op::Cos | Op::Tan) && graph.nodes[id].varies;
        graph
            .schedule_down_to(&roots, |id| leaves.contains(&id))
            .into_iter()
            .any(|id| is_a_wave(id) && !leaves.contains(&id))
    }

    pub fn times(&self, other: &Self) -> Self {
        let log_size = self.log_size + other.log_size;
        let margins = [self, other].into_iter().flat_map(|own| own.margins.iter().copied().chain(own.threshold));
        let kind = if other.kind == Kind::Coarse { other.kind } else { self.kind };
        Self { guide: log_size, log_size, margins: margins.collect(), kind, is_a_part: false, threshold: None }
    }
}

/// What a node rises with, where it may itself be flat to the last digit.
fn unsaturated(node: Expr<'_>) -> Expr<'_> {
    match node.op() {
        Op::Exp | Op::Expm1 | Op::Softplus | Op::Tanh | Op::Erf | Op::Atan => node.arg(0),
        Op::Clamp | Op::Floor => node.arg(0),
        Op::Erfc => -node.arg(0),
        _ => node,
    }
}

/// A coin is a comparison, whose margin has a slope where the coin has none.
pub fn with_coins_as_comparisons<'g>(op: Op, args: &[Expr<'g>]) -> Option<Expr<'g>> {
    let is_comparison_and = |node: Expr, constant: Expr, value: f64| {
        matches!(node.op(), Op::Less | Op::LessEqual) && constant.as_constant() == Some(value)
    };
    match (op, args) {
        (Op::Floor, &[a]) if a.op() == Op::Add && is_comparison_and(a.arg(0), a.arg(1), 0.5) => Some(a.arg(0)),
        (Op::Equal, &[a, b]) if is_comparison_and(a, b, 1.0) => Some(a),
        _ => None,
    }
}

fn in_one_piece<'g>(reader: &mut Reader<'g>, node: Expr<'g>) -> Draft<'g> {
    Draft { kind: Kind::Tail, ..Draft::from(&Part::of(reader.log_size(node))) }
}

/// `numbers` are the side's limit and the ends of a table's stretch. `spikes` are the terms in it that even points see poorly.
pub fn drafts<'g>(
    reader: &mut Reader<'g>,
    node: Expr<'g>,
    side: Side,
    numbers: [Expr<'g>; 3],
    spikes: &[Id],
) -> Vec<Draft<'g>> {
    let (builder, traits, [limit, from, to]) = (node.builder, reader.traits(node), numbers);
    let signed = |value: Expr<'g>| if side.is_upper { value } else { -value };
    let log_excess = signed(node - limit).max(0.0).log();
    let within = |margins: Vec<Expr<'g>>| Draft {
        guide: signed(node - limit),
        log_size: log_excess,
        margins,
        kind: Kind::Usual,
        is_a_part: false,
        threshold: None,
    };
    let lookup = lookup_of(&builder.graph(), node.id);
    let is_peaked = |reader: &mut Reader<'g>, place: usize| reader.traits(node.arg(place)).has_peaks;
    match node.op() {
        _ if traits.is_truth => reader.truth(node, side.is_upper).iter().map(Draft::from).collect(),
        // The product's own lead follows that, as far as the other factors let it matter.
        _ if side.is_a_nested_tail && !traits.has_peaks => Vec::new(),
        _ if lookup.is_some() => {
            let index = builder.node(lookup.unwrap_or(node.id)).arg(0);
            let place = if matches!(index.op(), Op::Interval(_)) { index.arg(0) } else { index };
            vec![within(vec![place - from, to - place])]
        }
        Op::Min | Op::Max if !(side.is_outwards && traits.has_peaks) => {
            let regions = reader.truth(signed(node - limit).above(0.0), true);
            regions.iter().map(|region| within(region.margins.clone())).collect()
        }
        // The terms of a sum are sites themselves, so a factor without peaks can only add tails to them.
        Op::Mul | Op::Weigh
            if side.is_outwards && matches!(node.arg(0).op(), Op::Add | Op::Sub) && !is_peaked(reader, 1) =>
        {
            let without_spikes = |id, _: &Node, _: &[_]| spikes.contains(&id).then(|| builder.constant(0.0));
            let graph = builder.graph().clone();
            // A descent goes to the highest term, and would leave a tail that begins lower.
            let mut wholes = vec![node, builder.copy(&graph, &[node.id], without_spikes)[0]];
            wholes.dedup_by_key(|whole| whole.id);
            let all = terms(node.arg(0));
            let curved = Vec::from_iter(all.iter().filter(|&&term| reader.traits(term).degree == u8::MAX));
            let tails = curved.iter().filter(|_| all.len() > 1 && curved.len() <= MOST_TAILS);
            let tails = Vec::from_iter(tails.map(|&&term| term * node.arg(1)));
            wholes.into_iter().chain(tails).map(|whole| in_one_piece(reader, whole)).collect()
        }
        _ if side.is_outwards && (traits.has_peaks || traits.is_leaf || unsaturated(node).id == node.id) => {
            reader.size(node).iter().map(Draft::from).collect()
        }
        _ if unsaturated(node).id == node.id => vec![within(Vec::new())],
        // A descent ends where its particles agree to some digits, so the guide is 0 at the edge.
        op @ (Op::Floor | Op::Clamp) => {
            let next = if side.is_upper { limit.floor() + 1.0 } else { -(-limit).floor() };
            let guide = signed(node.arg(0) - if op == Op::Floor { next } else { limit });
            vec![Draft { guide, threshold: Some(guide), ..within(Vec::new()) }]
        }
        op => {
            let (guide, excess) = (signed(unsaturated(node)), signed(node - limit));
            // Negative and rising with the guide, until the step begins.
            let threshold = excess.above(0.0).select(excess, guide.min(0.0) - 1.0 / (1.0 + guide.max(0.0)));
            let is_a_step = !matches!(op, Op::Exp | Op::Expm1);
            vec![Draft { guide, threshold: is_a_step.then_some(threshold), ..within(Vec::new()) }]
        }
    }
}

/// A zero of a denominator in an exponent is a wall that no particle crosses, and each side may have a top.
pub fn on_each_side<'g>(reader: &mut Reader<'g>, draft: Draft<'g>) -> Vec<Draft<'g>> {
    let builder = draft.guide.builder;
    let order = builder.graph().schedule(&[draft.guide.id]);
    let quotients = order.into_iter().map(|id| builder.node(id)).filter(|node| node.op() == Op::Div);
    let mut walls = Vec::from_iter(quotients.filter(|&node| !reader.traits(node).is_leaf).map(|node| node.arg(1)));
    walls.retain(|&wall| reader.traits(wall).degree == 1);
    walls.dedup_by_key(|wall| wall.id);
    walls.into_iter().take(MOST_DENOMINATORS).fold(vec![draft], |drafts, wall| {
        let sides = |draft: Draft<'g>| {
            [wall, -wall].map(|side| Draft { margins: [&draft.margins[..], &[side]].concat(), ..draft.clone() })
        };
        drafts.into_iter().flat_map(sides).collect()
    })
}
