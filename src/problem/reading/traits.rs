//! What the way a node is built says about it, whatever the parameters are.

use crate::graph::{Fold, Graph, Id, Op};

#[derive(Clone, Copy, Default)]
pub struct Traits {
    /// Whether it is read no further, as a variable is not.
    pub is_leaf: bool,
    /// Whether it is always 0 or 1.
    pub is_truth: bool,
    pub is_linear: bool,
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
        is_linear: true,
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
        let is_scaled = node.args.iter().any(|&arg| !graph.nodes[arg].varies);
        let either = Traits {
            has_square: a.has_square || b.has_square,
            has_peaks: a.has_peaks || b.has_peaks,
            ..Traits::default()
        };
        let sum = Traits {
            is_linear: a.is_linear && (b.is_linear || node.args.len() == 1),
            has_extremes: a.has_extremes || b.has_extremes,
            has_branches: a.has_branches || b.has_branches,
            ..either
        };
        let peaked = Traits { has_peaks: true, ..Traits::default() };
        let truth = Traits { is_truth: true, ..peaked };
        all.push(match node.op {
            _ if !node.varies || is_leaf(id) => Traits::LEAF,
            Op::Less | Op::LessEqual | Op::Equal => truth,
            Op::Sub if constant(0) == Some(1.0) && b.is_truth => truth,
            Op::Mul | Op::Min | Op::Max if a.is_truth && b.is_truth => truth,
            Op::Add | Op::Sub | Op::Neg => sum,
            Op::Mul if constant(1).is_some() => sum,
            Op::Mul if node.args[0] == node.args[1] => Traits { has_square: true, ..either },
            Op::Mul | Op::Weigh => Traits { is_linear: is_scaled && sum.is_linear, ..either },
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
            Op::Select => Traits {
                has_peaks: a.is_truth || b.has_peaks || c.has_peaks,
                has_branches: a.is_truth || b.has_branches || c.has_branches,
                ..Traits::default()
            },
            Op::Fold(Fold::Sum, _) => Traits { is_linear: a.is_linear, ..either },
            Op::Sqrt | Op::Fold(Fold::Product, _) => either,
            _ => Traits::default(),
        });
    }
}
