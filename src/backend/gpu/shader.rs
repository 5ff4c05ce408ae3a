//! Assembles a kernel from the files in `shaders/`. Only the integrand and constants are generated, and only from
//! numbers: no name or other text of a formula reaches a shader.

use std::collections::HashSet;
use std::fmt::Write;

use crate::backend::{Batch, Source, Walk};
use crate::graph::series::{Reduction, Series};
use crate::graph::{Code, Op, Operand, Precision, Program};

macro_rules! file {
    ($name:literal) => {
        include_str!(concat!("../../../shaders/", $name, ".wgsl"))
    };
}

/// The least size of a uniform binding that every adapter allows, in entries of 16 bytes.
pub const UNIFORM_ENTRIES: usize = 4096;
/// Rows of the Sobol table.
pub const SOBOL_ROWS: usize = 17;
/// More data than this is read where it is used rather than held by each thread.
const HELD_SLOTS: usize = 1024;

/// How many bins of maps fit a uniform binding.
pub fn uniform_bins(precision: Precision) -> usize {
    UNIFORM_ENTRIES * if precision == Precision::F32 { 2 } else { 1 }
}

/// What an adapter can do beyond the portable minimum, and what suits it.
#[derive(Debug, Clone, Copy)]
pub struct Abilities {
    pub int64: bool,
    pub subgroups: bool,
    /// Scattered reads from uniform buffers are much the faster on lavapipe, and known to be slow on some hardware.
    pub uniform_tables: bool,
    /// A workgroup has 2 to this power of threads, from 8 to 64. A software adapter runs them eight at a time, and
    /// pays for the start and the end of each eight.
    pub lane_bits: u32,
    /// A software adapter gives each core an equal run of workgroups, which is equal work only if the tiles are mixed.
    pub mixes_tiles: bool,
}

/// All that tells one kernel of a device from another.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct KernelKey {
    program: u64,
    is_f64: bool,
    /// The source of points and whether it is folded; or a walk and the length of its state.
    kind: (u8, usize),
    has_cells: bool,
    /// Whether there is a map, and whether it fits a uniform buffer.
    map_fits: Option<bool>,
    /// The sums to a bin, the bins and the output.
    marginals: Option<(usize, usize, usize)>,
}

impl KernelKey {
    pub fn of(batch: &Batch) -> Self {
        let kind = match batch.source {
            Source::Philox => (0, 0),
            Source::Jittered => (1, 0),
            Source::Sobol => (2, 0),
            Source::Grid { .. } => (3, 0),
            Source::Lattice { is_folded } => (4, is_folded.into()),
        };
        Self {
            program: batch.program.id,
            is_f64: batch.precision == Precision::F64,
            kind,
            has_cells: batch.cells.is_some(),
            map_fits: batch.map.as_ref().map(|map| map.bins() * batch.axes() <= uniform_bins(batch.precision)),
            marginals: batch.marginals.map(|request| (request.kind.sums_per_bin(), request.bins, request.output)),
        }
    }

    pub fn of_walk(walk: &Walk) -> Self {
        let is_f64 = walk.precision == Precision::F64;
        Self {
            program: walk.program.id,
            is_f64,
            kind: (5, walk.state.len()),
            has_cells: false,
            map_fits: None,
            marginals: None,
        }
    }
}

/// A kernel's text, and whether its map and its Sobol table are uniform buffers.
pub struct Shader {
    pub source: String,
    pub uniform: [bool; 2],
}

fn repeat(name: &str, count: usize, statement: impl Fn(usize) -> String) -> String {
    format!("fn {name} {{\n{}}}\n", (0..count).map(|index| format!("    {};\n", statement(index))).collect::<String>())
}

