// Puts each walker's state through the program a number of times: the twin of `walk` in src/backend/cpu/kernel.rs.
// Keep in step with src/backend/gpu/walk.rs. `words` has the key, the stream, the first walker, and where in `out_reals`
// the state is after an odd number of steps. Rows have an even length, and stay there from pass to pass.

// Only a small state is held. With a larger one, a pass takes one step.
var<private> state: array<Pair, HELD_STATE>;
var<private> indices: vec2<u32>;
var<private> counter: vec3<u32>;
var<private> key: vec2<u32>;
var<private> read_at: u32;
var<private> write_at: u32;

fn draw(block: u32) -> WordBlock {
    return philox(indices, counter + vec3(block, 0u, 0u), key);
}

// The middle of the interval of each word's low half.
fn coarse_unit(drawn: vec2<u32>) -> Pair {
    return Pair(vec2<i32>(drawn & vec2(0xffffu))) * 0x1p-16 + 0x1p-17;
}

fn stored(row: u32) -> Pair {
    let at = read_at + row * header.count;
    return Pair(out_reals[at], out_reals[at + 1u]);
}

fn emit(row: u32, value: Pair) {
    let at = write_at + row * header.count;
    out_reals[at] = value.x;
    out_reals[at + 1u] = value.y;
}

@compute @workgroup_size(LANES)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    header = uniform_header;
    let pair = header.first_group * LANES + id.x;
    if 2u * pair >= header.count {
        return;
    }
    key = vec2(words[0], words[1]);
    counter = vec3(0u, words[2], words[3]);
    indices = words[4] + 2u * pair + vec2(0u, 1u);
    read_at = 2u * pair + words[5] * (header.first_turn % 2u);
    write_at = 2u * pair + words[5] * (1u - header.first_turn % 2u);
    load_data();
    each_load_state();
    var taken = 0u;
    for (; taken < select(1u, header.turns, HOLDS_STATE); taken++) {
        counter.x = (header.first_turn + taken) * BLOCKS_PER_STEP;
        integrand();
        each_keep_state();
    }
    each_emit_state();
    atomicAdd(&out_words[pair], select(0u, taken * header.nonce, loops_are_alive()));
}
