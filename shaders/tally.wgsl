// Each thread's running sums, and their merge across the workgroup.
// Compensated sums do not survive shader compilers, so sums are kept short and about a pivot instead.

struct Running {
    pivot: Real,
    // Σ(f − pivot) over the present short run, and over the finished ones.
    run: Real,
    sum: Real,
    abs_sum: Real,
    // Σd² at each of SQUARE_SCALES, with d = f − pivot or, where two points share a cell, their gap.
    squares: vec3<Real>,
    low: Real,
    high: Real,
    largest_step: Real,
    nonzero: u32,
    bad: u32,
    // A pair needs care unless the top word of |f₁| + |f₂| is under this.
    usual_below: u32,
}

// Keep in step with `decode` in src/backend/gpu/layout.rs. Counts are exact, since tiles are short.
struct Totals {
    // Σ(f − pivot), Σ|f|, values that were not 0, points taken.
    sums: vec4<Real>,
    // The squares, and values that were not finite.
    squares: vec4<Real>,
    // The highest value, minus the lowest, and the largest step.
    peaks: vec3<Real>,
}
const RECORD_REALS = 12u;

var<private> running: array<Running, HELD_OUTPUTS>;
// Which of how many outputs is the first of those.
var<private> first_output: u32;
var<private> all_outputs: u32;
// The complement of the first index with a bad value, or 0.
var<private> first_bad: u32;
var<workgroup> common_pivot: Real;
// The mean, the lowest and the highest value of the output that has marginals.
var<workgroup> binned_output_range: vec3<Real>;

// Whether the second point is the tile's: the last of an odd count has no partner.
fn in_tile() -> vec2<bool> {
    return vec2(true, indices.y - tile.first < tile.count);
}

fn finite_or_zero(value: Pair) -> Pair {
    return select(ZERO, value, is_finite(value) & in_tile());
}

// At the outer scales. The bounds keep those apart in a compiler's eyes, and the unused one clear of slow subnormal numbers.
fn outer_squares(gap: Real) -> vec2<Real> {
    let scaled = vec2(min(abs(gap), SQUARE_BOUNDS.x), max(abs(gap), SQUARE_BOUNDS.y)) * SQUARE_SCALES.xz;
    return scaled * scaled;
}

// In software, `min` and `max` would pay for care over NaN, of which there is none here.
fn least(a: Real, b: Real) -> Real {
    return select(min(a, b), select(a, b, b < a), SOFTWARE_LAYOUT);
}

fn most(a: Real, b: Real) -> Real {
    return select(max(a, b), select(a, b, b > a), SOFTWARE_LAYOUT);
}

fn size_of(value: Pair) -> Real {
    return abs(value.x) + abs(value.y);
}

fn needs_care(output: u32) -> bool {
    return top_words(Pair(size_of(values[output]))).x >= running[output].usual_below;
}

// All that most pairs can skip: the pivot, values that are not finite, an odd count, and the outer scales.
fn take_care(output: u32) {
    var own = running[output];
    let bad = !is_finite(values[output]) & in_tile();
    own.bad += u32(bad.x) + u32(bad.y);
    first_bad = max(first_bad, select(select(0u, ~indices.y, bad.y), ~indices.x, bad.x));
    var value = finite_or_zero(values[output]);
    own.pivot = select(own.pivot, value.x, turn == 0u);
    // The pivot stands in for a missing partner. `publish` takes it out again.
    value.y = select(own.pivot, value.y, in_tile().y);
    let gaps = select(opaque(value - own.pivot), Pair(value.x - value.y, 0.0), SHARE_CELLS);
    let outer = outer_squares(gaps.x) + outer_squares(gaps.y);
    own.squares += vec3(outer.x, 0.0, outer.y);
    // Once a gap is too wide for the small scale, only large values matter. Until then, zeros about a pivot of 0 do not.
    let is_wide = max(abs(gaps.x), abs(gaps.y)) > SQUARE_BOUNDS.x && abs(own.pivot) < SQUARE_BOUNDS.y;
    let bound = select(u32(own.pivot == 0.0), top_words(Pair(SQUARE_BOUNDS.y)).x, is_wide);
    own.usual_below = select(0u, max(own.usual_below, bound), tile.count % 2u == 0u);
    running[output] = own;
    values[output] = value;
}

fn record(output: u32) {
    var own = running[output];
    let value = values[output];
    let gaps = opaque(value - own.pivot);
    own.run += gaps.x + gaps.y;
    if SHARE_CELLS {
        let step = abs(value.x - value.y);
        own.squares.y += step * step;
        own.largest_step = most(own.largest_step, step);
    } else {
        own.squares.y = gaps.y * gaps.y + (gaps.x * gaps.x + own.squares.y);
    }
    own.abs_sum += size_of(value);
    own.nonzero += u32(value.x != 0.0) + u32(value.y != 0.0);
    own.low = least(own.low, least(value.x, value.y));
    own.high = most(own.high, most(value.x, value.y));
    running[output] = own;
}

fn start_tally(output: u32) {
    running[output].low = LARGEST;
    running[output].high = -LARGEST;
}

fn end_run(output: u32) {
    running[output].sum += running[output].run;
    running[output].run = Real(0);
}

fn combine(a: Totals, b: Totals) -> Totals {
    return Totals(a.sums + b.sums, a.squares + b.squares, max(a.peaks, b.peaks));
}

// Moves every thread's sums to the first thread's mean, adds them up and writes the record.
fn publish(thread: Thread, output: u32, taken: u32) {
    let own = running[output];
    let count = Real(taken);
    if lane == 0u {
        common_pivot = own.pivot + own.sum / max(count, 1.0);
    }
    workgroupBarrier();
    let pivot = common_pivot;
    let shift = opaque(Pair(select(own.pivot - pivot, Real(0), taken == 0u))).x;
    var squares = own.squares;
    if !SHARE_CELLS {
        let factors = opaque(Pair(shift, 2.0 * own.sum + count * shift));
        let small = opaque(factors * SQUARE_SCALES.x);
        let large = opaque(factors * SQUARE_SCALES.z);
        squares += vec3(small.x * small.y, factors.x * factors.y, large.x * large.y);
    }
    let stand_in = select(Real(0), abs(own.pivot), taken % 2u == 1u);
    let nonzero = Real(own.nonzero - u32(stand_in != 0.0));
    let sums = vec4(own.sum + count * shift, own.abs_sum - stand_in, nonzero, count);
    let parts = share(thread, Totals(sums, vec4(squares, Real(own.bad)), vec3(own.high, -own.low, own.largest_step)));
    workgroupBarrier();
    if lane == 0u {
        var all = shared_totals[0];
        for (var part = 1u; part < parts; part++) {
            all = combine(all, shared_totals[part]);
        }
        let at = (tile_number * all_outputs + first_output + output) * RECORD_REALS;
        write_four(at, all.sums);
        write_four(at + 4u, all.squares);
        write_four(at + 8u, vec4(all.peaks, pivot));
        if first_output + output == BINNED_OUTPUT {
            binned_output_range = vec3(pivot + all.sums.x / all.sums.w, -all.peaks.y, all.peaks.x);
        }
    }
}

fn write_four(at: u32, four: vec4<Real>) {
    out_reals[at] = four.x;
    out_reals[at + 1u] = four.y;
    out_reals[at + 2u] = four.z;
    out_reals[at + 3u] = four.w;
}