pub fn for_batch(batch: &Batch, abilities: Abilities) -> Shader {
    let (program, axes) = (&batch.program, batch.axes());
    let (blocks, outputs) = (axes.div_ceil(4), program.outputs.len());
    let key = KernelKey::of(batch);
    let (sums, _, binned_output) = key.marginals.unwrap_or_default();
    let uniform = [key.map_fits != Some(false), SOBOL_ROWS * blocks <= UNIFORM_ENTRIES]
        .map(|fits| fits && abilities.uniform_tables);
    let table = |binding: usize, name: &str, entry: &str| match uniform[binding - 5] {
        true => format!("@group(0) @binding({binding}) var<uniform> {name}: array<{entry}, {UNIFORM_ENTRIES}>;\n"),
        false => format!("@group(0) @binding({binding}) var<storage, read> {name}: array<{entry}>;\n"),
    };
    let (map_entry, map_reader) = match uniform[0] && !key.is_f64 {
        true => ("vec4<Real>", file!("map_packed")),
        false => ("vec2<Real>", file!("map_plain")),
    };
    let source = [
        common(program, batch.precision, abilities, &Inputs::Drawn { axes }).as_str(),
        &format!("const AXES = {axes}u;\nconst BLOCKS = {blocks}u;\nconst MARGINAL_SUMS = {sums}u;\nconst BINNED_OUTPUT = {binned_output}u;\n"),
        &format!("const HAS_CELLS = {};\nconst HAS_MAP = {};\n", key.has_cells, key.map_fits.is_some()),
        &format!("const MIXES_TILES = {};\nconst IS_FOLDED = {};\n", abilities.mixes_tiles, key.kind.1 == 1),
        &table(5, "map_table", map_entry),
        map_reader,
        &table(6, "sobol_table", "vec4<u32>"),
        [file!("source_philox"), file!("source_jittered"), file!("source_sobol"), file!("source_grid"), file!("source_lattice")][key.kind.0 as usize],
        if abilities.subgroups && !key.is_f64 { file!("share_subgroup") } else { file!("share_portable") },
        file!("tile"),
        file!("tally"),
        file!("marginals"),
        file!("sample"),
        &repeat("each_start_block()", blocks, |block| format!("start_block({block}u)")),
        &repeat("each_start_tally()", outputs, |output| format!("start_tally({output}u)")),
        &repeat("each_record()", outputs, |output| format!("record({output}u)")),
        // A loop keeps a long array's kernel short, but moves the sums from registers to memory.
        &match outputs {
            ..=4 => repeat("each_publish(thread: Thread, taken: u32)", outputs, |output| format!("publish(thread, {output}u, taken)")),
            _ => "fn each_publish(thread: Thread, taken: u32) { for (var k = 0u; k < OUTPUTS; k++) { publish(thread, k, taken); } }\n".into(),
        },
        &repeat("each_end_run()", outputs, |output| format!("end_run({output}u)")),
        &repeat("each_add_to_marginals(start: u32, second: bool, amounts: vec2<u32>)", axes * sums.min(1), |axis| {
            format!("add_to_marginals(start, {axis}u, point_tops[{}][{}] << select(0u, 16u, second), amounts)", axis / 4, axis % 4)
        }),
    ]
    .concat();
    Shader { source, uniform }
}

pub fn for_walk(walk: &Walk, abilities: Abilities) -> Shader {
    let (state, outputs) = (walk.state.len(), walk.program.outputs.len());
    let source = [
        &common(&walk.program, walk.precision, abilities, &Inputs::Walked { state }),
        &format!("const STATE = {state}u;\nconst BLOCKS_PER_STEP = {}u;\n", Walk::BLOCKS_PER_STEP),
        file!("walk"),
        &repeat("each_load_state(start: vec2<u32>, walkers: u32)", state, |row| {
            format!("load_state({row}u, start + {row}u * walkers)")
        }),
        &repeat("each_keep_state()", state.min(outputs), |row| format!("state[{row}] = values[{row}]")),
        &repeat("each_store_value(start: vec2<u32>, walkers: u32)", outputs, |row| {
            format!("store_value({row}u, start + {row}u * walkers)")
        }),
    ]
    .concat();
    Shader { source, uniform: [false; 2] }
}

/// Philox alone, for the test of its known answers.
pub fn philox(abilities: Abilities) -> String {
    [if abilities.int64 { file!("multiply_u64") } else { file!("multiply_limbs") }, file!("philox")].concat()
}

enum Inputs {
    Drawn { axes: usize },
    Walked { state: usize },
}

