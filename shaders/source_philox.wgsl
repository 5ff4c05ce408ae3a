// Independent points.

const SHARE_CELLS = false;

fn start_source(block: u32) {}

fn draw_words(block: u32) -> WordBlock {
    return philox(indices, vec3(block, tile.stream), tile.key);
}

fn unit_of(drawn: vec2<u32>, axis: u32) -> Unit {
    return Unit(open_unit(drawn), open_unit(~drawn));
}
