//! Multiplies a formula out into parts, each with a logarithm and margins that are smooth far from where it is not 0.

use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::traits::{Traits, study};
use crate::graph::{Builder, Expr, Fold, Id, Op, Widener};
use crate::limits::DIMENSIONS;

/// One for each axis, as `max(z) > 4` needs. What would have more stays in one piece.
pub const MOST_PARTS: usize = DIMENSIONS;
/// The most ways for so many of some events to hold, each of which is climbed and gets a component.
const MOST_WAYS: usize = 64;
/// The depth of recursion that any thread's stack has room for. Deeper nodes stay in one piece.
const DEEPEST: usize = 300;

/// The exponential of `log` times the `ramps`, where all margins are positive.
#[derive(Clone)]
pub struct Part<'g> {
    pub log: Expr<'g>,
    pub margins: Vec<Expr<'g>>,
    pub ramps: Vec<Expr<'g>>,
    /// The exponentials and comparisons that it accounts for.
    pub read: Vec<Id>,
    /// Whether it holds a sum of peaks or of regions that had too many parts.
    pub is_coarse: bool,
}

type Parts<'g> = Rc<Vec<Part<'g>>>;
/// The largest, over its entries, of the smallest of each.
type Extremes<'g> = Vec<Vec<Expr<'g>>>;

impl<'g> Part<'g> {
    pub fn of(log: Expr<'g>) -> Self {
        Self { log, margins: Vec::new(), ramps: Vec::new(), read: Vec::new(), is_coarse: false }
    }

    fn times(&self, other: &Self) -> Self {
        let mut margins = self.margins.clone();
        margins.extend(other.margins.iter().filter(|new| self.margins.iter().all(|old| old.id != new.id)));
        Self {
            log: self.log + other.log,
            margins,
            ramps: [&self.ramps[..], &other.ramps].concat(),
            read: [&self.read[..], &other.read].concat(),
            is_coarse: self.is_coarse || other.is_coarse,
        }
    }
}

