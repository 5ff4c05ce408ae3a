// Puts a thread's totals where the first thread can add them up, through a tree of two levels of eight.

struct Thread {
    group: vec3<u32>,
    lane: u32,
}

@compute @workgroup_size(LANES)
fn main(
    @builtin(workgroup_id) group: vec3<u32>,
    @builtin(local_invocation_index) own: u32,
    @builtin(num_workgroups) groups: vec3<u32>,
) {
    reduce_tile(Thread(group, own), groups);
}

var<workgroup> shared_totals: array<Totals, LANES>;

// Returns the number of entries.
fn share(thread: Thread, own: Totals) -> u32 {
    shared_totals[lane] = own;
    workgroupBarrier();
    if lane < 8u {
        var totals = own;
        for (var other = lane + 8u; other < LANES; other += 8u) {
            totals = combine(totals, shared_totals[other]);
        }
        shared_totals[lane] = totals;
    }
    return 8u;
}
