//! A program as steps and loops for one precision: what the tape and the shader are both made from.

use std::ops::Range;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Builder, Counter, Expr, Graph, Id, Op, Precision, expand::expand, interval, piecewise, special};

/// So many results of loops over one counter share a loop, whose sums then still fit a GPU's registers.
const SHARING_A_LOOP: usize = 8;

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

/// Steps that are repeated. The first is the counter, and from `folds` on they are its results.
#[derive(Debug, Clone)]
pub struct Loop {
    pub steps: Range<usize>,
    pub folds: usize,
    pub counter: Counter,
}

#[derive(Debug)]
pub struct Code {
    pub steps: Vec<Step>,
    /// An inner one comes before those around it.
    pub loops: Vec<Loop>,
    pub outputs: Vec<Operand>,
    /// What the steps' `Op::Lookup` read.
    pub tables: Vec<Arc<[f64]>>,
    /// The nodes that depend on parameters alone, and all that those need. The host works them out in f64.
    slots: Vec<Id>,
    slot_order: Vec<Id>,
    /// A constant or an entry of a table that f32 would turn into 0 or infinity.
    stray: Option<f64>,
    graph: Graph,
    precision: Precision,
}

fn is_beyond_f32(value: &f64) -> bool {
    *value != 0.0 && value.is_finite() && !(*value as f32).is_normal()
}

fn rewritten(
    source: &Graph,
    roots: &[Id],
    mut replace: impl for<'g> FnMut(&'g Builder, Id, &[Expr<'g>]) -> Option<Expr<'g>>,
) -> (Graph, Vec<Id>) {
    let builder = Builder::default();
    let roots = builder.copy(source, roots, |id, _, args| replace(&builder, id, args));
    (builder.graph().clone(), roots.iter().map(|root| root.id).collect())
}

/// The largest parts of loops that rest on numbers and one counter alone. Each becomes a table.
fn known_columns(graph: &Graph, roots: &[Id]) -> FxHashMap<Id, Vec<f64>> {
    let (mut is_known, mut wanted) = (vec![false; graph.nodes.len()], FxHashSet::default());
    let order = if graph.tables.is_empty() { Vec::new() } else { graph.schedule(roots) };
    for &id in &order {
        let node = &graph.nodes[id];
        is_known[id] = !node.varies
            && !matches!(node.op, Op::Param(_) | Op::Epsilon)
            && node.args.iter().all(|&arg| is_known[arg]);
        if !is_known[id] || node.open.len() > 1 {
            wanted.extend(node.args.iter().copied().filter(|&arg| is_known[arg] && graph.nodes[arg].open.len() == 1));
        }
    }
    let is_counter = |id: Id| matches!(graph.nodes[id].op, Op::Count(_));
    let is_table = |id: Id| matches!(graph.nodes[id].op, Op::Lookup(_)) && is_counter(graph.nodes[id].args[0]);
    wanted.retain(|&id| !is_counter(id) && !is_table(id));
    let known = order.into_iter().filter(|&id| is_known[id] && !wanted.is_empty());
    let mut values = graph.evaluate_in_order(known, &[0.0; 0], &[], Precision::F64);
    wanted.into_iter().map(|id| (id, graph.column(id, graph.nodes[id].open[0], &mut values))).collect()
}

/// In the operations that every back end has.
fn lowered(source: &Graph, roots: &[Id], precision: Precision) -> (Graph, Vec<Id>) {
    let is_step = |graph: &Graph, id: Id| graph.nodes[id].varies || !graph.nodes[id].open.is_empty();
    let is_composite = |op: Op| matches!(op, Op::Special(_) | Op::Interval(_) | Op::Piecewise(_));
    let mut columns = known_columns(source, roots);
    let first = (!columns.is_empty() || source.nodes.iter().any(|node| is_composite(node.op))).then(|| {
        rewritten(source, roots, |builder, id, args| match (columns.remove(&id), source.nodes[id].op) {
            (Some(column), _) => Some(builder.count(source.nodes[id].open[0]).look_up(column)),
            _ if !is_step(source, id) => None,
            (_, Op::Special(own)) => Some(special::expand(own, args, precision)),
            (_, Op::Interval(own)) => Some(interval::expand(&source.tables[own as usize], args[0], precision)),
            (_, Op::Piecewise(own)) => Some(piecewise::expand(&source.tables[own as usize], args[0], precision)),
            _ => None,
        })
    });
    let (source, roots) = first.as_ref().map_or((source, roots), |(graph, roots)| (graph, roots));
    rewritten(source, roots, |builder, id, args| match source.nodes[id].op {
        Op::Epsilon => Some(builder.constant(precision.epsilon())),
        op if is_step(source, id) => expand(op, args),
        _ => None,
    })
}

struct Writer<'a> {
    graph: &'a Graph,
    steps: Vec<Step>,
    loops: Vec<Loop>,
    slots: Vec<Id>,
    places: Vec<Option<Operand>>,
}

