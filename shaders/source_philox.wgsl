// Independent points.

const SHARE_CELLS = false;

fn start_source(block: u32) {}

fn draw_words(block: u32) -> WordBlock {
    return philox(indices, vec3(block, tile.stream), tile.key);
}

fn unit_of(drawn: vec4<u32>, block: u32) -> vec4<Real> {
    return open_unit(drawn);
}
