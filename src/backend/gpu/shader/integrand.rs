//! Writes a program as WGSL. It takes only numbers: no name or other text of a formula reaches a shader.

use std::collections::HashSet;
use std::fmt::Write;
use std::ops::Range;

use crate::backend::Walk;
use crate::graph::series::{Reduction, Series};
use crate::graph::{Code, Fold, Loop, Op, Operand, Precision};

/// Where a program's inputs come from.
#[derive(Clone, Copy)]
pub enum Inputs {
    /// From a tile, of whose axes a thread holds all, or one block at a time.
    Drawn { axes: usize, is_held: bool },
    /// So many rows of a state, held or in memory, and then uniform numbers, of which so many take half a word.
    Walked { state: usize, is_held: bool, coarse: usize },
}

/// Where its outputs go.
#[derive(Clone, Copy)]
pub enum Outputs {
    Held,
    /// To `emit`, so many at a time.
    Emitted(usize),
}

pub struct Integrand<'a> {
    pub code: &'a Code,
    pub precision: Precision,
    pub inputs: Inputs,
    pub outputs: Outputs,
    /// Data beyond so many slots is read where it is used, as many at a time as outputs are emitted.
    pub held_slots: usize,
    /// The rows that each turn of an innermost loop takes.
    pub unrolling: u64,
}

/// The twin of `cpu/functions.rs`. Only a kernel that needs it has its series.
const SOFTPLUS: &str = "fn softplus(x: Pair) -> Pair {
    let small = real_exp(-abs(x));
    return small * series_log1p(small) + max(x, ZERO);
}
";

/// The constants and the series of the elementary functions, and those that these steps name.
pub fn numbers(precision: Precision, ops: impl Iterator<Item = Op>) -> String {
    let mut text = String::new();
    let Reduction { ln2, half_pi, exp_range } = Reduction::of(precision);
    for (name, values) in [("LN2", &ln2[..]), ("HALF_PI", &half_pi), ("EXP_RANGE", &exp_range)] {
        let values: Vec<String> = values.iter().map(|&value| literal(value, precision)).collect();
        let _ = writeln!(text, "const {name} = array({});", values.join(", "));
    }
    let largest = if precision == Precision::F64 { f64::MAX } else { f32::MAX.into() };
    let _ = writeln!(text, "const LARGEST = {};", literal(largest, precision));
    let mut series = vec![Series::Exp, Series::Log, Series::Sin, Series::Cos];
    for op in ops {
        match op {
            Op::Series(more) if !series.contains(&more) => series.push(more),
            Op::Softplus if !series.contains(&Series::Log1p) => {
                series.push(Series::Log1p);
                text += SOFTPLUS;
            }
            _ => {}
        }
    }
    for series in series {
        // Even and odd terms make two short chains of steps in place of one long one. The constant is added last,
        // so that it meets one rounding.
        let terms = series.terms(precision);
        text += &format!("fn {}(x: Pair) -> Pair {{\n    let square = x * x;\n", series_name(series));
        for (name, first) in [("odd", 1), ("even", 2)] {
            for (index, &term) in terms.iter().skip(first).step_by(2).rev().enumerate() {
                let term = literal(term, precision);
                text += &if index == 0 {
                    format!("    var {name} = Pair({term});\n")
                } else {
                    format!("    {name} = {name} * square + {term};\n")
                };
            }
        }
        text += &format!("    return (odd * x + even * square) + {};\n}}\n", literal(terms[0], precision));
    }
    text
}

fn series_name(series: Series) -> String {
    format!("series_{series:?}").to_lowercase()
}

/// A finite number.
fn literal(value: f64, precision: Precision) -> String {
    format!("Real({:e})", if precision == Precision::F32 { f64::from(value as f32) } else { value })
}

fn constant(value: f64, precision: Precision) -> String {
    match if precision == Precision::F32 { f64::from(value as f32) } else { value } {
        f64::INFINITY => "infinity()".into(),
        f64::NEG_INFINITY => "(-infinity())".into(),
        _ if value.is_nan() => "not_a_number()".into(),
        _ => format!("Pair({})", literal(value, precision)),
    }
}

