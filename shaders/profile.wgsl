// The profile, summed in fixed point so that it needs no float atomics and no order.
// It takes a second pass over the tile's points, since the first finds the range that fixes the scale.
// Keep in step with `decode_profile` in src/backend/gpu/layout.rs.

// The pivot and the unit that bring every value into [0, 1] or, for a power, [-1, 1].
fn profile_frame() -> vec2<Real> {
    let mean = profiled_range.x;
    let low = profiled_range.y;
    let high = profiled_range.z;
    if PROFILE_SUMS == 1u {
        return vec2(Real(0), max(high, -low));
    }
    return select(vec2(high, low - high), vec2(low, high - low), mean - low <= high - mean);
}

// What the present points add to their bins: each one's amount, then each one's square. A tile's sum stays below 2^32.
fn profile_amounts(frame: vec2<Real>) -> vec4<u32> {
    let d = select(ZERO, abs((sample_values(PROFILED) - frame.x) / frame.y), in_tile() & vec2(frame.y != 0.0));
    var amounts = vec4(d, d * d);
    if PROFILE_SUMS == 1u {
        amounts = real_exp(real_log(d) * Real(tile.profile_power)).xyxy;
    }
    return vec4<u32>(min(vec4<f32>(amounts), vec4(1.0)) * f32(0x80000000u / tile.count) + 0.5);
}

fn add_to_profile(start: u32, axis: u32, word: u32, amounts: vec2<u32>) {
    let at = start + (axis * tile.profile_bins + (word >> (32u - firstTrailingBit(tile.profile_bins)))) * PROFILE_SUMS;
    atomicAdd(&out_words[at], amounts.x);
    if PROFILE_SUMS == 2u {
        atomicAdd(&out_words[at + 1u], amounts.y);
    }
}
