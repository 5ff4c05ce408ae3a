//! Running error analysis: each value with an estimate of what rounding has done to it.
//!
//! Each rounding gets a made-up signed size, which is carried forward to first order. Errors with one source then
//! cancel as they really do, as in sin(x)/x. Several such histories make up for one in which two cancel by chance.

use std::ops::RangeInclusive;

use super::{Counter, Fold, Graph, Id, Input, Op, Precision};
use crate::sampling::philox::Stream;
use crate::stats::finite_or_zero;

const HISTORIES: usize = 4;
/// The errors are rounded too, so a rounding under this part of the error carried with it would vanish.
const BLIND: f64 = 16.0 * f64::EPSILON;
/// A loop's value is that of all its rows, and its error that of so many, evenly spread, which gives it to a fifth.
const ROWS: u32 = 32;

#[derive(Debug, Clone, Copy, Default)]
pub struct Rounded {
    pub value: f64,
    pub error: f64,
}

/// A comparison or a floor at one point.
#[derive(Debug, Clone, Copy)]
pub struct Switch {
    pub decision: f64,
    /// What it decides by, and how far that is from where the decision changes.
    pub margin: Rounded,
    pub clearance: f64,
}

impl Switch {
    /// Whether rounding may leave nothing of its clearance. The analysis then decides as at a tie.
    pub fn is_tied(&self) -> bool {
        self.clearance < self.margin.error
    }
}

#[derive(Clone, Copy, Default)]
struct Tracked {
    value: f64,
    errors: [f64; HISTORIES],
}

impl Tracked {
    const ZERO: Self = Self { value: 0.0, errors: [0.0; HISTORIES] };

    fn rounded(self) -> Rounded {
        Rounded {
            value: self.value,
            error: self.errors.iter().map(|error| error.abs()).sum::<f64>() / HISTORIES as f64,
        }
    }
}

pub struct ErrorAnalysis<'a> {
    graph: &'a Graph,
    /// The varying nodes that the roots need, each with the luck of its rounding.
    order: Vec<(Id, [f64; HISTORIES])>,
    nodes: Vec<Tracked>,
    /// Their values alone, where there are loops.
    values: Vec<f64>,
    /// Which nodes the latest point has changed, once there has been one. Along a line, most stay as they were.
    changed: Option<Vec<bool>>,
    /// The usual relative error of one rounding.
    unit: f64,
    /// A value of another size underflows or overflows.
    range: RangeInclusive<f64>,
}

fn luck(id: Id) -> [f64; HISTORIES] {
    Stream { seed: 0, number: 0 }.words(id as u32, 0).map(|word| f64::from(word as i32) / f64::from(1 << 30))
}

impl<'a> ErrorAnalysis<'a> {
    pub fn new(graph: &'a Graph, roots: &[Id], params: &[f64], precision: Precision) -> Self {
        let unit = precision.epsilon() / 4.0;
        // The host works out what does not vary, and rounds it once.
        let fixed = |(id, value): (Id, f64)| Tracked {
            value,
            errors: luck(id).map(|luck| luck * rounding_of_a_constant(value, unit)),
        };
        let values = graph.fixed_values(params, precision);
        let nodes = values.iter().copied().enumerate().map(fixed).collect();
        let is_step = |&id: &Id| graph.nodes[id].varies && graph.nodes[id].open.is_empty();
        let order = graph.schedule(roots).into_iter().filter(is_step).map(|id| (id, luck(id))).collect();
        let range = match precision {
            Precision::F32 => f32::MIN_POSITIVE.into()..=f32::MAX.into(),
            Precision::F64 => f64::MIN_POSITIVE..=f64::MAX,
        };
        Self { graph, order, nodes, values, changed: None, unit, range }
    }

    /// Follows the host's own steps too, whose rounding counts where the error may be as small as that.
    pub fn with_fixed_steps(mut self, roots: &[Id]) -> Self {
        let is_step = |&id: &Id| {
            let node = &self.graph.nodes[id];
            (node.varies || !node.args.is_empty()) && node.open.is_empty()
        };
        self.order = self.graph.schedule(roots).into_iter().filter(is_step).map(|id| (id, luck(id))).collect();
        self
    }

