//! Code as a tape: fused instructions on a few reused rows, so that a block stays in the L1 cache.

use crate::graph::{Code, Op, Operand, Precision, Program};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Action {
    Plain(Op),
    /// a × b + c
    MulAdd,
    /// (a − b)² + c
    SquaredGapAdd,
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
    /// Where the table starts in the data.
    pub table: usize,
}

type Fused = Option<(Action, Vec<Operand>)>;

impl Tape {
    pub fn new(program: &Program, precision: Precision) -> Self {
        let code = program.code(precision);
        let steps = fuse(code);
        let mut uses = count_uses(steps.iter().flatten().flat_map(|step| &step.1).chain(&code.outputs), steps.len());
        let mut row_of = vec![0; steps.len()];
        let complements = code.steps.iter().filter(|step| matches!(step.op, Op::Complement(_))).count();
        let (mut rows, mut free, mut next_complement) = (program.inputs + complements, Vec::new(), program.inputs);
        let place = |operand: Operand, row_of: &[usize]| match operand {
            Operand::Step(step) => Place::Row(row_of[step]),
            Operand::Const(value) => Place::Const(value),
            Operand::Slot(slot) => Place::Slot(slot),
        };
        let mut instructions = Vec::new();
        let mut feeds = vec![[None; 2]; program.inputs];
        for (index, step) in steps.into_iter().enumerate() {
            match step {
                None => {}
                Some((Action::Plain(op @ (Op::Input(axis) | Op::Complement(axis))), clamp)) => {
                    let side = usize::from(op != Op::Input(axis));
                    row_of[index] = [axis as usize, next_complement][side];
                    next_complement += side;
                    let bounds = match clamp[..] {
                        [low, high] => [low, high].map(|end| place(end, &row_of)),
                        _ => [f64::NEG_INFINITY, f64::INFINITY].map(Place::Const),
                    };
                    feeds[axis as usize][side] = Some(Feed { row: row_of[index], bounds });
                }
                Some((action, operands)) => {
                    let args = operands.iter().map(|&operand| place(operand, &row_of)).collect();
                    for operand in operands {
                        if let Operand::Step(step) = operand {
                            uses[step] -= 1;
                            free.extend((uses[step] == 0).then_some(row_of[step]));
                        }
                    }
                    row_of[index] = free.pop().unwrap_or_else(|| {
                        rows += 1;
                        rows - 1
                    });
                    instructions.push(Instruction { action, args, target: row_of[index] });
                }
            }
        }
        Self {
            instructions,
            feeds,
            outputs: code.outputs.iter().map(|&output| place(output, &row_of)).collect(),
            rows,
            table: code.slot_count(),
        }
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

/// The steps with common patterns joined; one that another has swallowed is `None`.
fn fuse(code: &Code) -> Vec<Fused> {
    let uses = count_uses(code.steps.iter().flat_map(|step| &step.args).chain(&code.outputs), code.steps.len());
    let mut steps: Vec<Fused> = Vec::new();
    for step in &code.steps {
        // The arguments of `operand`, if it is `action` and has no other user.
        let mut swallow =
            |operand: Operand, action: Action, times: usize, fits: &dyn Fn(&[Operand]) -> bool| match operand {
                Operand::Step(inner) if uses[inner] == times => {
                    steps[inner].take_if(|(other, args)| *other == action && fits(args)).map(|step| step.1)
                }
                _ => None,
            };
        let fixed = |operands: &[Operand]| operands.iter().all(|operand| !matches!(operand, Operand::Step(_)));
        let zero = Operand::Const(0.0);
        let fused = match (step.op, &step.args[..]) {
            (Op::Mul, &[a, b]) if a == b => swallow(a, Action::Plain(Op::Sub), 2, &|_| true)
                .map(|gap| (Action::SquaredGapAdd, vec![gap[0], gap[1], zero])),
            (Op::Clamp, &[Operand::Step(inner), low, high])
                if matches!(code.steps[inner].op, Op::Input(_) | Op::Complement(_)) && fixed(&[low, high]) =>
            {
                let input = Action::Plain(code.steps[inner].op);
                swallow(Operand::Step(inner), input, 1, &|_| true).map(|_| (input, vec![low, high]))
            }
            (Op::Add, &[a, b]) => [(b, a), (a, b)].into_iter().find_map(|(term, addend)| {
                if let Some(gap) = swallow(term, Action::SquaredGapAdd, 1, &|args| args[2] == zero) {
                    return Some((Action::SquaredGapAdd, vec![gap[0], gap[1], addend]));
                }
                let factors = swallow(term, Action::Plain(Op::Mul), 1, &|_| true)?;
                Some((Action::MulAdd, vec![factors[0], factors[1], addend]))
            }),
            _ => None,
        };
        steps.push(fused.or_else(|| Some((Action::Plain(step.op), step.args.clone()))));
    }
    steps
}
