// A model of cache coherence, fed by the compiler's ThreadSanitizer hooks in place of that runtime.
// Each of up to 64 threads stands for a core with an unlimited private cache. Threads run one at a time.
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define INDEX_BITS 23
#define MOST_LINES (1u << (INDEX_BITS - 1))
#define SITE_BITS 16
#define SPREAD 0x9e3779b97f4a7c15ull

// coherence.rs declares the same two structures. Code is named by its offset in the program, or 0.
typedef struct {
    uint64_t address, holders, past_holders;
    uint32_t handovers, transfers, is_dirty, last_writer;
} Line;

// The transfers that one access paid for, of lines that another had written last.
typedef struct {
    uint32_t access, writer, transfers;
} Site;

// The tables are static, so that they leave the heap to the cache. Lines lie in the order of their
// first use, and `line_numbers` is a hash table of their places, counted from 1.
static Line lines[MOST_LINES];
static uint32_t line_count, line_numbers[1u << INDEX_BITS];
static Site sites[1u << SITE_BITS];
static uint32_t site_count;

// This thread's bit while it is inside a request, or 0.
static __thread uint64_t me;

extern char __executable_start;

static void give_up(const char *what) {
    fprintf(stderr, "the model has no room for more %s\n", what);
    abort();
}

static Line *line_at(uint64_t address) {
    uint32_t index = (address * SPREAD) >> (64 - INDEX_BITS);
    for (; line_numbers[index]; index = (index + 1) % (1u << INDEX_BITS))
        if (lines[line_numbers[index] - 1].address == address) return &lines[line_numbers[index] - 1];
    if (line_count == MOST_LINES) give_up("lines");
    lines[line_count] = (Line){.address = address};
    line_numbers[index] = ++line_count;
    return &lines[line_count - 1];
}

static void charge(uint32_t access, uint32_t writer) {
    uint32_t index = (((uint64_t)access << 32 | writer) * SPREAD) >> (64 - SITE_BITS);
    while (sites[index].transfers && (sites[index].access != access || sites[index].writer != writer))
        index = (index + 1) % (1u << SITE_BITS);
    if (!sites[index].transfers && ++site_count == 1u << SITE_BITS) give_up("code sites");
    sites[index] = (Site){access, writer, sites[index].transfers + 1};
}

static void track(const volatile void *pointer, int is_write, void *caller) {
    Line *line = line_at((uintptr_t)pointer >> 6);
    // The byte before a return address belongs to the call.
    uint32_t access = (char *)caller - &__executable_start - 1;
    // A write takes the line from every other holder, and the next read takes it from the writer. A line
    // makes these handovers one at a time. Other cores that lost it fetch it again side by side.
    int moves = is_write ? (line->holders & ~me) != 0 : line->is_dirty && !(line->holders & me);
    if (moves || (line->past_holders & ~line->holders & me)) {
        line->transfers++;
        charge(access, line->last_writer);
    }
    line->handovers += moves;
    line->past_holders |= me;
    if (is_write) line->holders = me, line->is_dirty = 1, line->last_writer = access;
    else line->holders |= me, line->is_dirty &= !moves;
}

static inline void touch(const volatile void *pointer, int is_write, void *caller) {
    if (me) track(pointer, is_write, caller);
}

static inline void touch_range(const void *start, size_t size, int is_write, void *caller) {
    if (!me || !size) return;
    for (uintptr_t at = (uintptr_t)start & ~63ul; at < (uintptr_t)start + size; at += 64)
        track((void *)at, is_write, caller);
}

void model_enter(unsigned core) { me = 1ull << core; }
void model_leave(void) { me = 0; }

void model_forget_lines(void) {
    if (line_count) memset(line_numbers, 0, sizeof line_numbers);
    line_count = 0;
}

void model_start_counting(void) {
    for (uint32_t i = 0; i < line_count; i++) lines[i].handovers = lines[i].transfers = 0;
    memset(sites, 0, sizeof sites);
    site_count = 0;
}

const Line *model_lines(size_t *count) { return *count = line_count, lines; }
const Site *model_sites(size_t *count) { return *count = 1u << SITE_BITS, sites; }

#define CALLER __builtin_return_address(0)
#define PLAIN(size) \
    void __tsan_read##size(void *p) { touch(p, 0, CALLER); } \
    void __tsan_write##size(void *p) { touch(p, 1, CALLER); } \
    void __tsan_unaligned_read##size(void *p) { touch_range(p, size, 0, CALLER); } \
    void __tsan_unaligned_write##size(void *p) { touch_range(p, size, 1, CALLER); }
PLAIN(1) PLAIN(2) PLAIN(4) PLAIN(8) PLAIN(16)

#define UPDATE(bits, name, builtin) \
    uint##bits##_t __tsan_atomic##bits##_##name(volatile uint##bits##_t *p, uint##bits##_t v, int order) { \
        return touch(p, 1, CALLER), builtin(p, v, __ATOMIC_SEQ_CST); \
    }
#define ATOMIC(bits) \
    uint##bits##_t __tsan_atomic##bits##_load(volatile uint##bits##_t *p, int order) { \
        return touch(p, 0, CALLER), __atomic_load_n(p, __ATOMIC_SEQ_CST); \
    } \
    void __tsan_atomic##bits##_store(volatile uint##bits##_t *p, uint##bits##_t v, int order) { \
        touch(p, 1, CALLER), __atomic_store_n(p, v, __ATOMIC_SEQ_CST); \
    } \
    uint##bits##_t __tsan_atomic##bits##_compare_exchange_val(volatile uint##bits##_t *p, uint##bits##_t old, \
                                                              uint##bits##_t v, int order, int failure) { \
        return touch(p, 1, CALLER), __sync_val_compare_and_swap(p, old, v); \
    } \
    UPDATE(bits, exchange, __atomic_exchange_n) UPDATE(bits, fetch_add, __atomic_fetch_add) \
    UPDATE(bits, fetch_sub, __atomic_fetch_sub) UPDATE(bits, fetch_and, __atomic_fetch_and) \
    UPDATE(bits, fetch_or, __atomic_fetch_or) UPDATE(bits, fetch_xor, __atomic_fetch_xor) \
    UPDATE(bits, fetch_nand, __atomic_fetch_nand)
ATOMIC(8) ATOMIC(16) ATOMIC(32) ATOMIC(64)

void *__tsan_memmove(void *to, const void *from, size_t size) {
    return touch_range(from, size, 0, CALLER), touch_range(to, size, 1, CALLER), memmove(to, from, size);
}
void *__tsan_memcpy(void *to, const void *from, size_t size) { return __tsan_memmove(to, from, size); }
void *__tsan_memset(void *to, int byte, size_t size) { return touch_range(to, size, 1, CALLER), memset(to, byte, size); }
void __tsan_atomic_thread_fence(int order) { __atomic_thread_fence(__ATOMIC_SEQ_CST); }
void __tsan_atomic_signal_fence(int order) {}
void __tsan_init(void) {}
void __tsan_func_entry(void *caller) {}
void __tsan_func_exit(void) {}
