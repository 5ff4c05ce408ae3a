// Single precision.

alias Real = f32;
const IS_F64 = false;
// Squares are summed at three scales, so that one of them is in range. Keep in step with src/backend/gpu/layout.rs.
const SQUARE_SCALES = vec3<Real>(0x1p90, 1.0, 0x1p-80);

fn power_of_two(exponent: i32) -> Real {
    return bitcast<f32>((exponent + 127) << 23u);
}
