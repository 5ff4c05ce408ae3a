// Independent points.

fn start_philox(block: u32) {}

fn draw_philox(block: u32) -> WordBlock {
    return philox(indices, vec3(block, tile.stream), tile.key);
}