fn common(program: &Program, precision: Precision, abilities: Abilities, inputs: &Inputs) -> String {
    let code = program.code(precision);
    let is_f64 = precision == Precision::F64;
    let mut text = String::from(if is_f64 { file!("real_f64") } else { file!("real_f32") });
    let Reduction { ln2, half_pi, exp_range } = Reduction::of(precision);
    for (name, values) in [("LN2", &ln2[..]), ("HALF_PI", &half_pi), ("EXP_RANGE", &exp_range)] {
        let values: Vec<String> = values.iter().map(|&value| literal(value, precision)).collect();
        let _ = writeln!(text, "const {name} = array({});", values.join(", "));
    }
    let largest = literal(if is_f64 { f64::MAX } else { f32::MAX.into() }, precision);
    let _ = writeln!(text, "const LARGEST = {largest};\nconst OUTPUTS = {}u;", code.outputs.len());
    let _ = writeln!(text, "const LANE_BITS = {}u;", abilities.lane_bits);
    let mut series = vec![Series::Exp, Series::Log, Series::Sin, Series::Cos];
    for step in &code.steps {
        if let Op::Series(more) = step.op
            && !series.contains(&more)
        {
            series.push(more);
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
    let held = code.slot_count().min(HELD_SLOTS);
    (0..held).for_each(|slot| text += &format!("var<private> data{slot}: Real;\n"));
    text += &repeat("load_data()", held, |slot| format!("data{slot} = reals[data_start + {slot}u]"));
    let user = program.wgsl().map_or("", |function| &function.source);
    [&text, file!("bindings"), &philox(abilities), file!("functions"), user, &integrand(code, precision, inputs)]
        .concat()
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

fn integrand(code: &Code, precision: Precision, inputs: &Inputs) -> String {
    let operand = |operand: &Operand| match *operand {
        Operand::Step(step) => format!("v{step}"),
        Operand::Const(value) => constant(value, precision),
        Operand::Slot(slot) if slot < HELD_SLOTS => format!("Pair(data{slot})"),
        Operand::Slot(slot) => format!("Pair(reals[data_start + {slot}u])"),
    };
    let mut text = String::from("fn integrand() {\n");
    // A block of four axes is drawn where its first is needed, which keeps few values alive.
    let (mut drawn_blocks, mut located) = (HashSet::new(), HashSet::new());
    let mut input = |axis: usize, side: usize, text: &mut String| {
        let drawn = match *inputs {
            Inputs::Walked { state } if axis < state => return format!("state[{axis}]"),
            Inputs::Walked { state } => axis - state,
            Inputs::Drawn { .. } => axis,
        };
        if drawn_blocks.insert(drawn / 4) {
            let _ = writeln!(text, "    let block{0} = draw({0}u);", drawn / 4);
        }
        let words = format!("vec2(block{0}[0][{1}], block{0}[1][{1}])", drawn / 4, drawn % 4);
        if matches!(inputs, Inputs::Walked { .. }) {
            return format!("open_unit({words})");
        }
        if located.insert(axis) {
            let _ = writeln!(text, "    let axis{axis} = locate({axis}u, {words});");
        }
        format!("axis{axis}[{side}]")
    };
    for (index, step) in code.steps.iter().enumerate() {
        let value = match step.op {
            Op::Input(axis) => input(axis as usize, 0, &mut text),
            Op::Complement(axis) => input(axis as usize, 1, &mut text),
            op => expression(op, &Vec::from_iter(step.args.iter().map(operand)), code),
        };
        let _ = writeln!(text, "    let v{index} = {value};");
    }
    if let Inputs::Drawn { axes } = *inputs {
        // An axis that the integrand ignores still has its part in the Jacobian.
        (0..axes).for_each(|axis| drop(input(axis, 0, &mut text)));
    }
    for (index, output) in code.outputs.iter().enumerate() {
        let _ = writeln!(text, "    values[{index}] = {};", operand(output));
    }
    text + "}\n"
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
        Op::Less => format!("select(ZERO, ONE, {a} < {b})"),
        Op::LessEqual => format!("select(ZERO, ONE, {a} <= {b})"),
        Op::Equal => format!("select(ZERO, ONE, {a} == {b})"),
        Op::Select => format!("select({b}, {c}, {a} == ZERO)"),
        Op::Clamp => format!("min(max({a}, {b}), {c})"),
        Op::Neg => format!("-{a}"),
        Op::Abs => format!("abs({a})"),
        Op::Floor => format!("floor({a})"),
        Op::Sqrt => format!("real_sqrt({a})"),
        Op::Exp => format!("real_exp({a})"),
        Op::Log => format!("real_log({a})"),
        Op::Sin => format!("sine({a}, 0)"),
        Op::Cos => format!("sine({a}, 1)"),
        Op::Series(series) => format!("{}({a})", series_name(series)),
        Op::Lookup(offset) => format!(
            "look_up({}u, {a}, {}u)",
            code.slot_count() + offset as usize,
            code.slot_count() + code.table_len() - 1
        ),
        Op::Call => {
            format!(
                "Pair(user_entry(UserPoint({}.x)), user_entry(UserPoint({}.y)))",
                args.join(".x, "),
                args.join(".y, ")
            )
        }
        Op::Pick(_) => a.into(),
        op => unreachable!("{op:?} is expanded or folded before it reaches a shader"),
    }
}
