//! Runs a tape over a block of points.

use fearless_simd::{Level, dispatch, prelude::*};

use super::functions::{exp, log, sine, softplus};
use super::real::{PADDING, Real, Row, Vector, for_vectors, load, splat};
use super::tape::{Action, Feed, Instruction, Place, Tape};
use crate::failure::{Failure, Result};
use crate::graph::{BatchFunction, External, Op, Program};
use crate::halt;

/// So many instructions take from a tenth of a millisecond to ten, beside which a look at the clock is nothing.
const INSTRUCTIONS_PER_CHECK: usize = 1 << 14;

/// An argument of an instruction.
#[derive(Clone, Copy)]
enum Arg<'a, T> {
    Row(&'a [T]),
    Fixed(T),
}

/// `$out = $value`, vector by vector, with a loop of its own for each mix of rows and fixed numbers.
macro_rules! apply {
    ($simd:ident, $out:ident, [] $value:expr, [$($row:ident)*]) => {
        for_vectors!($out.len(), [$($row * 1),*], [$out], {
            $(let $row = load::<S, T>($simd, $row);)*
            $value.store_slice($out);
        })
    };
    ($simd:ident, $out:ident, [$name:ident = $arg:expr $(, $names:ident = $args:expr)*] $value:expr, [$($row:ident)*]) => {
        match $arg {
            Arg::Row($name) => apply!($simd, $out, [$($names = $args),*] $value, [$($row)* $name]),
            Arg::Fixed(fixed) => {
                let $name = Vector::<S, T>::splat($simd, fixed);
                apply!($simd, $out, [$($names = $args),*] $value, [$($row)*])
            }
        }
    };
}

/// What a call of the closure does. Small tiles are run twice, so that one call can have the points of them all.
#[derive(Default)]
pub enum Calls {
    #[default]
    Direct,
    Recording(Vec<f64>),
    Replaying(std::vec::IntoIter<f64>),
}

pub struct Machine<T> {
    pub mode: Calls,
    pub rows: Vec<Row<T>>,
    /// See `Tape::feeds`.
    pub feeds: Vec<[Option<Feed<T>>; 2]>,
    /// Results go here and are swapped in, so that a target can be an argument too.
    spare: Row<T>,
    data: Vec<T>,
    /// The slots that are counters, as integers too.
    counters: Vec<u32>,
    /// What each call of the closure returned, by the row that stands for the call.
    calls: Vec<Vec<f64>>,
    points: Vec<f64>,
    /// The instructions since it last asked whether to stop.
    unchecked: usize,
}

impl<T: Real> Machine<T> {
    pub fn new(tape: &Tape, block: usize, slots: &[f64]) -> Self {
        let fixed = |place: Place| match place {
            Place::Const(value) => T::of(value),
            Place::Slot(slot) | Place::Row(slot) => T::of(slots[slot]),
        };
        let feed = |own: Option<Feed<Place>>| own.map(|Feed { row, bounds }| Feed { row, bounds: bounds.map(fixed) });
        Self {
            feeds: tape.feeds.iter().map(|sides| sides.map(feed)).collect(),
            mode: Calls::Direct,
            rows: vec![Row::new(block); tape.rows],
            spare: Row::new(block),
            data: (0..tape.slots).map(|slot| T::of(slots.get(slot).copied().unwrap_or(0.0))).collect(),
            counters: vec![0; tape.slots],
            calls: vec![Vec::new(); tape.rows],
            points: Vec::new(),
            unchecked: 0,
        }
    }

    /// Runs the tape on the first `count` points.
    #[inline(never)]
    pub fn run(&mut self, level: Level, tape: &Tape, program: &Program, count: usize) -> Result<()> {
        dispatch!(level, simd => self.run_with(simd, tape, program, count))
    }

    #[inline(always)]
    fn run_with<S: Simd>(&mut self, simd: S, tape: &Tape, program: &Program, count: usize) -> Result<()> {
        let length = count.next_multiple_of(PADDING);
        let mut next = 0;
        while let Some(instruction) = tape.instructions.get(next) {
            next += 1;
            match instruction.action {
                Action::Plain(Op::Call | Op::Pick(_)) => self.point_by_point(instruction, program, count)?,
                Action::Column(table) => {
                    if let (Place::Slot(slot), table) = (instruction.args[0], tape.table(table)) {
                        self.data[instruction.target] = table[(self.counters[slot] as usize).min(table.len() - 1)];
                    }
                    continue;
                }
                Action::Scalar(_) | Action::Start | Action::Repeat(..) | Action::Carry(_) => {
                    if let Some(first) = self.steer(instruction, tape, length) {
                        self.count(next - first)?;
                        next = first;
                    }
                    continue;
                }
                _ => step(simd, instruction, tape, &self.rows, &self.data, &mut self.spare[..length]),
            }
            std::mem::swap(&mut self.rows[instruction.target], &mut self.spare);
        }
        self.count(next + 1)
    }

