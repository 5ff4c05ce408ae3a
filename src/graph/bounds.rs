//! Interval arithmetic (Moore 1966): bounds on a formula over a box, which hold up to rounding.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use super::{Fold, Graph, Id, Op, Precision};

/// The values that a node can have, apart from NaN.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Bounds {
    pub low: f64,
    pub high: f64,
}

impl Bounds {
    pub const ANY: Self = Self { low: f64::NEG_INFINITY, high: f64::INFINITY };

    /// In either order.
    pub fn between(a: f64, b: f64) -> Self {
        if a.is_nan() || b.is_nan() { Self::ANY } else { Self { low: a.min(b), high: a.max(b) } }
    }

    fn join(self, other: Self) -> Self {
        Self { low: self.low.min(other.low), high: self.high.max(other.high) }
    }

    fn holds(self, value: f64) -> bool {
        (self.low..=self.high).contains(&value)
    }

    /// Whether all are at least 0, or all at most 0.
    pub fn keeps_its_sign(self) -> bool {
        self.low >= 0.0 || self.high <= 0.0
    }

    fn abs(self) -> Self {
        let ends = Self::between(self.low.abs(), self.high.abs());
        Self { low: if self.holds(0.0) { 0.0 } else { ends.low }, ..ends }
    }

    /// Through an operation that only rises or only falls from `from` to `to`, and has no value beyond.
    fn through(self, op: Op, [from, to]: [f64; 2]) -> Self {
        let at = |x: f64| op.apply(&[x.clamp(from, to)]).unwrap_or(f64::NAN);
        Self::between(at(self.low), at(self.high))
    }

    /// For a function that is monotone in each argument.
    fn corners(self, other: Self, at: impl Fn(f64, f64) -> f64) -> Self {
        let side = |a: f64| Self::between(at(a, other.low), at(a, other.high));
        side(self.low).join(side(self.high))
    }

    fn times(self, other: Self) -> Self {
        self.corners(other, |a, b| if a == 0.0 || b == 0.0 { 0.0 } else { a * b })
    }

    fn inverse(self) -> Self {
        match self {
            Self { low, high } if low >= 0.0 => Self::between(1.0 / low.abs(), 1.0 / high.abs()),
            Self { low, high } if high <= 0.0 => Self::between(-1.0 / low.abs(), -1.0 / high.abs()),
            _ => Self::ANY,
        }
    }

    /// Of a wave with a crest here.
    fn wave(self, op: Op, crest: f64) -> Self {
        let meets = |place: f64| ((self.low - place) / TAU).ceil() <= ((self.high - place) / TAU).floor();
        let ends = self.through(op, [f64::MIN, f64::MAX]);
        Self { low: if meets(crest + PI) { -1.0 } else { ends.low }, high: if meets(crest) { 1.0 } else { ends.high } }
    }

    fn truth(is_certain: bool, is_possible: bool) -> Self {
        Self { low: is_certain.into(), high: is_possible.into() }
    }
}

