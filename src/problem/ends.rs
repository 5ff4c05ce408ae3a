//! Finds what cancels at a variable's limit, as `1-x`, `1-x^2`, `log(x)` and `sin(pi*x)` do at 1, and works it out from
//! the variable's offset from that limit instead.
//!
//! Near the limit, a node is its value there, the base, plus a change. The change follows from the arguments' changes
//! with no subtraction of near numbers. That is an identity but for the base's rounding, which is the same at all points.

use super::limits::End;
use crate::graph::{Builder, Expr, Graph, Id, Node, Op};
use crate::sampling::philox::Stream;

/// A difference within so many roundings of its terms is 0: π is rounded, and √a squared is not quite a.
const ROUNDINGS: f64 = 4.0;
/// A difference that is linear in the variable costs nothing to rewrite, so it is enough that it loses six bits.
const NEARLY: f64 = 1.0 / 64.0;
/// Only a difference that falls to this part of its usual size gains more than the base's rounding costs (ends tests).
const FALLS: f64 = 1.0 / 8.0;
/// Where the usual size is under this part of the terms, even a gap of a few roundings shifts the result (ends tests).
const NARROW: f64 = 1e-4;

/// A variable, and its offsets from its limits where it has any.
pub struct Ends<'g> {
    pub x: Expr<'g>,
    pub ends: [Option<End<'g>>; 2],
    /// The ends of the axis that each limit may stand for, from `Ends::flag`.
    pub flags: [u64; 2],
}

impl Ends<'_> {
    /// Far axes share a flag, which only rewrites more than is needed.
    pub fn flag(axis: usize, end: usize) -> u64 {
        1 << ((2 * axis + end) % 64)
    }
}

/// What one node does at the limits of the last variable that it depends on.
///
/// Other variables and free parameters have made-up values, so that only identities show, and a sweep keeps its kernel.
#[derive(Clone, Copy, Default)]
struct Facts {
    last: Option<usize>,
    /// With that variable at a made-up value too, and at each limit.
    usual: f64,
    at: [f64; 2],
    /// Whether it is linear in the variable, and whether nothing made up went into `at`.
    is_linear: bool,
    is_known: bool,
    /// A comparison is studied as the difference of its sides.
    compares: bool,
    cancels: [bool; 2],
    /// The ends of any axes at which it is 0.
    zeros: u64,
}

fn made_up(number: usize) -> f64 {
    0.2 + 0.6 * Stream { seed: 0, number: 0 }.unit(number as u32, 0)
}

/// How far from 0 the part of `op` is that can cancel, and the size of its terms.
fn residue(op: Op, a: f64, b: f64) -> Option<[f64; 2]> {
    Some(match op {
        Op::Add => [a + b, a.abs().max(b.abs())],
        Op::Sub | Op::Less | Op::LessEqual => [a - b, a.abs().max(b.abs())],
        Op::Log | Op::Acos => [a - 1.0, 1.0],
        Op::Log1p => [a + 1.0, 1.0],
        Op::Sin => [a.sin(), a.abs()],
        Op::Cos => [a.cos(), a.abs()],
        Op::Tan => [a.sin() * a.cos(), a.abs()],
        _ => return None,
    })
}

