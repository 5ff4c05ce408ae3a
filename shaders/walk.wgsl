// Puts each walker's state through the program a number of times: the twin of `walk` in src/backend/cpu/kernel.rs.
// Keep `words` in step with src/backend/gpu/walk.rs: key, stream, first walker, walkers, steps, where states start.

var<private> state: array<Pair, STATE>;
var<private> indices: vec2<u32>;
var<private> counter: vec3<u32>;
var<private> key: vec2<u32>;

fn draw(block: u32) -> WordBlock {
    return philox(indices, counter + vec3(block, 0u, 0u), key);
}

fn load_state(row: u32, at: vec2<u32>) {
    state[row] = Pair(reals[at.x], reals[at.y]);
}

fn store_value(row: u32, at: vec2<u32>) {
    out_reals[at.x] = values[row].x;
    out_reals[at.y] = values[row].y;
}

@compute @workgroup_size(LANES)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    let walkers = words[5];
    let steps = words[6];
    if 2u * id.x >= walkers {
        return;
    }
    // The last of an odd number is taken twice.
    let own = min(2u * id.x + vec2(0u, 1u), vec2(walkers - 1u));
    header = uniform_header;
    key = vec2(words[0], words[1]);
    counter = vec3(0u, words[2], words[3]);
    indices = words[4] + own;
    load_data();
    each_load_state(words[7] + own, walkers);
    var taken = 0u;
    for (; taken < steps; taken++) {
        counter.x = taken * BLOCKS_PER_STEP;
        integrand();
        each_keep_state();
    }
    each_store_value(own, walkers);
    atomicStore(&out_words[id.x], header.nonce + select(0u, taken, loops_are_alive()));
}
