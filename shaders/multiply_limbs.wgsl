// The high halves of two products, from 16-bit limbs. No partial sum can overflow.
fn multiply_high(a: vec2<u32>, b: u32) -> vec2<u32> {
    let half = vec2(16u);
    let a_low = a & vec2(0xffffu);
    let a_high = a >> half;
    let b_low = b & 0xffffu;
    let b_high = b >> 16u;
    let first = a_high * b_low + ((a_low * b_low) >> half);
    let second = a_low * b_high + (first & vec2(0xffffu));
    return a_high * b_high + (first >> half) + (second >> half);
}
