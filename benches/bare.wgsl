// The least that a kernel can do for the Gaussian in four dimensions, to measure ours against: Philox4x32-10, WGSL's own
// exp, a sum and a sum of squares. It has no pivot, extremes or counts, and takes no care of NaN or of the ends of f32.
// The benchmark defines LANES, POINTS to a turn, HAS_MAP, and `map`, which has a lower edge and a width for each bin.

struct Job {
    key: vec2<u32>,
    turns: u32,
}

const BIN_BITS = 8u;

@group(0) @binding(1) var<storage, read> job: Job;
@group(0) @binding(4) var<storage, read_write> sums: array<vec2<f32>>;

fn philox_round(s: vec4<u32>, key: vec2<u32>, round: u32) -> vec4<u32> {
    let round_key = key + round * vec2(0x9e3779b9u, 0xbb67ae85u);
    let first = u64(s.x) * 0xd2511f53lu;
    let second = u64(s.z) * 0xcd9e8d57lu;
    return vec4(
        u32(second >> 32u) ^ s.y ^ round_key.x,
        s.z * 0xcd9e8d57u,
        u32(first >> 32u) ^ s.w ^ round_key.y,
        s.x * 0xd2511f53u,
    );
}

fn philox(counter: vec4<u32>, key: vec2<u32>) -> vec4<u32> {
    let third = philox_round(philox_round(philox_round(counter, key, 0u), key, 1u), key, 2u);
    let sixth = philox_round(philox_round(philox_round(third, key, 3u), key, 4u), key, 5u);
    return philox_round(philox_round(philox_round(philox_round(sixth, key, 6u), key, 7u), key, 8u), key, 9u);
}

fn value(counter: vec4<u32>, key: vec2<u32>) -> f32 {
    let words = philox(counter, key);
    var x = vec4<f32>(vec4<i32>(words >> vec4(8u))) * 0x1p-24;
    var jacobian = 1.0;
    if HAS_MAP {
        let at = (words >> vec4(32u - BIN_BITS)) + (vec4(0u, 1u, 2u, 3u) << vec4(BIN_BITS));
        let bins = array(map[at.x].xy, map[at.y].xy, map[at.z].xy, map[at.w].xy);
        let widths = vec4(bins[0].y, bins[1].y, bins[2].y, bins[3].y);
        let within = vec4<f32>(vec4<i32>(words & vec4(0xffffffu))) * 0x1p-24;
        x = vec4(bins[0].x, bins[1].x, bins[2].x, bins[3].x) + within * widths;
        jacobian = widths.x * widths.y * widths.z * widths.w * 0x1p32;
    }
    return exp(-25.0 * dot(x - 0.5, x - 0.5)) * jacobian;
}

@compute @workgroup_size(LANES)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    let key = job.key;
    let turns = job.turns;
    var total = vec2(0.0);
    for (var turn = 0u; turn < turns; turn++) {
        let first = value(vec4(POINTS * (id.x * turns + turn), 0u, key), key);
        total += vec2(first, first * first);
        if POINTS == 2u {
            let second = value(vec4(POINTS * (id.x * turns + turn) + 1u, 0u, key), key);
            total += vec2(second, second * second);
        }
    }
    sums[id.x] = total;
}