/// The body of `integrand`, as far as it is written.
struct Body {
    text: String,
    inputs: Inputs,
    /// A block of four words is drawn where its first is needed, which keeps few values alive.
    blocks: HashSet<usize>,
    axes: HashSet<usize>,
    slot_groups: HashSet<usize>,
}

impl Body {
    fn line(&mut self, line: std::fmt::Arguments) {
        let _ = writeln!(self.text, "    {line};");
    }

    fn word(&mut self, word: usize) -> String {
        let (block, place) = (word / 4, word % 4);
        if self.blocks.insert(block) {
            self.line(format_args!("let block{block} = draw({block}u)"));
        }
        format!("vec2(block{block}[0][{place}], block{block}[1][{place}])")
    }

    /// An input or, if `side` is 1, its complement.
    fn input(&mut self, axis: usize, side: usize) -> String {
        match self.inputs {
            Inputs::Walked { state, is_held: true, .. } if axis < state => format!("state[{axis}]"),
            Inputs::Walked { state, .. } if axis < state => format!("stored({axis}u)"),
            Inputs::Walked { state, coarse, .. } => match Walk::word_of(axis - state, coarse) {
                (word, None) => format!("open_unit({})", self.word(word)),
                (word, Some(shift)) => format!("coarse_unit({} >> vec2({shift}u))", self.word(word)),
            },
            Inputs::Drawn { axes, is_held } => {
                let together = if is_held { axis..axis + 1 } else { axis / 4 * 4..axes.min(axis / 4 * 4 + 4) };
                for axis in together {
                    if self.axes.insert(axis) {
                        let words = self.word(axis);
                        self.line(format_args!("let axis{axis} = locate({axis}u, {words})"));
                    }
                }
                format!("axis{axis}[{side}]")
            }
        }
    }

    /// Its bound is unknown, so that it stays a loop. Its body chooses by `select`, since an index into an array would
    /// become a tree of branches.
    fn open_loop(&mut self, Range { start, end }: Range<usize>) {
        let _ = writeln!(self.text, "    for (var k = {start}u; k < header.zero + {end}u; k++) {{");
    }

    fn emit_together(&mut self, first: usize, values: &[String]) {
        self.open_loop(first..first + values.len());
        self.line(format_args!("    let chosen{first} = {}", values[0]));
        for (own, value) in (first..).zip(values).skip(1) {
            self.line(format_args!("    let chosen{own} = select(chosen{}, {value}, k == {own}u)", own - 1));
        }
        let _ = writeln!(self.text, "        emit(k, chosen{});\n    }}", first + values.len() - 1);
    }

    fn read_slots(&mut self, slots: Range<usize>) {
        if self.slot_groups.insert(slots.start) {
            slots.clone().for_each(|slot| self.line(format_args!("var data{slot} = Real(0)")));
            self.open_loop(slots.clone());
            self.line(format_args!("    let datum = reals[data_start + k]"));
            slots.for_each(|slot| self.line(format_args!("    data{slot} = select(data{slot}, datum, k == {slot}u)")));
            self.text += "    }\n";
        }
    }

    /// An axis that the integrand ignores still has its part in the Jacobian.
    fn complete_jacobian(&mut self) {
        if let Inputs::Drawn { axes, .. } = self.inputs
            && self.axes.len() < axes
        {
            (0..axes).for_each(|axis| drop(self.input(axis, 0)));
        }
    }
}

