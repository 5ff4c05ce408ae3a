// The first kernel of the staged form: a workgroup takes a few turns of some tile, and writes their values to `staged`.
// So a thread's time and memory do not depend on the tile's length, nor on the number of axes or outputs.

const STARTS_LATE = true;

fn draw(block: u32) -> WordBlock {
    start_block(block);
    return draw_words(block);
}

fn emit(output: u32, value: Pair) {
    let row = tile.first_row + turn;
    if ENTRY_ROWS == 0u || output < OUTPUTS {
        staged[(row * OUTPUTS + output) * LANES + lane] = value * jacobian;
    } else {
        let own = output - OUTPUTS;
        staged[entries_start() + (row * ENTRY_ROWS + own) * LANES + lane] = select(value * jacobian, value, own % 2u == 1u);
    }
}

// The last tile that starts at or before this row.
fn tile_of(row: u32) -> u32 {
    var low = 0u;
    for (var left = header.count; left > 1u; left -= left / 2u) {
        let middle = low + left / 2u;
        low = select(low, middle, words[middle * TILE_WORDS + 13u] <= row);
    }
    return low;
}

@compute @workgroup_size(LANES)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) own: u32) {
    lane = own;
    header = uniform_header;
    load_modes();
    let row = (header.first_group + group.x) * header.turns;
    load_tile(tile_of(row));
    turn = row - tile.first_row;
    for (let end = min(turn + header.turns, own_turns()); turn < end; turn++) {
        start_turn();
        integrand();
    }
    give_proof();
}
