// exp, log, sin and cos to a few units in the last place: the twin of src/backend/cpu/functions.rs.
// WGSL's own are too loosely specified in f32, and missing in f64. The host supplies the series.

fn infinity() -> Real {
    return Real(bitcast<f32>(header.infinity_bits));
}

fn not_a_number() -> Real {
    return Real(bitcast<f32>(header.nan_bits));
}

// `x`, hidden from a compiler that would merge the steps of a range reduction.
fn opaque(x: Real) -> Real {
    return select(x, Real(1), header.zero != 0u);
}

// Comparisons may assume that all is finite, so this reads exponent bits.
fn is_finite(x: Real) -> bool {
    var narrow = f32(x);
    if IS_F64 {
        narrow = f32(x * Real(header.zero));
    }
    return (bitcast<u32>(narrow) & 0x7f800000u) != 0x7f800000u;
}

fn weigh(value: Real, weight: Real) -> Real {
    return select(value * weight, Real(0), value == 0.0);
}

fn real_sqrt(x: Real) -> Real {
    return select(sqrt(x), not_a_number(), x < 0.0);
}

fn real_exp(x: Real) -> Real {
    let k = floor(x * 1.4426950408889634 + 0.5);
    let r = opaque(x - k * LN2[0]) - k * LN2[1];
    // Half the power of two is built, since the whole one can overflow where the result does not.
    let value = opaque((r + r) * series_exp(r) + 2.0) * power_of_two(i32(k) - 1);
    return select(select(value, Real(0), x < EXP_RANGE[0]), infinity(), x > EXP_RANGE[1]);
}

fn real_log(x: Real) -> Real {
    let parts = frexp(x);
    let doubled = parts.fract < 0.7071067811865476;
    let m = select(parts.fract, 2.0 * parts.fract, doubled);
    let k = Real(parts.exp - i32(doubled));
    let s = opaque(m - 1.0) / (m + 1.0);
    let value = opaque(s * series_log(s * s) + k * LN2[1]) + k * LN2[0];
    let special = select(not_a_number(), -infinity(), x == 0.0);
    return select(special, select(x, value, is_finite(x)), x > 0.0);
}

// sin(x + quarter_turns × π/2)
fn sine(x: Real, quarter_turns: i32) -> Real {
    let k = floor(x * 0.6366197723675814 + 0.5);
    let rest = opaque(opaque(opaque(x - k * HALF_PI[0]) - k * HALF_PI[1]) - k * HALF_PI[2]) - k * HALF_PI[3];
    // Where neighbouring numbers are more than a period apart, any bounded value will do.
    let r = select(rest, Real(0), abs(rest) > 1.0);
    let square = r * r;
    let quadrant = i32(k - 4.0 * floor(0.25 * k)) + quarter_turns;
    let value = select(r * square * series_sin(square) + r, square * series_cos(square) + 1.0, (quadrant & 1) != 0);
    return select(value, -value, (quadrant & 2) != 0);
}
