// Double precision.

alias Real = f64;
const IS_F64 = true;
// Squares are summed at three scales, so that one of them is in range. Keep in step with src/backend/gpu/layout.rs.
const SQUARE_SCALES = vec3<Real>(0x1p700, 1.0, 0x1p-700);

fn power_of_two(exponent: i32) -> Real {
    return ldexp(Real(1), clamp(exponent, -1022, 1023));
}
