// The centres of a regular grid.

var<private> grid_stride: array<vec4<u32>, HELD_BLOCKS>;
var<private> grid_steps: array<vec4<u32>, HELD_BLOCKS>;

fn start_grid(block: u32) {
    // Padding axes are 0, which must not be divided by.
    grid_stride[block % HELD_BLOCKS] = max(four_words(tile.source_start + 8u * block), vec4(1u));
    grid_steps[block % HELD_BLOCKS] = max(four_words(tile.source_start + 8u * block + 4u), vec4(1u));
}

fn draw_grid(block: u32) -> WordBlock {
    let stride = grid_stride[block % HELD_BLOCKS];
    let steps = grid_steps[block % HELD_BLOCKS];
    return WordBlock(indices.x / stride % steps, indices.y / stride % steps);
}

fn unit_of(drawn: vec2<u32>, axis: u32) -> Unit {
    let steps = grid_steps[axis / 4u % HELD_BLOCKS][axis % 4u];
    return Unit((Pair(drawn) + 0.5) / Real(steps), (Pair(steps - drawn) - 0.5) / Real(steps));
}
