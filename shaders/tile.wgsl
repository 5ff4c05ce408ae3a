// A workgroup's tile, and the way from a unit coordinate to a point. The twin of `Batch::point`.
// Axes go in blocks of four, and every index into a private array is a constant once inlined. A thread holds what it needs
// for HELD_BLOCKS of them: all, or the one that it is at.

// Keep in step with `Packed::words` in src/backend/gpu/layout.rs.
struct Tile {
    key: vec2<u32>,
    stream: vec2<u32>,
    first: u32,
    count: u32,
    // In `reals`: for each block, four lower edges, widths and, without a map, gaps to 1.
    sides_start: u32,
    // In `words`: what the source needs.
    source_start: u32,
    map_start: u32,
    map_bins: u32,
    marginal_bins: u32,
    marginals_power: f32,
    // In `staged`, which has a row for each turn.
    first_row: u32,
    // In `words`.
    windows_start: u32,
}
const TILE_WORDS = 15u;
// In `out_words`, each tile has the nonce, its first bad point, whether its marginals count down, and the nonces of the
// workgroups that staged or binned its values. Marginals follow.
const TILE_OUT_WORDS = 4u;

var<private> tile: Tile;
var<private> tile_number: u32;
// This thread's place in the workgroup, how many pairs of points it has taken, and the present two's indices.
var<private> lane: u32;
var<private> turn: u32;
var<private> indices: vec2<u32>;
var<private> jacobian: Pair;
// Always 0. In an address, it makes a second pass read again what a compiler would keep in registers all through the first.
var<private> anew: u32;
var<private> cell_low: array<vec4<Real>, HELD_BLOCKS>;
var<private> cell_width: array<vec4<Real>, HELD_BLOCKS>;
var<private> cell_gap: array<vec4<Real>, HELD_BLOCKS>;
// With a map: where the cell's bins start in `map_table`, and in the low five bits how many bits count them. The lower edge
// and the width are then within a bin, for `word_steps`. See src/sampling/map.rs.
var<private> windows: array<vec4<u32>, HELD_BLOCKS>;

fn blocks() -> u32 {
    return (AXES + 3u) / 4u;
}

fn four_words(at: u32) -> vec4<u32> {
    return vec4(words[at], words[at + 1u], words[at + 2u], words[at + 3u]);
}

fn four_reals(at: u32) -> vec4<Real> {
    return vec4(reals[at], reals[at + 1u], reals[at + 2u], reals[at + 3u]);
}

fn load_tile(number: u32) {
    tile_number = number;
    let at = number * TILE_WORDS;
    let seeds = four_words(at);
    let range = four_words(at + 4u);
    let bins = four_words(at + 8u);
    let power = bitcast<f32>(bins.w);
    let starts = vec2(words[at + 13u], words[at + 14u]);
    tile = Tile(seeds.xy, seeds.zw, range.x, range.y, range.z, range.w, bins.x, bins.y, bins.z, power, starts.x, starts.y);
    data_start = words[at + 12u];
}

// How many pairs of the tile's points are this thread's.
fn own_turns() -> u32 {
    return ((tile.count + 1u) / 2u + LANES - 1u - lane) / LANES;
}

fn start_turn() {
    let pair = tile.first / 2u + lane + LANES * turn;
    if SHARE_CELLS {
        indices = vec2(((pair >> 4u) << 5u) | (pair & 15u)) + vec2(0u, 16u);
    } else {
        indices = vec2(tile.first + 2u * (lane + LANES * turn)) + vec2(0u, 1u);
    }
    jacobian = ONE;
}

fn start_block(block: u32) {
    let held = block % HELD_BLOCKS;
    let axes = vec4(0u, 1u, 2u, 3u) + 4u * block;
    // The host has worked out a cell's numbers, so hardware can keep one copy for all threads.
    if HAS_CELLS {
        let at = tile.sides_start + select(12u, 8u, HAS_MAP) * block;
        cell_low[held] = four_reals(at);
        cell_width[held] = four_reals(at + 4u);
        if HAS_MAP {
            windows[held] = four_words(tile.windows_start + 4u * block);
        } else {
            cell_gap[held] = four_reals(at + 8u);
        }
    } else if HAS_MAP {
        let width = 1.0 / Real(tile.map_bins);
        cell_width[held] = vec4(width * WORD_STEP);
        cell_low[held] = vec4((1.0 - width) * 0x1p-33 + 0.5 * width * WORD_STEP);
        windows[held] = ((tile.map_start + axes * tile.map_bins) << vec4(5u)) | vec4(firstTrailingBit(tile.map_bins));
    }
    start_source(block);
}

// The VEGAS map. It gives the distance from 0, or minus the distance from 1: see `Map::table`.
fn through_map(axis: u32, drawn: vec2<u32>) -> Pair {
    let held = axis / 4u % HELD_BLOCKS;
    let bits = windows[held][axis % 4u] & 31u;
    // Only a cell can lie within one bin, and no shift goes by 32.
    let bins = select(drawn >> vec2(32u - bits), (drawn >> vec2(1u)) >> vec2(31u - bits), HAS_CELLS);
    let at = (windows[held][axis % 4u] >> 5u) + bins;
    let first = map_bin(at.x);
    let second = map_bin(at.y);
    let slope = Pair(first.y, second.y);
    jacobian *= abs(slope);
    // The slope's sign tells the half of the axis. Without cells the word's does, which need not wait for the table.
    let side = select(bitcast<vec2<i32>>(drawn), bitcast<vec2<i32>>(vec2<f32>(slope)), HAS_CELLS);
    let steps = word_steps((drawn ^ bitcast<vec2<u32>>(side >> vec2(31u))) << vec2(bits));
    let place = steps * cell_width[held][axis % 4u] + cell_low[held][axis % 4u];
    return place * slope + Pair(first.x, second.x);
}

// A compiler drops whichever half the integrand does not use.
fn locate(axis: u32, drawn: vec2<u32>) -> Unit {
    if HAS_MAP {
        let offset = through_map(axis, drawn);
        return Unit(select(ZERO, ONE, offset < ZERO) + offset, select(ONE, ZERO, offset < ZERO) - offset);
    }
    let unit = unit_of(drawn, axis);
    if HAS_CELLS {
        let held = axis / 4u % HELD_BLOCKS;
        let width = cell_width[held][axis % 4u];
        return Unit(unit[0] * width + cell_low[held][axis % 4u], unit[1] * width + cell_gap[held][axis % 4u]);
    }
    return unit;
}
