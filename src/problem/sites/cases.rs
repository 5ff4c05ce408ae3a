//! A whole number may say where a peak is, as the order of a spectral line does. Each of its values then has a peak that no
//! slope leads to from the others, and so needs a lead of its own.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::graph::{Expr, Graph, Id, Op, Precision};
use crate::sampling::philox::Stream;
use crate::sampling::{Coordinate, open_unit};

/// More whole numbers than this have so many cases that these blend.
const MOST_WHOLES: usize = 8;
/// The cases are sought at so many points. In turn, their distances from the faces are raised to these powers.
const POINTS: u32 = 2048;
const POWERS: [i32; 4] = [1, 1, 2, 8];
/// A rarer case is left to the lead of the whole number itself.
const LEAST_CHANCE: f64 = 1e-10;

#[derive(Default)]
pub struct Cases {
    /// For each case, a value for each whole number.
    pub values: Vec<Vec<f64>>,
    /// How many times as likely as these the cases are that have been left out.
    pub others: f64,
}

/// The whole numbers of a formula. Reading that makes further comparisons, which are none of these.
pub struct Wholes {
    all: FxHashSet<Id>,
    /// The variables.
    leaves: FxHashSet<Id>,
}

impl Wholes {
    pub fn under(graph: &Graph, root: Id, leaves: FxHashSet<Id>) -> Self {
        let mut all = FxHashSet::default();
        for id in graph.schedule(&[root]) {
            let node = &graph.nodes[id];
            let is_whole = match node.op {
                Op::Floor | Op::Less | Op::LessEqual | Op::Equal => node.open.is_empty(),
                Op::Add | Op::Sub | Op::Neg => {
                    node.args.iter().all(|&arg| all.contains(&arg) || !graph.nodes[arg].varies)
                }
                _ => false,
            };
            all.extend((is_whole && node.varies).then_some(id));
        }
        Self { all, leaves }
    }

    /// Those in a node, and the axes of the continuous variables that it has beside them.
    fn split(&self, root: Expr) -> (Vec<Id>, Vec<usize>) {
        let graph = root.builder.graph();
        let order = graph.schedule_down_to(&[root.id], |id| self.leaves.contains(&id) || self.all.contains(&id));
        let (wholes, mut others): (Vec<Id>, Vec<Id>) = order.into_iter().partition(|id| self.all.contains(id));
        others.retain(|id| self.leaves.contains(id) || matches!(graph.nodes[*id].op, Op::Input(_) | Op::Complement(_)));
        (wholes, graph.axes_of(&others))
    }

    /// Those that a node mixes with continuous variables; or that are conditions on one of the `guide`'s, and so may give it
    /// a second top.
    pub fn mixed_in(&self, root: Expr, guide: Expr) -> Vec<Id> {
        if self.all.is_empty() {
            return Vec::new();
        }
        let (mut wholes, continuous) = self.split(root);
        if continuous.is_empty() && !wholes.is_empty() {
            let (graph, sloping) = (root.builder.graph(), self.split(guide).1);
            wholes.retain(|&whole| graph.axes_of(&[whole]).iter().any(|axis| sloping.contains(axis)));
        }
        wholes
    }
}

/// The terms of a sum. In a logarithm they are factors, which do not move each other.
pub fn terms(sum: Expr) -> Vec<Expr> {
    let (mut pending, mut seen, mut terms) = (vec![sum], FxHashSet::default(), Vec::new());
    while let Some(node) = pending.pop() {
        match node.op() {
            _ if !node.varies() || !seen.insert(node.id) => {}
            Op::Neg => pending.push(node.arg(0)),
            Op::Add | Op::Sub => pending.extend([node.arg(0), node.arg(1)]),
            Op::Mul if !node.arg(0).varies() || !node.arg(1).varies() => pending.extend([node.arg(0), node.arg(1)]),
            _ => terms.push(node),
        }
    }
    terms
}

/// The likeliest, up to so many.
pub fn cases(graph: &Graph, wholes: &[Id], params: &[f64], most: usize) -> Cases {
    let (order, axes) = (graph.schedule(wholes), graph.axes_of(wholes));
    let Some(&last) = axes.last().filter(|_| wholes.len() <= MOST_WHOLES) else { return Cases::default() };
    let (mut point, mut chances) = (vec![Coordinate::new(0.5); last + 1], FxHashMap::<Vec<u64>, f64>::default());
    for index in 0..POINTS {
        let words = (0..).flat_map(|block| Stream { seed: 0, number: 0 }.words(index, block));
        for (&axis, word) in axes.iter().zip(words) {
            let distance = open_unit(word << 1).powi(POWERS[index as usize % POWERS.len()]);
            point[axis] = Coordinate::from_end(0.5 * distance, word >> 31 == 1);
        }
        let density = |power: f64| -> f64 {
            axes.iter().map(|&axis| (2.0 * point[axis].distance()).powf(1.0 / power - 1.0) / power).product()
        };
        let all = POWERS.map(f64::from).map(density).iter().sum::<f64>() * f64::from(POINTS) / POWERS.len() as f64;
        let values = graph.evaluate_in_order(order.iter().copied(), &point, params, Precision::F64);
        *chances.entry(wholes.iter().map(|&id| (values[id] + 0.0).to_bits()).collect()).or_default() += 1.0 / all;
    }
    let mut chances = Vec::from_iter(chances.into_iter().filter(|(_, chance)| *chance > LEAST_CHANCE));
    chances.sort_by(|a, b| b.1.total_cmp(&a.1).then(a.0.cmp(&b.0)));
    let sum = |cases: &[(Vec<u64>, f64)]| cases.iter().map(|(_, chance)| chance).sum::<f64>();
    let (kept, left) = chances.split_at(most.min(chances.len()));
    let values = kept.iter().map(|(bits, _)| bits.iter().copied().map(f64::from_bits).collect());
    Cases { values: values.collect(), others: sum(left) / sum(kept) }
}
