// A shifted rank-1 lattice: the twin of src/sampling/lattice.rs.

var<private> lattice_generator: array<vec4<u32>, HELD_BLOCKS>;
var<private> lattice_shift: array<vec4<u32>, HELD_BLOCKS>;

fn start_lattice(block: u32) {
    lattice_generator[block % HELD_BLOCKS] = four_words(tile.source_start + 8u * block);
    lattice_shift[block % HELD_BLOCKS] = four_words(tile.source_start + 8u * block + 4u);
}

fn lattice_words(index: u32, block: u32) -> vec4<u32> {
    let word = reverseBits(index) * lattice_generator[block % HELD_BLOCKS] + lattice_shift[block % HELD_BLOCKS];
    if IS_FOLDED {
        return (word << vec4(1u)) ^ bitcast<vec4<u32>>(bitcast<vec4<i32>>(word) >> vec4(31u));
    }
    return word;
}

fn draw_lattice(block: u32) -> WordBlock {
    return WordBlock(lattice_words(indices.x, block), lattice_words(indices.y, block));
}
