// The fused kernel: one workgroup draws, maps, evaluates and reduces one tile. No sample is written to memory.
// The host generates `integrand` and the functions named `each_…`, which only repeat a call for each axis or output.

// Values that are added before they join the longer sum.
const RUN = 16u;
// In `out_words`, each tile has the nonce, its first bad point and whether its profile counts down; profiles follow.
const TILE_OUT_WORDS = 4u;

fn next_point() {
    if PAIRS {
        let pair = tile.first / 2u + lane + LANES * (turn >> 1u);
        point_index = ((pair >> 4u) << 5u) | ((turn & 1u) << 4u) | (pair & 15u);
    } else {
        point_index = tile.first + lane + LANES * turn;
    }
    jacobian = Real(1);
    integrand();
}

@compute @workgroup_size(LANES)
fn main(thread: Thread, @builtin(num_workgroups) tiles: vec3<u32>) {
    lane = thread.lane;
    load_tile(thread.group.x);
    load_data();
    each_start_block();
    each_start_tally();
    let together = select(1u, 2u, PAIRS);
    let turns = together * ((tile.count / together + LANES - 1u - lane) / LANES);
    for (var run = 0u; run < turns; run += RUN) {
        for (let end = min(run + RUN, turns); turn < end; turn++) {
            next_point();
            each_record();
        }
        each_end_run();
    }

    let taken = select(0u, turn, loops_are_alive());
    for (var output = 0u; output < OUTPUTS; output++) {
        publish(thread, output, taken);
    }
    let at = thread.group.x * TILE_OUT_WORDS;
    if first_bad != 0u {
        atomicMax(&out_words[at + 1u], first_bad);
    }

    if PROFILE_SUMS > 0u {
        workgroupBarrier();
        let frame = profile_frame();
        let start = tiles.x * TILE_OUT_WORDS + thread.group.x * AXES * tile.profile_bins * PROFILE_SUMS;
        each_start_block();
        for (turn = 0u; turn < turns; turn++) {
            next_point();
            let amounts = profile_amounts(frame);
            if amounts.x != 0u {
                each_add_to_profile(start, amounts);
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
