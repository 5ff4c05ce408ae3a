//! Code as a tape: fused instructions on a few reused rows, so that a block stays in the L1 cache.

use std::ops::Range;

use super::real::Real;
use crate::graph::{Code, Counter, Fold, Loop, Op, Operand, Precision, Program};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Action {
    Plain(Op),
    /// a × b + c
    MulAdd,
    /// a × b + (c × d + e), where a and c are rows and b and d are not: two terms of a linear predictor.
    TwoTerms,
    /// a × b − c
    MulSub,
    /// (a − b)² + c
    SquaredGapAdd,
    /// A row of one number.
    Fill,
    /// Within a loop, what is the same for all points. Its target is a slot.
    Scalar(Op),
    /// The entry of a table at a counter, without the way through a float. Its target is a slot.
    Column(u32),
    /// Sets the slot of a counter to 0.
    Start,
    /// Counts on, and goes back to this instruction unless the loop is over.
    Repeat(Counter, usize),
    /// At the end of each run of terms, adds the first row to the target and clears it. The second is the counter.
    Carry(Counter),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Place {
    Row(usize),
    Const(f64),
    Slot(usize),
}

#[derive(Debug)]
pub struct Instruction {
    pub action: Action,
    pub args: Vec<Place>,
    pub target: usize,
}

/// Where an input or its complement is to be put, and the clamp that it must have had. Nearly all have one, and it
/// costs least where they are made.
#[derive(Debug, Clone, Copy)]
pub struct Feed<T> {
    pub row: usize,
    pub bounds: [T; 2],
}

/// The inputs start in the first rows and the complements in the next, and may be overwritten.
#[derive(Debug)]
pub struct Tape {
    pub instructions: Vec<Instruction>,
    /// For each input, itself and its complement, where they are used.
    pub feeds: Vec<[Option<Feed<Place>>; 2]>,
    pub outputs: Vec<Place>,
    pub rows: usize,
    /// The batch's, and then those of `Action::Scalar`.
    pub slots: usize,
    /// The tables one after another, in whichever precision is the tape's, and where each one is.
    singles: Vec<f32>,
    doubles: Vec<f64>,
    tables: Vec<Range<usize>>,
}

type Fused = Option<(Action, Vec<Operand>)>;

/// Gives each step its place.
struct Writer<'a> {
    code: &'a Code,
    instructions: Vec<Instruction>,
    places: Vec<Place>,
    uses: Vec<usize>,
    rows: usize,
    free: Vec<usize>,
    slots: usize,
    /// The loops that are not finished, each with its first instruction and the steps from outside that it uses.
    open: Vec<(&'a Loop, usize, Vec<usize>)>,
}

impl<'a> Writer<'a> {
    fn place(&self, operand: Operand) -> Place {
        match operand {
            Operand::Step(step) => self.places[step],
            Operand::Const(value) => Place::Const(value),
            Operand::Slot(slot) => Place::Slot(slot),
        }
    }

    fn row(&mut self) -> usize {
        self.free.pop().unwrap_or_else(|| {
            self.rows += 1;
            self.rows - 1
        })
    }

    fn push(&mut self, action: Action, args: Vec<Place>, target: usize) {
        self.instructions.push(Instruction { action, args, target });
    }

    /// Counts a use. One within a loop lasts to the loop's end.
    fn release(&mut self, step: usize) {
        if let Some((.., held)) = self.open.iter_mut().find(|own| step < own.0.steps.start) {
            return held.push(step);
        }
        self.uses[step] -= 1;
        if let (0, Place::Row(row)) = (self.uses[step], self.places[step]) {
            self.free.push(row);
        }
    }

    fn arguments(&mut self, operands: &[Operand]) -> Vec<Place> {
        let args = operands.iter().map(|&operand| self.place(operand)).collect();
        for operand in operands {
            if let Operand::Step(step) = operand {
                self.release(*step);
            }
        }
        args
    }

    fn scalar(&mut self, step: usize, action: Action, args: Vec<Place>) {
        self.push(action, args, self.slots);
        self.places[step] = Place::Slot(self.slots);
        self.slots += 1;
    }

    fn filled(&mut self, value: f64) -> usize {
        let row = self.row();
        self.push(Action::Fill, vec![Place::Const(value)], row);
        row
    }

    fn is_counter(&self, operand: Operand) -> bool {
        matches!(operand, Operand::Step(step) if matches!(self.code.steps[step].op, Op::Count(_)))
    }

    fn is_in_runs(&self, step: usize) -> bool {
        matches!(self.code.steps[step].op, Op::Fold(Fold::Sum, counter) if counter.count > counter.run())
    }

    /// Returns, for each of the loop's results, the row of its finished runs if it has any.
    fn start(&mut self, own: &'a Loop) -> Vec<Option<usize>> {
        let start = |step: usize| {
            let Op::Fold(fold, _) = self.code.steps[step].op else { return None };
            self.places[step] = Place::Row(self.filled(fold.step().1));
            self.is_in_runs(step).then(|| self.filled(0.0))
        };
        let totals = (own.folds..own.steps.end).map(start).collect();
        self.scalar(own.steps.start, Action::Start, Vec::new());
        self.open.push((own, self.instructions.len(), Vec::new()));
        totals
    }

    fn finish(&mut self, totals: Vec<Option<usize>>) {
        let Some((own, first, held)) = self.open.pop() else { return };
        let counter = self.places[own.steps.start];
        let sums =
            Vec::from_iter(self.places[own.folds..].iter().zip(totals).filter_map(|(&run, all)| Some((run, all?))));
        sums.iter().for_each(|&(run, total)| self.push(Action::Carry(own.counter), vec![run, counter], total));
        self.push(Action::Repeat(own.counter, first), vec![counter], 0);
        for (run, total) in sums {
            if let Place::Row(row) = run {
                self.push(Action::Plain(Op::Add), vec![run, Place::Row(total)], row);
                self.free.push(total);
            }
        }
        held.into_iter().for_each(|step| self.release(step));
    }

    fn step(&mut self, index: usize, action: Action, operands: &[Operand]) {
        let args = self.arguments(operands);
        match (action, self.code.steps[index].op, self.places[index]) {
            (_, Op::Fold(..), Place::Row(row)) => self.push(action, args, row),
            (Action::Plain(Op::Lookup(table)), ..) if self.is_counter(operands[0]) => {
                self.scalar(index, Action::Column(table), args);
            }
            (Action::Plain(op), ..) if args.iter().all(|arg| !matches!(arg, Place::Row(_))) && op != Op::Call => {
                self.scalar(index, Action::Scalar(op), args);
            }
            _ => {
                let row = self.row();
                self.places[index] = Place::Row(row);
                self.push(action, args, row);
            }
        }
    }
}

impl Tape {
    pub fn new(program: &Program, precision: Precision) -> Self {
        let code = program.code(precision);
        let steps = fuse(code);
        let uses = count_uses(steps.iter().flatten().flat_map(|step| &step.1).chain(&code.outputs), steps.len());
        let complements = code.steps.iter().filter(|step| matches!(step.op, Op::Complement(_))).count();
        let (places, rows, slots) = (vec![Place::Row(0); steps.len()], program.inputs + complements, code.slot_count());
        let mut writer =
            Writer { code, instructions: Vec::new(), places, uses, rows, free: Vec::new(), slots, open: Vec::new() };
        let (mut feeds, mut next_complement, mut totals) =
            (vec![[None; 2]; program.inputs], program.inputs, Vec::new());
        for (index, step) in steps.into_iter().enumerate() {
            match step {
                None => {}
                Some((Action::Plain(op @ (Op::Input(axis) | Op::Complement(axis))), clamp)) => {
                    let side = usize::from(op != Op::Input(axis));
                    let row = [axis as usize, next_complement][side];
                    (writer.places[index], next_complement) = (Place::Row(row), next_complement + side);
                    let bounds = match clamp[..] {
                        [low, high] => [low, high].map(|end| writer.place(end)),
                        _ => [f64::NEG_INFINITY, f64::INFINITY].map(Place::Const),
                    };
                    feeds[axis as usize][side] = Some(Feed { row, bounds });
                }
                Some((Action::Plain(Op::Count(_)), _)) => {
                    totals.extend(code.loop_at(index).map(|own| writer.start(own)))
                }
                Some((action, operands)) => writer.step(index, action, &operands),
            }
            if writer.open.last().is_some_and(|own| own.0.steps.end == index + 1) {
                writer.finish(totals.pop().unwrap_or_default());
            }
        }
        let numbers =
            |own: Precision| code.tables.iter().filter(move |_| own == precision).flat_map(|table| table.iter());
        let start = |table: usize| code.data_len(table) - code.slot_count();
        Self {
            feeds,
            outputs: code.outputs.iter().map(|&output| writer.place(output)).collect(),
            instructions: writer.instructions,
            rows: writer.rows,
            slots: writer.slots,
            singles: numbers(Precision::F32).map(|&value| value as f32).collect(),
            doubles: numbers(Precision::F64).copied().collect(),
            tables: (0..code.tables.len()).map(|table| start(table)..start(table + 1)).collect(),
        }
    }

    #[inline(always)]
    pub fn table<T: Real>(&self, table: u32) -> &[T] {
        let all: &[T] = match T::PRECISION {
            Precision::F32 => bytemuck::cast_slice(&self.singles),
            Precision::F64 => bytemuck::cast_slice(&self.doubles),
        };
        &all[self.tables[table as usize].clone()]
    }
}

fn count_uses<'a>(operands: impl Iterator<Item = &'a Operand>, steps: usize) -> Vec<usize> {
    let mut uses = vec![0; steps];
    for operand in operands {
        if let Operand::Step(step) = operand {
            uses[*step] += 1;
        }
    }
    uses
}

