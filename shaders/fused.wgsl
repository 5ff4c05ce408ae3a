// The fused form: the workgroup that reduces a tile also draws, maps and evaluates it. No sample is written to memory.

const IS_STAGED = false;
const STARTS_LATE = false;

// For the marginals, the top halves of both points' words: half the registers, while the integrand runs.
var<private> point_tops: array<vec4<u32>, HELD_BLOCKS>;

fn draw(block: u32) -> WordBlock {
    let drawn = draw_words(block);
    point_tops[block] = (drawn[0] & vec4(0xffff0000u)) | (drawn[1] >> vec4(16u));
    return drawn;
}

fn start_points() {
    load_data();
    each_start_block();
}

fn take_points() {
    start_turn();
    integrand();
    each_weigh();
}

fn bin_points(frame: vec2<Real>, start: u32, turns: u32) {
    anew = header.zero;
    each_start_block();
    for (turn = 0u; turn < turns; turn++) {
        take_points();
        let amounts = marginals_amounts(frame);
        for (var second = 0u; second < 2u; second++) {
            let own = select(amounts.xz, amounts.yw, second == 1u);
            if own.x != 0u {
                each_add_to_marginals(start, second == 1u, own);
            }
        }
    }
}
