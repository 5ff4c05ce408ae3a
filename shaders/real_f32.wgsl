// Single precision.

alias Real = f32;
const IS_F64 = false;
// Squares are summed at three scales, so that one of them is in range. The outer two serve only beyond these bounds.
// Keep in step with `decode` in src/backend/gpu/layout.rs.
const SQUARE_SCALES = vec3<Real>(0x1p90, 1.0, 0x1p-80);
const SQUARE_BOUNDS = vec2<Real>(0x1p-39, 0x1p18);

// The word that has the exponent, and that field's mask. The mask is data, or fast maths would fold a test of it.
fn top_words(x: Pair) -> vec2<u32> {
    return bitcast<vec2<u32>>(x);
}

fn of_top_words(top: vec2<u32>) -> Pair {
    return bitcast<Pair>(top);
}

const EXPONENT_SHIFT = 23u;
const EXPONENT_BIAS = 127;
fn exponent_mask() -> u32 {
    return header.infinity_bits;
}

// `x`, hidden from a compiler that would reassociate. It sees through a `select`, but not through unknown bits.
fn opaque(x: Pair) -> Pair {
    return bitcast<Pair>(bitcast<vec2<u32>>(x) ^ vec2(header.zero));
}

fn power_of_two(exponent: vec2<i32>) -> Pair {
    return bitcast<Pair>((exponent + 127) << vec2(23u));
}

// m in [√½, √2) and k, with x = m × 2^k.
fn split_exponent(x: Pair) -> Unit {
    let bits = bitcast<vec2<i32>>(x) - 0x3f3504f3;
    return Unit(bitcast<Pair>((bits & vec2(0x7fffff)) + 0x3f3504f3), Pair(bits >> vec2(23u)));
}
