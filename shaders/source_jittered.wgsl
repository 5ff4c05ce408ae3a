// Two independent points in each cell of a jittered grid: the twin of `JitteredGrid` in src/sampling/mod.rs.

// For each axis, the lowest of its bits in the cell number, and how many it has.
var<private> field_shift: array<vec4<u32>, HELD_BLOCKS>;
var<private> field_bits: array<vec4<u32>, HELD_BLOCKS>;

fn start_jittered(block: u32) {
    field_shift[block % HELD_BLOCKS] = four_words(tile.source_start + 8u * block);
    field_bits[block % HELD_BLOCKS] = four_words(tile.source_start + 8u * block + 4u);
}

fn draw_jittered(block: u32) -> WordBlock {
    let drawn = philox(indices, vec3(block, tile.stream), tile.key);
    let cell = vec4(((indices.x >> 5u) << 4u) | (indices.x & 15u));
    let bits = field_bits[block % HELD_BLOCKS];
    let corner = (cell >> field_shift[block % HELD_BLOCKS]) * (vec4(2u) << (31u - bits));
    return WordBlock(corner | (drawn[0] >> bits), corner | (drawn[1] >> bits));
}
