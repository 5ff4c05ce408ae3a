//! Assembles a kernel from the files in `shaders/`. Only the integrand and constants are generated.

mod integrand;
mod key;
mod modes;

use self::integrand::{Inputs, Integrand, Outputs};
pub use self::key::{KernelKey, UNIFORM_ENTRIES, uniform_bins};
pub use self::modes::modes;
use self::modes::source_number;
use crate::backend::{Batch, Source, Walk};
use crate::graph::{Precision, Program};

macro_rules! file {
    ($name:literal) => {
        include_str!(concat!("../../../../shaders/", $name, ".wgsl"))
    };
}

/// Rows of the Sobol table.
pub const SOBOL_ROWS: usize = 17;
/// The most that a thread holds. In f64 they come to nearly the 8,192 bytes of private memory that WGSL promises, and
/// hardware's registers run out at about as many outputs.
const HELD_OUTPUTS: usize = 12;
const HELD_BLOCKS: usize = 16;
const HELD_SLOTS: usize = 384;
const HELD_STATE: usize = 128;
/// A software adapter is slow to compile each read or write of memory, so a loop takes so many (kernels benchmark).
const SOFTWARE_STORES: usize = 32;
/// With this cost for each block of four axes, drawing the points is so small a part that one kernel can draw them in every
/// way. A run then compiles a long formula once, and not for each of its stages.
const DEAR_BLOCK: u64 = 512;

/// lavapipe ends a thread's loops after 65,535 turns in all. These are for the formula's.
const SOFTWARE_TURNS: u64 = 60_000;

/// What an adapter can do beyond the portable minimum, and what suits it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, serde::Serialize)]
pub struct Abilities {
    pub int64: bool,
    pub subgroups: bool,
    /// Whether f32 takes these functions from `exp2` and `log2`.
    pub hardware_exp: bool,
    pub hardware_log: bool,
    /// Scattered reads from uniform buffers are much the faster on lavapipe, and known to be slow on some hardware.
    pub uniform_tables: bool,
    /// A software adapter runs threads eight at a time, and pays for the start and the end of each eight. It gives each
    /// core an equal run of workgroups, which is equal work only if the tiles are mixed.
    pub software_layout: bool,
    /// Whether no comparison holds for a NaN without our help, as on Vulkan's software adapters.
    pub ordered_comparisons: bool,
    /// Whether it may have lavapipe's limit on turns, which holds on the portable path too.
    pub rations_turns: bool,
}

impl Abilities {
    pub const PORTABLE: Self = Self {
        int64: false,
        subgroups: false,
        hardware_exp: false,
        hardware_log: false,
        uniform_tables: false,
        software_layout: false,
        ordered_comparisons: false,
        rations_turns: false,
    };
    /// Those of a capable card.
    #[cfg(feature = "internals")]
    pub const HARDWARE: Self =
        Self { int64: true, subgroups: true, hardware_exp: true, hardware_log: true, ..Self::PORTABLE };

    /// The threads of a workgroup.
    pub const fn lanes(self) -> u32 {
        if self.software_layout { 8 } else { 64 }
    }

    /// How often one thread may work a program out.
    pub fn most_calls(self, program: &Program) -> u32 {
        if self.rations_turns && program.turns > 0 { (SOFTWARE_TURNS / program.turns).max(1) as u32 } else { u32::MAX }
    }

    fn emitted(self) -> Outputs {
        Outputs::Emitted(if self.software_layout { SOFTWARE_STORES } else { 1 })
    }
}

/// What a kernel does.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Role {
    /// Draws, evaluates and reduces a tile.
    Fused,
    /// The same in two stages, with the values in memory between them.
    Evaluate,
    Gather,
    /// A third, for histograms.
    Bin,
    Walk,
}

#[derive(Clone)]
pub struct Shader {
    pub source: String,
    #[cfg_attr(not(feature = "internals"), allow(dead_code))]
    pub role: Role,
    /// Whether its map and its Sobol table are uniform buffers.
    pub uniform: [bool; 2],
    /// Whether it has a user's code, which keeps every run-time check.
    pub is_checked: bool,
    /// The program's, or 0 without one.
    #[cfg_attr(not(feature = "internals"), allow(dead_code))]
    pub cost: u64,
}

