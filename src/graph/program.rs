//! A finished function of the point, shared by every batch that samples it.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use super::{Builder, Code, Expr, Fold, Graph, Id, Node, Op, Precision, Unit};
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

/// Histograms. A point has a value and a place for each, so their cost does not grow with their bins.
#[derive(Clone, Default)]
pub struct Binning {
    /// The bins of each.
    pub bins: Vec<usize>,
    /// For each in turn, one entry or, for an antithetic pair, two that are never in one bin. An entry is a value and its
    /// bin from 0, or -1 for none.
    pub entries: Vec<[Id; 2]>,
}

impl Binning {
    pub fn entries_each(&self) -> usize {
        self.entries.len() / self.bins.len().max(1)
    }

    pub fn all_bins(&self) -> usize {
        self.bins.iter().sum()
    }
}

pub struct Program {
    /// Unique in this process: the key of compiled forms.
    pub id: u64,
    pub graph: Graph,
    pub inputs: usize,
    pub outputs: Vec<Id>,
    pub binning: Binning,
    pub external: Option<External>,
    /// See `Op::cost`.
    pub cost: u64,
    /// The same with each loop's body counted once, which is what a compiler sees; and the turns of all its loops.
    pub length: u64,
    pub turns: u64,
    /// Whether the outputs need `Op::Complement`.
    pub has_complements: bool,
    /// For a program that wraps a problem's own, where in that one's unit cube it evaluates.
    cube_point: Vec<[Id; 2]>,
    code: [OnceLock<Code>; 2],
    derived: Mutex<HashMap<(&'static str, usize), Arc<Program>>>,
}

impl Program {
    pub fn new(builder: &Builder, inputs: usize, outputs: &[Expr], external: Option<External>) -> Arc<Self> {
        Self::with_binning(builder, inputs, outputs, Binning::default(), external).into()
    }

    pub fn with_binning(
        builder: &Builder,
        inputs: usize,
        outputs: &[Expr],
        binning: Binning,
        external: Option<External>,
    ) -> Self {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        let graph = builder.graph().clone();
        let outputs: Vec<Id> = outputs.iter().map(|output| output.id).collect();
        let roots = [&outputs, binning.entries.as_flattened()].concat();
        let live = || graph.schedule(&roots).into_iter().map(|id| &graph.nodes[id]).filter(|node| node.varies);
        let fixed = (2 * inputs + 6 * roots.len()) as u64;
        let (mut cost, mut length, mut turns, mut has_complements) = (fixed, fixed, 0_u64, false);
        for node in live() {
            let [own_cost, own_length, own_turns] = match node.op {
                Op::Special(special) => special.sizes(),
                Op::Fold(_, counter) => [counter.count.into(), 1, counter.count.into()],
                op => [op.cost(), op.cost(), 0],
            };
            let times = |own: u64| node.open.iter().fold(own, |all, counter| all.saturating_mul(counter.count.into()));
            (cost, turns) = (cost.saturating_add(times(own_cost)), turns.saturating_add(times(own_turns)));
            length += own_length;
            has_complements |= matches!(node.op, Op::Complement(_));
        }
        Self {
            id: NEXT_ID.fetch_add(1, Ordering::Relaxed),
            graph,
            inputs,
            outputs,
            binning,
            external,
            cost,
            length,
            turns,
            has_complements,
            cube_point: Vec::new(),
            code: Default::default(),
            derived: Mutex::default(),
        }
    }

    /// The outputs, and then the value and the bin of each entry: what its code works out.
    pub fn roots(&self) -> Vec<Id> {
        [&self.outputs, self.binning.entries.as_flattened()].concat()
    }

    pub fn root_count(&self) -> usize {
        self.outputs.len() + 2 * self.binning.entries.len()
    }

    /// The outputs and then the bins: the moments that a tally has.
    pub fn width(&self) -> usize {
        self.outputs.len() + self.binning.all_bins()
    }

