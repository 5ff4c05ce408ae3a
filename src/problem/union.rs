//! Tells from a formula whether it may live on separate regions, as `x > 3 or y > 4` does and `min(x, y) > 3` does not.
//!
//! It steers the map's training and the probes for missed regions, and may err either way.

use crate::graph::{Graph, Id, Op};

/// Of one node.
#[derive(Clone, Copy, Default)]
struct Regions {
    /// Whether it can be high on separate regions, and low on separate regions.
    high: bool,
    low: bool,
    /// Whether it rests on a comparison, or on the larger or the smaller of two things.
    decides: bool,
}

impl Regions {
    fn negated(self) -> Self {
        Self { high: self.low, low: self.high, ..self }
    }

    fn and(self, other: Self) -> Self {
        Self { high: self.high || other.high, low: self.low || other.low, decides: self.decides || other.decides }
    }
}

/// `variables` count as simple, however they are drawn.
pub fn may_be_a_union(graph: &Graph, results: &[Id], variables: &[Id]) -> bool {
    let mut all = vec![Regions::default(); graph.nodes.len()];
    for id in graph.schedule(results).into_iter().filter(|id| graph.nodes[*id].varies && !variables.contains(id)) {
        let node = &graph.nodes[id];
        let args = || node.args.iter().map(|&arg| &graph.nodes[arg]);
        let [a, b, c] = [0, 1, 2].map(|k| node.args.get(k).map_or(Regions::default(), |&arg| all[arg]));
        let (plain, all_vary) = (a.and(b).and(c), args().all(|arg| arg.varies));
        let is_negative = args().any(|arg| matches!(arg.op, Op::Const(bits) if f64::from_bits(bits) < 0.0));
        let two_decide = [a, b, c].iter().filter(|arg| arg.decides).count() > 1;
        all[id] = match node.op {
            Op::Less | Op::LessEqual => Regions { decides: true, ..a.negated().and(b) },
            Op::Max => Regions { high: plain.high || all_vary, decides: true, ..plain },
            Op::Min => Regions { low: plain.low || all_vary, decides: true, ..plain },
            Op::Add | Op::Select => Regions { high: plain.high || two_decide, ..plain },
            Op::Sub => a.and(b.negated()),
            Op::Abs | Op::Call => Regions { high: true, ..plain },
            Op::Mul if node.args[0] == node.args[1] => Regions { high: true, ..plain },
            Op::Mul | Op::Div if is_negative => plain.negated(),
            // A smooth factor does not split the region that a condition leaves.
            Op::Mul | Op::Div if a.decides != b.decides => {
                if a.decides {
                    a
                } else {
                    b
                }
            }
            Op::Neg | Op::Equal => plain.negated(),
            _ => plain,
        };
    }
    results.iter().any(|&id| all[id].high)
}
