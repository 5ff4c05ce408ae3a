// The marginals, summed in fixed point so that they need no float atomics and no order.
// It takes a second pass over the tile's points, since the first finds the range that fixes the scale.
// Keep in step with `decode_marginals` in src/backend/gpu/layout.rs.

// The pivot and the unit that bring every value into [0, 1] or, for a power, [-1, 1].
fn marginals_frame() -> vec2<Real> {
    let mean = binned_output_range.x;
    let low = binned_output_range.y;
    let high = binned_output_range.z;
    if MARGINAL_SUMS == 1u {
        return vec2(Real(0), max(high, -low));
    }
    return select(vec2(high, low - high), vec2(low, high - low), mean - low <= high - mean);
}

// What the present points add to their bins: each one's amount, then each one's square. A tile's sum stays below 2^32.
fn marginals_amounts(frame: vec2<Real>) -> vec4<u32> {
    let value = finite_or_zero(values[BINNED_OUTPUT % HELD_OUTPUTS]);
    let d = select(ZERO, abs((value - frame.x) / frame.y), in_tile() & vec2(frame.y != 0.0));
    var amounts = vec4(d, d * d);
    if MARGINAL_SUMS == 1u {
        amounts = real_exp(real_log(d) * Real(tile.marginals_power)).xyxy;
    }
    return vec4<u32>(min(vec4<f32>(amounts), vec4(1.0)) * f32(0x80000000u / tile.count) + 0.5);
}

fn add_to_marginals(start: u32, axis: u32, word: u32, amounts: vec2<u32>) {
    let at = start + (axis * tile.marginal_bins + (word >> (32u - firstTrailingBit(tile.marginal_bins)))) * MARGINAL_SUMS;
    atomicAdd(&out_words[at], amounts.x);
    if MARGINAL_SUMS == 2u {
        atomicAdd(&out_words[at + 1u], amounts.y);
    }
}