impl Integrand<'_> {
    pub fn held_outputs(&self) -> usize {
        match self.outputs {
            Outputs::Held => self.code.outputs.len(),
            Outputs::Emitted(_) => 1,
        }
    }

    fn operand(&self, operand: &Operand, body: &mut Body) -> String {
        match *operand {
            Operand::Step(step) => format!("v{step}"),
            Operand::Const(value) => constant(value, self.precision),
            Operand::Slot(slot) if slot < self.held_slots => format!("Pair(data{slot})"),
            Operand::Slot(slot) => match self.outputs {
                Outputs::Emitted(together @ 2..) => {
                    let first = slot - slot % together;
                    body.read_slots(first..self.code.slot_count().min(first + together));
                    format!("Pair(data{slot})")
                }
                _ => format!("Pair(reals[data_start + {slot}u])"),
            },
        }
    }

    fn output(&self, index: usize, body: &mut Body) {
        let together = if let Outputs::Emitted(together) = self.outputs { together } else { 1 };
        body.complete_jacobian();
        if (index + 1).is_multiple_of(together) || index + 1 == self.code.outputs.len() {
            let first = index - index % together;
            let values = Vec::from_iter(self.code.outputs[first..=index].iter().map(|own| self.operand(own, body)));
            match (self.outputs, &values[..]) {
                (Outputs::Held, _) => body.line(format_args!("values[{index}] = {}", values[0])),
                (_, [value]) => body.line(format_args!("emit({index}u, {value})")),
                _ => body.emit_together(first, &values),
            }
        }
    }

    /// Writes the step or the loop that starts here, within these loops, and returns where it ends.
    fn step(&self, index: usize, within: &[&Loop], body: &mut Body) -> usize {
        let (code, step) = (self.code, &self.code.steps[index]);
        let counted = within.iter().map(|own| own.steps.start).find(|&start| step.args == [Operand::Step(start)]);
        let value = match (step.op, counted) {
            (Op::Count(_), _) => return code.loop_at(index).map_or(index + 1, |own| self.repeat(own, within, body)),
            (Op::Input(axis), _) => body.input(axis as usize, 0),
            (Op::Complement(axis), _) => body.input(axis as usize, 1),
            (Op::Lookup(table), Some(start)) => {
                let (first, last) = (code.data_len(table as usize), code.tables[table as usize].len() - 1);
                format!("Pair(reals[data_start + {first}u + min(k{start}, {last}u)])")
            }
            (op, _) => expression(op, &Vec::from_iter(step.args.iter().map(|arg| self.operand(arg, body))), code),
        };
        body.line(format_args!("let v{index} = {value}"));
        index + 1
    }

    /// Returns where the loop ends. Its bound is unknown, so that it stays a loop.
    fn repeat(&self, own: &Loop, within: &[&Loop], body: &mut Body) -> usize {
        let (code, Range { start, end }, count) = (self.code, own.steps.clone(), own.counter.count);
        let fold = |step: usize| if let Op::Fold(fold, _) = code.steps[step].op { Some((step, fold)) } else { None };
        let (folds, within) = (Vec::from_iter((own.folds..end).filter_map(fold)), [within, &[own]].concat());
        let sums = || folds.iter().filter(|fold| fold.1 == Fold::Sum && count > own.counter.run()).map(|fold| fold.0);
        // Whatever is read for the loop must outlast it.
        code.steps[start..end].iter().flat_map(|step| &step.args).for_each(|arg| drop(self.operand(arg, body)));
        folds.iter().for_each(|(step, fold)| {
            body.line(format_args!("var v{step} = {}", constant(fold.step().1, self.precision)))
        });
        sums().for_each(|step| body.line(format_args!("var total{step} = ZERO")));
        let is_innermost = code.steps[start + 1..end].iter().all(|step| !matches!(step.op, Op::Count(_)));
        let rows = if is_innermost { self.unrolling } else { 1 };
        let _ = writeln!(
            body.text,
            "    for (var r{start} = 0u; r{start} < header.zero + {count}u; r{start} += {rows}u) {{"
        );
        for row in 0..rows {
            let _ = writeln!(body.text, "    if {row}u == 0u || r{start} + {row}u < {count}u {{");
            body.line(format_args!("let k{start} = r{start} + {row}u"));
            body.line(format_args!("let v{start} = Pair(Real(k{start}))"));
            let mut index = start + 1;
            while index < own.folds {
                index = self.step(index, &within, body);
            }
            for &(step, fold) in &folds {
                let args = [format!("v{step}"), self.operand(&code.steps[step].args[0], body)];
                body.line(format_args!("v{step} = {}", expression(fold.step().0, &args, code)));
            }
            body.text += "    }\n";
        }
        for step in sums() {
            let ends_run = format!("(r{start} + {rows}u) % {}u == 0u", own.counter.run());
            let _ = writeln!(body.text, "    if {ends_run} {{ total{step} += v{step}; v{step} = ZERO; }}");
        }
        body.text += "    }\n";
        sums().for_each(|step| body.line(format_args!("v{step} += total{step}")));
        end
    }

    /// Defines `load_data` and `integrand`.
    pub fn text(&self) -> String {
        let (code, mut text) = (self.code, String::new());
        let held = 0..code.slot_count().min(self.held_slots);
        text.extend(held.clone().map(|slot| format!("var<private> data{slot}: Real;\n")));
        text += "fn load_data() {\n";
        text.extend(held.map(|slot| format!("    data{slot} = reals[data_start + {slot}u];\n")));
        text += "}\nfn integrand() {\n";
        let mut body = Body {
            text,
            inputs: self.inputs,
            blocks: HashSet::new(),
            axes: HashSet::new(),
            slot_groups: HashSet::new(),
        };
        let mut outputs = code.outputs.iter().enumerate().peekable();
        let mut next = 0;
        while next < code.steps.len() {
            next = self.step(next, &[], &mut body);
            let is_due = |&(_, output): &(usize, &Operand)| {
                matches!(self.outputs, Outputs::Emitted(_)) && !matches!(*output, Operand::Step(step) if step >= next)
            };
            while let Some((output, _)) = outputs.next_if(is_due) {
                self.output(output, &mut body);
            }
        }
        outputs.for_each(|(output, _)| self.output(output, &mut body));
        body.text + "}\n"
    }
}

