// What every kernel is given. The host defines the upper-case constants that no file does.

// A thread takes two points at a time. One alone is a single chain of dependent steps, which leaves a processor idle.
alias Pair = vec2<Real>;
// A coordinate of both points, and its complement.
alias Unit = array<Pair, 2>;

// Keep in step with `Pass::header` in src/backend/gpu/driver.rs. The odd constants are data so that no compiler can
// reason about them.
struct Header {
    nonce: u32,
    zero: u32,
    infinity_bits: u32,
    nan_bits: u32,
    // Where a kernel's work comes in several passes: the first workgroup of this one, and the turns that a thread takes.
    first_group: u32,
    first_turn: u32,
    turns: u32,
    // The tiles or the walkers in the buffers.
    count: u32,
    // See src/backend/gpu/shader/modes.rs.
    modes: array<vec4<u32>, 2>,
}

@group(0) @binding(0) var<uniform> uniform_header: Header;
@group(0) @binding(1) var<storage, read> words: array<u32>;
@group(0) @binding(2) var<storage, read> reals: array<Real>;
@group(0) @binding(3) var<storage, read_write> out_words: array<atomic<u32>>;
@group(0) @binding(4) var<storage, read_write> out_reals: array<Real>;
@group(0) @binding(7) var<storage, read_write> staged: array<Pair>;

const LANES = 1u << LANE_BITS;

// A copy, since some drivers would read the buffer at every use.
var<private> header: Header;
// Where the program's data starts in `reals`.
var<private> data_start: u32;
// The results of `integrand`, unless it hands each to `emit`.
var<private> values: array<Pair, HELD_OUTPUTS>;

// How many steps of this size a word is from 0.
const WORD_STEP = select(Real(0x1p-31), Real(0x1p-32), IS_F64);
fn word_steps(drawn: vec2<u32>) -> Pair {
    if IS_F64 {
        return Pair(drawn);
    }
    return Pair(vec2<i32>(drawn >> vec2(1u)));
}

// The middle of each word's interval. In f32 it can round to 1; the integrand's limits guard against that.
fn open_unit(drawn: vec2<u32>) -> Pair {
    return word_steps(drawn) * WORD_STEP + 0.5 * WORD_STEP;
}

// See `Op::Lookup`. The table is at `start` in the program's data, and `last` is its last place.
fn look_up(start: u32, index: Pair, last: u32) -> Pair {
    let at = data_start + start + min(vec2<u32>(vec2<i32>(min(max(index, ZERO), Pair(Real(last))))), vec2(last));
    return Pair(reals[at.x], reals[at.y]);
}

// Some drivers end all loops in silence once an invocation has made too many turns. This one then ends early too.
fn loops_are_alive() -> bool {
    var turns = 0u;
    for (var turn = 0u; turn < header.zero + 2u; turn++) {
        turns += 1u;
    }
    return turns == 2u;
}
