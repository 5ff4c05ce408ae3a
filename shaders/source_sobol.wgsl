// Scrambled Sobol points: the twin of src/sampling/sobol.rs. Digits are in reversed order until the end.
// `sobol_table` has BLOCKS entries to a row: LANE_BITS rows of direction numbers for the bits of the lane, then for each
// bit of the turn what changes when a carry reaches it.

const SHARE_CELLS = false;

var<private> sobol_digits: array<vec4<u32>, BLOCKS>;
var<private> scramble_add: array<vec4<u32>, BLOCKS>;
var<private> scramble_multiply: array<vec4<u32>, BLOCKS>;

fn lane_digits(block: u32, bit: u32) -> vec4<u32> {
    return sobol_table[bit * BLOCKS + block + anew] * ((lane >> bit) & 1u);
}

fn start_source(block: u32) {
    let at = tile.source_start + 12u * block + anew;
    sobol_digits[block] = four_words(at) ^ lane_digits(block, 0u) ^ lane_digits(block, 1u) ^ lane_digits(block, 2u)
        ^ lane_digits(block, 3u) ^ lane_digits(block, 4u) ^ lane_digits(block, 5u);
    scramble_add[block] = four_words(at + 4u);
    scramble_multiply[block] = four_words(at + 8u);
}

fn scramble(raw: vec4<u32>, block: u32) -> vec4<u32> {
    var digits = raw ^ (raw * 0x3d20adeau);
    digits = (digits + scramble_add[block]) * scramble_multiply[block];
    digits ^= digits * 0x05526c56u;
    digits ^= digits * 0x53a22864u;
    return reverseBits(digits);
}

fn draw_words(block: u32) -> WordBlock {
    let digits = sobol_digits[block];
    sobol_digits[block] = digits ^ sobol_table[(LANE_BITS + firstTrailingBit(turn + 1u)) * BLOCKS + block];
    // On every axis, the lowest bit of the index flips the first digit.
    return WordBlock(scramble(digits, block), scramble(digits ^ vec4(1u), block));
}

fn unit_of(drawn: vec2<u32>, axis: u32) -> Unit {
    return Unit(open_unit(drawn), open_unit(~drawn));
}
