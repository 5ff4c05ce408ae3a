// Two independent points in each cell of a jittered grid: the twin of `JitteredGrid` in src/sampling/mod.rs.

const SHARE_CELLS = true;

// For each axis, the lowest of its bits in the cell number, and how many it has.
var<private> field_shift: array<vec4<u32>, BLOCKS>;
var<private> field_bits: array<vec4<u32>, BLOCKS>;

fn start_source(block: u32) {
    field_shift[block] = four_words(tile.source_start + 8u * block);
    field_bits[block] = four_words(tile.source_start + 8u * block + 4u);
}

fn draw_words(block: u32) -> WordBlock {
    let drawn = philox(indices, vec3(block, tile.stream), tile.key);
    let cell = vec4(((indices.x >> 5u) << 4u) | (indices.x & 15u));
    let corner = (cell >> field_shift[block]) * (vec4(2u) << (31u - field_bits[block]));
    return WordBlock(corner | (drawn[0] >> field_bits[block]), corner | (drawn[1] >> field_bits[block]));
}

fn unit_of(drawn: vec2<u32>, axis: u32) -> Unit {
    return Unit(open_unit(drawn), open_unit(~drawn));
}
