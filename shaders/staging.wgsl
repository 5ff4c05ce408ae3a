// What the kernels that write `staged` and bin from it share.

// Histograms' entries follow all the outputs, with ENTRY_ROWS for each turn: a value, its bin, and so on.
fn entries_start() -> u32 {
    let last = (header.count - 1u) * TILE_WORDS;
    let turns = (words[last + 5u] + 2u * LANES - 1u) / (2u * LANES);
    return (words[last + 13u] + turns) * OUTPUTS * LANES;
}

// Shows the host that this workgroup has taken all its points.
fn give_proof() {
    let proof = &out_words[tile_number * TILE_OUT_WORDS + 3u];
    if !loops_are_alive() {
        atomicAdd(proof, 1u);
    }
    workgroupBarrier();
    if lane == 0u {
        atomicAdd(proof, header.nonce);
    }
}
