//! Loops: which nodes are in one, and its value by the reference evaluator.
//!
//! A loop's body is ordinary nodes that depend on its `Op::Count`. So rewrites need know nothing of loops, and whatever
//! does not depend on the counter is outside.

use std::ops::Range;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Counter, Graph, Id, Op, VISIT_TIME};

/// The rows that are worked out together: enough to hide the choice of an operation, and few enough for the cache.
const CHUNK: u32 = 128;

impl Counter {
    /// The names below this are for the axes of arrays.
    pub const AXES: u32 = 2;

    /// One that no other loop has.
    pub fn fresh(count: usize) -> Self {
        static NEXT: AtomicU32 = AtomicU32::new(0);
        Self { name: Self::AXES + NEXT.fetch_add(1, Relaxed) % (u32::MAX - Self::AXES), count: count as u32 }
    }

    /// A sum is taken in runs of so many terms, about the root of their number, so that it rounds little.
    pub fn run(self) -> u32 {
        1 << self.count.ilog2().div_ceil(2).max(6)
    }
}

impl Graph {
    /// In order, the nodes under `roots` whose open counters pass the test, as do those of all on the way to them.
    pub(super) fn depending_on(&self, roots: &[Id], test: impl Fn(&[Counter]) -> bool) -> Vec<Id> {
        let (mut found, mut pending) = (FxHashSet::default(), roots.to_vec());
        while let Some(id) = pending.pop() {
            if test(&self.nodes[id].open) && found.insert(id) {
                pending.extend(&self.nodes[id].args);
            }
        }
        let mut order = Vec::from_iter(found);
        order.sort_unstable();
        order
    }

    /// In order, what is worked out for `root` at each value of the counter, apart from the bodies of inner loops.
    pub(super) fn body(&self, root: Id, counter: Counter) -> Vec<Id> {
        let mut order = self.depending_on(&[root], |open| open.contains(&counter));
        order.retain(|&id| self.nodes[id].open.iter().all(|own| self.nodes[root].open.contains(own)));
        order
    }

    /// The value of a loop. `values` has all that is outside it.
    pub(super) fn fold(&self, id: Id, values: &mut [f64]) -> f64 {
        let Op::Fold(fold, counter) = self.nodes[id].op else { return values[id] };
        let (op, start) = fold.step();
        let join = |total: f64, term: f64| match op {
            Op::Add => total + term,
            op => op.apply(&[total, term]).unwrap_or(f64::NAN),
        };
        let mut total = start;
        self.each_chunk(self.nodes[id].args[0], counter, values, &mut |terms| {
            total = join(total, terms.iter().copied().fold(start, join));
        });
        total
    }

    /// A node at each value of its one counter. `values` has all that is outside the loop.
    pub fn column(&self, root: Id, counter: Counter, values: &mut [f64]) -> Vec<f64> {
        let mut column = Vec::with_capacity(counter.count as usize);
        self.each_chunk(root, counter, values, &mut |terms| column.extend(terms));
        column
    }

    fn each_chunk(&self, root: Id, counter: Counter, values: &mut [f64], sink: &mut dyn FnMut(&[f64])) {
        let body = self.body(root, counter);
        let chunks = (0..counter.count).step_by(CHUNK as usize).map(|first| first..counter.count.min(first + CHUNK));
        let chunks = chunks.inspect(|rows| crate::halt::spend(VISIT_TIME * body.len() * rows.len()));
        if body.is_empty() || body.iter().any(|&id| matches!(self.nodes[id].op, Op::Fold(..))) {
            let mut term = |row: u32| {
                self.run_body(&body, row, values);
                values[root]
            };
            return chunks.for_each(|rows| sink(&Vec::from_iter(rows.map(&mut term))));
        }
        let mut columns = Columns::new(self, &body, values, counter.count.min(CHUNK) as usize);
        chunks.for_each(|rows| sink(columns.run(rows)));
    }

    /// Sets the values of a body at one row.
    pub(super) fn run_body(&self, body: &[Id], row: u32, values: &mut [f64]) {
        for &id in body {
            values[id] = match self.nodes[id].op {
                Op::Count(_) => row.into(),
                Op::Fold(..) => self.fold(id, values),
                op => self.apply(op, &self.nodes[id].arguments(values)).unwrap_or(f64::NAN),
            };
        }
    }
}

/// A body without loops of its own, with a column for each value that it reads from outside and then for each node.
struct Columns<'a> {
    graph: &'a Graph,
    steps: Vec<(Op, [usize; 3])>,
    numbers: Vec<f64>,
    length: usize,
}

impl<'a> Columns<'a> {
    fn new(graph: &'a Graph, body: &[Id], values: &[f64], length: usize) -> Self {
        let (mut starts, mut numbers) = (FxHashMap::default(), vec![0.0; length]);
        let outside = body.iter().flat_map(|&id| &graph.nodes[id].args).filter(|arg| body.binary_search(arg).is_err());
        for &id in outside.chain(body) {
            starts.entry(id).or_insert_with(|| {
                numbers.resize(numbers.len() + length, values[id]);
                numbers.len() - length
            });
        }
        let step = |&id: &Id| {
            (graph.nodes[id].op, [0, 1, 2].map(|k| graph.nodes[id].args.get(k).map_or(0, |arg| starts[arg])))
        };
        Self { graph, steps: body.iter().map(step).collect(), numbers, length }
    }

    /// The last node at these rows.
    fn run(&mut self, rows: Range<u32>) -> &[f64] {
        let mut start = self.numbers.len() - self.steps.len() * self.length;
        for &(op, args) in &self.steps {
            let (earlier, own) = self.numbers.split_at_mut(start);
            let (out, [a, b, c]) = (&mut own[..rows.len()], args.map(|arg| &earlier[arg..][..rows.len()]));
            let pairs = out.iter_mut().zip(a.iter().zip(b));
            match op {
                Op::Count(_) => pairs.zip(rows.clone()).for_each(|((out, _), row)| *out = row.into()),
                Op::Add => pairs.for_each(|(out, (a, b))| *out = a + b),
                Op::Sub => pairs.for_each(|(out, (a, b))| *out = a - b),
                Op::Mul => pairs.for_each(|(out, (a, b))| *out = a * b),
                Op::Div => pairs.for_each(|(out, (a, b))| *out = a / b),
                op => pairs.zip(c).for_each(|((out, (a, b)), c)| {
                    *out = self.graph.apply(op, &[*a, *b, *c]).unwrap_or(f64::NAN);
                }),
            }
            start += self.length;
        }
        &self.numbers[start - self.length..][..rows.len()]
    }
}
