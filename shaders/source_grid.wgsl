// The centres of a regular grid.

const SHARE_CELLS = false;

var<private> grid_stride: array<vec4<u32>, BLOCKS>;
var<private> grid_steps: array<vec4<u32>, BLOCKS>;

fn start_source(block: u32) {
    // Padding axes are 0, which must not be divided by.
    grid_stride[block] = max(four_words(tile.source_start + 8u * block), vec4(1u));
    grid_steps[block] = max(four_words(tile.source_start + 8u * block + 4u), vec4(1u));
}

fn draw_words(block: u32) -> WordBlock {
    let stride = grid_stride[block];
    return WordBlock(indices.x / stride % grid_steps[block], indices.y / stride % grid_steps[block]);
}

fn unit_of(drawn: vec2<u32>, axis: u32) -> Unit {
    let steps = grid_steps[axis / 4u][axis % 4u];
    return Unit((Pair(drawn) + 0.5) / Real(steps), (Pair(steps - drawn) - 0.5) / Real(steps));
}
