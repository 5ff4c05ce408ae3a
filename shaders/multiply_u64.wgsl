// The high halves of two products, where the adapter has 64-bit integers. Metal shifts a vector only by one whose
// elements are as wide, which WGSL cannot write.
fn multiply_high(a: vec2<u32>, b: u32) -> vec2<u32> {
    return vec2(u32((u64(a.x) * u64(b)) >> 32u), u32((u64(a.y) * u64(b)) >> 32u));
}
