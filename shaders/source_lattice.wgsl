// A shifted rank-1 lattice: the twin of src/sampling/lattice.rs.

const SHARE_CELLS = false;

var<private> lattice_generator: array<vec4<u32>, BLOCKS>;
var<private> lattice_shift: array<vec4<u32>, BLOCKS>;

fn start_source(block: u32) {
    lattice_generator[block] = four_words(tile.source_start + 8u * block);
    lattice_shift[block] = four_words(tile.source_start + 8u * block + 4u);
}

fn lattice_words(index: u32, block: u32) -> vec4<u32> {
    let word = reverseBits(index) * lattice_generator[block] + lattice_shift[block];
    if IS_FOLDED {
        return (word << vec4(1u)) ^ bitcast<vec4<u32>>(bitcast<vec4<i32>>(word) >> vec4(31u));
    }
    return word;
}

fn draw_words(block: u32) -> WordBlock {
    return WordBlock(lattice_words(indices.x, block), lattice_words(indices.y, block));
}

fn unit_of(drawn: vec2<u32>, axis: u32) -> Unit {
    return Unit(open_unit(drawn), open_unit(~drawn));
}
