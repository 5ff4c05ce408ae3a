// The high halves of two products, where the adapter has 64-bit integers.
fn multiply_high(a: vec2<u32>, b: u32) -> vec2<u32> {
    return vec2<u32>((vec2<u64>(a) * u64(b)) >> vec2(32u));
}