/// The facts of a node that depends on a variable, and the ends at which it is singular.
fn study(graph: &Graph, node: &Node, [a, b, c]: [Facts; 3], usual: f64, ends: &Ends) -> (Facts, u64) {
    let last = a.last.max(b.last).max(c.last);
    let follows = |arg: Facts| arg.last == last;
    let is_linear = match node.op {
        Op::Add | Op::Sub | Op::Neg | Op::Less | Op::LessEqual => true,
        Op::Mul => !(follows(a) && follows(b)),
        Op::Div => !follows(b),
        _ => false,
    } && [a, b].iter().all(|arg| !follows(*arg) || arg.is_linear && !arg.compares);
    let is_known =
        [a, b, c][..node.args.len().min(3)].iter().all(|arg| arg.is_known && (follows(*arg) || arg.last.is_none()));
    let zeros = match node.op {
        Op::Mul => a.zeros | b.zeros,
        Op::Neg | Op::Abs | Op::Sqrt | Op::Cbrt | Op::Div | Op::Pow => a.zeros,
        _ => 0,
    };
    let compares = matches!(node.op, Op::Less | Op::LessEqual);
    let mut facts = Facts { last, usual, is_linear, is_known, compares, zeros, ..Facts::default() };
    let mut poles = match node.op {
        Op::Div => b.zeros,
        Op::Log | Op::Special(_) => a.zeros,
        Op::Pow if !(b.is_known && b.last.is_none() && b.usual > 0.0) => a.zeros,
        Op::NormInv => a.zeros | b.zeros,
        _ => 0,
    };
    let mut residues = [f64::INFINITY; 2];
    let usual_residue = residue(node.op, a.usual, b.usual).map_or(0.0, |own| own[0].abs());
    for (end, left_over) in residues.iter_mut().enumerate() {
        let args = [a, b, c].map(|arg| if follows(arg) { arg.at[end] } else { arg.usual });
        facts.at[end] = graph.apply(node.op, &args).unwrap_or(f64::NAN);
        if let Some([residue, size]) = residue(node.op, args[0], args[1]).filter(|own| own[1].is_normal()) {
            let vanishes = residue.abs() <= ROUNDINGS * f64::EPSILON * size;
            let is_pole = node.op == Op::Log1p || node.op == Op::Tan && facts.at[end].abs() > 1.0;
            if vanishes && is_pole {
                poles |= ends.flags[end];
            } else if vanishes && !compares {
                facts.at[end] = 0.0;
            }
            let is_small = match vanishes {
                true => residue == 0.0 || usual_residue > NARROW * size,
                false => is_linear && is_known && residue.abs() < NEARLY * size,
            };
            facts.cancels[end] = is_small && residue.abs() < FALLS * usual_residue;
            *left_over = residue.abs();
        }
        facts.zeros |= if facts.at[end] == 0.0 { ends.flags[end] } else { 0 };
    }
    if is_linear && facts.cancels == [true; 2] {
        facts.cancels[usize::from(residues[0] <= residues[1])] = false;
    }
    (facts, poles)
}

/// A node near one limit.
#[derive(Clone, Copy)]
struct Near<'g> {
    value: Expr<'g>,
    base: Expr<'g>,
    change: Expr<'g>,
}

/// A product that drops a factor of 0, which `simplify` keeps for the sake of NaN.
fn times<'g>(a: Expr<'g>, b: Expr<'g>) -> Expr<'g> {
    [a, b].into_iter().find(|factor| factor.as_constant() == Some(0.0)).unwrap_or_else(|| a * b)
}

/// `base`, or 0 if it is only the rounding of terms of this size.
fn snapped<'g>(base: Expr<'g>, size: Expr<'g>) -> Expr<'g> {
    let epsilon = if base.varies() { base.builder.epsilon() } else { base.builder.constant(f64::EPSILON) };
    base.smaller(size * (ROUNDINGS * epsilon)).select(0.0, base)
}

impl<'g> Near<'g> {
    fn fixed(value: Expr<'g>) -> Self {
        Self { value, base: value, change: value.builder.constant(0.0) }
    }

