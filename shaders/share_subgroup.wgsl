// Puts a thread's totals where the first thread can add them up, one entry for each subgroup.

struct Thread {
    @builtin(workgroup_id) group: vec3<u32>,
    @builtin(local_invocation_index) lane: u32,
    @builtin(subgroup_id) subgroup: u32,
    @builtin(num_subgroups) subgroups: u32,
    @builtin(subgroup_invocation_id) member: u32,
}

// A subgroup has at least four threads.
var<workgroup> shared_totals: array<Totals, LANES / 4u>;

// Returns the number of entries.
fn share(thread: Thread, own: Totals) -> u32 {
    let totals = Totals(subgroupAdd(own.sums), subgroupAdd(own.squares), subgroupMax(own.peaks));
    if thread.member == 0u {
        shared_totals[thread.subgroup] = totals;
    }
    return thread.subgroups;
}
