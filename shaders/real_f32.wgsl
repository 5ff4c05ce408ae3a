// Single precision.

alias Real = f32;
const IS_F64 = false;
// Squares are summed at three scales, so that one of them is in range. The outer two serve only beyond these bounds.
// Keep in step with `decode` in src/backend/gpu/layout.rs.
const SQUARE_SCALES = vec3<Real>(0x1p90, 1.0, 0x1p-80);
const SQUARE_BOUNDS = vec2<Real>(0x1p-39, 0x1p18);

fn power_of_two(exponent: vec2<i32>) -> Pair {
    return bitcast<Pair>((exponent + 127) << vec2(23u));
}

// m in [√½, √2) and k, with x = m × 2^k.
fn split_exponent(x: Pair) -> array<Pair, 2> {
    let bits = bitcast<vec2<i32>>(x) - 0x3f3504f3;
    return array(bitcast<Pair>((bits & vec2(0x7fffff)) + 0x3f3504f3), Pair(bits >> vec2(23u)));
}