fn of_operation(graph: &Graph, id: Id, [a, b, c]: [Bounds; 3]) -> Bounds {
    const ALL: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];
    let (node, from_zero) = (&graph.nodes[id], [0.0, f64::INFINITY]);
    let at = |a: f64, b: f64| graph.apply(node.op, &[a, b]).unwrap_or(f64::NAN);
    match node.op {
        Op::Add | Op::Min | Op::Max => Bounds::between(at(a.low, b.low), at(a.high, b.high)),
        Op::Sub => Bounds::between(a.low - b.high, a.high - b.low),
        Op::Mul if node.args[0] == node.args[1] => a.abs().times(a.abs()),
        Op::Mul | Op::Weigh => a.times(b),
        Op::Div => a.times(b.inverse()),
        Op::Less | Op::Below => Bounds::truth(a.high < b.low, a.low < b.high),
        Op::LessEqual => Bounds::truth(a.high <= b.low, a.low <= b.high),
        Op::Smaller => Bounds::truth(a.abs().high < b.abs().low, a.abs().low < b.abs().high),
        Op::Equal => Bounds::truth(a == b && a.low == a.high, a.low <= b.high && b.low <= a.high),
        Op::Select if !a.holds(0.0) => b,
        Op::Select if a.low == a.high => c,
        Op::Select => b.join(c),
        Op::Clamp => Bounds::between(a.low.max(b.low).min(c.low), a.high.max(b.high).min(c.high)),
        Op::Abs => a.abs(),
        Op::Cosh => a.abs().through(node.op, ALL),
        Op::Hypot => a.abs().corners(b.abs(), at),
        Op::Pow if a.low >= 0.0 || b.low == b.high && b.low.fract() != 0.0 => {
            Bounds::between(a.low.max(0.0), a.high.max(0.0)).corners(b, at)
        }
        Op::Neg | Op::Floor | Op::Exp | Op::Expm1 | Op::Softplus | Op::Cbrt => a.through(node.op, ALL),
        Op::Atan | Op::Sinh | Op::Tanh | Op::Erf | Op::Erfc => a.through(node.op, ALL),
        Op::Sqrt | Op::Log => a.through(node.op, from_zero),
        Op::Log1p => a.through(node.op, [-1.0, f64::INFINITY]),
        Op::Asin | Op::Acos => a.through(node.op, [-1.0, 1.0]),
        Op::Sin => a.wave(node.op, FRAC_PI_2),
        Op::Cos => a.wave(node.op, 0.0),
        Op::Atan2 => Bounds::between(-PI, PI),
        Op::NormInv => Bounds::between(at(a.low, b.high), at(a.high, b.low)),
        Op::Interval(_) => Bounds::between(at(a.low, 0.0), at(a.high, 0.0)),
        Op::Lookup(table) => {
            let table = &graph.tables[table as usize];
            let place = |x: f64| (x as usize).min(table.len() - 1);
            let entries = table[place(a.low)..=place(a.high)].iter().map(|&own| Bounds::between(own, own));
            entries.reduce(Bounds::join).unwrap_or(Bounds::ANY)
        }
        Op::Count(counter) => Bounds::between(0.0, f64::from(counter.count - 1)),
        Op::Fold(Fold::Sum, counter) => a.times(Bounds::between(counter.count.into(), counter.count.into())),
        Op::Fold(Fold::Min | Fold::Max, _) => a,
        _ => Bounds::ANY,
    }
}

/// Bounds some nodes of a graph over one box after another.
pub struct Bounder<'a> {
    graph: &'a Graph,
    order: Vec<Id>,
    bounds: Vec<Bounds>,
}

impl<'a> Bounder<'a> {
    pub fn new(graph: &'a Graph, roots: &[Id], params: &[f64]) -> Self {
        let mut order = graph.schedule(roots);
        let fixed = graph.evaluate_in_order(order.iter().copied(), &[0.0; 0], params, Precision::F64);
        let bounds = fixed.into_iter().map(|value| Bounds::between(value, value)).collect();
        // A column of data is the same in every box, and takes a pass over its rows.
        let rows = order.iter().copied().filter(|&id| !graph.nodes[id].varies && !graph.nodes[id].open.is_empty());
        let mut bounder = Self { graph, order: rows.collect(), bounds };
        bounder.over(&[]);
        order.retain(|&id| graph.nodes[id].varies);
        Self { order, ..bounder }
    }

    /// The nodes that a box takes.
    pub fn size(&self) -> usize {
        self.order.len()
    }

    /// For each node, where each input has these bounds.
    pub fn over(&mut self, inputs: &[Bounds]) -> &[Bounds] {
        for &id in &self.order {
            let node = &self.graph.nodes[id];
            let args = [0, 1, 2].map(|k| node.args.get(k).map_or(Bounds::ANY, |&arg| self.bounds[arg]));
            self.bounds[id] = match node.op {
                Op::Input(axis) => inputs[axis as usize],
                Op::Complement(axis) => {
                    Bounds::between(1.0 - inputs[axis as usize].low, 1.0 - inputs[axis as usize].high)
                }
                _ => of_operation(self.graph, id, args),
            };
        }
        &self.bounds
    }
}
