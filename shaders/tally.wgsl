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

var<private> running: array<Running, OUTPUTS>;
// The complement of the first index with a bad value, or 0.
var<private> first_bad: u32;
var<workgroup> common_pivot: Real;
// The mean, the lowest and the highest value of the output that has marginals.
var<workgroup> binned_output_range: vec3<Real>;

// Whether the second point is the tile's: the last of an odd count has no partner.
fn in_tile() -> vec2<bool> {
    return vec2(true, indices.y - tile.first < tile.count);
}

// A value that is not finite counts as 0.
fn sample_values(output: u32) -> Pair {
    let value = values[output] * jacobian;
    return select(ZERO, value, is_finite(value) & in_tile());
}

// The bounds keep the scales apart in a compiler's eyes, and the unused ones clear of slow subnormal numbers.
fn squares_of(gap: Real) -> vec3<Real> {
    let scaled = vec3(min(abs(gap), SQUARE_BOUNDS.x), gap, max(abs(gap), SQUARE_BOUNDS.y)) * SQUARE_SCALES;
    return scaled * scaled;
}

fn record(output: u32) {
    let bad = !is_finite(values[output] * jacobian) & in_tile();
    let value = sample_values(output);
    var own = running[output];
    own.bad += u32(bad.x) + u32(bad.y);
    first_bad = max(first_bad, select(select(0u, ~indices.y, bad.y), ~indices.x, bad.x));
    own.pivot = select(own.pivot, value.x, turn == 0u);
    let padded = select(Pair(own.pivot), value, in_tile());
    let gaps = opaque(padded - own.pivot);
    own.run += gaps.x + gaps.y;
    if SHARE_CELLS {
        own.squares += squares_of(value.x - value.y);
        own.largest_step = max(own.largest_step, abs(value.x - value.y));
    } else {
        own.squares += squares_of(gaps.x) + squares_of(gaps.y);
    }
    own.abs_sum += abs(value.x) + abs(value.y);
    own.nonzero += u32(value.x != 0.0) + u32(value.y != 0.0);
    // `min` and `max` would pay for care over NaN, of which there is none here.
    let sorted = select(padded.yx, padded, padded.x < padded.y);
    own.low = select(own.low, sorted.x, sorted.x < own.low);
    own.high = select(own.high, sorted.y, sorted.y > own.high);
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
    let sums = vec4(own.sum + count * shift, own.abs_sum, Real(own.nonzero), count);
    let parts = share(thread, Totals(sums, vec4(squares, Real(own.bad)), vec3(own.high, -own.low, own.largest_step)));
    workgroupBarrier();
    if lane == 0u {
        var all = shared_totals[0];
        for (var part = 1u; part < parts; part++) {
            all = combine(all, shared_totals[part]);
        }
        let at = (tile_number * OUTPUTS + output) * RECORD_REALS;
        write_four(at, all.sums);
        write_four(at + 4u, all.squares);
        write_four(at + 8u, vec4(all.peaks, pivot));
        if output == BINNED_OUTPUT {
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
