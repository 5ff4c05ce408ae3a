// Independent points.

const PAIRS = false;

fn start_source(block: u32) {}

fn draw_unit(block: u32) -> vec4<Real> {
    return open_unit(philox(vec4(point_index, block, tile.stream), tile.key));
}
