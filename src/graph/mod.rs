//! The expression graph: every integrand, limit and rewrite is a node in one.

mod builder;
mod code;
mod coefficients;
mod copy;
mod expand;
mod op;
mod operators;
mod program;
pub mod rounding;
pub mod series;
mod simplify;
mod wide;

pub use builder::{Builder, Expr, Unit};
pub use code::{Code, Operand};
pub use op::Op;
pub use program::{BatchFunction, External, Program, WgslFunction};
use serde::{Deserialize, Serialize};
pub use wide::{log_sizes, widen};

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

/// A node's place in its graph. Arguments always come before their users.
pub type Id = usize;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Node {
    pub op: Op,
    pub args: Vec<Id>,
    /// Whether the value differs from point to point.
    pub varies: bool,
}

#[derive(Debug, Clone, Default)]
pub struct Graph {
    pub nodes: Vec<Node>,
    /// What `Op::Lookup` reads.
    pub table: Vec<f64>,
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
    /// A node's value from those of its arguments, unless it needs a missing input or parameter, or a call.
    pub fn value_of(&self, op: Op, args: &[f64], inputs: &[impl Input], params: &[f64]) -> Option<f64> {
        match op {
            Op::Input(axis) => Some(inputs.get(axis as usize)?.both_ways()[0]),
            Op::Complement(axis) => Some(inputs.get(axis as usize)?.both_ways()[1]),
            Op::Param(index) => params.get(index as usize).copied(),
            Op::Epsilon => Some(f64::EPSILON),
            Op::Lookup(offset) => self.table.get((offset as usize).saturating_add(args[0] as usize)).copied(),
            op => op.apply(args),
        }
    }

    /// The values of the nodes that do not vary. The others are NaN.
    pub fn fixed_values(&self, params: &[f64], precision: Precision) -> Vec<f64> {
        self.evaluate(&[0.0; 0], params, precision)
    }

    /// The nodes that `roots` need, each just before its first user, which keeps few values alive at once.
    pub fn schedule(&self, roots: &[Id]) -> Vec<Id> {
        let mut seen = vec![false; self.nodes.len()];
        let mut order = Vec::new();
        let mut stack: Vec<(Id, bool)> = roots.iter().rev().map(|&id| (id, false)).collect();
        while let Some((id, ready)) = stack.pop() {
            if ready {
                order.push(id);
            } else if !std::mem::replace(&mut seen[id], true) {
                stack.push((id, true));
                stack.extend(self.nodes[id].args.iter().rev().map(|&arg| (arg, false)));
            }
        }
        order
    }

    /// The reference evaluator: every node's value in f64. What needs a missing input or a call is NaN.
    pub fn evaluate(&self, inputs: &[impl Input], params: &[f64], precision: Precision) -> Vec<f64> {
        let mut values: Vec<f64> = Vec::with_capacity(self.nodes.len());
        for node in &self.nodes {
            let arg = |k: usize| node.args.get(k).map_or(0.0, |&arg| values[arg]);
            let args = [arg(0), arg(1), arg(2)];
            let value = match node.op {
                _ if node.varies && inputs.is_empty() => None,
                Op::Epsilon => Some(precision.epsilon()),
                op => self.value_of(op, &args, inputs, params),
            };
            values.push(value.unwrap_or(f64::NAN));
        }
        values
    }
}
