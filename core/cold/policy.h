/* The rules that lists and values share: one clock, one level of pressure, and one budget for hot
 * data. Only core/ sees this header. */
#ifndef CORE_COLD_POLICY_H
#define CORE_COLD_POLICY_H

#include "core/base/chain.h"
#include "core/base/mem.h"
#include "core/base/slice.h"
#include "core/cold/settings.h"
#include "core/cold/spill_file.h"

struct entry;

/* The cold storage of one keyspace. */
struct cold {
    struct cold_settings settings;
    struct cold_stats stats;
    enum cold_eagerness eagerness;
    bool loading, is_replaying;
    enum cold_access access;
    size_t target; /* The memory use to stay below. See cold_apply_settings(). */

    /* Tests change these three. */
    size_t block_bytes; /* The target size of a block before compression. */
    /* Data is left uncompressed unless it shrinks to this percentage of its size. */
    size_t most_percent;
    size_t deep_bytes; /* See cold_deep_bytes(). */

    /* The clock. A *round* is about a second. */
    uint32_t round;
    int64_t round_ms; /* The time that has passed in this round. */
    bool is_busy;     /* See cold_tick(). */
    /* Nonzero if values have recently arrived so fast that the writes had to compress them. */
    unsigned burst_rounds_left;
    size_t decompressed_bytes; /* Bytes that edits of lists have decompressed in this round. */
    /* The bytes that lists have grown by in this event loop iteration, and the bytes of
     * background compression that are overdue. */
    size_t grown_bytes, overdue_bytes;
    bool has_urgent_values; /* False if queues_keep_up() is known to have nothing to do. */
    size_t turn_budget; /* Bytes of work that cold_make_room() may still do in this iteration. */
    /* What a recent write has added, and cold_offset_growth() has not freed. */
    size_t unpaid_bytes;

    size_t refused_size; /* See cold_may_fit(). */
    size_t hot_list_bytes, hot_value_bytes;
    uint32_t *recent_reads; /* See cold_is_read_often(). */

    /* The handles (see handle.h) of all holders. A sweep moves them from the second chain to the
     * first. */
    struct chain holders, unswept_holders;
    struct members *members;
    struct value_queues *queues;
    struct candidates *candidates;
    struct sweep *sweep;
    struct evictions *evictions; /* NULL unless the settings evict. */
    struct cold_cache *cache;
    struct cold_spill_file *spill_file; /* NULL until cold_set_spill_file() is called. */
    /* Checks a stream's node from a file, which core/cold/ cannot do itself. NULL until one is
     * loaded. */
    bool (*is_valid_node)(const struct entry *node);
    /* These three are created on demand. */
    struct codec *codec;
    struct ZSTD_CCtx_s *block_compressor;
    struct ZSTD_DCtx_s *block_decompressor;
};

/* Sets `settings` and `target`. */
void cold_apply_settings(struct cold *cold, const struct cold_settings *settings);

enum cold_pressure {
    COLD_EASY, /* Only unused data is compressed. */
    COLD_NEAR, /* Above the target: lists are compressed as they grow, and cold data is spilled. */
    COLD_OVER, /* Above the limit: the data that is in use follows. */
};

/* Returns the pressure that there would be with `bytes` more in memory. */
static inline enum cold_pressure cold_pressure_with(const struct cold *cold, size_t bytes)
{
    size_t counted = mem_counted() + bytes, limit = cold->settings.memory_limit;
    return counted <= cold->target        ? COLD_EASY
           : limit > 0 && counted > limit ? COLD_OVER
                                          : COLD_NEAR;
}

static inline enum cold_pressure cold_pressure(const struct cold *cold)
{
    return cold_pressure_with(cold, 0);
}

/* Whether each write must compress what it has added, without waiting for a round. This is so under
 * pressure, while loading, and when background compression has fallen far behind. */
bool cold_is_hurried(const struct cold *cold);

/* Whether anything can be compressed or spilled. */
static inline bool cold_is_active(const struct cold *cold)
{
    return cold->settings.compresses || cold->settings.spills || cold->stats.spilled_blocks > 0;
}

/* Whether it is worth trying to spill this many bytes. Once the spill file has refused something
 * large, anything as large is passed over, so that smaller data gets its turn. That lasts until
 * space in the spill file is released or the round ends. */
static inline bool cold_may_fit(const struct cold *cold, size_t bytes)
{
    return bytes < cold->refused_size;
}

/* Returns the size above which a list is *deep*. In a deep list, elements that are pushed at the
 * end opposite to the pops are compressed at once. The size is lower during a burst of values,
 * because the list's chunks would be allocated among those, and would later leave holes too small
 * to return a page to the system. */
static inline size_t cold_deep_bytes(const struct cold *cold)
{
    return cold->burst_rounds_left > 0 ? MIN(2 * cold->block_bytes, cold->deep_bytes)
                                       : cold->deep_bytes;
}

/* *Hot* data is in use, and stays uncompressed even under pressure, since it would soon be
 * decompressed again. Returns how many bytes of lists and values together may be hot. */
size_t cold_hot_budget(const struct cold *cold);
/* Whether the hot data exceeds its budget, and `own_bytes` is the larger part of it. `own_bytes` is
 * `hot_list_bytes` or `hot_value_bytes`. */
bool cold_has_too_much_hot(const struct cold *cold, size_t own_bytes);

/* Counts a read of a block or a cold value, and returns whether it has had so many in this round
 * that it is better kept uncompressed. */
bool cold_is_read_often(struct cold *cold, const struct entry *item);
/* Keeps `largest` in the statistics. `sign` is 1 for a new block or value, and -1 for one that is
 * being freed. */
void cold_count_size(struct cold *cold, size_t plain_size, int sign);
/* Counts a failed read, and returns its fault. */
const struct read_fault *cold_fail_read(struct cold *cold, const char *cause);
/* Returns the fault for data from a file that has the right checksum, but is not valid. */
const struct read_fault *cold_fail_as_invalid(struct cold *cold);
/* Starts the next round. */
void cold_advance_round(struct cold *cold);

#endif
