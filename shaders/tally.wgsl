// Each thread's running sums, and their merge across the workgroup.
// Compensated sums do not survive shader compilers, so sums are kept short and about a pivot instead.

struct Running {
    pivot: Real,
    // Σ(f − pivot) over the present short run, and over the finished ones.
    run: Real,
    sum: Real,
    abs_sum: Real,
    // Σd² at each of SQUARE_SCALES, with d = f − pivot or, for pairs, the gap within one.
    squares: vec3<Real>,
    low: Real,
    high: Real,
    previous: Real,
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
// The mean, the lowest and the highest value of the profiled output.
var<workgroup> profiled_range: vec3<Real>;

// A value that is not finite counts as 0.
fn sample_value(output: u32) -> Real {
    let value = values[output] * jacobian;
    return select(Real(0), value, is_finite(value));
}

fn record(output: u32) {
    let good = is_finite(values[output] * jacobian);
    let value = sample_value(output);
    var own = running[output];
    own.bad += u32(!good);
    first_bad = max(first_bad, select(~point_index, 0u, good));
    own.pivot = select(own.pivot, value, turn == 0u);
    var gap = opaque(value - own.pivot);
    own.run += gap;
    if PAIRS {
        gap = select(Real(0), value - own.previous, (turn & 1u) == 1u);
        own.previous = value;
        own.largest_step = max(own.largest_step, abs(gap));
    }
    let scaled = vec3(opaque(gap * SQUARE_SCALES.x), gap, opaque(gap * SQUARE_SCALES.z));
    own.squares += scaled * scaled;
    own.abs_sum += abs(value);
    own.nonzero += u32(value != 0.0);
    own.low = min(own.low, value);
    own.high = max(own.high, value);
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
    let shift = opaque(select(own.pivot - pivot, Real(0), taken == 0u));
    var squares = own.squares;
    if !PAIRS {
        let rest = opaque(2.0 * own.sum + count * shift);
        squares += vec3(opaque(shift * SQUARE_SCALES.x), shift, opaque(shift * SQUARE_SCALES.z))
            * vec3(opaque(rest * SQUARE_SCALES.x), rest, opaque(rest * SQUARE_SCALES.z));
    }
    let sums = vec4(own.sum + count * shift, own.abs_sum, Real(own.nonzero), count);
    let parts = share(thread, Totals(sums, vec4(squares, Real(own.bad)), vec3(own.high, -own.low, own.largest_step)));
    workgroupBarrier();
    if lane == 0u {
        var all = shared_totals[0];
        for (var part = 1u; part < parts; part++) {
            all = combine(all, shared_totals[part]);
        }
        let at = (thread.group.x * OUTPUTS + output) * RECORD_REALS;
        write_four(at, all.sums);
        write_four(at + 4u, all.squares);
        write_four(at + 8u, vec4(all.peaks, pivot));
        if output == PROFILED {
            profiled_range = vec3(pivot + all.sums.x / all.sums.w, -all.peaks.y, all.peaks.x);
        }
    }
}

fn write_four(at: u32, four: vec4<Real>) {
    out_reals[at] = four.x;
    out_reals[at + 1u] = four.y;
    out_reals[at + 2u] = four.z;
    out_reals[at + 3u] = four.w;
}
