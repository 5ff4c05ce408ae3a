//! Builds a graph, sharing common subexpressions, and hands out its nodes.

use std::cell::{Ref, RefCell};
use std::sync::Arc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::{Counter, Graph, Id, Node, Op};

/// In nanoseconds, by `perf`: about what a node takes to insert.
const NODE_TIME: usize = 100;

#[derive(Default)]
pub struct Builder {
    graph: RefCell<Graph>,
    known: RefCell<FxHashMap<Node, Id>>,
}

impl Builder {
    /// Goes on from a finished graph, whose nodes keep their places.
    pub fn extending(graph: &Graph) -> Self {
        crate::halt::spend(NODE_TIME * graph.nodes.len());
        Self { graph: graph.clone().into(), known: RefCell::new(graph.nodes.iter().cloned().zip(0..).collect()) }
    }

    pub fn node(&self, id: Id) -> Expr<'_> {
        Expr { builder: self, id }
    }

    pub fn constant(&self, value: f64) -> Expr<'_> {
        self.insert(Op::Const(value.to_bits()), &[])
    }

    pub fn input(&self, axis: usize) -> Expr<'_> {
        self.insert(Op::Input(axis as u32), &[])
    }

    /// An axis of the unit cube.
    pub fn unit(&self, axis: usize) -> Unit<'_> {
        Unit { value: self.input(axis), complement: self.insert(Op::Complement(axis as u32), &[]) }
    }

    pub fn param(&self, index: usize) -> Expr<'_> {
        self.insert(Op::Param(index as u32), &[])
    }

    pub fn epsilon(&self) -> Expr<'_> {
        self.insert(Op::Epsilon, &[])
    }

    pub fn count(&self, counter: Counter) -> Expr<'_> {
        self.insert(Op::Count(counter), &[])
    }

    /// The node as given; `apply` simplifies it first.
    pub(super) fn insert(&self, op: Op, args: &[Expr<'_>]) -> Expr<'_> {
        crate::halt::spend(NODE_TIME);
        let varies = matches!(op, Op::Input(_) | Op::Complement(_) | Op::Call) || args.iter().any(|arg| arg.varies());
        let mut open = SmallVec::from_iter(args.iter().flat_map(|arg| arg.open()));
        match op {
            Op::Count(counter) => open.push(counter),
            Op::Fold(_, counter) => open.retain(|own| *own != counter),
            _ => {}
        }
        open.sort();
        open.dedup();
        let node = Node { op, args: args.iter().map(|arg| arg.id).collect(), varies, open };
        let id = *self.known.borrow_mut().entry(node).or_insert_with_key(|node| {
            let nodes = &mut self.graph.borrow_mut().nodes;
            nodes.push(node.clone());
            nodes.len() - 1
        });
        Expr { builder: self, id }
    }

    /// Stores `values`, from one to `limits::TABLE` of them, and returns the table's number.
    pub fn table(&self, values: impl Into<Arc<[f64]>>) -> u32 {
        let (values, tables) = (values.into(), &mut self.graph.borrow_mut().tables);
        assert!((1..=crate::limits::TABLE).contains(&values.len()), "its places must be exact in f32");
        let place = tables.iter().position(|own| Arc::ptr_eq(own, &values) || *own == values).unwrap_or_else(|| {
            tables.push(values);
            tables.len() - 1
        });
        place as u32
    }

    pub fn graph(&self) -> Ref<'_, Graph> {
        self.graph.borrow()
    }
}

/// A handle on a node.
#[derive(Clone, Copy)]
pub struct Expr<'g> {
    pub builder: &'g Builder,
    pub id: Id,
}

impl Expr<'_> {
    pub fn op(self) -> Op {
        self.builder.graph().nodes[self.id].op
    }

    pub fn arg(self, index: usize) -> Self {
        Self { id: self.builder.graph().nodes[self.id].args[index], ..self }
    }

    pub fn varies(self) -> bool {
        self.builder.graph().nodes[self.id].varies
    }

    pub fn open(self) -> SmallVec<[Counter; 2]> {
        self.builder.graph().nodes[self.id].open.clone()
    }

    /// Whether it is one number for a whole batch.
    pub fn is_fixed(self) -> bool {
        let node = &self.builder.graph().nodes[self.id];
        !node.varies && node.open.is_empty()
    }

    /// Whether it rests on numbers and counters alone.
    pub fn is_known(self) -> bool {
        let graph = self.builder.graph();
        let is_unknown = |id: Id| matches!(graph.nodes[id].op, Op::Param(_) | Op::Epsilon);
        self.as_constant().is_some() || !self.varies() && !graph.schedule(&[self.id]).into_iter().any(is_unknown)
    }

    pub fn as_constant(self) -> Option<f64> {
        match self.op() {
            Op::Const(bits) => Some(f64::from_bits(bits)),
            _ => None,
        }
    }
}

/// A number between 0 and 1, and 1 less it. Each has all its digits when it is small.
#[derive(Clone, Copy)]
pub struct Unit<'g> {
    pub value: Expr<'g>,
    pub complement: Expr<'g>,
}

impl Unit<'_> {
    pub fn mirrored(self) -> Self {
        Self { value: self.complement, complement: self.value }
    }
}