    /// The work of a visit, in nodes.
    pub fn size(&self) -> usize {
        let of_node = |id: Id| match self.graph.nodes[id].op {
            Op::Fold(_, counter) => {
                self.graph.body(self.graph.nodes[id].args[0], counter).len() * counter.count as usize
            }
            Op::Special(special) => special.sizes()[1] as usize,
            _ => 1,
        };
        self.order.iter().map(|own| of_node(own.0)).sum()
    }

    /// A node at the latest point.
    pub fn node(&self, id: Id) -> Rounded {
        self.nodes[id].rounded()
    }

    /// Evaluates the roots, and returns the switches on the way to them.
    pub fn visit(&mut self, point: &[impl Input]) -> Vec<Switch> {
        crate::halt::spend(super::VISIT_TIME * self.order.len());
        let (mut switches, is_first) = (Vec::new(), self.changed.is_none());
        let mut changed = self.changed.take().unwrap_or_else(|| vec![false; self.nodes.len()]);
        for place in 0..self.order.len() {
            let (id, luck) = self.order[place];
            let node = &self.graph.nodes[id];
            changed[id] = match node.op {
                Op::Input(_) | Op::Complement(_) => {
                    self.graph.value_of(node.op, &[], point, &[]) != Some(self.nodes[id].value)
                }
                Op::Fold(..) => true,
                _ => node.args.iter().any(|&arg| changed[arg]),
            };
            if is_first || changed[id] || matches!(node.op, Op::Less | Op::LessEqual | Op::Floor) {
                self.step(id, luck, point, &mut switches);
            }
        }
        self.changed = Some(changed);
        switches
    }

    fn fold(
        &mut self,
        id: Id,
        fold: Fold,
        counter: Counter,
        point: &[impl Input],
        switches: &mut Vec<Switch>,
    ) -> Tracked {
        let (root, value) = (self.graph.nodes[id].args[0], self.graph.fold(id, &mut self.values));
        let body = Vec::from_iter(self.graph.body(root, counter).into_iter().map(|id| (id, luck(id))));
        let rows = counter.count.min(ROWS);
        let each = f64::from(counter.count) / f64::from(rows);
        let mut errors = luck(id).map(|luck| luck * self.unit * value.abs());
        for row in (0..rows).map(|row| ((f64::from(row) + 0.5) * each).floor()) {
            for &(id, luck) in &body {
                match self.graph.nodes[id].op {
                    Op::Count(_) => (self.nodes[id], self.values[id]) = (Tracked { value: row, ..Tracked::ZERO }, row),
                    _ => self.step(id, luck, point, switches),
                }
            }
            let term = self.nodes[root];
            let slope = match fold {
                Fold::Sum => each,
                Fold::Product => each * value / term.value,
                Fold::Min | Fold::Max => 1.0 / f64::from(rows),
            };
            errors.iter_mut().zip(term.errors).for_each(|(sum, own)| *sum += finite_or_zero(slope * own));
        }
        Tracked { value, errors }
    }