/// The steps with common patterns joined; one that another has swallowed is `None`. A loop's result joins itself to a term.
fn fuse(code: &Code) -> Vec<Fused> {
    let uses = count_uses(code.steps.iter().flat_map(|step| &step.args).chain(&code.outputs), code.steps.len());
    let (mut steps, mut varies, mut latest_start) = (Vec::<Fused>::new(), Vec::new(), 0);
    for (index, step) in code.steps.iter().enumerate() {
        let has_row = step.args.iter().any(|arg| matches!(*arg, Operand::Step(step) if varies[step]));
        varies.push(has_row || matches!(step.op, Op::Input(_) | Op::Complement(_) | Op::Fold(..) | Op::Call));
        let (op, args) = match step.op {
            Op::Fold(fold, _) => (fold.step().0, vec![Operand::Step(index), step.args[0]]),
            op => (op, step.args.clone()),
        };
        latest_start = if matches!(op, Op::Count(_)) { index } else { latest_start };
        // The arguments of `operand`, if it is `action`, has no other user, and would not be moved into a loop.
        let mut swallow =
            |operand: Operand, action: Action, times: usize, fits: &dyn Fn(&[Operand]) -> bool| match operand {
                Operand::Step(inner)
                    if uses[inner] == times && varies[inner] && (latest_start..index).contains(&inner) =>
                {
                    let is_plain = !matches!(code.steps[inner].op, Op::Fold(..));
                    steps[inner].take_if(|(other, args)| is_plain && *other == action && fits(args)).map(|step| step.1)
                }
                _ => None,
            };
        let fixed = |operands: &[Operand]| operands.iter().all(|operand| !matches!(operand, Operand::Step(_)));
        let is_row = |operand: Operand| matches!(operand, Operand::Step(step) if varies[step]);
        let row_first = |args: &[Operand]| match [args[0], args[1]].map(is_row) {
            [true, false] => Some([args[0], args[1]]),
            [false, true] => Some([args[1], args[0]]),
            _ => None,
        };
        let zero = Operand::Const(0.0);
        let fused = match (op, &args[..]) {
            (Op::Mul, &[a, b]) if a == b => swallow(a, Action::Plain(Op::Sub), 2, &|_| true)
                .map(|gap| (Action::SquaredGapAdd, vec![gap[0], gap[1], zero])),
            (Op::Clamp, &[Operand::Step(inner), low, high])
                if matches!(code.steps[inner].op, Op::Input(_) | Op::Complement(_)) && fixed(&[low, high]) =>
            {
                let input = Action::Plain(code.steps[inner].op);
                swallow(Operand::Step(inner), input, 1, &|_| true).map(|_| (input, vec![low, high]))
            }
            // Within loops alone, where it pays. Elsewhere two equal products cancel, which a fused one would not.
            (Op::Sub, &[a, b]) if code.loops.iter().any(|own| own.steps.contains(&index)) => {
                swallow(a, Action::Plain(Op::Mul), 1, &|_| true).map(|own| (Action::MulSub, vec![own[0], own[1], b]))
            }
            (Op::Add, &[a, b]) => [(b, a), (a, b)].into_iter().find_map(|(term, addend)| {
                if let Some(gap) = swallow(term, Action::SquaredGapAdd, 1, &|args| args[2] == zero) {
                    return Some((Action::SquaredGapAdd, vec![gap[0], gap[1], addend]));
                }
                let factors = swallow(term, Action::Plain(Op::Mul), 1, &|_| true)?;
                let earlier = row_first(&factors).and_then(|own| {
                    let args = swallow(addend, Action::MulAdd, 1, &|args| row_first(args).is_some())?;
                    Some((Action::TwoTerms, [&own[..], &row_first(&args)?, &args[2..]].concat()))
                });
                earlier.or(Some((Action::MulAdd, vec![factors[0], factors[1], addend])))
            }),
            _ => None,
        };
        steps.push(fused.or(Some((Action::Plain(op), args))));
    }
    steps
}
