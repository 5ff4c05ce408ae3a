// One workgroup takes one tile's values, and reduces them. They come from fused.wgsl or gather.wgsl.
// The host generates the functions named `each_…`, which only repeat a call for each axis or output.

// Pairs that are added before they join the longer sum. A thread in software takes eight times as many.
const RUN = select(16u, 64u, SOFTWARE_LAYOUT);

// The entry point is in share_subgroup.wgsl or share_portable.wgsl.
fn reduce_tile(thread: Thread, groups: vec3<u32>) {
    lane = thread.lane;
    header = uniform_header;
    load_modes();
    // Steps of a prime above any count of workgroups meet each tile once.
    load_tile(select(thread.group.x, thread.group.x * (2654435761u % groups.x) % groups.x, SOFTWARE_LAYOUT));
    first_output = select(0u, thread.group.y, IS_STAGED);
    all_outputs = select(HELD_OUTPUTS, groups.y, IS_STAGED);
    start_points();
    each_start_tally();
    let turns = own_turns();
    for (var run = 0u; run < turns; run += RUN) {
        for (let end = min(run + RUN, turns); turn < end; turn++) {
            take_points();
            if any_needs_care() {
                each_take_care();
            }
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

    if IS_STAGED || MARGINAL_SUMS > 0u {
        workgroupBarrier();
    }
    let is_last = BINNED_OUTPUT - first_output < HELD_OUTPUTS;
    if MARGINAL_SUMS > 0u && is_last {
        let frame = marginals_frame();
        let start = groups.x * TILE_OUT_WORDS + tile_number * AXES * tile.marginal_bins * MARGINAL_SUMS;
        bin_points(frame, start, turns);
        if lane == 0u {
            atomicStore(&out_words[at + 2u], u32(frame.y < 0.0));
        }
    }
    if is_last && lane == 0u && loops_are_alive() {
        atomicStore(&out_words[at], header.nonce);
    }
}
