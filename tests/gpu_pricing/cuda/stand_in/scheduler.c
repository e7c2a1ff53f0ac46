/* libcuda's entry point, which asks Python for all others but the launch; and the running of a grid. */
#include <stdlib.h>
#include <time.h>

#include "thread.h"

void *(*look_up)(const char *name, int version);

int cuGetProcAddress_v2(const char *name, void **function, int version, u64 flags, int *status) {
    *function = look_up(name, version);
    if (status) *status = !*function;
    return 0;
}

/* So many blocks take turns at a time, which exposes races between blocks. */
enum { RESIDENT = 3, JUNK = 0x7b };

/* Python writes this. `failure`, if not 0, is the answer to every launch. */
struct { long preempts, failure, range_count; double seconds; Range ranges[4096]; } machine;

typedef struct { const Kernel *kernel; long parameter_count, device; } Function;

static __thread long current_device = -1;

void set_device(long device) { current_device = device; }

static u64 seed = 1;

static u32 below(u32 end) {
    seed = seed * 6364136223846793005u + 1442695040888963407u;
    return ((seed >> 32) * end) >> 32;
}

static void shuffle(u32 *order, u32 count) {
    for (u32 at = 0; at < count; at++) {
        u32 other = below(at + 1);
        order[at] = order[other];
        order[other] = at;
    }
}

/* A resident block. The first `running` of `order` are its threads that have neither ended nor met a barrier. */
typedef struct { Thread *threads; u32 *order, width, running; } Team;

/* Gives most of a block's running threads a step. Returns PREEMPTED while the block has more to do. */
static int take_turn(const Kernel *kernel, Launch *launch, Team *team) {
    Thread *threads = team->threads;
    u32 *order = team->order, count = team->running;
    int vote = 0;
    for (u32 at = 0, first = below(count); at < count; at++) {
        Thread *thread = threads + order[first + at < count ? first + at : first + at - count];
        if (!thread->preempts || below(4)) thread->state = kernel->step(thread, launch);
        if (thread->state < EXITED) return thread->state;
    }
    team->running = 0;
    for (u32 at = 0; at < count; at++) {
        u32 tid = order[at];
        if (threads[tid].state == PREEMPTED) order[at] = order[team->running], order[team->running++] = tid;
    }
    if (team->running) return PREEMPTED;
    for (u32 at = 0; at < team->width; at++) {
        if (threads[at].state != threads[0].state) return DIVERGED;
        vote |= threads[at].vote;
    }
    if (threads[0].state == EXITED) return EXITED;
    for (u32 at = 0; at < team->width; at++) threads[at].state = PREEMPTED, threads[at].vote = vote;
    team->running = team->width;
    return PREEMPTED;
}

/* Returns EXITED, or the fault. */
static int run_grid(const Kernel *kernel, u32 blocks, u32 width, u64 **pointers, long parameter_count) {
    long threads = RESIDENT * width, shared_bytes = kernel->shared_bytes;
    u64 parameters[parameter_count];
    u32 *block_order = malloc(4 * blocks), orders[RESIDENT][width], begun = 0, left = blocks;
    Team resident[RESIDENT] = {0};
    Launch *launch = calloc(1, sizeof(Launch) + kernel->accesses * sizeof(Range));
    Thread *teams = malloc(threads * sizeof(Thread));
    u64 *registers = malloc(8 * threads * kernel->registers + 8);
    char *shared = malloc(RESIDENT * shared_bytes + 8), *local = malloc(threads * kernel->local_bytes + 8);
    int outcome = EXITED;
    for (long at = 0; at < parameter_count; at++) parameters[at] = *pointers[at];
    launch->parameters = parameters, launch->ranges = machine.ranges, launch->range_count = machine.range_count;
    shuffle(block_order, blocks);
    while (left && outcome >= EXITED) {
        u32 place = below(RESIDENT);
        if (!resident[place].running && begun < blocks) {
            memset(shared + place * shared_bytes, JUNK, shared_bytes);
            for (long tid = 0, at = place * width; tid < width; tid++, at++)
                teams[at] = (Thread){tid, width, block_order[begun], blocks, PREEMPTED, 0, machine.preempts, NULL,
                                     shared + place * shared_bytes, local + at * kernel->local_bytes,
                                     registers + at * kernel->registers};
            shuffle(orders[place], width);
            resident[place] = (Team){teams + place * width, orders[place], width, width}, begun++;
        }
        if (!resident[place].running) continue;
        outcome = take_turn(kernel, launch, resident + place);
        left -= outcome == EXITED;
    }
    free(block_order), free(launch), free(teams), free(registers), free(shared), free(local);
    return outcome;
}

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

/* It is in C so that the host's time can be measured. */
int cuLaunchKernel(const Function *function, u32 blocks, u32 grid_y, u32 grid_z, u32 width, u32 block_y,
                   u32 block_z, u32 shared_bytes, u64 stream, u64 **parameters, void *extra) {
    enum { INVALID_VALUE = 1, INVALID_CONTEXT = 201, ILLEGAL_ADDRESS = 700, LAUNCH_FAILED = 719 };
    if (machine.failure) return machine.failure;
    if (function->device != current_device) return INVALID_CONTEXT;
    if (!blocks || !width || width > 1024 || grid_y * grid_z * block_y * block_z != 1 || shared_bytes ||
        stream > 1 || extra || 8 * function->parameter_count > 4096)
        return INVALID_VALUE;
    double began = now();
    int outcome = run_grid(function->kernel, blocks, width, parameters, function->parameter_count);
    machine.seconds += now() - began;
    return outcome == EXITED ? 0 : outcome == BAD_ADDRESS ? ILLEGAL_ADDRESS : LAUNCH_FAILED;
}
