/* Cold storage: it compresses what a keyspace's values have not used for a while, and near the
 * memory limit spills it to a store. This is all that server/ sees of it. Lists take part through
 * policy.h, which also gives the order in which memory is freed, and other types through holder.h.
 *
 * It spills only within the calls below. Only a command that builds a large value makes them, so
 * what any other has opened stays in memory until it returns. */
#ifndef CORE_COLD_COLD_H
#define CORE_COLD_COLD_H

#include "core/cold/store.h"

#include <stdbool.h>

struct cold_settings {
    bool compresses, spills; /* `spills` needs a store and a `memory_limit`. */
    size_t memory_limit;     /* For mem_counted(). 0 for none. */
    size_t machine_memory;   /* Without a limit, reads unpack for good only below half of this. */
    size_t open_at_ends;     /* A list's chunks that stay open while memory allows. */
};

struct cold_stats {
    /* Of lists. The first line includes what is spilled. */
    size_t blocks, compressed_bytes, plain_bytes, cache_bytes;
    size_t spilled_blocks;
    uint64_t spilled_bytes;
    uint64_t opened; /* How often a block has been decompressed. */

    /* Of the other types. A value is counted as either compressed or spilled. */
    size_t compressed_values, compressed_value_bytes, spilled_values, dictionaries;
    uint64_t spilled_value_bytes;
    uint64_t value_plain_bytes; /* What both would take open. */
    uint64_t values_opened;

    uint64_t reads, failed_reads;
    uint64_t
        background; /* The bytes that have been compressed or tried, except by writes to lists. */
    /* For people: why the last failed read has failed, and why nothing can be spilled now. */
    const char *read_failure, *spill_obstacle;
};

/* For tests, in which every command is to meet cold values. */
enum cold_eagerness { COLD_AS_USUAL, COLD_COMPRESS_ALL, COLD_SPILL_ALL };

struct cold *cold_new(void);
/* Its values must have been freed. */
void cold_free(struct cold *cold);

/* Whatever this leaves over the limit, or leaves uncompressed, cold_work() sees to. */
void cold_configure(struct cold *cold, const struct cold_settings *settings);
void cold_set_store(struct cold *cold, struct cold_store *store);
/* While loading, values are compressed as they come. */
void cold_set_loading(struct cold *cold, bool loading);
/* From now on, cold_keep_up() makes all values but lists cold at once, even if they do not shrink.
 * COLD_SPILL_ALL spills only while the settings allow it. */
void cold_set_eagerness(struct cold *cold, enum cold_eagerness eagerness);

/* Before a write that needs memory: do a little to get below the limit. False if it stays above,
 * and nothing is left to compress or spill. True may leave it above, once this turn's share of such
 * work is done. */
bool cold_make_room(struct cold *cold);
/* After any write: compress the values that it has pushed out of their lines. */
void cold_keep_up(struct cold *cold);
/* After a write, given mem_counted() from before it: if memory is short, free what it has added. */
void cold_pay_for(struct cold *cold, size_t before);

/* Call once per turn of the event loop, before cold_work(). */
void cold_begin_turn(struct cold *cold);
/* A step of background work, of at most one block, value or batch. False if none is due. */
bool cold_work(struct cold *cold);
/* Call periodically; `ms` is the time since the last call. A busy server gets little work beyond
 * what its writes bring. */
void cold_tick(struct cold *cold, int64_t ms, bool is_busy);

/* Whether cold_work() is needed to keep up with writes, or to get below the limit. */
bool cold_is_behind(const struct cold *cold);
/* Whether values have lately arrived so fast that writes had to compress them. */
bool cold_is_in_rush(const struct cold *cold);
/* Whether everything that will go cold has done so. */
bool cold_is_settled(const struct cold *cold);
const struct cold_stats *cold_stats(const struct cold *cold);

#endif
