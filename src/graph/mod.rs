//! The expression graph: every integrand, limit and rewrite is a node in one.

mod bounds;
mod builder;
mod code;
mod coefficients;
mod copy;
mod derivative;
mod expand;
mod factored;
mod interval;
mod loops;
pub mod margin;
mod op;
mod operators;
mod piecewise;
mod program;
pub mod rounding;
pub mod series;
mod simplify;
pub mod special;
mod wide;

use std::collections::BTreeSet;
use std::sync::Arc;

use smallvec::SmallVec;

pub use bounds::{Bounder, Bounds};
pub use builder::{Builder, Expr, Unit};
pub use code::{Code, Loop, Operand};
pub use factored::factored;
pub use op::{Counter, Fold, Op, Special};
pub use program::{BatchFunction, Binning, External, Program, WgslFunction};
use serde::{Deserialize, Serialize};
pub use wide::{Widener, log_sizes, widen};

use crate::sampling::Coordinate;

/// The floating-point format of the samples. Sums across tiles are always in f64.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Precision {
    /// Single precision: about seven digits, and the fast format of every GPU.
    F32,
    /// Double precision.
    F64,
}

impl Precision {
    pub(crate) fn epsilon(self) -> f64 {
        match self {
            Self::F32 => f32::EPSILON.into(),
            Self::F64 => f64::EPSILON,
        }
    }
}

impl std::fmt::Display for Precision {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(if *self == Self::F32 { "f32" } else { "f64" })
    }
}

/// In nanoseconds, by `perf`: about what the host takes to visit a node.
const VISIT_TIME: usize = 10;

/// A node's place in its graph. Arguments always come before their users.
pub type Id = usize;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Node {
    pub op: Op,
    /// In place, since a long formula has millions of nodes, which a stop would wait to free one by one.
    pub args: SmallVec<[Id; 3]>,
    /// Whether the value differs from point to point.
    pub varies: bool,
    /// The counters that it depends on, in order. It has a value only within their loops.
    pub open: SmallVec<[Counter; 2]>,
}

#[derive(Debug, Clone, Default)]
pub struct Graph {
    pub nodes: Vec<Node>,
    pub tables: Vec<Arc<[f64]>>,
}

/// What the scalar evaluators take for an input: a coordinate of the cube, or any number.
pub trait Input: Copy {
    /// The value of `Op::Input` and of `Op::Complement`.
    fn both_ways(self) -> [f64; 2];
}

impl Input for f64 {
    fn both_ways(self) -> [f64; 2] {
        [self, 1.0 - self]
    }
}

impl Input for Coordinate {
    fn both_ways(self) -> [f64; 2] {
        [self.value(), self.complement()]
    }
}

impl Graph {
    /// A node's value from those of its arguments, unless it needs a missing input or parameter, a loop or a call.
    pub fn value_of(&self, op: Op, args: &[f64], inputs: &[impl Input], params: &[f64]) -> Option<f64> {
        match op {
            Op::Input(axis) => Some(inputs.get(axis as usize)?.both_ways()[0]),
            Op::Complement(axis) => Some(inputs.get(axis as usize)?.both_ways()[1]),
            Op::Param(index) => params.get(index as usize).copied(),
            Op::Epsilon => Some(f64::EPSILON),
            op => self.apply(op, args),
        }
    }

    /// `Op::apply`, with the tables and the special functions.
    #[inline]
    pub fn apply(&self, op: Op, args: &[f64]) -> Option<f64> {
        let table = |index: u32| &*self.tables[index as usize];
        match op {
            Op::Lookup(own) => Some(table(own)[(args[0] as usize).min(table(own).len() - 1)]),
            Op::Interval(own) => Some(interval::value(table(own), args[0])),
            Op::Piecewise(own) => Some(piecewise::value(table(own), args[0])),
            Op::Special(own) => Some(special::value(own, args)),
            op => op.apply(args),
        }
    }

    /// The values of the nodes that do not vary. The others are NaN.
    pub fn fixed_values(&self, params: &[f64], precision: Precision) -> Vec<f64> {
        self.evaluate(&[0.0; 0], params, precision)
    }

    /// The nodes that `roots` need, each just before its first user, which keeps few values alive at once.
    pub fn schedule(&self, roots: &[Id]) -> Vec<Id> {
        self.schedule_by(roots, |id| &self.nodes[id].args)
    }

    /// The same, without what lies under the leaves.
    pub fn schedule_down_to(&self, roots: &[Id], is_leaf: impl Fn(Id) -> bool) -> Vec<Id> {
        self.schedule_by(roots, |id| if is_leaf(id) { &[] } else { &self.nodes[id].args })
    }

    /// The axes that `roots` depend on, in order.
    pub fn axes_of(&self, roots: &[Id]) -> Vec<usize> {
        let axis = |id: Id| match self.nodes[id].op {
            Op::Input(axis) | Op::Complement(axis) => Some(axis as usize),
            _ => None,
        };
        BTreeSet::from_iter(self.schedule(roots).into_iter().filter_map(axis)).into_iter().collect()
    }

    /// A `schedule`, where each node needs these.
    fn schedule_by<'a>(&self, roots: &[Id], needs: impl Fn(Id) -> &'a [Id]) -> Vec<Id> {
        crate::halt::spend(VISIT_TIME * self.nodes.len());
        let mut seen = vec![false; self.nodes.len()];
        let mut order = Vec::new();
        let mut stack: Vec<(Id, bool)> = roots.iter().rev().map(|&id| (id, false)).collect();
        while let Some((id, ready)) = stack.pop() {
            if ready {
                order.push(id);
            } else if !std::mem::replace(&mut seen[id], true) {
                stack.push((id, true));
                stack.extend(needs(id).iter().rev().map(|&arg| (arg, false)));
            }
        }
        order
    }

    /// The reference evaluator: every node's value in f64. What needs a missing input or a call is NaN, and what is
    /// within a loop means nothing.
    pub fn evaluate(&self, inputs: &[impl Input], params: &[f64], precision: Precision) -> Vec<f64> {
        self.evaluate_in_order(0..self.nodes.len(), inputs, params, precision)
    }

    /// The same for the nodes of a `schedule`. The others are NaN.
    pub fn evaluate_in_order(
        &self,
        order: impl IntoIterator<Item = Id>,
        inputs: &[impl Input],
        params: &[f64],
        precision: Precision,
    ) -> Vec<f64> {
        crate::halt::spend(VISIT_TIME * self.nodes.len());
        let mut values = vec![f64::NAN; self.nodes.len()];
        for id in order {
            let node = &self.nodes[id];
            let value = match node.op {
                _ if node.varies && inputs.is_empty() || !node.open.is_empty() => None,
                Op::Epsilon => Some(precision.epsilon()),
                Op::Fold(..) => Some(self.fold(id, &mut values)),
                op => self.value_of(op, &node.arguments(&values), inputs, params),
            };
            values[id] = value.unwrap_or(f64::NAN);
        }
        values
    }
}

impl Node {
    #[inline]
    pub fn arguments(&self, values: &[f64]) -> [f64; 3] {
        let arg = |k: usize| self.args.get(k).map_or(0.0, |&arg| values[arg]);
        [arg(0), arg(1), arg(2)]
    }
}
