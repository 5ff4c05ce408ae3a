// A further kernel of the staged form: a workgroup puts one tile's points in the bins of one histogram.
// Sums are in fixed point, so that they need no float atomics and no order. A first pass finds each bin's own scale.
// Keep in step with `decode_bin` in src/backend/gpu/layout.rs.

const STARTS_LATE = false;
// A bin has the keys of its highest and its lowest value, the second inverted; the count; the largest step; and then the
// limbs of three sums.
const BIN_WORDS = 16u;
const NO_BIN = 0xffffffffu;

// Where the histogram's bins start in `out_words`, and the tile's entries in `staged`.
var<private> first_bin: u32;
var<private> bin_count: u32;
var<private> first_entry: u32;
// What a limb is multiplied by, so that the tile's sum of them stays within 31 bits.
var<private> limb: Real;

// The top word, in the order of the numbers.
fn key_of(value: Real) -> u32 {
    let top = top_words(Pair(value)).x;
    return select(top | 0x80000000u, ~top, top >= 0x80000000u);
}

fn top_of(key: u32) -> u32 {
    return select(~key, key & 0x7fffffffu, key >= 0x80000000u);
}

struct Hits {
    values: Pair,
    // Where each one's bin is in `out_words`.
    bins: vec2<u32>,
}

fn hits(entry: u32) -> Hits {
    if entry >= ENTRIES_EACH {
        return Hits(ZERO, vec2(NO_BIN));
    }
    let at = first_entry + (turn * ENTRY_ROWS + 2u * entry) * LANES + lane;
    let values = staged[at];
    let bins = vec2<u32>(vec2<i32>(staged[at + LANES]));
    let is_hit = is_finite(values) & (values != ZERO) & (bins < vec2(bin_count)) & vec2(true, indices.y - tile.first < tile.count);
    return Hits(values, select(vec2(NO_BIN), first_bin + BIN_WORDS * bins, is_hit));
}

fn note(value: Real, bin: u32) {
    if bin != NO_BIN {
        atomicMax(&out_words[bin], key_of(value));
        atomicMax(&out_words[bin + 1u], ~key_of(value));
        atomicAdd(&out_words[bin + 2u], 1u);
    }
}

// Adds a number between -1 and 1 to one limb, and returns what is left for the next.
fn add_limb(at: u32, part: Real) -> Real {
    let whole = floor(part * limb + 0.5);
    if whole != 0.0 {
        atomicAdd(&out_words[at], bitcast<u32>(i32(whole)));
    }
    return opaque(Pair(part * limb)).x - whole;
}

fn add_limbs(at: u32, part: Real) {
    let rest = add_limb(at + 2u, add_limb(at + 1u, add_limb(at, part)));
    if IS_F64 {
        add_limb(at + 3u, rest);
    }
}

fn add(value: Real, step: Real, bin: u32) {
    if bin == NO_BIN {
        return;
    }
    let tops = vec2(top_of(atomicLoad(&out_words[bin])), top_of(~atomicLoad(&out_words[bin + 1u])));
    let ends = of_top_words(tops);
    // Under 1/2, in two steps since the whole power may be out of range.
    let power = EXPONENT_BIAS - 2 - i32(max(tops.x & 0x7fffffffu, tops.y & 0x7fffffffu) >> EXPONENT_SHIFT);
    let halves = power_of_two(vec2(power / 2, power - power / 2));
    // The point of its range that is nearest to 0.
    let pivot = min(ends.x, max(ends.y, 0.0));
    let own = opaque(opaque(Pair(value, pivot) * halves.x) * halves.y);
    let gap = select(own.x - own.y, opaque(Pair(step * halves.x)).x * halves.y, SHARE_CELLS);
    add_limbs(bin + 4u, own.x - own.y);
    add_limbs(bin + 8u, gap * gap);
    add_limb(bin + 12u, abs(own.x));
    if SHARE_CELLS {
        atomicMax(&out_words[bin + 3u], bitcast<u32>(f32(abs(gap))));
    }
}

// Two points of a cell in one bin have one step, which goes with the first.
fn add_both(own: Hits, other: Hits) {
    let partners = select(ZERO, Pair(own.values.y, other.values.y), vec2(own.bins.y, other.bins.y) == vec2(own.bins.x));
    add(own.values.x, own.values.x - (partners.x + partners.y), own.bins.x);
    let is_taken = own.bins.y == own.bins.x || own.bins.y == other.bins.x;
    add(own.values.y, select(own.values.y, Real(0), is_taken), own.bins.y);
}

@compute @workgroup_size(LANES)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) own: u32) {
    lane = own;
    header = uniform_header;
    load_modes();
    load_tile(group.x);
    // The bins come last.
    let all_words = header.count * (TILE_OUT_WORDS + AXES * tile.marginal_bins * MARGINAL_SUMS);
    first_bin = all_words + BIN_WORDS * (tile_number * ALL_BINS + bins_before(group.y));
    bin_count = bins_before(group.y + 1u) - bins_before(group.y);
    first_entry = entries_start() + (tile.first_row * ENTRY_ROWS + 2u * ENTRIES_EACH * group.y) * LANES;
    limb = Real(1u << (30u - firstLeadingBit(tile.count)));
    let turns = own_turns();
    for (turn = 0u; turn < turns; turn++) {
        start_turn();
        let first = hits(0u);
        let second = hits(1u);
        note(first.values.x, first.bins.x);
        note(first.values.y, first.bins.y);
        note(second.values.x, second.bins.x);
        note(second.values.y, second.bins.y);
    }
    storageBarrier();
    for (turn = 0u; turn < turns; turn++) {
        start_turn();
        add_both(hits(0u), hits(1u));
        if ENTRIES_EACH == 2u {
            add_both(hits(1u), hits(0u));
        }
    }
    give_proof();
}