    /// Like this one, with these in place of its `roots`.
    pub fn with_roots(&self, builder: &Builder, inputs: usize, roots: &[Expr]) -> Self {
        let (outputs, entries) = roots.split_at(self.outputs.len());
        let entries = entries.chunks(2).map(|entry| [entry[0].id, entry[1].id]).collect();
        let binning = Binning { bins: self.binning.bins.clone(), entries };
        Self::with_binning(builder, inputs, outputs, binning, self.external.clone())
    }

    /// For what has no use for its histograms.
    pub fn without_bins(self: &Arc<Self>) -> Arc<Self> {
        if self.binning.bins.is_empty() {
            return self.clone();
        }
        self.derived(("without bins", 0), || {
            let builder = &Builder::extending(&self.graph);
            let outputs = Vec::from_iter(self.outputs.iter().map(|&id| builder.node(id)));
            let plain = Self::with_binning(builder, self.inputs, &outputs, Binning::default(), self.external.clone());
            Self { cube_point: self.cube_point.clone(), ..plain }.into()
        })
    }

    /// This one at a point of its cube that other inputs give, times a weight.
    pub fn through<'g>(&self, builder: &'g Builder, inputs: usize, point: &[Unit<'g>], weight: Expr<'g>) -> Arc<Self> {
        let is_bin = |place: usize| place.checked_sub(self.outputs.len()).is_some_and(|entry| entry % 2 == 1);
        let roots = builder.compose(&self.graph, &self.roots(), point).into_iter().enumerate();
        let roots = Vec::from_iter(roots.map(|(place, own)| if is_bin(place) { own } else { weight.weigh(own) }));
        let cube_point = point.iter().map(|unit| [unit.value.id, unit.complement.id]).collect();
        Self { cube_point, ..self.with_roots(builder, inputs, &roots) }.into()
    }

    /// The point of the problem's unit cube that these inputs stand for.
    pub fn cube_point(&self, inputs: Vec<Coordinate>, params: &[f64]) -> Vec<Coordinate> {
        if self.cube_point.is_empty() {
            return inputs;
        }
        let order = self.graph.schedule(self.cube_point.as_flattened());
        let values = self.graph.evaluate_in_order(order, &inputs, params, Precision::F64);
        self.cube_point
            .iter()
            .map(|&[value, complement]| Coordinate::between(values[value], values[complement]))
            .collect()
    }

    pub fn code(&self, precision: Precision) -> &Code {
        self.code[precision as usize].get_or_init(|| Code::new(&self.graph, &self.roots(), precision))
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

    /// Whether any of `roots` depends on the larger or the smaller of something and 0, or on an interpolated table.
    pub fn has_ramp(&self, roots: &[Id]) -> bool {
        let nodes = &self.graph.nodes;
        let is_ramp = |node: &Node| match node.op {
            Op::Max | Op::Min => node.varies && node.args.iter().any(|&arg| nodes[arg].op == Op::Const(0)),
            op => node.varies && matches!(op, Op::Interval(_)),
        };
        self.graph.schedule(roots).into_iter().any(|id| is_ramp(&nodes[id]))
    }

    /// Whether any of `roots` has an operation that can be infinite at a finite argument.
    pub fn may_diverge(&self, roots: &[Id]) -> bool {
        let nodes = &self.graph.nodes;
        let diverges = |node: &Node| match node.op {
            Op::Div => nodes[node.args[1]].varies,
            Op::Pow | Op::Log | Op::Log1p | Op::Tan | Op::Gamma | Op::Special(_) | Op::Call => node.varies,
            _ => false,
        };
        self.graph.schedule(roots).into_iter().any(|id| diverges(&nodes[id]))
    }

    /// Whether any of `roots` has an operation that can fall off faster than any power.
    pub fn has_exponentials(&self, roots: &[Id]) -> bool {
        let nodes = &self.graph.nodes;
        let is_steep = |node: &Node| match node.op {
            Op::Pow => nodes[node.args[1]].varies,
            Op::Softplus | Op::Special(_) | Op::Fold(Fold::Product, _) => node.varies,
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
        self.graph.schedule(roots).into_iter().any(|id| self.graph.nodes[id].varies && self.graph.nodes[id].op.jumps())
    }
}
