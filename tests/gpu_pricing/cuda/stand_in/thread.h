/* What a translated kernel and the scheduler share. */
#include <math.h>
#include <stdint.h>
#include <string.h>

typedef uint8_t u8, b8, pred;
typedef uint16_t u16, b16;
typedef uint32_t u32, b32;
typedef uint64_t u64, b64;
typedef int8_t s8;
typedef int16_t s16;
typedef int32_t s32;
typedef int64_t s64;
typedef float f32;
typedef double f64;

/* Why a step ended. Positive values number the kernel's barriers. */
enum { PREEMPTED = 0, EXITED = -1, BAD_ADDRESS = -2, TRAPPED = -3, DIVERGED = -4 };

typedef struct { u64 first, end; } Range;

typedef struct {
    u32 tid, ntid, ctaid, nctaid;
    int state, vote, preempts;
    void *resume;
    char *shared, *local;
    u64 *registers;
} Thread;

typedef struct {
    const u64 *parameters;
    const Range *ranges; /* the allocations */
    long range_count;
    Range seen[]; /* for each access in the kernel, the allocation that it last met */
} Launch;

typedef struct {
    int (*step)(Thread *, Launch *);
    long registers, accesses, shared_bytes, local_bytes;
} Kernel;

#define INLINE static inline __attribute__((always_inline))
INLINE f32 as_f32(u64 bits) { union { u32 bits; f32 real; } both = {bits}; return both.real; }
INLINE f64 as_f64(u64 bits) { union { u64 bits; f64 real; } both = {bits}; return both.real; }
INLINE u64 bits_f32(f32 real) { union { f32 real; u32 bits; } both = {real}; return both.bits; }
INLINE u64 bits_f64(f64 real) { union { f64 real; u64 bits; } both = {real}; return both.bits; }

static __attribute__((noinline, unused)) int find(Launch *launch, long access, u64 address) {
    for (long at = 0; at < launch->range_count; at++)
        if (launch->ranges[at].first <= address && address < launch->ranges[at].end) {
            launch->seen[access] = launch->ranges[at];
            return 1;
        }
    return 0;
}

#define CHECK(access, address, size)                                                              \
    if (((address) & ((size) - 1)) ||                                                             \
        (((address) < launch->seen[access].first || (address) >= launch->seen[access].end) &&     \
         !find(launch, access, address)))                                                         \
        return BAD_ADDRESS;
#define PAUSE(label, why) { thread->resume = &&label; return why; }