    /// One block of a long sum may take seconds, so a stop cannot wait for the end of it.
    #[inline(always)]
    fn count(&mut self, instructions: usize) -> Result<()> {
        self.unchecked += instructions;
        if self.unchecked < INSTRUCTIONS_PER_CHECK {
            return Ok(());
        }
        self.unchecked = 0;
        halt::check()
    }

    /// A loop's own work. Returns the instruction to go back to, if any.
    #[inline(always)]
    fn steer(
        &mut self,
        Instruction { action, args, target }: &Instruction,
        tape: &Tape,
        length: usize,
    ) -> Option<usize> {
        let number = |k: usize| match args.get(k) {
            Some(&Place::Slot(slot)) => self.data[slot].wide(),
            Some(&Place::Const(value)) => T::of(value).wide(),
            _ => 0.0,
        };
        match (*action, args.first().copied()) {
            (Action::Scalar(Op::Lookup(table)), _) => self.data[*target] = entry(tape.table(table), T::of(number(0))),
            (Action::Scalar(op), _) => self.data[*target] = T::of(op.apply(&[0, 1, 2].map(number)).unwrap_or(f64::NAN)),
            (Action::Repeat(counter, first), Some(Place::Slot(slot))) => {
                let row = self.counters[slot] + 1;
                (self.counters[slot], self.data[slot]) = (row, T::of(row.into()));
                return (row < counter.count).then_some(first);
            }
            (Action::Carry(counter), Some(Place::Row(run))) => {
                if let Place::Slot(slot) = args[1]
                    && (self.counters[slot] + 1) & (counter.run() - 1) == 0
                    && let Ok([run, total]) = self.rows.get_disjoint_mut([run, *target])
                {
                    let pairs = total[..length].iter_mut().zip(&mut run[..length]);
                    pairs.for_each(|(total, run)| *total += std::mem::replace(run, T::of(0.0)));
                }
            }
            _ => (self.counters[*target], self.data[*target]) = (0, T::of(0.0)),
        }
        None
    }

    /// An output of the last run.
    #[inline(always)]
    pub fn output(&mut self, place: Place) -> &[T] {
        match place {
            Place::Row(row) => return &self.rows[row],
            Place::Const(value) => self.spare.fill(T::of(value)),
            Place::Slot(slot) => self.spare.fill(self.data[slot]),
        }
        &self.spare
    }

    #[inline(never)]
    fn point_by_point(&mut self, instruction: &Instruction, program: &Program, count: usize) -> Result<()> {
        let out = &mut self.spare[..count];
        match (instruction.action, instruction.args[0], &program.external) {
            (Action::Plain(Op::Pick(output)), Place::Row(call), Some(External::Closure { outputs, .. })) => {
                let values = self.calls[call].iter().skip(output as usize).step_by(*outputs);
                out.iter_mut().zip(values).for_each(|(out, &value)| *out = T::of(value));
            }
            (Action::Plain(Op::Call), _, Some(External::Closure { function, outputs })) => {
                let axes = instruction.args.len();
                self.points.resize(count * axes, 0.0);
                for (axis, &place) in instruction.args.iter().enumerate() {
                    let column = self.points[axis..].iter_mut().step_by(axes);
                    match argument(place, &self.rows, &self.data) {
                        Arg::Row(row) => column.zip(row).for_each(|(x, value)| *x = value.wide()),
                        Arg::Fixed(value) => column.for_each(|x| *x = value.wide()),
                    }
                }
                // A result that the closure does not write shows as NaN.
                let results = &mut self.calls[instruction.target];
                results.clear();
                results.resize(count * outputs, f64::NAN);
                match &mut self.mode {
                    Calls::Direct => call(&**function, &self.points, results)?,
                    Calls::Recording(points) => {
                        points.extend(&self.points);
                        results.fill(0.0);
                    }
                    Calls::Replaying(values) => results.iter_mut().zip(values).for_each(|(own, value)| *own = value),
                }
            }
            _ => return Err(Failure::Device("the CPU cannot run a WGSL function".into())),
        }
        Ok(())
    }
}

/// A closure that goes point by point leaves off once a stop is due, and its values are then of no use.
pub fn call(function: &BatchFunction, points: &[f64], values: &mut [f64]) -> Result<()> {
    if !values.is_empty() {
        function(points, values).map_err(Failure::Integrand)?;
    }
    halt::check()
}

#[inline(always)]
fn argument<'a, T: Real>(place: Place, rows: &'a [Row<T>], data: &[T]) -> Arg<'a, T> {
    match place {
        Place::Row(row) => Arg::Row(&rows[row]),
        Place::Const(value) => Arg::Fixed(T::of(value)),
        Place::Slot(slot) => Arg::Fixed(data[slot]),
    }
}

/// See `Op::Lookup`. It has no branch, so that a row of them can become gathers.
#[inline(always)]
fn entry<T: Real>(table: &[T], index: T) -> T {
    let (zero, last) = (T::of(0.0), T::of(table.len().checked_sub(1).expect("a table has an entry") as f64));
    let index = if index > zero { index } else { zero };
    let index = if index < last { index } else { last };
    // SAFETY: it is a number from 0 to `last`, which is exact since no table is longer than `limits::TABLE`.
    unsafe { *table.get_unchecked(index.index()) }
}