    fn sum(self) -> Expr<'g> {
        self.base + self.change
    }

    fn plus(self, other: Self, value: Expr<'g>) -> Self {
        let base = match self.base.id == (-other.base).id {
            true => value.builder.constant(0.0),
            false => snapped(self.base + other.base, self.base),
        };
        Self { value, base, change: self.change + other.change }
    }

    fn negated(self) -> Self {
        Self { value: -self.value, base: -self.base, change: -self.change }
    }

    /// Its sine and its cosine.
    fn turned(self) -> [Self; 2] {
        let [sin, cos] = [self.base.sin(), self.base.cos()].map(|base| snapped(base, self.base));
        let (along, sag) = (self.change.sin(), -2.0 * (0.5 * self.change).sin().square());
        [
            Self { value: self.value.sin(), base: sin, change: times(sin, sag) + times(cos, along) },
            Self { value: self.value.cos(), base: cos, change: times(cos, sag) + times(-sin, along) },
        ]
    }

    /// `op` of these arguments, which is `value`. Unless it `is_regular`, the rules would divide by 0.
    fn of(op: Op, args: &[Self], value: Expr<'g>, is_regular: bool) -> Self {
        let (a, b) = (args[0], args[args.len().min(2) - 1]);
        let base = value.builder.apply(op, &Vec::from_iter(args.iter().map(|arg| arg.base)));
        let log_ratio = || (a.change / a.base).map(Op::Log1p);
        let change = match op {
            Op::Add => return a.plus(b, value),
            Op::Sub => return a.plus(b.negated(), value),
            Op::Neg => -a.change,
            Op::Mul if a.value.id == b.value.id => a.change * (a.value + a.base),
            Op::Mul => times(a.change, b.value) + times(a.base, b.change),
            Op::Div if b.change.as_constant() == Some(0.0) => a.change / b.value,
            Op::Sin => return Self { value, ..a.turned()[0] },
            Op::Cos => return Self { value, ..a.turned()[1] },
            _ if !is_regular => value - base,
            Op::Div => (a.change - times(base, b.change)) / b.value,
            Op::Sqrt => a.change / (value + base),
            Op::Exp => base * a.change.map(Op::Expm1),
            Op::Log => return Self { value, base: snapped(base, value.builder.constant(1.0)), change: log_ratio() },
            Op::Pow if b.change.as_constant() == Some(0.0) => base * (b.value * log_ratio()).map(Op::Expm1),
            _ => value - base,
        };
        Self { value, base, change }
    }

    /// The value of a node that cancels at this limit, in the form that does not.
    fn sharp(self, op: Op, args: &[Self]) -> Expr<'g> {
        let (a, one) = (args[0], Self::fixed(self.value.builder.constant(1.0)));
        match op {
            Op::Less | Op::LessEqual => {
                let margin = a.plus(args[1].negated(), self.value);
                self.value.builder.apply(op, &[margin.change, -margin.base])
            }
            Op::Log1p => one.plus(a, self.value).sum().log(),
            Op::Acos => 2.0 * (0.5 * one.plus(a.negated(), self.value).sum()).sqrt().map(Op::Asin),
            Op::Tan => a.turned()[0].sum() / a.turned()[1].sum(),
            _ => self.sum(),
        }
    }
}

struct Rewriter<'a, 'g> {
    builder: &'g Builder,
    variables: &'a [Ends<'g>],
    order: Vec<Id>,
    facts: Vec<Facts>,
}