/// Whether a thread can hold all that the program needs, and is sure to get through a tile soon.
pub fn may_fuse(program: &Program) -> bool {
    program.outputs.len() <= HELD_OUTPUTS
        && program.inputs <= 4 * HELD_BLOCKS
        && program.wgsl().is_none_or(|function| function.is_short)
        && program.turns == 0
        && program.binning.bins.is_empty()
}

/// How many rows each turn of an innermost loop takes.
pub fn unrolling(program: &Program, abilities: Abilities) -> u64 {
    if abilities.rations_turns { program.turns.div_ceil(SOFTWARE_TURNS).next_power_of_two() } else { 1 }
}

/// Whether a thread keeps the state from step to step.
pub fn holds_state(walk: &Walk) -> bool {
    walk.state.len() == walk.program.outputs.len() && walk.state.len() <= HELD_STATE
}

fn repeat(name: &str, count: usize, statement: impl Fn(usize) -> String) -> String {
    format!("fn {name} {{\n{}}}\n", (0..count).map(|index| format!("    {};\n", statement(index))).collect::<String>())
}

/// Philox alone, for the test of its known answers.
pub fn philox(abilities: Abilities) -> String {
    [if abilities.int64 { file!("multiply_u64") } else { file!("multiply_limbs") }, file!("philox")].concat()
}

/// What every kernel starts with.
fn common(
    precision: Precision,
    abilities: Abilities,
    outputs: usize,
    program: Option<(&Program, &Integrand)>,
) -> String {
    let is_f64 = precision == Precision::F64;
    let function = |name: &str, from_hardware: bool| {
        let kind = if from_hardware && !is_f64 { "hardware" } else { "own" };
        format!("fn real_{name}(x: Pair) -> Pair {{ return {kind}_{name}(x); }}\n")
    };
    let ops = program.iter().flat_map(|(_, integrand)| &integrand.code.steps).map(|step| step.op);
    let held = program.map_or(1, |(_, integrand)| integrand.held_outputs());
    [
        if is_f64 { file!("real_f64") } else { file!("real_f32") },
        if is_f64 { "" } else { file!("hardware") },
        &integrand::numbers(precision, ops),
        &format!("const OUTPUTS = {outputs}u;\nconst HELD_OUTPUTS = {held}u;\n"),
        &format!("const LANE_BITS = {}u;\n", abilities.lanes().ilog2()),
        &format!("const SOFTWARE_LAYOUT = {};\n", abilities.software_layout),
        &format!("const ORDERED_COMPARISONS = {};\n", abilities.ordered_comparisons),
        file!("bindings"),
        &philox(abilities),
        file!("functions"),
        &function("exp", abilities.hardware_exp),
        &function("log", abilities.hardware_log),
        program.and_then(|(own, _)| own.wgsl()).map_or("", |function| &function.source),
        &program.map_or(String::new(), |(_, integrand)| integrand.text()),
    ]
    .concat()
}

/// The way from a tile to its points, for a thread that holds so many blocks of axes, from the `sources` of these numbers.
fn points(precision: Precision, held: usize, sources: &[usize], uniform: [bool; 2]) -> String {
    let table = |binding: usize, name: &str, entry: &str| match uniform[binding - 5] {
        true => format!("@group(0) @binding({binding}) var<uniform> {name}: array<{entry}, {UNIFORM_ENTRIES}>;\n"),
        false => format!("@group(0) @binding({binding}) var<storage, read> {name}: array<{entry}>;\n"),
    };
    let (map_entry, map_reader) = match uniform[0] && precision == Precision::F32 {
        true => ("vec4<Real>", file!("map_packed")),
        false => ("vec2<Real>", file!("map_plain")),
    };
    let all = [
        ("philox", file!("source_philox")),
        ("jittered", file!("source_jittered")),
        ("sobol", file!("source_sobol")),
        ("lattice", file!("source_lattice")),
        ("grid", file!("source_grid")),
    ];
    let cases = |statement: &str| {
        let case = |number: usize| format!("{{ {} }}", statement.replace('_', &format!("_{}", all[number].0)));
        let others = sources[1..].iter().map(|&number| format!("if SOURCE == {number}u {} else ", case(number)));
        others.chain([case(sources[0])]).collect::<String>()
    };
    [
        format!("const HELD_BLOCKS = {held}u;\n").as_str(),
        &table(5, "map_table", map_entry),
        map_reader,
        &table(6, "sobol_table", "vec4<u32>"),
        &String::from_iter(sources.iter().map(|&number| all[number].1)),
        if all[sources[0]].0 == "grid" { "" } else { file!("unit_of_word") },
        &format!("fn start_source(block: u32) {{ {} }}\n", cases("start_(block);")),
        &format!("fn draw_words(block: u32) -> WordBlock {{ {} }}\n", cases("return draw_(block);")),
        file!("tile"),
    ]
    .concat()
}

