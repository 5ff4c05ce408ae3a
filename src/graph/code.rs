//! A program as straight-line code for one precision: what the tape and the shader are both made from.

use super::{Builder, Graph, Id, Op, Precision, expand::expand};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Operand {
    Step(usize),
    Const(f64),
    /// A place in the batch's data.
    Slot(usize),
}

#[derive(Debug, Clone)]
pub struct Step {
    pub op: Op,
    pub args: Vec<Operand>,
}

#[derive(Debug)]
pub struct Code {
    pub steps: Vec<Step>,
    pub outputs: Vec<Operand>,
    /// The nodes that depend on parameters alone. The host works them out in f64.
    slots: Vec<Id>,
    graph: Graph,
    precision: Precision,
}

impl Code {
    pub(super) fn new(source: &Graph, outputs: &[Id], precision: Precision) -> Self {
        let builder = Builder::default();
        let roots = builder.copy(source, outputs, |_, node, args| match node.op {
            Op::Epsilon => Some(builder.constant(precision.epsilon())),
            op if node.varies => expand(op, args),
            _ => None,
        });
        let roots: Vec<Id> = roots.iter().map(|root| root.id).collect();
        let graph = builder.graph().clone();
        let (mut steps, mut slots) = (Vec::new(), Vec::new());
        let mut places: Vec<Option<Operand>> = vec![None; graph.nodes.len()];
        let mut operand = |id: Id, places: &mut Vec<Option<Operand>>| {
            *places[id].get_or_insert_with(|| match graph.nodes[id].op {
                Op::Const(bits) => Operand::Const(f64::from_bits(bits)),
                _ => {
                    slots.push(id);
                    Operand::Slot(slots.len() - 1)
                }
            })
        };
        // The last output may be a sum over the others, each of which can then be let go as soon as it is added.
        let order = graph.schedule(&Vec::from_iter(roots.last().into_iter().chain(&roots).copied()));
        for id in order.into_iter().filter(|&id| graph.nodes[id].varies) {
            let node = &graph.nodes[id];
            steps.push(Step { op: node.op, args: node.args.iter().map(|&arg| operand(arg, &mut places)).collect() });
            places[id] = Some(Operand::Step(steps.len() - 1));
        }
        let outputs = roots.iter().map(|&root| operand(root, &mut places)).collect();
        Self { steps, outputs, slots, graph, precision }
    }

    /// Where the table starts in the data.
    pub fn slot_count(&self) -> usize {
        self.slots.len()
    }

    pub fn table_len(&self) -> usize {
        self.graph.table.len()
    }

    /// The slots' values for these parameters, then the table.
    pub fn data(&self, params: &[f64]) -> Vec<f64> {
        let values = if self.slots.is_empty() { Vec::new() } else { self.graph.fixed_values(params, self.precision) };
        self.slots.iter().map(|&id| values[id]).chain(self.graph.table.iter().copied()).collect()
    }

    /// A constant or datum that f32 would turn into 0 or infinity.
    pub fn beyond_f32(&self, params: &[f64]) -> Option<f64> {
        let operands = self.steps.iter().flat_map(|step| &step.args).chain(&self.outputs);
        let constants = operands.filter_map(|operand| if let Operand::Const(c) = operand { Some(*c) } else { None });
        constants.chain(self.data(params)).find(|&c| c != 0.0 && c.is_finite() && !(c as f32).is_normal())
    }
}
