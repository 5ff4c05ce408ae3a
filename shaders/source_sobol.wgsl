// Scrambled Sobol points: the twin of src/sampling/sobol.rs. Digits are in reversed order until the end.
// `sobol_table` has an entry for each block in a row: LANE_BITS rows of direction numbers for the bits of the lane, then for each
// bit of the turn what changes when a carry reaches it.

var<private> sobol_digits: array<vec4<u32>, HELD_BLOCKS>;
var<private> scramble_add: array<vec4<u32>, HELD_BLOCKS>;
var<private> scramble_multiply: array<vec4<u32>, HELD_BLOCKS>;

fn lane_digits(block: u32, bit: u32) -> vec4<u32> {
    return sobol_table[bit * blocks() + block + anew] * ((lane >> bit) & 1u);
}

fn start_sobol(block: u32) {
    let at = tile.source_start + 12u * block + anew;
    var digits = four_words(at) ^ lane_digits(block, 0u) ^ lane_digits(block, 1u) ^ lane_digits(block, 2u)
        ^ lane_digits(block, 3u) ^ lane_digits(block, 4u) ^ lane_digits(block, 5u);
    if STARTS_LATE {
        // The carries that have come an odd number of times are the bits of the turn's Gray code.
        for (var carries = turn ^ (turn >> 1u); carries != 0u; carries &= carries - 1u) {
            digits ^= sobol_table[(LANE_BITS + firstTrailingBit(carries)) * blocks() + block];
        }
    }
    sobol_digits[block % HELD_BLOCKS] = digits;
    scramble_add[block % HELD_BLOCKS] = four_words(at + 4u);
    scramble_multiply[block % HELD_BLOCKS] = four_words(at + 8u);
}

fn scramble(raw: vec4<u32>, block: u32) -> vec4<u32> {
    var digits = raw ^ (raw * 0x3d20adeau);
    digits = (digits + scramble_add[block % HELD_BLOCKS]) * scramble_multiply[block % HELD_BLOCKS];
    digits ^= digits * 0x05526c56u;
    digits ^= digits * 0x53a22864u;
    return reverseBits(digits);
}

fn draw_sobol(block: u32) -> WordBlock {
    let digits = sobol_digits[block % HELD_BLOCKS];
    let change = sobol_table[(LANE_BITS + firstTrailingBit(turn + 1u)) * blocks() + block];
    sobol_digits[block % HELD_BLOCKS] = digits ^ change;
    // On every axis, the lowest bit of the index flips the first digit.
    return WordBlock(scramble(digits, block), scramble(digits ^ vec4(1u), block));
}