#[inline(always)]
fn step<S: Simd, T: Real>(simd: S, instruction: &Instruction, tape: &Tape, rows: &[Row<T>], data: &[T], out: &mut [T]) {
    let args = &instruction.args;
    let (zero, one) = (splat::<S, T>(simd, 0.0), splat::<S, T>(simd, 1.0));
    macro_rules! arg {
        ($index:literal) => {
            argument(args[$index], rows, data)
        };
    }
    // One argument varies, or the step would be the host's.
    macro_rules! unary {
        ($a:ident, $value:expr) => {
            if let Arg::Row($a) = arg!(0) {
                apply!(simd, out, [] $value, [$a])
            }
        };
    }
    macro_rules! binary {
        ($a:ident, $b:ident, $value:expr) => { apply!(simd, out, [$a = arg!(0), $b = arg!(1)] $value, []) };
    }
    macro_rules! ternary {
        ($a:ident, $b:ident, $c:ident, $value:expr) => { apply!(simd, out, [$a = arg!(0), $b = arg!(1), $c = arg!(2)] $value, []) };
    }
    match instruction.action {
        Action::MulAdd => ternary!(a, b, c, a.mul_add(b, c)),
        Action::TwoTerms => match [arg!(0), arg!(1), arg!(2), arg!(3)] {
            [Arg::Row(a), Arg::Fixed(b), Arg::Row(c), Arg::Fixed(d)] => {
                apply!(simd, out, [e = arg!(4)] a.mul_add(b, c.mul_add(d, e)), [a c])
            }
            _ => unreachable!("the tape has put its rows first"),
        },
        Action::MulSub => ternary!(a, b, c, a.mul_sub(b, c)),
        Action::SquaredGapAdd => ternary!(a, b, c, (a - b).mul_add(a - b, c)),
        Action::Fill => apply!(simd, out, [a = arg!(0)] a, []),
        Action::Scalar(_) | Action::Column(_) | Action::Start | Action::Repeat(..) | Action::Carry(_) => {
            unreachable!("it has no row")
        }
        Action::Plain(op) => match op {
            Op::Lookup(table) => {
                if let (Arg::Row(row), table) = (arg!(0), tape.table(table)) {
                    out.iter_mut().zip(row).for_each(|(out, &index)| *out = entry(table, index));
                }
            }
            Op::Add => binary!(a, b, a + b),
            Op::Sub => binary!(a, b, a - b),
            Op::Mul => binary!(a, b, a * b),
            Op::Div => binary!(a, b, a / b),
            Op::Weigh => binary!(a, b, a.simd_eq(zero).select(zero, a * b)),
            Op::Min => binary!(a, b, a.min_precise(b)),
            Op::Max => binary!(a, b, a.max_precise(b)),
            Op::Less => binary!(a, b, a.simd_lt(b).select(one, zero)),
            Op::LessEqual => binary!(a, b, a.simd_le(b).select(one, zero)),
            Op::Equal => binary!(a, b, a.simd_eq(b).select(one, zero)),
            Op::Select => ternary!(a, b, c, a.simd_eq(zero).select(c, b)),
            Op::Clamp => ternary!(a, b, c, a.max(b).min(c)),
            Op::Neg => unary!(a, -a),
            Op::Abs => unary!(a, a.abs()),
            Op::Floor => unary!(a, a.floor()),
            Op::Sqrt => unary!(a, a.sqrt()),
            Op::Exp => unary!(a, exp::<S, T>(simd, a)),
            Op::Log => unary!(a, log::<S, T>(simd, a)),
            Op::Sin => unary!(a, sine::<S, T>(simd, a, 0.0)),
            Op::Cos => unary!(a, sine::<S, T>(simd, a, 1.0)),
            Op::Softplus => {
                if let Arg::Row(row) = arg!(0) {
                    softplus(simd, row, out);
                }
            }
            Op::Series(series) => {
                if let Arg::Row(row) = arg!(0) {
                    horner(simd, series.terms(T::PRECISION), row, out);
                }
            }
            op => unreachable!("{op:?} is expanded or folded before it reaches a tape"),
        },
    }
}

/// A whole padding of points at a time, since one vector's chain of steps would leave the processor waiting.
#[inline(always)]
fn horner<S: Simd, T: Real>(simd: S, terms: &[f64], row: &[T], out: &mut [T]) {
    let lanes = Vector::<S, T>::LEN;
    for (out, x) in out.chunks_exact_mut(PADDING).zip(row.chunks_exact(PADDING)) {
        let mut sums = [splat::<S, T>(simd, terms[terms.len() - 1]); PADDING];
        for &term in terms[..terms.len() - 1].iter().rev() {
            let term = splat::<S, T>(simd, term);
            for k in 0..PADDING / lanes {
                sums[k] = sums[k].mul_add(load::<S, T>(simd, &x[k * lanes..][..lanes]), term);
            }
        }
        for k in 0..PADDING / lanes {
            sums[k].store_slice(&mut out[k * lanes..][..lanes]);
        }
    }
}
