// Puts each walker's state through the program a number of times: the twin of `walk` in src/backend/cpu/kernel.rs.
// Keep `words` in step with src/backend/gpu/walk.rs: key, stream, first walker, walkers, steps, where states start.

var<private> state: array<Real, STATE>;
var<private> counter: vec4<u32>;
var<private> key: vec2<u32>;

fn draw(block: u32) -> vec4<Real> {
    return open_unit(philox(counter + vec4(0u, block, 0u, 0u), key));
}

@compute @workgroup_size(LANES)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    let walkers = words[5];
    let steps = words[6];
    let start = words[7] + id.x;
    if id.x >= walkers {
        return;
    }
    key = vec2(words[0], words[1]);
    counter = vec4(words[4] + id.x, 0u, words[2], words[3]);
    load_data();
    each_load_state(start, walkers);
    var taken = 0u;
    for (; taken < steps; taken++) {
        counter.y = taken * BLOCKS_PER_STEP;
        integrand();
        each_keep_state();
    }
    each_store_value(id.x, walkers);
    atomicStore(&out_words[id.x], header.nonce + select(0u, taken, loops_are_alive()));
}
