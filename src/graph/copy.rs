//! Brings the nodes of one graph into another.

use super::{Builder, Expr, Graph, Id, Node, Op, Unit};

impl Builder {
    /// Copies what `roots` need from `source`; `replace` may put something else in any node's place.
    pub fn copy<'g>(
        &'g self,
        source: &Graph,
        roots: &[Id],
        mut replace: impl FnMut(Id, &Node, &[Expr<'g>]) -> Option<Expr<'g>>,
    ) -> Vec<Expr<'g>> {
        if self.graph().table.is_empty() {
            self.table(&source.table);
        }
        let mut copies = vec![self.constant(0.0); source.nodes.len()];
        for id in source.schedule(roots) {
            let node = &source.nodes[id];
            let args: Vec<Expr> = node.args.iter().map(|&arg| copies[arg]).collect();
            copies[id] = replace(id, node, &args).unwrap_or_else(|| self.apply(node.op, &args));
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
