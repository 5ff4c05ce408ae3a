// A workgroup's tile, and the way from a unit coordinate to a point. The twin of `Batch::point`.
// Axes go in blocks of four, and every index into a private array is a constant once inlined.

// Keep in step with `Packer::add` in src/backend/gpu/layout.rs.
struct Tile {
    key: vec2<u32>,
    stream: vec2<u32>,
    first: u32,
    count: u32,
    // In `reals`: for each block, four lower edges and four widths.
    sides_start: u32,
    // In `words`: what the source needs.
    source_start: u32,
    map_start: u32,
    map_bins: u32,
    profile_bins: u32,
    profile_power: f32,
}
const TILE_WORDS = 13u;

var<private> tile: Tile;
// This thread's place in the workgroup, how many points it has taken, and the index of the present one.
var<private> lane: u32;
var<private> turn: u32;
var<private> point_index: u32;
var<private> jacobian: Real;
var<private> cell_low: array<vec4<Real>, BLOCKS>;
var<private> cell_width: array<vec4<Real>, BLOCKS>;
// The present point within its cell, for the profile.
var<private> unit_point: array<vec4<Real>, BLOCKS>;

fn four_words(at: u32) -> vec4<u32> {
    return vec4(words[at], words[at + 1u], words[at + 2u], words[at + 3u]);
}

fn four_reals(at: u32) -> vec4<Real> {
    return vec4(reals[at], reals[at + 1u], reals[at + 2u], reals[at + 3u]);
}

fn load_tile(number: u32) {
    let at = number * TILE_WORDS;
    let seeds = four_words(at);
    let range = four_words(at + 4u);
    let bins = four_words(at + 8u);
    tile = Tile(seeds.xy, seeds.zw, range.x, range.y, range.z, range.w, bins.x, bins.y, bins.z, bitcast<f32>(bins.w));
    data_start = words[at + 12u];
}

fn start_block(block: u32) {
    if HAS_CELLS {
        cell_low[block] = four_reals(tile.sides_start + 8u * block);
        cell_width[block] = four_reals(tile.sides_start + 8u * block + 4u);
    }
    start_source(block);
}

fn draw(block: u32) -> vec4<Real> {
    let unit = draw_unit(block);
    if PROFILE_SUMS > 0u {
        unit_point[block] = unit;
    }
    if HAS_CELLS {
        return unit * cell_width[block] + cell_low[block];
    }
    return unit;
}

// The VEGAS map. `map_table` holds each bin's left edge and width.
fn through_map(axis: u32, y: Real) -> Real {
    if !HAS_MAP {
        return y;
    }
    let bins = Real(tile.map_bins);
    let place = y * bins;
    let bin = min(i32(place), i32(tile.map_bins) - 1);
    let entry = map_table[tile.map_start + axis * tile.map_bins + u32(bin)].xy;
    jacobian *= entry.y * bins;
    return (place - Real(bin)) * entry.y + entry.x;
}