impl<'g> Rewriter<'_, 'g> {
    fn node(&self, id: Id) -> Node {
        self.builder.graph().nodes[id].clone()
    }

    fn variable(&self, id: Id) -> Option<&Ends<'g>> {
        self.facts[id].last.map(|last| &self.variables[last]).filter(|ends| ends.x.id == id)
    }

    /// Fills in the facts. Only what is linear, or has a pole at the same end, is left marked as cancelling.
    fn study(&mut self, params: &[f64]) {
        let (graph, mut poles) = (self.builder.graph(), 0);
        let point = Vec::from_iter((0..self.variables.len()).map(|axis| made_up(usize::MAX - axis)));
        self.variables.iter().enumerate().for_each(|(index, ends)| self.facts[ends.x.id].last = Some(index));
        for &id in &self.order {
            let node = &graph.nodes[id];
            let args = [0, 1, 2].map(|k| node.args.get(k).map_or(Facts::default(), |&arg| self.facts[arg]));
            let usual = graph.value_of(node.op, &args.map(|arg| arg.usual), &point, params);
            let usual = usual.filter(|value| value.is_finite()).unwrap_or_else(|| made_up(id));
            let (facts, own_poles) = match (self.variable(id), args.iter().filter_map(|arg| arg.last).max()) {
                (Some(Ends { ends, flags, .. }), _) => {
                    let at = ends.map(|end| end.map_or(f64::NAN, |end| self.facts[end.limit.id].usual));
                    let is_known = ends.iter().flatten().all(|end| end.limit.as_constant().is_some());
                    let zeros = (0..2).filter(|&end| at[end] == 0.0).fold(0, |all, end| all | flags[end]);
                    (Facts { usual, at, is_linear: true, is_known, zeros, ..self.facts[id] }, 0)
                }
                (None, Some(last)) => study(&graph, node, args, usual, &self.variables[last]),
                (None, None) => (Facts { usual, is_known: matches!(node.op, Op::Const(_)), ..Facts::default() }, 0),
            };
            (self.facts[id], poles) = (facts, poles | own_poles);
        }
        for &id in &self.order {
            let facts = &mut self.facts[id];
            let flags = facts.last.map_or([0; 2], |last| self.variables[last].flags);
            (0..2).for_each(|end| facts.cancels[end] &= facts.is_linear || !facts.compares && poles & flags[end] != 0);
        }
    }

    /// For each node, the limits near which it is needed.
    fn needs(&self) -> Vec<[bool; 2]> {
        let (graph, mut needs) = (self.builder.graph(), Vec::from_iter(self.facts.iter().map(|facts| facts.cancels)));
        for &id in self.order.iter().rev().filter(|&&id| self.variable(id).is_none()) {
            for &arg in graph.nodes[id].args.iter().filter(|&&arg| self.facts[arg].last == self.facts[id].last) {
                needs[arg] = [0, 1].map(|end| needs[arg][end] || needs[id][end]);
            }
        }
        needs
    }

    /// Each node's new self.
    fn rewrite(&self) -> Vec<Expr<'g>> {
        let (builder, needs) = (self.builder, self.needs());
        let mut values = Vec::from_iter((0..self.facts.len()).map(|id| builder.node(id)));
        let mut nears: Vec<[Option<Near>; 2]> = vec![[None; 2]; values.len()];
        for &id in &self.order {
            let (node, facts) = (self.node(id), self.facts[id]);
            if node.args.iter().any(|&arg| values[arg].id != arg) {
                values[id] = builder.apply(node.op, &Vec::from_iter(node.args.iter().map(|&arg| values[arg])));
            }
            let (plain, mut forms) = (values[id], [None; 2]);
            for end in (0..2).filter(|&end| needs[id][end]) {
                if let Some(Ends { ends, .. }) = self.variable(id) {
                    nears[id][end] = ends[end].map(|End { limit, offset }| {
                        let change = if limit.as_constant() == Some(0.0) { plain } else { values[offset.id] };
                        Near { value: plain, base: values[limit.id], change }
                    });
                    continue;
                }
                let follows = |arg: Id| self.facts[arg].last == facts.last;
                let near = |&arg: &Id| nears[arg][end].filter(|_| follows(arg)).unwrap_or(Near::fixed(values[arg]));
                let (args, lead) = (Vec::from_iter(node.args.iter().map(near)), usize::from(!follows(node.args[0])));
                let divisor = self.facts[node.args[if node.op == Op::Div { 1 } else { 0 }]].at[end];
                let is_regular = if node.op == Op::Exp { facts.at[end] } else { divisor }.is_normal();
                let own = Near::of(node.op, &args, plain, is_regular);
                // Far from the limit, the plain form may be the better one.
                let is_near = || args[lead].change.smaller(0.5 * args[lead].base);
                let sharp = || own.sharp(node.op, &args);
                forms[end] = facts.cancels[end]
                    .then(|| if facts.is_linear { sharp() } else { is_near().select(sharp(), plain) });
                nears[id][end] = Some(own);
            }
            values[id] = match (forms, facts.last.map(|last| self.variables[last].ends)) {
                ([Some(low), Some(high)], Some([Some(first), Some(second)])) => {
                    values[first.offset.id].smaller(values[second.offset.id]).select(low, high)
                }
                _ => forms[0].or(forms[1]).unwrap_or(plain),
            };
            nears[id].iter_mut().flatten().for_each(|near| near.value = values[id]);
        }
        values
    }
}

/// `roots`, with all their digits near the limits. `pinned` has the value of each parameter that is built in.
pub fn sharpen<'g>(variables: &[Ends<'g>], pinned: &[Option<f64>], roots: &[Expr<'g>]) -> Vec<Expr<'g>> {
    let builder = roots[0].builder;
    let ends = |own: &Ends<'g>| own.ends.into_iter().flatten().flat_map(|end| [end.limit, end.offset]).chain([own.x]);
    let parts = variables.iter().flat_map(ends).chain(roots.iter().copied());
    let order = builder.graph().schedule(&Vec::from_iter(parts.map(|part| part.id)));
    let mut rewriter =
        Rewriter { builder, variables, order, facts: vec![Facts::default(); builder.graph().nodes.len()] };
    rewriter.study(&Vec::from_iter(pinned.iter().enumerate().map(|(index, value)| value.unwrap_or(made_up(index)))));
    let values = rewriter.rewrite();
    roots.iter().map(|root| values[root.id]).collect()
}
