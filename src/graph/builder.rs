//! Builds a graph, sharing common subexpressions and simplifying on the way.

use std::cell::{Ref, RefCell};
use std::collections::HashMap;

use super::{Expr, Graph, Id, Node, Op, simplify};

#[derive(Default)]
pub struct Builder {
    graph: RefCell<Graph>,
    known: RefCell<HashMap<Node, Id>>,
}

impl Builder {
    pub fn constant(&self, value: f64) -> Expr<'_> {
        self.insert(Op::Const(value.to_bits()), &[])
    }

    pub fn input(&self, axis: usize) -> Expr<'_> {
        self.insert(Op::Input(axis as u32), &[])
    }

    pub fn param(&self, index: usize) -> Expr<'_> {
        self.insert(Op::Param(index as u32), &[])
    }

    pub fn epsilon(&self) -> Expr<'_> {
        self.insert(Op::Epsilon, &[])
    }

    pub fn apply<'g>(&'g self, op: Op, args: &[Expr<'g>]) -> Expr<'g> {
        simplify::rewrite(self, op, args).unwrap_or_else(|| self.insert(op, args))
    }

    fn insert(&self, op: Op, args: &[Expr<'_>]) -> Expr<'_> {
        let varies = matches!(op, Op::Input(_) | Op::Call) || args.iter().any(|arg| arg.varies());
        let node = Node { op, args: args.iter().map(|arg| arg.id).collect(), varies };
        let id = *self.known.borrow_mut().entry(node).or_insert_with_key(|node| {
            let nodes = &mut self.graph.borrow_mut().nodes;
            nodes.push(node.clone());
            nodes.len() - 1
        });
        Expr { builder: self, id }
    }

    /// Stores `values` and returns the operation that reads them.
    pub fn table(&self, values: &[f64]) -> Op {
        let table = &mut self.graph.borrow_mut().table;
        table.extend_from_slice(values);
        Op::Lookup((table.len() - values.len()) as u32)
    }

    /// A sum in short chains: chains fuse well, and short ones round little in f32.
    pub fn sum<'g>(&'g self, terms: impl IntoIterator<Item = Expr<'g>>) -> Expr<'g> {
        const CHAIN: usize = 32;
        let terms: Vec<Expr> = terms.into_iter().collect();
        if terms.len() > CHAIN {
            return self.sum(terms.chunks(CHAIN).map(|chain| self.sum(chain.to_vec())).collect::<Vec<_>>());
        }
        terms.into_iter().fold(self.constant(0.0), |sum, term| sum + term)
    }

    pub fn product<'g>(&'g self, factors: impl IntoIterator<Item = Expr<'g>>) -> Expr<'g> {
        factors.into_iter().fold(self.constant(1.0), |product, factor| product * factor)
    }

    /// Copies what `roots` need from `source`; `replace` may put something else in any node's place.
    pub fn copy<'g>(
        &'g self,
        source: &Graph,
        roots: &[Id],
        mut replace: impl FnMut(&Node, &[Expr<'g>]) -> Option<Expr<'g>>,
    ) -> Vec<Expr<'g>> {
        if self.graph().table.is_empty() {
            self.table(&source.table);
        }
        let mut copies = vec![self.constant(0.0); source.nodes.len()];
        for id in source.schedule(roots) {
            let node = &source.nodes[id];
            let args: Vec<Expr> = node.args.iter().map(|&arg| copies[arg]).collect();
            copies[id] = replace(node, &args).unwrap_or_else(|| self.apply(node.op, &args));
        }
        roots.iter().map(|&root| copies[root]).collect()
    }

    /// `roots` of `source` as functions of `inputs`.
    pub fn compose<'g>(&'g self, source: &Graph, roots: &[Id], inputs: &[Expr<'g>]) -> Vec<Expr<'g>> {
        self.copy(source, roots, |node, _| match node.op {
            Op::Input(axis) => inputs.get(axis as usize).copied(),
            _ => None,
        })
    }

    pub fn graph(&self) -> Ref<'_, Graph> {
        self.graph.borrow()
    }
}