fn expression(op: Op, args: &[String], code: &Code) -> String {
    let [a, b, c] = [0, 1, 2].map(|index| args.get(index).map_or("", String::as_str));
    match op {
        Op::Add => format!("{a} + {b}"),
        Op::Sub => format!("{a} - {b}"),
        Op::Mul => format!("{a} * {b}"),
        Op::Div => format!("{a} / {b}"),
        Op::Weigh => format!("weigh({a}, {b})"),
        Op::Min => format!("min({a}, {b})"),
        Op::Max => format!("max({a}, {b})"),
        Op::Less => format!("truth({a} < {b}, {a}, {b})"),
        Op::LessEqual => format!("truth({a} <= {b}, {a}, {b})"),
        Op::Equal => format!("truth({a} == {b}, {a}, {b})"),
        Op::Select => format!("select({b}, {c}, {a} == ZERO)"),
        Op::Clamp => format!("min(max({a}, {b}), {c})"),
        Op::Neg => format!("-{a}"),
        Op::Abs => format!("abs({a})"),
        Op::Floor => format!("floor({a})"),
        Op::Sqrt => format!("real_sqrt({a})"),
        Op::Exp => format!("real_exp({a})"),
        Op::Log => format!("real_log({a})"),
        Op::Softplus => format!("softplus({a})"),
        Op::Sin => format!("sine({a}, 0)"),
        Op::Cos => format!("sine({a}, 1)"),
        Op::Series(series) => format!("{}({a})", series_name(series)),
        Op::Lookup(table) => {
            format!("look_up({}u, {a}, {}u)", code.data_len(table as usize), code.tables[table as usize].len() - 1)
        }
        Op::Call => {
            format!("Pair(user_entry(array({}.x)), user_entry(array({}.y)))", args.join(".x, "), args.join(".y, "))
        }
        Op::Pick(_) => a.into(),
        op => unreachable!("{op:?} is expanded or folded before it reaches a shader"),
    }
}
