// A bin's outer edge and slope. A uniform buffer's entries take 16 bytes, so in f32 each holds two bins.
fn map_bin(at: u32) -> vec2<Real> {
    let first = 2u * (at & 1u);
    return vec2(map_table[at >> 1u][first], map_table[at >> 1u][first + 1u]);
}
