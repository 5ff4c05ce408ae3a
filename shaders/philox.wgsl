// Philox4x32-10: the twin of src/sampling/philox.rs.

fn philox_round(counter: vec4<u32>, key: vec2<u32>, round: u32) -> vec4<u32> {
    let round_key = key + round * vec2(0x9e3779b9u, 0xbb67ae85u);
    let first = multiply_wide(counter.x, 0xd2511f53u);
    let second = multiply_wide(counter.z, 0xcd9e8d57u);
    return vec4(second.x ^ counter.y ^ round_key.x, second.y, first.x ^ counter.w ^ round_key.y, first.y);
}

// Written out, since turns of loops are rationed on some drivers.
fn philox(counter: vec4<u32>, key: vec2<u32>) -> vec4<u32> {
    var state = philox_round(counter, key, 0u);
    state = philox_round(state, key, 1u);
    state = philox_round(state, key, 2u);
    state = philox_round(state, key, 3u);
    state = philox_round(state, key, 4u);
    state = philox_round(state, key, 5u);
    state = philox_round(state, key, 6u);
    state = philox_round(state, key, 7u);
    state = philox_round(state, key, 8u);
    return philox_round(state, key, 9u);
}
