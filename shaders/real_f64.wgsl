// Double precision.

enable wgpu_f64;

alias Real = f64;
const IS_F64 = true;
// Squares are summed at three scales, so that one of them is in range. The outer two serve only beyond these bounds.
// Keep in step with `decode` in src/backend/gpu/layout.rs.
const SQUARE_SCALES = vec3<Real>(0x1p700, 1.0, 0x1p-700);
const SQUARE_BOUNDS = vec2<Real>(0x1p-399, 0x1p200);

fn power_of_two(exponent: vec2<i32>) -> Pair {
    return ldexp(ONE, clamp(exponent, vec2(-1022), vec2(1023)));
}

// Moves `parts[0]` nearer to 1 by the square of `root`, a power of two, if it is further off than `root`.
fn narrow_by(parts: array<Pair, 2>, root: Real, exponent: Real) -> array<Pair, 2> {
    let large = parts[0] > Pair(root);
    let small = parts[0] < Pair(1.0 / root);
    let factor = select(select(ONE, Pair(1.0 / (root * root)), large), Pair(root * root), small);
    return array(parts[0] * factor, parts[1] + select(select(ZERO, Pair(exponent), large), Pair(-exponent), small));
}

// m in about [√½, √2) and k, with x = m × 2^k. It goes through f32's exponent, since naga mistypes `frexp` of an f64.
fn split_exponent(x: Pair) -> array<Pair, 2> {
    let parts = narrow_by(narrow_by(array(x, ZERO), 0x1p360, 720.0), 0x1p120, 240.0);
    let k = clamp((bitcast<vec2<i32>>(vec2<f32>(parts[0])) - 0x3f3504f3) >> vec2(23u), vec2(-126), vec2(126));
    return array(parts[0] * Pair(bitcast<vec2<f32>>((127 - k) << vec2(23u))), parts[1] + Pair(k));
}
