//! What the way a node is built says about it, whatever the parameters are.

use crate::graph::{Fold, Graph, Id, Op};

#[derive(Clone, Copy, Default)]
pub struct Traits {
    /// Whether it is read no further, as a variable is not.
    pub is_leaf: bool,
    /// Whether it is always 0 or 1.
    pub is_truth: bool,
    /// Whether it is always a whole number.
    pub is_whole: bool,
    /// As a polynomial of the leaves, or else the largest there is.
    pub degree: u8,
    /// Whether it is a sum with a square in it, or a product of such, whose inverse is a peak.
    has_square: bool,
    /// Whether it is a sum of products, of which a factor may be a peak or a condition.
    pub has_peaks: bool,
    /// Whether it rises or falls with the larger or the smaller of two things.
    pub has_extremes: bool,
    /// Whether it is a sum with a logarithm of peaks in it, or with a choice.
    pub has_branches: bool,
}

impl Traits {
    pub const LEAF: Self = Self {
        is_leaf: true,
        is_truth: false,
        is_whole: false,
        degree: 0,
        has_square: false,
        has_peaks: false,
        has_extremes: false,
        has_branches: false,
    };
}

/// Extends `all` to the whole graph.
pub fn study(graph: &Graph, is_leaf: impl Fn(Id) -> bool, all: &mut Vec<Traits>) {
    for (id, node) in graph.nodes.iter().enumerate().skip(all.len()) {
        let [a, b, c] = [0, 1, 2].map(|k| node.args.get(k).map_or(Traits::default(), |&arg| all[arg]));
        let constant = |k: usize| match graph.nodes[*node.args.get(k)?].op {
            Op::Const(bits) => Some(f64::from_bits(bits)),
            _ => None,
        };
        let either = Traits {
            has_square: a.has_square || b.has_square,
            has_peaks: a.has_peaks || b.has_peaks,
            ..Traits::default()
        };
        let sum = Traits {
            has_extremes: a.has_extremes || b.has_extremes,
            has_branches: a.has_branches || b.has_branches,
            ..either
        };
        let peaked = Traits { has_peaks: true, ..Traits::default() };
        let truth = Traits { is_truth: true, ..peaked };
        let degree = match node.op {
            _ if !node.varies || is_leaf(id) => node.varies.into(),
            Op::Add | Op::Sub | Op::Neg | Op::Fold(Fold::Sum, _) => a.degree.max(b.degree),
            Op::Mul | Op::Weigh => a.degree.saturating_add(b.degree),
            Op::Div if b.degree == 0 => a.degree,
            _ => u8::MAX,
        };
        let is_counted = |k: usize| node.args.get(k).is_none_or(|&arg| all[arg].is_whole || !graph.nodes[arg].varies);
        let is_whole = match node.op {
            Op::Floor | Op::Less | Op::LessEqual | Op::Equal => true,
            op => {
                matches!(op, Op::Add | Op::Sub | Op::Mul | Op::Neg | Op::Abs | Op::Min | Op::Max)
                    && is_counted(0)
                    && is_counted(1)
            }
        };
        let own = match node.op {
            _ if !node.varies || is_leaf(id) => Traits::LEAF,
            Op::Less | Op::LessEqual | Op::Equal => truth,
            Op::Sub if constant(0) == Some(1.0) && b.is_truth => truth,
            Op::Mul | Op::Min | Op::Max if a.is_truth && b.is_truth => truth,
            Op::Add | Op::Sub | Op::Neg => sum,
            Op::Mul if constant(1).is_some() => sum,
            Op::Mul if node.args[0] == node.args[1] => Traits { has_square: true, ..either },
            Op::Mul | Op::Weigh => either,
            Op::Div => Traits { has_peaks: a.has_peaks || b.has_square, ..Traits::default() },
            Op::Pow => {
                Traits { has_peaks: a.has_peaks || a.has_square && constant(1).is_none_or(|own| own < 0.0), ..either }
            }
            Op::Min | Op::Max => Traits {
                has_extremes: true,
                has_branches: true,
                has_peaks: either.has_peaks || constant(1) == Some(0.0),
                ..Traits::default()
            },
            Op::Abs => Traits { has_extremes: true, ..either },
            Op::Exp => Traits { has_extremes: a.has_extremes, ..peaked },
            Op::Log => Traits { has_branches: a.has_peaks, ..Traits::default() },
            Op::Erfc => peaked,
            // Any other choice is between two forms of one value.
            Op::Select if a.is_truth || a.degree == 0 || constant(2).is_some_and(f64::is_nan) => Traits {
                has_peaks: a.is_truth || b.has_peaks || c.has_peaks,
                has_branches: a.is_truth || b.has_branches || c.has_branches,
                ..Traits::default()
            },
            Op::Sqrt | Op::Fold(Fold::Sum | Fold::Product, _) => either,
            _ => Traits::default(),
        };
        all.push(Traits { degree, is_whole, ..own });
    }
}
