// Runs one pass of `kernel.metal` on the CPU: dispatch GROUPS_X GROUPS_Y BUFFER_FILE...
// ARGUMENTS is the list of the attributes of the kernel's parameters, each of which is a name here.

#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

// Its own namespace keeps the kernel's names apart from the C library's.
#include <metal_stdlib>
namespace translated {
#include "kernel.metal"
}

namespace {

// As on Apple's GPUs.
constexpr unsigned LANES = 64, SUBGROUP = 32;
constexpr unsigned MOST_PARAMETERS = 32, MOST_WORKGROUP_BYTES = 16384;

// Becomes a reference of whatever type the kernel asks for.
struct Memory {
    void* start;
    template <class T> operator T&() const { return *static_cast<T*>(start); }
};

metal::uint3 threadgroups_per_grid;
void* buffers[MOST_PARAMETERS];
alignas(16) char workgroup_variables[MOST_PARAMETERS][MOST_WORKGROUP_BYTES];
pthread_barrier_t workgroup_barrier, subgroup_barriers[LANES / SUBGROUP];
float offered[LANES];
thread_local unsigned thread_index_in_threadgroup;

Memory buffer(int slot) { return {buffers[slot]}; }
Memory workgroup_variable(int parameter) { return {workgroup_variables[parameter]}; }

void require(bool has_worked, const char* what) {
    if (!has_worked) {
        perror(what);
        exit(1);
    }
}

void* map_file(const char* path) {
    int file = open(path, O_RDWR);
    require(file >= 0, path);
    void* start = mmap(nullptr, lseek(file, 0, SEEK_END), PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    require(start != MAP_FAILED, path);
    return start;
}

void* run_lane(void* number) {
    const unsigned lane = thread_index_in_threadgroup = reinterpret_cast<size_t>(number);
    const unsigned simdgroups_per_threadgroup = LANES / SUBGROUP;
    const unsigned simdgroup_index_in_threadgroup = lane / SUBGROUP, thread_index_in_simdgroup = lane % SUBGROUP;
    for (unsigned y = 0; y < threadgroups_per_grid.y; y++) {
        for (unsigned x = 0; x < threadgroups_per_grid.x; x++) {
            const metal::uint3 threadgroup_position_in_grid(x, y, 0), thread_position_in_grid(x * LANES + lane, y, 0);
            translated::main_(ARGUMENTS);
            wait_for_workgroup();
        }
    }
    return nullptr;
}

}  // namespace

void wait_for_workgroup() { pthread_barrier_wait(&workgroup_barrier); }

// Every thread of the subgroup must call it.
float reduce_subgroup(float own, float (*combine)(float, float)) {
    const unsigned subgroup = thread_index_in_threadgroup / SUBGROUP;
    offered[thread_index_in_threadgroup] = own;
    pthread_barrier_wait(&subgroup_barriers[subgroup]);
    float tree[SUBGROUP];
    memcpy(tree, offered + subgroup * SUBGROUP, sizeof tree);
    pthread_barrier_wait(&subgroup_barriers[subgroup]);
    for (unsigned half = SUBGROUP / 2; half > 0; half /= 2) {
        for (unsigned i = 0; i < half; i++) tree[i] = combine(tree[i], tree[i + half]);
    }
    return tree[0];
}

int main(int count, char** arguments) {
    // A kernel that hangs must not hang the tests.
    alarm(60);
    threadgroups_per_grid = metal::uint3(atoi(arguments[1]), atoi(arguments[2]), 1);
    for (int slot = 0; slot + 3 < count; slot++) buffers[slot] = map_file(arguments[slot + 3]);
    // Nothing clears workgroup memory, so a read before a write finds NaN.
    memset(workgroup_variables, 0xff, sizeof workgroup_variables);
    pthread_barrier_init(&workgroup_barrier, nullptr, LANES);
    for (auto& barrier : subgroup_barriers) pthread_barrier_init(&barrier, nullptr, SUBGROUP);
    pthread_t lanes[LANES];
    for (size_t lane = 0; lane < LANES; lane++) {
        require(pthread_create(&lanes[lane], nullptr, run_lane, reinterpret_cast<void*>(lane)) == 0, "pthread_create");
    }
    for (pthread_t lane : lanes) pthread_join(lane, nullptr);
}