/// The way from so many outputs' values to their records.
fn reduction(precision: Precision, outputs: usize, abilities: Abilities) -> String {
    let has_subgroups = abilities.subgroups && precision == Precision::F32;
    let publish = "each_publish(thread: Thread, taken: u32)";
    [
        if has_subgroups { file!("share_subgroup") } else { file!("share_portable") },
        file!("tally"),
        file!("marginals"),
        file!("sample"),
        &repeat("each_start_tally()", outputs, |output| format!("start_tally({output}u)")),
        &format!(
            "fn any_needs_care() -> bool {{ return {}; }}\n",
            Vec::from_iter((0..outputs).map(|own| format!("needs_care({own}u)"))).join(" | ")
        ),
        &repeat("each_take_care()", outputs, |output| format!("take_care({output}u)")),
        &repeat("each_record()", outputs, |output| format!("record({output}u)")),
        &repeat("each_end_run()", outputs, |output| format!("end_run({output}u)")),
        // A loop keeps the kernel short, but moves the sums from registers to memory.
        &match outputs {
            ..=4 => repeat(publish, outputs, |output| format!("publish(thread, {output}u, taken)")),
            _ => format!("fn {publish} {{ for (var k = 0u; k < OUTPUTS; k++) {{ publish(thread, k, taken); }} }}\n"),
        },
    ]
    .concat()
}

/// Whether a batch's map and its Sobol table go in uniform buffers.
pub fn uniform_tables(batch: &Batch, abilities: Abilities) -> [bool; 2] {
    [KernelKey::of(batch).map_fits != Some(false), SOBOL_ROWS * batch.axes().div_ceil(4) <= UNIFORM_ENTRIES]
        .map(|fits| fits && abilities.uniform_tables)
}

fn fused(batch: &Batch, abilities: Abilities) -> String {
    let (program, precision, blocks) = (&*batch.program, batch.precision, batch.axes().div_ceil(4));
    let (code, inputs) = (program.code(precision), Inputs::Drawn { axes: batch.axes(), is_held: true });
    let integrand = Integrand { code, precision, inputs, outputs: Outputs::Held, held_slots: HELD_SLOTS, unrolling: 1 };
    let binned = if batch.marginals.is_some() { batch.axes() } else { 0 };
    [
        common(precision, abilities, program.outputs.len(), Some((program, &integrand))).as_str(),
        &modes::text(batch, &[], &[]),
        &points(precision, blocks, &[source_number(batch.source)], uniform_tables(batch, abilities)),
        file!("fused"),
        &reduction(precision, program.outputs.len(), abilities),
        // Rounded as staged values are, and not fused into the sums.
        &repeat("each_weigh()", program.outputs.len(), |output| {
            format!("values[{output}] = opaque(values[{output}] * jacobian)")
        }),
        &repeat("each_start_block()", blocks, |block| format!("start_block({block}u)")),
        &repeat("each_add_to_marginals(start: u32, second: bool, amounts: vec2<u32>)", binned, |axis| {
            let word = format!("point_tops[{}][{}] << select(0u, 16u, second)", axis / 4, axis % 4);
            format!("add_to_marginals(start, {axis}u, {word}, amounts)")
        }),
    ]
    .concat()
}

fn evaluate(batch: &Batch, abilities: Abilities) -> String {
    let (program, precision, source) = (&*batch.program, batch.precision, source_number(batch.source));
    let (code, inputs) = (program.code(precision), Inputs::Drawn { axes: batch.axes(), is_held: false });
    let (outputs, unrolling) = (abilities.emitted(), unrolling(program, abilities));
    let integrand = Integrand { code, precision, inputs, outputs, held_slots: 0, unrolling };
    // A grid's divisions are too dear to be there for nothing.
    let (words, own) = ([0, 1, 2, 3], [source]);
    let serves_all = words.contains(&source) && program.cost >= DEAR_BLOCK * batch.axes().div_ceil(4) as u64;
    let open = ["SOURCE", "IS_FOLDED", "SHARE_CELLS", "HAS_CELLS", "HAS_MAP"];
    [
        &common(precision, abilities, program.outputs.len(), Some((program, &integrand))),
        &modes::text(batch, if serves_all { &open } else { &[] }, &["MARGINAL_SUMS", "BINNED_OUTPUT"]),
        &points(precision, 1, if serves_all { &words } else { &own }, uniform_tables(batch, abilities)),
        &staging(program),
        file!("evaluate"),
    ]
    .concat()
}

