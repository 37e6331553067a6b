/* HyperLogLog counters, stored in a string in exactly the format that Redis uses.
 *
 *     header: "HYLL" | form (0 dense, 1 sparse) | 3 zeroes | cached count (u64 LE)
 *     dense:  16,384 registers of 6 bits, from the low bits of each byte on
 *     sparse: runs of equal registers, each one of
 *                 00llllll             l + 1 zeroes
 *                 01llllll llllllll    l + 1 zeroes, with an l of 14 bits
 *                 1vvvvvll             l + 1 times the value v + 1
 *
 * The top bit of the cached count is set while the cached count is out of date. */
#ifndef CORE_TYPES_HLL_H
#define CORE_TYPES_HLL_H

#include "core/base/slice.h"

#include <stdint.h>

enum {
    HLL_REGISTERS = 1 << 14,
    HLL_HEADER_SIZE = 16,
    HLL_MOST_BYTES = HLL_HEADER_SIZE + 2 * HLL_REGISTERS, /* A two-byte run for each register. */
};

/* A mutable copy of a counter's string, with room for the largest possible counter. */
struct hll {
    size_t size;
    uint8_t bytes[HLL_MOST_BYTES];
};

/* The union of several counters, with one byte per register. A zeroed struct is empty. */
struct hll_union {
    uint8_t registers[HLL_REGISTERS];
    bool has_dense_part; /* At least one of the counters was dense. */
};

enum hll_verdict { HLL_VALID, HLL_NOT_A_COUNTER, HLL_DAMAGED };

/* Initializes an empty, sparse counter. */
void hll_init(struct hll *hll);
/* Validates untrusted bytes and copies them into `hll`. Unless the result is HLL_VALID, `hll` must
 * not be used. */
enum hll_verdict hll_read(struct hll *hll, struct slice bytes);

static inline struct slice hll_bytes(const struct hll *hll)
{
    return (struct slice){(const char *)hll->bytes, hll->size};
}

/* Adds an element, and returns whether any register changed. A sparse counter that would grow
 * beyond `most_sparse` bytes becomes dense. */
bool hll_add(struct hll *hll, struct slice element, size_t most_sparse);
/* Merges a union into the counter, as PFMERGE does. `most_sparse` is as for hll_add(). */
void hll_add_union(struct hll *hll, const struct hll_union *all, size_t most_sparse);

/* Stores the cached count in *count. Returns false if that count is out of date. */
bool hll_cached_count(const struct hll *hll, int64_t *count);
void hll_cache_count(struct hll *hll, int64_t count);

void hll_union_add(struct hll_union *all, const struct hll *hll);
/* Returns the estimated number of distinct elements. */
int64_t hll_union_count(const struct hll_union *all);

#endif