    #[inline]
    fn step(&mut self, id: Id, luck: [f64; HISTORIES], point: &[impl Input], switches: &mut Vec<Switch>) {
        let node = &self.graph.nodes[id];
        if let Op::Fold(fold, counter) = node.op {
            self.nodes[id] = self.fold(id, fold, counter, point, switches);
            self.values[id] = self.nodes[id].value;
            return;
        }
        let arg = |k: usize| node.args.get(k).map_or(&Tracked::ZERO, |&arg| &self.nodes[arg]);
        let args @ [a, b, c] = [arg(0), arg(1), arg(2)];
        let mut value = match node.op {
            // Most nodes are these, and the general way takes several times as long.
            Op::Add => a.value + b.value,
            Op::Mul => a.value * b.value,
            op => self.graph.value_of(op, &[a.value, b.value, c.value], point, &[]).unwrap_or(f64::NAN),
        };
        let mix = |[of_a, of_b, of_c]: [f64; 3], own: f64| {
            std::array::from_fn(|k| of_a * a.errors[k] + of_b * b.errors[k] + of_c * c.errors[k] + own * luck[k])
        };
        let errors = match node.op {
            Op::Less | Op::LessEqual | Op::Floor => {
                let margin = Tracked { value: a.value - b.value, errors: mix([1.0, -1.0, 0.0], 0.0) }.rounded();
                let (threshold, at_a_tie) = match node.op {
                    Op::Floor => (a.value.round(), a.value.round()),
                    op => (0.0, f64::from(op == Op::LessEqual)),
                };
                let switch = Switch { decision: value, margin, clearance: (margin.value - threshold).abs() };
                value = if switch.is_tied() { at_a_tie } else { value };
                switches.push(Switch { decision: value, ..switch });
                [0.0; HISTORIES]
            }
            Op::Equal | Op::Smaller | Op::Below | Op::Interval(_) => [0.0; HISTORIES],
            // A table is rounded once, like a constant.
            Op::Lookup(_) => luck.map(|luck| luck * rounding_of_a_constant(value, self.unit)),
            Op::Select => args[if a.value != 0.0 { 1 } else { 2 }].errors,
            Op::Min | Op::Max | Op::Clamp => args.iter().find(|arg| arg.value == value).unwrap_or(&a).errors,
            // Counts and truth values are exact, and so is 0 times anything.
            _ if value == 0.0 && node.op == Op::Weigh && a.errors[0] == 0.0 => [0.0; HISTORIES],
            _ if a.errors[0] == 0.0 && b.errors[0] == 0.0 && value.fract() == 0.0 && value.abs() < 1e7 => {
                [0.0; HISTORIES]
            }
            op => {
                let rounding = (self.unit * value.abs()).min(most_rounding(op, a.value, b.value, value));
                let is_lost = value.is_finite() && !self.range.contains(&value.abs());
                let slopes = slopes(self.graph, op, args, value);
                let unseen = finite_or_zero(BLIND * (slopes[0] * a.errors[0]).abs());
                mix(slopes, if is_lost { value.abs() } else { rounding.max(unseen) })
            }
        };
        (self.nodes[id], self.values[id]) = (Tracked { value, errors }, value);
    }
}

fn rounding_of_a_constant(value: f64, unit: f64) -> f64 {
    finite_or_zero((value - f64::from(value as f32)).abs().min(unit * value.abs()))
}

/// Rounding can at worst leave out a small term altogether.
#[inline(always)]
fn most_rounding(op: Op, a: f64, b: f64, value: f64) -> f64 {
    match op {
        Op::Neg | Op::Abs => 0.0,
        Op::Add | Op::Sub => a.abs().min(b.abs()),
        Op::Exp if a.abs() < 1.0 => a.abs(),
        Op::Cos | Op::Cosh if a.abs() < 1.0 => 0.5 * a * a,
        // What levels off at a whole number, as tanh does, is no further from it after rounding.
        _ if value.abs() < 4.0 => (value.abs() - f64::from((value.abs() + 0.5) as i32)).abs(),
        _ => f64::INFINITY,
    }
}

/// The derivatives by the arguments.
#[inline(always)]
fn slopes(graph: &Graph, op: Op, args: [&Tracked; 3], value: f64) -> [f64; 3] {
    let values @ [a, b, _] = args.map(|arg| arg.value);
    let by_difference = |place: usize| {
        let slope = |step: f64| {
            let mut moved = values;
            let step = moved[place] * step;
            moved[place] += step;
            graph.apply(op, &moved).map(|other| (other - value) / step).filter(|slope| slope.is_finite())
        };
        if args[place].errors[0] == 0.0 { 0.0 } else { slope(-1e-9).or_else(|| slope(1e-9)).unwrap_or(0.0) }
    };
    let [of_a, of_b] = match op {
        Op::Add => [1.0, 1.0],
        Op::Sub => [1.0, -1.0],
        Op::Neg => [-1.0, 0.0],
        Op::Abs => [a.signum(), 0.0],
        Op::Mul | Op::Weigh => [b, a],
        Op::Div => [1.0 / b, -value / b],
        Op::Exp => [value, 0.0],
        Op::Log => [1.0 / a, 0.0],
        Op::Sqrt if value > 0.0 => [0.5 / value, 0.0],
        Op::Sin => [libm::cos(a), 0.0],
        Op::Cos => [-libm::sin(a), 0.0],
        Op::Input(_) | Op::Complement(_) => [0.0; 2],
        _ => return [0, 1, 2].map(by_difference),
    };
    [of_a, of_b, 0.0]
}
