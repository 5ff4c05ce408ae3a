// exp, log, sin and cos to a few units in the last place: the twin of src/backend/cpu/functions.rs.
// WGSL's own are too loosely specified in f32, and missing in f64. The host supplies the series, and says whether
// `real_exp` and `real_log` are these or those of hardware.wgsl.

const ZERO = Pair(0);
const ONE = Pair(1);

fn infinity() -> Pair {
    return Pair(Real(bitcast<f32>(header.infinity_bits)));
}

fn not_a_number() -> Pair {
    return Pair(Real(bitcast<f32>(header.nan_bits)));
}

// Comparisons may assume that all is finite, so this reads exponent bits.
fn is_finite(x: Pair) -> vec2<bool> {
    return (top_words(x) & vec2(exponent_mask())) != vec2(exponent_mask());
}

fn is_number(x: Pair) -> vec2<bool> {
    return (top_words(x) & vec2(0x7fffffffu)) <= vec2(exponent_mask());
}

// 1 where a comparison of `a` and `b` holds. Fast maths may turn it round, and so make it hold for a NaN.
fn truth(holds: vec2<bool>, a: Pair, b: Pair) -> Pair {
    if ORDERED_COMPARISONS {
        return select(ZERO, ONE, holds);
    }
    return select(ZERO, ONE, holds & is_number(a) & is_number(b));
}

fn weigh(value: Pair, weight: Pair) -> Pair {
    return select(value * weight, ZERO, value == ZERO);
}

fn real_sqrt(x: Pair) -> Pair {
    return select(sqrt(x), not_a_number(), x < ZERO);
}

fn own_exp(x: Pair) -> Pair {
    let k = round(x * 1.4426950408889634);
    let r = opaque(x - k * LN2[0]) - k * LN2[1];
    // Half the power of two is built, since the whole one can overflow where the result does not.
    let value = opaque((r + r) * series_exp(r) + 2.0) * power_of_two(vec2<i32>(k) - 1);
    let is_low = x < Pair(EXP_RANGE[0]);
    return select(value, select(infinity(), ZERO, is_low), (is_low | (x > Pair(EXP_RANGE[1]))) & is_number(x));
}

fn own_log(x: Pair) -> Pair {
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
    let r = select(rest, ZERO, (abs(rest) > ONE) & is_finite(x));
    let square = r * r;
    let quadrant = vec2<i32>(k - 4.0 * floor(0.25 * k)) + quarter_turns;
    let value = select(
        r * square * series_sin(square) + r,
        square * series_cos(square) + 1.0,
        (quadrant & vec2(1)) != vec2(0),
    );
    return select(value, -value, (quadrant & vec2(2)) != vec2(0));
}
