// The fused kernel: one workgroup draws, maps, evaluates and reduces one tile. No sample is written to memory.
// The host generates `integrand` and the functions named `each_…`, which only repeat a call for each axis or output.

// Pairs that are added before they join the longer sum.
const RUN = 16u;
// In `out_words`, each tile has the nonce, its first bad point and whether its marginals count down; marginals follow.
const TILE_OUT_WORDS = 4u;

fn next_points() {
    let pair = tile.first / 2u + lane + LANES * turn;
    if SHARE_CELLS {
        indices = vec2(((pair >> 4u) << 5u) | (pair & 15u)) + vec2(0u, 16u);
    } else {
        indices = vec2(tile.first + 2u * (lane + LANES * turn)) + vec2(0u, 1u);
    }
    jacobian = ONE;
    integrand();
}

@compute @workgroup_size(LANES)
fn main(thread: Thread, @builtin(num_workgroups) tiles: vec3<u32>) {
    lane = thread.lane;
    header = uniform_header;
    load_tile(thread.group.x, tiles.x);
    load_data();
    each_start_block();
    each_start_tally();
    let turns = ((tile.count + 1u) / 2u + LANES - 1u - lane) / LANES;
    for (var run = 0u; run < turns; run += RUN) {
        for (let end = min(run + RUN, turns); turn < end; turn++) {
            next_points();
            each_record();
        }
        each_end_run();
    }

    let taken = select(0u, 2u * turn - u32(turn > 0u && !in_tile().y), loops_are_alive());
    each_publish(thread, taken);
    let at = tile_number * TILE_OUT_WORDS;
    if first_bad != 0u {
        atomicMax(&out_words[at + 1u], first_bad);
    }

    if MARGINAL_SUMS > 0u {
        workgroupBarrier();
        let frame = marginals_frame();
        let start = tiles.x * TILE_OUT_WORDS + tile_number * AXES * tile.marginal_bins * MARGINAL_SUMS;
        anew = header.zero;
        each_start_block();
        for (turn = 0u; turn < turns; turn++) {
            next_points();
            let amounts = marginals_amounts(frame);
            for (var second = 0u; second < 2u; second++) {
                let own = select(amounts.xz, amounts.yw, second == 1u);
                if own.x != 0u {
                    each_add_to_marginals(start, second == 1u, own);
                }
            }
        }
        if lane == 0u {
            atomicStore(&out_words[at + 2u], u32(frame.y < 0.0));
        }
    }
    if lane == 0u && loops_are_alive() {
        atomicStore(&out_words[at], header.nonce);
    }
}