fn staging(program: &Program) -> String {
    format!("const ENTRY_ROWS = {}u;\n", 2 * program.binning.entries.len()) + file!("staging")
}

fn bin(batch: &Batch, abilities: Abilities) -> String {
    let (program, binning) = (&*batch.program, &batch.program.binning);
    let before = binning.bins.iter().enumerate().map(|(own, bins)| format!("u32(histogram > {own}u) * {bins}u"));
    let unused = ["SOURCE", "IS_FOLDED", "HAS_CELLS", "HAS_MAP", "BINNED_OUTPUT"];
    [
        common(batch.precision, abilities, program.outputs.len(), None).as_str(),
        &modes::text(batch, &["SHARE_CELLS", "MARGINAL_SUMS", "AXES"], &unused),
        &points(batch.precision, 1, &[source_number(Source::Sobol)], uniform_tables(batch, abilities)),
        &format!("const ENTRIES_EACH = {}u;\nconst ALL_BINS = {}u;\n", binning.entries_each(), binning.all_bins()),
        &format!("fn bins_before(histogram: u32) -> u32 {{ return {}; }}\n", Vec::from_iter(before).join(" + ")),
        &staging(program),
        file!("bins"),
    ]
    .concat()
}

fn gather(batch: &Batch, abilities: Abilities) -> String {
    let open = ["SHARE_CELLS", "MARGINAL_SUMS", "BINNED_OUTPUT", "AXES"];
    [
        common(batch.precision, abilities, 1, None).as_str(),
        &modes::text(batch, &open, &["SOURCE", "IS_FOLDED", "HAS_CELLS", "HAS_MAP"]),
        &points(batch.precision, 1, &[source_number(Source::Sobol)], uniform_tables(batch, abilities)),
        file!("gather"),
        &reduction(batch.precision, 1, abilities),
    ]
    .concat()
}

pub fn for_batch(batch: &Batch, role: Role, abilities: Abilities) -> Shader {
    let (source, cost) = match role {
        Role::Fused => (fused(batch, abilities), batch.program.cost),
        Role::Evaluate => (evaluate(batch, abilities), batch.program.cost),
        Role::Bin => (bin(batch, abilities), 0),
        Role::Gather | Role::Walk => (gather(batch, abilities), 0),
    };
    let is_checked = cost > 0 && batch.program.wgsl().is_some();
    Shader { source, role, uniform: uniform_tables(batch, abilities), is_checked, cost }
}

pub fn for_walk(walk: &Walk, abilities: Abilities) -> Shader {
    let (program, precision, is_held) = (&*walk.program, walk.precision, holds_state(walk));
    let (held, outputs, held_slots) =
        if is_held { (walk.state.len(), Outputs::Held, HELD_SLOTS) } else { (0, abilities.emitted(), 0) };
    let inputs = Inputs::Walked { state: walk.state.len(), is_held, coarse: walk.coarse };
    let (code, unrolling) = (program.code(precision), unrolling(program, abilities));
    let integrand = Integrand { code, precision, inputs, outputs, held_slots, unrolling };
    let source = [
        &common(precision, abilities, program.outputs.len(), Some((program, &integrand))),
        &format!("const HOLDS_STATE = {is_held};\nconst HELD_STATE = {}u;\n", held.max(1)),
        &format!("const BLOCKS_PER_STEP = {}u;\n", Walk::BLOCKS_PER_STEP),
        file!("walk"),
        &repeat("each_load_state()", held, |row| format!("state[{row}] = stored({row}u)")),
        &repeat("each_keep_state()", held, |row| format!("state[{row}] = values[{row}]")),
        &repeat("each_emit_state()", held, |row| format!("emit({row}u, state[{row}])")),
    ]
    .concat();
    Shader { source, role: Role::Walk, uniform: [false; 2], is_checked: program.wgsl().is_some(), cost: program.cost }
}
