//! Brings the nodes of one graph into another.

use rustc_hash::FxHashMap;

use smallvec::SmallVec;

use super::{Builder, Counter, Expr, Graph, Id, Node, Op, Unit};

impl Builder {
    /// Copies what `roots` need from `source`; `replace` may put something else in any node's place.
    pub fn copy<'g>(
        &'g self,
        source: &Graph,
        roots: &[Id],
        mut replace: impl FnMut(Id, &Node, &[Expr<'g>]) -> Option<Expr<'g>>,
    ) -> Vec<Expr<'g>> {
        let mut copies = vec![self.constant(0.0); source.nodes.len()];
        let mut tables = vec![None; source.tables.len()];
        for id in source.schedule(roots) {
            let node = &source.nodes[id];
            let args: SmallVec<[Expr; 3]> = node.args.iter().map(|&arg| copies[arg]).collect();
            let moved =
                |own: u32| *tables[own as usize].get_or_insert_with(|| self.table(source.tables[own as usize].clone()));
            copies[id] = replace(id, node, &args).unwrap_or_else(|| self.apply(node.op.with_table(moved), &args));
        }
        roots.iter().map(|&root| copies[root]).collect()
    }

    /// `roots` of `source` at this point of its unit cube.
    pub fn compose<'g>(&'g self, source: &Graph, roots: &[Id], point: &[Unit<'g>]) -> Vec<Expr<'g>> {
        self.copy(source, roots, |_, node, _| match node.op {
            Op::Input(axis) => Some(point.get(axis as usize)?.value),
            Op::Complement(axis) => Some(point.get(axis as usize)?.complement),
            _ => None,
        })
    }
}

impl Expr<'_> {
    /// The same with these values in place of its counters.
    pub fn at(self, places: &[(Counter, Self)]) -> Self {
        let (builder, mut copies) = (self.builder, FxHashMap::default());
        let order = builder.graph().depending_on(&[self.id], |open| places.iter().any(|own| open.contains(&own.0)));
        for id in order {
            let node = builder.graph().nodes[id].clone();
            let given = places.iter().find(|own| node.op == Op::Count(own.0)).map(|own| own.1);
            let args = Vec::from_iter(node.args.iter().map(|arg| *copies.get(arg).unwrap_or(&builder.node(*arg))));
            copies.insert(id, given.unwrap_or_else(|| builder.apply(node.op, &args)));
        }
        copies.remove(&self.id).unwrap_or(self)
    }
}
