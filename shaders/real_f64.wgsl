// Double precision: the twin of real_f32.wgsl. It needs 64-bit integers too.

enable wgpu_f64;

alias Real = f64;
const IS_F64 = true;
// Squares are summed at three scales, so that one of them is in range. The outer two serve only beyond these bounds.
// Keep in step with `decode` in src/backend/gpu/layout.rs.
const SQUARE_SCALES = vec3<Real>(0x1p700, 1.0, 0x1p-700);
const SQUARE_BOUNDS = vec2<Real>(0x1p-399, 0x1p200);

fn top_words(x: Pair) -> vec2<u32> {
    return vec2<u32>(bitcast<vec2<u64>>(x) >> vec2(32u));
}

fn of_top_words(top: vec2<u32>) -> Pair {
    return bitcast<Pair>(vec2<u64>(top) << vec2(32u));
}

const EXPONENT_SHIFT = 20u;
const EXPONENT_BIAS = 1023;
fn exponent_mask() -> u32 {
    return header.infinity_bits | 0x700000u;
}

fn opaque(x: Pair) -> Pair {
    return bitcast<Pair>(bitcast<vec2<u64>>(x) ^ vec2(u64(header.zero)));
}

fn from_top_words(top: vec2<i32>) -> vec2<u64> {
    return vec2<u64>(bitcast<vec2<u32>>(top)) << vec2(32u);
}

fn power_of_two(exponent: vec2<i32>) -> Pair {
    return bitcast<Pair>(from_top_words((exponent + 1023) << vec2(20u)));
}

fn split_exponent(x: Pair) -> Unit {
    // A subnormal number has no exponent to read.
    let is_small = top_words(x) < vec2(0x100000u);
    let normal = select(x, x * 0x1p54, is_small);
    let k = (bitcast<vec2<i32>>(top_words(normal)) - 0x3fe6a09e) >> vec2(20u);
    let fraction = bitcast<Pair>(bitcast<vec2<u64>>(normal) - from_top_words(k << vec2(20u)));
    return Unit(fraction, Pair(select(k, k - 54, is_small)));
}
