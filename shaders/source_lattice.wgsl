// Two independent points in each cell of a lattice: the twin of `Lattice` in src/sampling/mod.rs.

const PAIRS = true;

// For each axis, the lowest of its bits in the cell number, and how many it has.
var<private> field_shift: array<vec4<u32>, BLOCKS>;
var<private> field_bits: array<vec4<u32>, BLOCKS>;

fn start_source(block: u32) {
    field_shift[block] = four_words(tile.source_start + 8u * block);
    field_bits[block] = four_words(tile.source_start + 8u * block + 4u);
}

fn draw_unit(block: u32) -> vec4<Real> {
    let drawn = philox(vec4(point_index, block, tile.stream), tile.key);
    let cell = vec4(((point_index >> 5u) << 4u) | (point_index & 15u));
    return open_unit(((cell >> field_shift[block]) * (vec4(2u) << (31u - field_bits[block]))) | (drawn >> field_bits[block]));
}