fn each<'g>(parts: &[Part<'g>], change: impl Fn(&mut Part<'g>)) -> Option<Vec<Part<'g>>> {
    let mut parts = parts.to_vec();
    parts.iter_mut().for_each(change);
    Some(parts)
}

fn union<'g>(a: &[Part<'g>], b: &[Part<'g>]) -> Option<Vec<Part<'g>>> {
    (a.len() + b.len() <= MOST_PARTS).then(|| [a, b].concat())
}

fn product<'g>(a: &[Part<'g>], b: &[Part<'g>]) -> Option<Vec<Part<'g>>> {
    (a.len() * b.len() <= MOST_PARTS).then(|| a.iter().flat_map(|a| b.iter().map(|b| a.times(b))).collect())
}

fn is_nan(node: Expr) -> bool {
    node.as_constant().is_some_and(f64::is_nan)
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Question {
    /// The parts of its size, and of the exponential of it or of its negative.
    Size,
    Exponent(bool),
    /// Where a truth value is true, or false.
    Truth(bool),
}

pub struct Reader<'g> {
    builder: &'g Builder,
    widener: Widener<'g>,
    leaves: FxHashSet<Id>,
    traits: Vec<Traits>,
    answers: FxHashMap<(Id, Question), Parts<'g>>,
    logs: FxHashMap<Id, Expr<'g>>,
    extremes: FxHashMap<(Id, bool), Extremes<'g>>,
    depth: usize,
}

impl<'g> Reader<'g> {
    pub fn new(builder: &'g Builder, leaves: FxHashSet<Id>) -> Self {
        let (traits, answers, logs, extremes) = Default::default();
        Self { builder, widener: Widener::new(builder), leaves, traits, answers, logs, extremes, depth: 0 }
    }

    pub fn traits(&mut self, node: Expr) -> Traits {
        study(&self.builder.graph(), |id| self.leaves.contains(&id), &mut self.traits);
        if self.depth < DEEPEST { self.traits[node.id] } else { Traits::LEAF }
    }

    fn deeper<T>(&mut self, read: impl FnOnce(&mut Self) -> T) -> T {
        self.depth += 1;
        let answer = read(self);
        self.depth -= 1;
        answer
    }

    pub fn size(&mut self, node: Expr<'g>) -> Parts<'g> {
        self.ask(node, Question::Size)
    }

    pub fn exponent(&mut self, node: Expr<'g>) -> Parts<'g> {
        self.ask(node, Question::Exponent(true))
    }

    pub fn truth(&mut self, node: Expr<'g>, holds: bool) -> Parts<'g> {
        self.ask(node, Question::Truth(holds))
    }

    fn ask(&mut self, node: Expr<'g>, question: Question) -> Parts<'g> {
        if let Some(known) = self.answers.get(&(node.id, question)) {
            return known.clone();
        }
        let traits = self.traits(node);
        let splits = match question {
            Question::Size => traits.has_peaks,
            Question::Exponent(_) => traits.has_branches,
            Question::Truth(_) => traits.is_truth,
        };
        let split = |reader: &mut Self| match question {
            Question::Size if traits.is_truth => reader.split_truth(node, true),
            Question::Size => reader.split_size(node),
            Question::Exponent(is_positive) => reader.split_exponent(node, is_positive),
            Question::Truth(holds) => reader.split_truth(node, holds),
        };
        let parts = splits.then(|| self.deeper(split)).flatten().unwrap_or_else(|| {
            let log = match question {
                Question::Size => self.log_size(node),
                Question::Exponent(is_positive) => {
                    if is_positive {
                        node
                    } else {
                        -node
                    }
                }
                Question::Truth(holds) => if holds { node.truth() } else { node.equals(0.0) }.log(),
            };
            let is_nothing = log.as_constant().is_some_and(|own| own == f64::NEG_INFINITY || own.is_nan());
            if is_nothing { Vec::new() } else { vec![Part { is_coarse: splits, ..Part::of(log) }] }
        });
        self.answers.entry((node.id, question)).or_insert(parts.into()).clone()
    }

    /// In one piece, and in range wherever its factors' logarithms are.
    pub fn log_size(&mut self, node: Expr<'g>) -> Expr<'g> {
        if let Some(&known) = self.logs.get(&node.id) {
            return known;
        }
        let traits = self.traits(node);
        let log = self.deeper(|reader| match node.op() {
            _ if traits.is_leaf && node.varies() => node.abs().log(),
            Op::Exp => node.arg(0),
            _ if reader.depth > DEEPEST => node.abs().log(),
            Op::Mul | Op::Weigh => reader.log_size(node.arg(0)) + reader.log_size(node.arg(1)),
            Op::Div => reader.log_size(node.arg(0)) - reader.log_size(node.arg(1)),
            Op::Neg | Op::Abs => reader.log_size(node.arg(0)),
            Op::Sqrt => 0.5 * reader.log_size(node.arg(0)),
            Op::Pow => node.arg(1).weigh(reader.log_size(node.arg(0))),
            Op::Gamma => node.arg(0).map(Op::LogGamma),
            Op::Fold(Fold::Product, counter) => reader.log_size(node.arg(0)).fold(Fold::Sum, counter),
            Op::Erfc | Op::Sinh | Op::Cosh | Op::Expm1 => reader.widener.log_size(node),
            _ if traits.has_peaks => reader.widener.log_size(node),
            _ => node.abs().log(),
        });
        *self.logs.entry(node.id).or_insert(log)
    }

    fn split_size(&mut self, node: Expr<'g>) -> Option<Vec<Part<'g>>> {
        let [a, b] = [0, 1].map(|k| self.builder.graph().nodes[node.id].args.get(k).map(|&arg| self.builder.node(arg)));
        let (a, b) = (a?, b.or(a)?);
        let raised = |parts: &[Part<'g>], power: Expr<'g>| each(parts, |part| part.log = part.log * power);
        match node.op() {
            Op::Exp => each(&self.exponent(a), |part| part.read.push(node.id)),
            Op::Neg | Op::Abs => Some(self.size(a).to_vec()),
            // A power of a sum is large only where one of its parts is.
            Op::Mul if a.id == b.id => raised(&self.size(a), self.builder.constant(2.0)),
            Op::Sqrt => raised(&self.size(a), self.builder.constant(0.5)),
            Op::Pow if b.as_constant().is_some_and(|power| power > 0.0) => raised(&self.size(a), b),
            Op::Mul | Op::Weigh => product(&self.size(a), &self.size(b)),
            Op::Div => product(&self.size(a), &[Part::of(-self.log_size(b))]),
            Op::Max | Op::Min if b.as_constant() == Some(0.0) => {
                let ramp = |margins: Vec<Expr<'g>>| {
                    let ramps = Vec::from_iter(margins.iter().copied().reduce(|a, b| a.min(b)));
                    Part { margins, ramps, ..Part::of(b) }
                };
                Some(self.extremes(a, node.op() == Op::Max).into_iter().map(ramp).collect())
            }
            Op::Add | Op::Sub | Op::Max => union(&self.size(a), &self.size(b)),
            Op::Select => self.branches(node, Question::Size),
            Op::Fold(Fold::Sum, counter) if node.open().is_empty() => {
                let rows = (counter.count as usize <= MOST_PARTS).then_some(0..counter.count)?;
                let row = |row: u32| self.size(a.at(&[(counter, self.builder.constant(row.into()))])).to_vec();
                Some(Vec::from_iter(rows.flat_map(row))).filter(|parts| parts.len() <= MOST_PARTS)
            }
            _ => Some(vec![Part::of(self.log_size(node))]),
        }
    }

    fn split_exponent(&mut self, node: Expr<'g>, is_positive: bool) -> Option<Vec<Part<'g>>> {
        let mut of = |place: usize, sign: bool| self.ask(node.arg(place), Question::Exponent(sign == is_positive));
        let whole = |own: Expr<'g>| vec![Part::of(if is_positive { own } else { -own })];
        match node.op() {
            Op::Add | Op::Sub => product(&of(0, true), &of(1, node.op() == Op::Add)),
            Op::Neg => Some(of(0, false).to_vec()),
            Op::Mul => {
                let factor = node.arg(1).as_constant()?;
                each(&of(0, factor > 0.0), |part| part.log = part.log * factor.abs())
            }
            Op::Max | Op::Min if is_positive == (node.op() == Op::Max) && node.arg(1).varies() => {
                union(&of(0, true), &of(1, true))
            }
            Op::Log if is_positive => Some(self.size(node.arg(0)).to_vec()),
            Op::Select => self.branches(node, Question::Exponent(is_positive)),
            _ => Some(whole(node)),
        }
    }

    fn branches(&mut self, node: Expr<'g>, question: Question) -> Option<Vec<Part<'g>>> {
        let (condition, taken) = (node.arg(0), self.ask(node.arg(1), question));
        // That is a guard, which must hold everywhere.
        if is_nan(node.arg(2)) {
            return Some(taken.to_vec());
        }
        let other = self.ask(node.arg(2), question);
        union(&product(&self.truth(condition, true), &taken)?, &product(&self.truth(condition, false), &other)?)
    }

    fn split_truth(&mut self, node: Expr<'g>, holds: bool) -> Option<Vec<Part<'g>>> {
        let (a, b, zero) = (node.arg(0), node.arg(1), self.builder.constant(0.0));
        if let Some(parts) = self.split_count(node, holds) {
            return Some(parts);
        }
        match node.op() {
            Op::Less | Op::LessEqual => {
                let region = |margins| Part { margins, read: vec![node.id], ..Part::of(zero) };
                // Whole numbers may be equal.
                let is_closed = holds == (node.op() == Op::LessEqual) && self.traits(b - a).is_whole;
                let margin = if is_closed { b - a + if holds { 0.5 } else { -0.5 } } else { b - a };
                Some(self.extremes(margin, holds).into_iter().map(region).collect())
            }
            Op::Sub => Some(self.truth(b, !holds).to_vec()),
            Op::Equal if b.id == zero.id && self.traits(a).is_truth => Some(self.truth(a, !holds).to_vec()),
            // Whole numbers are equal within a half, and any others nowhere that counts.
            Op::Equal if holds && self.traits(a - b).is_whole => {
                Some(vec![Part { margins: vec![a - b + 0.5, b - a + 0.5], ..Part::of(zero) }])
            }
            Op::Equal if holds && [a, b].into_iter().all(|own| self.is_continuous(own)) => Some(Vec::new()),
            Op::Equal => Some(vec![Part::of(if holds { node } else { 1.0 - node }.log())]),
            op if holds == (op == Op::Max) => union(&self.truth(a, holds), &self.truth(b, holds)),
            _ => product(&self.truth(a, holds), &self.truth(b, holds)),
        }
    }

    /// A comparison of a number of events with a constant, as the ways in which enough of them can hold or fail.
    fn split_count(&mut self, node: Expr<'g>, holds: bool) -> Option<Vec<Part<'g>>> {
        let is_strict = matches!(node.op(), Op::Less | Op::LessEqual).then(|| node.op() == Op::Less)?;
        let (count, bound, is_above) = match node.arg(0).as_constant() {
            Some(bound) => (node.arg(1), bound, true),
            None => (node.arg(0), node.arg(1).as_constant()?, false),
        };
        let (mut pending, mut events) = (vec![count], Vec::new());
        while let Some(own) = pending.pop().filter(|_| events.len() < MOST_WAYS) {
            match own.op() {
                Op::Add if pending.len() < MOST_WAYS => pending.extend([own.arg(0), own.arg(1)]),
                _ => events.push(self.traits(own).is_truth.then_some(own)?),
            }
        }
        // The least count that is above the bound, or not below it.
        let least = if is_strict == is_above { bound.floor() + 1.0 } else { bound.ceil() };
        let (side, size) = (holds == is_above, events.len() as f64);
        let needed = if side { least } else { size + 1.0 - least };
        if events.len() >= MOST_WAYS || !(1.0..=size).contains(&needed) {
            return None;
        }
        let mut ways = vec![Vec::new(); needed as usize + 1];
        ways[0].push(Part::of(self.builder.constant(0.0)));
        for (left, &event) in events.iter().enumerate().rev() {
            for taken in (ways.len().saturating_sub(left + 1).max(1)..ways.len()).rev() {
                let all = union(&ways[taken], &product(&ways[taken - 1], &self.truth(event, side))?);
                ways[taken] = all.filter(|own| own.len() <= MOST_WAYS)?;
            }
        }
        each(&ways.pop()?, |part| part.read.push(node.id))
    }

    fn is_continuous(&self, node: Expr) -> bool {
        let graph = self.builder.graph();
        let is_flat = |id: Id| graph.nodes[id].op.jumps() || matches!(graph.nodes[id].op, Op::Min | Op::Max);
        !graph
            .schedule_down_to(&[node.id], |id| self.leaves.contains(&id))
            .into_iter()
            .any(|id| graph.nodes[id].varies && is_flat(id))
    }

    /// A node or its negative, with its maxima and minima on the outside.
    fn extremes(&mut self, node: Expr<'g>, is_positive: bool) -> Extremes<'g> {
        if let Some(known) = self.extremes.get(&(node.id, is_positive)) {
            return known.clone();
        }
        let split = self.traits(node).has_extremes.then(|| self.deeper(|own| own.split_extremes(node, is_positive)));
        let is_short =
            |ways: &Extremes| ways.iter().map(Vec::len).sum::<usize>() <= 2 * MOST_PARTS && ways.len() <= MOST_PARTS;
        let ways =
            split.flatten().filter(is_short).unwrap_or_else(|| vec![vec![if is_positive { node } else { -node }]]);
        self.extremes.entry((node.id, is_positive)).or_insert(ways).clone()
    }

    fn split_extremes(&mut self, node: Expr<'g>, is_positive: bool) -> Option<Extremes<'g>> {
        let mut of = |place: usize, sign: bool| self.extremes(node.arg(place), sign == is_positive);
        let mapped = |ways: Extremes<'g>, change: &dyn Fn(Expr<'g>) -> Expr<'g>| {
            Some(ways.into_iter().map(|way| way.into_iter().map(change).collect()).collect())
        };
        let joined = |a: Extremes<'g>, b: Extremes<'g>, is_larger: bool| match is_larger {
            true => Some([a, b].concat()),
            false => (a.len() * b.len() <= MOST_PARTS)
                .then(|| a.iter().flat_map(|a| b.iter().map(|b| [&a[..], b].concat())).collect()),
        };
        let signed = |own: Expr<'g>| if is_positive { own } else { -own };
        match node.op() {
            Op::Neg => Some(of(0, false)),
            Op::Add | Op::Sub => match [of(0, true), of(1, node.op() == Op::Add)] {
                [ways, one] if one.concat().len() == 1 => mapped(ways, &|own| own + one[0][0]),
                [one, ways] if one.concat().len() == 1 => mapped(ways, &|own| own + one[0][0]),
                _ => None,
            },
            Op::Mul => {
                let factor = node.arg(1).as_constant()?;
                mapped(of(0, factor > 0.0), &|own| own * factor.abs())
            }
            // The chain of `max(z)` is too long for recursion.
            op @ (Op::Max | Op::Min) if is_positive == (op == Op::Max) => {
                let links = std::iter::successors(Some(node), |link| {
                    Some(link.arg(0)).filter(|next| next.op() == op && !self.leaves.contains(&next.id))
                });
                let links = Vec::from_iter(links);
                let operands = [links.last()?.arg(0)].into_iter().chain(links.iter().rev().map(|link| link.arg(1)));
                Some(operands.flat_map(|operand| self.extremes(operand, is_positive)).collect())
            }
            Op::Max | Op::Min => joined(of(0, true), of(1, true), false),
            Op::Abs => joined(of(0, true), of(0, false), is_positive),
            Op::Exp => mapped(of(0, true), &|own| signed(signed(own).exp())),
            _ => None,
        }
    }
}
