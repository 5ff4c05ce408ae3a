// Philox4x32-10 for two counters at once: the twin of src/sampling/philox.rs.

// Four axes of the first point, and of the second. naga takes an array's alias for a type of its own, so an array that has
// one must always go by it.
alias WordBlock = array<vec4<u32>, 2>;
alias PhiloxState = array<vec2<u32>, 4>;

fn philox_round(state: PhiloxState, key: vec2<u32>, round: u32) -> PhiloxState {
    let round_key = key + round * vec2(0x9e3779b9u, 0xbb67ae85u);
    return PhiloxState(
        multiply_high(state[2], 0xcd9e8d57u) ^ (state[1] ^ round_key.xx),
        state[2] * 0xcd9e8d57u,
        multiply_high(state[0], 0xd2511f53u) ^ (state[3] ^ round_key.yy),
        state[0] * 0xd2511f53u,
    );
}

// The counters differ in their first word. The rounds are written out, since some drivers ration turns of loops.
fn philox(indices: vec2<u32>, rest: vec3<u32>, key: vec2<u32>) -> WordBlock {
    var s = philox_round(PhiloxState(indices, rest.xx, rest.yy, rest.zz), key, 0u);
    s = philox_round(s, key, 1u);
    s = philox_round(s, key, 2u);
    s = philox_round(s, key, 3u);
    s = philox_round(s, key, 4u);
    s = philox_round(s, key, 5u);
    s = philox_round(s, key, 6u);
    s = philox_round(s, key, 7u);
    s = philox_round(s, key, 8u);
    s = philox_round(s, key, 9u);
    return WordBlock(vec4(s[0].x, s[1].x, s[2].x, s[3].x), vec4(s[0].y, s[1].y, s[2].y, s[3].y));
}
