// A bin's outer edge and slope, from a table with an entry for each.
fn map_bin(at: u32) -> vec2<Real> {
    return map_table[at];
}
