//! A finished function of the point, shared by every batch that samples it.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use super::{Builder, Code, Expr, Graph, Id, Node, Op, Precision, Unit};
use crate::sampling::Coordinate;

/// Takes points, one after another, and fills in each one's results.
pub type BatchFunction =
    dyn Fn(&[f64], &mut [f64]) -> Result<(), Box<dyn std::error::Error + Send + Sync>> + Send + Sync;

/// A user's checked WGSL, with its names moved out of the kernel's way.
#[derive(Debug)]
pub struct WgslFunction {
    /// Defines `user_entry`, which takes an array of the call's arguments.
    pub source: String,
    pub precision: Precision,
    /// Whether it is sure to cost about as little as `Op::Call` is taken to. If not, only a measurement can tell.
    pub is_short: bool,
}

/// What `Op::Call` calls.
#[derive(Clone)]
pub enum External {
    Closure { function: Arc<BatchFunction>, outputs: usize },
    Wgsl(Arc<WgslFunction>),
}

pub struct Program {
    /// Unique in this process: the key of compiled forms.
    pub id: u64,
    pub graph: Graph,
    pub inputs: usize,
    pub outputs: Vec<Id>,
    pub external: Option<External>,
    /// See `Op::cost`.
    pub cost: u64,
    /// Whether the outputs need `Op::Complement`.
    pub has_complements: bool,
    /// For a program that wraps a problem's own, where in that one's unit cube it evaluates.
    cube_point: Vec<[Id; 2]>,
    code: [OnceLock<Code>; 2],
    derived: Mutex<HashMap<(&'static str, usize), Arc<Program>>>,
}

impl Program {
    pub fn new(builder: &Builder, inputs: usize, outputs: &[Expr], external: Option<External>) -> Arc<Self> {
        Self::wrapping(builder, inputs, outputs, external, &[])
    }

    pub fn wrapping(
        builder: &Builder,
        inputs: usize,
        outputs: &[Expr],
        external: Option<External>,
        cube_point: &[Unit],
    ) -> Arc<Self> {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        let graph = builder.graph().clone();
        let outputs: Vec<Id> = outputs.iter().map(|output| output.id).collect();
        let order = graph.schedule(&outputs);
        let live = order.iter().map(|&id| &graph.nodes[id]).filter(|node| node.varies);
        let has_complements = live.clone().any(|node| matches!(node.op, Op::Complement(_)));
        let cost = live.map(|node| node.op.cost()).sum::<u64>() + (2 * inputs + 6 * outputs.len()) as u64;
        let id = NEXT_ID.fetch_add(1, Ordering::Relaxed);
        let cube_point = cube_point.iter().map(|unit| [unit.value.id, unit.complement.id]).collect();
        Arc::new(Self {
            id,
            graph,
            inputs,
            outputs,
            external,
            cost,
            has_complements,
            cube_point,
            code: Default::default(),
            derived: Mutex::default(),
        })
    }

    /// The point of the problem's unit cube that these inputs stand for.
    pub fn cube_point(&self, inputs: Vec<Coordinate>, params: &[f64]) -> Vec<Coordinate> {
        if self.cube_point.is_empty() {
            return inputs;
        }
        let values = self.graph.evaluate(&inputs, params, Precision::F64);
        self.cube_point
            .iter()
            .map(|&[value, complement]| Coordinate::between(values[value], values[complement]))
            .collect()
    }

    pub fn code(&self, precision: Precision) -> &Code {
        self.code[precision as usize].get_or_init(|| Code::new(&self.graph, &self.outputs, precision))
    }

    /// A program made from this one, built once however many runs ask for it.
    pub fn derived(&self, key: (&'static str, usize), build: impl FnOnce() -> Arc<Self>) -> Arc<Self> {
        self.derived.lock().unwrap_or_else(PoisonError::into_inner).entry(key).or_insert_with(build).clone()
    }

    pub fn is_closure(&self) -> bool {
        matches!(self.external, Some(External::Closure { .. }))
    }

    pub fn wgsl(&self) -> Option<&WgslFunction> {
        match &self.external {
            Some(External::Wgsl(function)) => Some(function),
            _ => None,
        }
    }

    /// Whether any of `roots` depends on the larger or the smaller of something and 0.
    pub fn has_ramp(&self, roots: &[Id]) -> bool {
        let nodes = &self.graph.nodes;
        let is_ramp = |node: &Node| {
            node.varies
                && matches!(node.op, Op::Max | Op::Min)
                && node.args.iter().any(|&arg| nodes[arg].op == Op::Const(0))
        };
        self.graph.schedule(roots).into_iter().any(|id| is_ramp(&nodes[id]))
    }

    /// Whether any of `roots` has an operation that can be infinite at a finite argument.
    pub fn may_diverge(&self, roots: &[Id]) -> bool {
        let nodes = &self.graph.nodes;
        let diverges = |node: &Node| match node.op {
            Op::Div => nodes[node.args[1]].varies,
            op => node.varies && matches!(op, Op::Pow | Op::Log | Op::Tan | Op::Gamma | Op::Call),
        };
        self.graph.schedule(roots).into_iter().any(|id| diverges(&nodes[id]))
    }

    /// Whether any of `roots` has an operation that can fall off faster than any power.
    pub fn has_exponentials(&self, roots: &[Id]) -> bool {
        let nodes = &self.graph.nodes;
        let is_steep = |node: &Node| match node.op {
            Op::Pow => nodes[node.args[1]].varies,
            op => {
                node.varies
                    && matches!(
                        op,
                        Op::Exp
                            | Op::Expm1
                            | Op::Sinh
                            | Op::Cosh
                            | Op::Tanh
                            | Op::Erf
                            | Op::Erfc
                            | Op::Gamma
                            | Op::Call
                    )
            }
        };
        self.graph.schedule(roots).into_iter().any(|id| is_steep(&nodes[id]))
    }

    /// Whether any of `roots` can jump from point to point.
    pub fn jumps(&self, roots: &[Id]) -> bool {
        let jumps = |op: Op| op.jumps() || matches!(op, Op::Lookup(_));
        self.graph.schedule(roots).into_iter().any(|id| self.graph.nodes[id].varies && jumps(self.graph.nodes[id].op))
    }
}
