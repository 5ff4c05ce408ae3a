// exp, log, sin and cos to a few units in the last place: the twin of src/backend/cpu/functions.rs.
// WGSL's own are too loosely specified in f32, and missing in f64. The host supplies the series.

const ZERO = Pair(0);
const ONE = Pair(1);

fn infinity() -> Pair {
    return Pair(Real(bitcast<f32>(header.infinity_bits)));
}

fn not_a_number() -> Pair {
    return Pair(Real(bitcast<f32>(header.nan_bits)));
}

// `x`, hidden from a compiler that would merge the steps of a range reduction.
fn opaque(x: Pair) -> Pair {
    return select(x, ONE, header.zero != 0u);
}

// Comparisons may assume that all is finite, so this reads exponent bits.
fn is_finite(x: Pair) -> vec2<bool> {
    var narrow = vec2<f32>(x);
    if IS_F64 {
        narrow = vec2<f32>(x * Real(header.zero));
    }
    return (bitcast<vec2<u32>>(narrow) & vec2(0x7f800000u)) != vec2(0x7f800000u);
}

fn weigh(value: Pair, weight: Pair) -> Pair {
    return select(value * weight, ZERO, value == ZERO);
}

fn real_sqrt(x: Pair) -> Pair {
    return select(sqrt(x), not_a_number(), x < ZERO);
}

fn real_exp(x: Pair) -> Pair {
    let k = floor(x * 1.4426950408889634 + 0.5);
    let r = opaque(x - k * LN2[0]) - k * LN2[1];
    // Half the power of two is built, since the whole one can overflow where the result does not.
    let value = opaque((r + r) * series_exp(r) + 2.0) * power_of_two(vec2<i32>(k) - 1);
    return select(select(value, ZERO, x < Pair(EXP_RANGE[0])), infinity(), x > Pair(EXP_RANGE[1]));
}

fn real_log(x: Pair) -> Pair {
    let parts = split_exponent(x);
    let s = opaque(parts[0] - 1.0) / (parts[0] + 1.0);
    let value = opaque(s * series_log(s * s) + parts[1] * LN2[1]) + parts[1] * LN2[0];
    let special = select(not_a_number(), -infinity(), x == ZERO);
    return select(special, select(x, value, is_finite(x)), x > ZERO);
}

// sin(x + quarter_turns × π/2)
fn sine(x: Pair, quarter_turns: i32) -> Pair {
    let k = floor(x * 0.6366197723675814 + 0.5);
    let rest = opaque(opaque(opaque(x - k * HALF_PI[0]) - k * HALF_PI[1]) - k * HALF_PI[2]) - k * HALF_PI[3];
    // Where neighbouring numbers are more than a period apart, any bounded value will do.
    let r = select(rest, ZERO, abs(rest) > ONE);
    let square = r * r;
    let quadrant = vec2<i32>(k - 4.0 * floor(0.25 * k)) + quarter_turns;
    let value = select(
        r * square * series_sin(square) + r,
        square * series_cos(square) + 1.0,
        (quadrant & vec2(1)) != vec2(0),
    );
    return select(value, -value, (quadrant & vec2(2)) != vec2(0));
}
