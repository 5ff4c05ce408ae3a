// A workgroup's tile, and the way from a unit coordinate to a point. The twin of `Batch::point`.
// Axes go in blocks of four, and every index into a private array is a constant once inlined.

// Keep in step with `Packed::words` in src/backend/gpu/layout.rs.
struct Tile {
    key: vec2<u32>,
    stream: vec2<u32>,
    first: u32,
    count: u32,
    // In `reals`: for each block, four lower edges, widths and gaps to 1, or the four fields of four `Window`s.
    sides_start: u32,
    // In `words`: what the source needs.
    source_start: u32,
    map_start: u32,
    map_bins: u32,
    marginal_bins: u32,
    marginals_power: f32,
}
const TILE_WORDS = 13u;

var<private> tile: Tile;
var<private> tile_number: u32;
// This thread's place in the workgroup, how many pairs of points it has taken, and the present two's indices.
var<private> lane: u32;
var<private> turn: u32;
var<private> indices: vec2<u32>;
var<private> jacobian: Pair;
// Always 0. In an address, it makes a second pass read again what a compiler would keep in registers all through the first.
var<private> anew: u32;
var<private> cell_low: array<vec4<Real>, BLOCKS>;
var<private> cell_width: array<vec4<Real>, BLOCKS>;
var<private> cell_gap: array<vec4<Real>, BLOCKS>;
// With a map: where the cell's bins start in `map_table`, and how many bits count them. See src/sampling/map.rs.
var<private> window_start: array<vec4<u32>, BLOCKS>;
var<private> window_bits: array<vec4<u32>, BLOCKS>;
// For the marginals, the top halves of both points' words: half the registers, while the integrand runs.
var<private> point_tops: array<vec4<u32>, BLOCKS>;

fn four_words(at: u32) -> vec4<u32> {
    return vec4(words[at], words[at + 1u], words[at + 2u], words[at + 3u]);
}

fn four_reals(at: u32) -> vec4<Real> {
    return vec4(reals[at], reals[at + 1u], reals[at + 2u], reals[at + 3u]);
}

fn load_tile(group: u32, groups: u32) {
    // Steps of a prime above any count of workgroups meet each tile once.
    tile_number = select(group, group * (2654435761u % groups) % groups, MIXES_TILES);
    let at = tile_number * TILE_WORDS;
    let seeds = four_words(at);
    let range = four_words(at + 4u);
    let bins = four_words(at + 8u);
    tile = Tile(seeds.xy, seeds.zw, range.x, range.y, range.z, range.w, bins.x, bins.y, bins.z, bitcast<f32>(bins.w));
    data_start = words[at + 12u];
}

fn start_block(block: u32) {
    let axes = vec4(0u, 1u, 2u, 3u) + 4u * block;
    if HAS_CELLS {
        let at = tile.sides_start + select(12u, 16u, HAS_MAP) * block;
        cell_low[block] = four_reals(at);
        cell_width[block] = four_reals(at + 4u);
        if HAS_MAP {
            window_start[block] = tile.map_start + axes * tile.map_bins + vec4<u32>(four_reals(at + 8u));
            window_bits[block] = vec4<u32>(four_reals(at + 12u));
        } else {
            cell_gap[block] = four_reals(at + 8u);
        }
    } else if HAS_MAP {
        cell_width[block] = vec4(1.0 / Real(tile.map_bins));
        cell_low[block] = (1.0 - cell_width[block]) * 0x1p-33;
        window_start[block] = tile.map_start + axes * tile.map_bins;
        window_bits[block] = vec4(firstTrailingBit(tile.map_bins));
    }
    if HAS_MAP {
        // From here on they are for `word_steps`, which saves two operations at every point.
        cell_width[block] *= WORD_STEP;
        cell_low[block] += 0.5 * cell_width[block];
    }
    start_source(block);
}

fn draw(block: u32) -> WordBlock {
    let drawn = draw_words(block);
    point_tops[block] = (drawn[0] & vec4(0xffff0000u)) | (drawn[1] >> vec4(16u));
    return drawn;
}

// The VEGAS map. It gives the distance from 0, or minus the distance from 1: see `Map::table`.
fn through_map(axis: u32, drawn: vec2<u32>) -> Pair {
    let bits = window_bits[axis / 4u][axis % 4u];
    // Only a cell can lie within one bin, and no shift goes by 32.
    let bins = select(drawn >> vec2(32u - bits), (drawn >> vec2(1u)) >> vec2(31u - bits), HAS_CELLS);
    let at = window_start[axis / 4u][axis % 4u] + bins;
    let first = map_bin(at.x);
    let second = map_bin(at.y);
    let slope = Pair(first.y, second.y);
    jacobian *= abs(slope);
    // The slope's sign tells the half of the axis. Without cells the word's does, which need not wait for the table.
    let side = select(bitcast<vec2<i32>>(drawn), bitcast<vec2<i32>>(vec2<f32>(slope)), HAS_CELLS);
    let steps = word_steps((drawn ^ bitcast<vec2<u32>>(side >> vec2(31u))) << vec2(bits));
    let place = steps * cell_width[axis / 4u][axis % 4u] + cell_low[axis / 4u][axis % 4u];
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
        let width = cell_width[axis / 4u][axis % 4u];
        return Unit(unit[0] * width + cell_low[axis / 4u][axis % 4u], unit[1] * width + cell_gap[axis / 4u][axis % 4u]);
    }
    return unit;
}
