// Puts a thread's totals where the first thread can add them up, one entry for each subgroup.

struct Thread {
    group: vec3<u32>,
    lane: u32,
    subgroup: u32,
    subgroups: u32,
    member: u32,
}

// For HLSL, naga sets a subgroup's built-ins only where they are parameters, and not in a structure.
@compute @workgroup_size(LANES)
fn main(
    @builtin(workgroup_id) group: vec3<u32>,
    @builtin(local_invocation_index) own: u32,
    @builtin(subgroup_id) subgroup: u32,
    @builtin(num_subgroups) subgroups: u32,
    @builtin(subgroup_invocation_id) member: u32,
    @builtin(num_workgroups) groups: vec3<u32>,
) {
    reduce_tile(Thread(group, own, subgroup, subgroups, member), groups);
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
