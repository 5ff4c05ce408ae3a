//! What a kernel needs to know of a batch. Each is a constant, or else is read at run time so that one kernel serves more.

use std::fmt::Write;

use crate::backend::{Batch, Source};

/// Each with whether it is a truth value.
const NAMES: [(&str, bool); 8] = [
    ("SOURCE", false),
    ("IS_FOLDED", true),
    ("SHARE_CELLS", true),
    ("HAS_CELLS", true),
    ("HAS_MAP", true),
    ("MARGINAL_SUMS", false),
    ("BINNED_OUTPUT", false),
    ("AXES", false),
];

/// As `SOURCE` counts them.
pub fn source_number(source: Source) -> usize {
    match source {
        Source::Philox => 0,
        Source::Jittered => 1,
        Source::Sobol => 2,
        Source::Lattice { .. } => 3,
        Source::Grid { .. } => 4,
    }
}

/// As the header has them.
pub fn modes(batch: &Batch) -> [u32; 8] {
    let (sums, output) = batch.marginals.map_or((0, 0), |request| (request.kind.sums_per_bin(), request.output));
    let (is_folded, is_jittered) =
        (batch.source == Source::Lattice { is_folded: true }, batch.source == Source::Jittered);
    let flags = [is_folded, is_jittered, batch.cells.is_some(), batch.map.is_some()].map(usize::from);
    [source_number(batch.source), flags[0], flags[1], flags[2], flags[3], sums, output, batch.axes()]
        .map(|own| own as u32)
}

/// Defines them all, and `load_modes` for those that are `open`. Those that are `unused` are 0.
pub fn text(batch: &Batch, open: &[&str], unused: &[&str]) -> String {
    let (mut text, mut loads) = (String::new(), String::new());
    for (index, (&(name, is_truth), value)) in NAMES.iter().zip(modes(batch)).enumerate() {
        let (kind, test) = if is_truth { ("bool", " != 0u") } else { ("u32", "") };
        if open.contains(&name) {
            let _ = writeln!(text, "var<private> {name}: {kind};");
            let _ = writeln!(loads, "    {name} = header.modes[{}][{}]{test};", index / 4, index % 4);
        } else {
            let _ = writeln!(text, "const {name} = {}u{test};", if unused.contains(&name) { 0 } else { value });
        }
    }
    text + "fn load_modes() {\n" + &loads + "}\n"
}