impl Writer<'_> {
    fn operand(&mut self, id: Id) -> Operand {
        *self.places[id].get_or_insert_with(|| match self.graph.nodes[id].op {
            Op::Const(bits) => Operand::Const(f64::from_bits(bits)),
            _ => {
                self.slots.push(id);
                Operand::Slot(self.slots.len() - 1)
            }
        })
    }

    fn step(&mut self, id: Id) {
        let node = &self.graph.nodes[id];
        let args = node.args.iter().map(|&arg| self.operand(arg)).collect();
        self.steps.push(Step { op: node.op, args });
        self.places[id] = Some(Operand::Step(self.steps.len() - 1));
    }

    /// For each of these loops, those that it runs with: they have its counter, and none needs another.
    fn companions(&self, order: &[Id], is_here: impl Fn(Id) -> bool) -> FxHashMap<Id, Vec<Id>> {
        let (mut depths, mut groups) = (vec![0; self.graph.nodes.len()], FxHashMap::<_, Vec<Id>>::default());
        for &id in order {
            let node = &self.graph.nodes[id];
            depths[id] = node.args.iter().map(|&arg| depths[arg]).max().unwrap_or(0);
            if let (Op::Fold(_, counter), true) = (node.op, is_here(id)) {
                depths[id] += 1;
                groups.entry((counter, depths[id])).or_default().push(id);
            }
        }
        let groups = groups.values().flat_map(|group| group.chunks(SHARING_A_LOOP));
        groups.flat_map(|group| group.iter().map(move |&id| (id, group.to_vec()))).collect()
    }

    /// Writes what `roots` need within the last of these loops, but outside any further one.
    fn write(&mut self, roots: &[Id], within: &[Counter]) {
        let (graph, start) = (self.graph, self.steps.len());
        let is_here = |id: Id| match (&graph.nodes[id], within.last()) {
            (node, None) => node.varies && node.open.is_empty(),
            (node, Some(last)) => node.open.contains(last) && node.open.iter().all(|own| within.contains(own)),
        };
        let is_inside = |id: Id| within.last().is_none_or(|last| graph.nodes[id].open.contains(last));
        let args = |id: Id| if is_inside(id) { &graph.nodes[id].args[..] } else { &[] };
        let mut order = graph.schedule_by(roots, args);
        let mut companions = self.companions(&order, is_here);
        if !companions.is_empty() {
            let bodies = |group: &[Id]| Vec::from_iter(group.iter().map(|&id| graph.nodes[id].args[0]));
            let needs: FxHashMap<Id, Vec<Id>> = companions.iter().map(|(&id, group)| (id, bodies(group))).collect();
            order = graph.schedule_by(roots, |id| needs.get(&id).map_or(args(id), Vec::as_slice));
        }
        for id in order.into_iter().filter(|&id| is_here(id)) {
            match graph.nodes[id].op {
                Op::Count(_) => self.places[id] = Some(Operand::Step(start - 1)),
                Op::Fold(_, counter) => {
                    let group = companions.get(&id).cloned().unwrap_or_default();
                    companions.retain(|own, _| !group.contains(own));
                    self.write_loop(&group, &[within, &[counter]].concat());
                }
                _ => self.step(id),
            }
        }
    }

    fn write_loop(&mut self, folds: &[Id], within: &[Counter]) {
        let (start, counter) = (self.steps.len(), within[within.len() - 1]);
        if !folds.is_empty() {
            self.steps.push(Step { op: Op::Count(counter), args: Vec::new() });
            self.write(&Vec::from_iter(folds.iter().map(|&id| self.graph.nodes[id].args[0])), within);
            folds.iter().for_each(|&id| self.step(id));
            self.loops.push(Loop { steps: start..self.steps.len(), folds: self.steps.len() - folds.len(), counter });
        }
    }
}

impl Code {
    pub(super) fn new(source: &Graph, outputs: &[Id], precision: Precision) -> Self {
        let (graph, roots) = lowered(source, outputs, precision);
        let places = vec![None; graph.nodes.len()];
        let mut writer = Writer { graph: &graph, steps: Vec::new(), loops: Vec::new(), slots: Vec::new(), places };
        // The last output may be a sum over the others, each of which can then be let go as soon as it is added.
        writer.write(&Vec::from_iter(roots.last().into_iter().chain(&roots).copied()), &[]);
        let outputs = Vec::from_iter(roots.iter().map(|&root| writer.operand(root)));
        let Writer { mut steps, loops, slots, .. } = writer;

        let (mut tables, mut numbers) = (Vec::new(), vec![None; graph.tables.len()]);
        for step in &mut steps {
            step.op = step.op.with_table(|own| {
                *numbers[own as usize].get_or_insert_with(|| {
                    tables.push(graph.tables[own as usize].clone());
                    tables.len() as u32 - 1
                })
            });
        }
        let operands = steps.iter().flat_map(|step| &step.args).chain(&outputs);
        let constants = operands.filter_map(|operand| if let Operand::Const(c) = operand { Some(*c) } else { None });
        let stray = constants.chain(tables.iter().flat_map(|table| table.iter().copied())).find(is_beyond_f32);
        Self { steps, loops, outputs, tables, slot_order: graph.schedule(&slots), slots, stray, graph, precision }
    }

    /// The one whose counter is this step.
    pub fn loop_at(&self, step: usize) -> Option<&Loop> {
        self.loops.iter().find(|own| own.steps.start == step)
    }

    pub fn slot_count(&self) -> usize {
        self.slots.len()
    }

    /// The slots' values for these parameters.
    pub fn slots(&self, params: &[f64]) -> Vec<f64> {
        if self.slots.is_empty() {
            return Vec::new();
        }
        let values = self.graph.evaluate_in_order(self.slot_order.iter().copied(), &[0.0; 0], params, self.precision);
        self.slots.iter().map(|&id| values[id]).collect()
    }

    /// Those, and then the tables.
    pub fn data(&self, params: &[f64]) -> Vec<f64> {
        let mut data = self.slots(params);
        self.tables.iter().for_each(|table| data.extend_from_slice(table));
        data
    }

    /// Where so many tables end in the data.
    pub fn data_len(&self, tables: usize) -> usize {
        self.slots.len() + self.tables.iter().take(tables).map(|table| table.len()).sum::<usize>()
    }

    /// A constant or datum that f32 would turn into 0 or infinity.
    pub fn beyond_f32(&self, params: &[f64]) -> Option<f64> {
        self.stray.or_else(|| self.slots(params).into_iter().find(is_beyond_f32))
    }
}
