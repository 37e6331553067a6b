/* A block: the listpack of a run of chunks, packed with zstd. The backlens are left out, since
 * they follow from the rest. It stands in a rope where they stood, and can be
 * shared. It changes only by block_narrow().
 *
 * A *spilled* block keeps only its counts and its filter in memory. The rest lies in a store, and
 * may be the listpack as it is. Reading that can fail.
 *
 * Reading a block opens a copy, which stays in a small cache and does not count towards
 * `maxmemory`. */
#ifndef CORE_COLD_BLOCK_H
#define CORE_COLD_BLOCK_H

#include "core/base/chain.h"
#include "core/cold/cold.h"
#include "core/containers/filter.h"
#include "core/containers/packed.h"

enum { BLOCK_MOST_INPUT_BYTES = 1 << 20 };

/* The `state` of an entry in a rope. */
enum chunk_state {
    CHUNK_WARM,
    CHUNK_COOLING,        /* Nothing has touched it since the packer last came by. */
    CHUNK_INCOMPRESSIBLE, /* It is cold, but does not shrink. */
    CHUNK_BLOCK,          /* It is a block. */
};

/* What the blocks of a keyspace share. All zeroes to begin with. */
struct blocks {
    struct ZSTD_CCtx_s *compressor;
    struct ZSTD_DCtx_s *decompressor;
    struct chain cache;       /* The copy used last comes last. */
    size_t most_cache_bytes;  /* It keeps the last copy, however large. */
    struct cold_store *store; /* NULL until there is one. */
    struct cold_stats stats;
};

/* No block may be left. */
void blocks_free(struct blocks *blocks);
/* Drop the copies that nobody has read since the last call, and the compressor's memory. */
void blocks_rest(struct blocks *blocks);

/* Count a read from the store, which has failed unless `cause` is NULL. Gives that. */
const char *blocks_count_read(struct blocks *blocks, const char *cause);

static inline bool block_is(const struct entry *chunk)
{
    return chunk->state == CHUNK_BLOCK;
}

/* This one also takes a chunk. */
bool block_is_spilled(const struct entry *chunk);

/* Some of a long list's bytes, which its blocks can refer to. Otherwise each would have to spell
 * out once what all jobs have in common. It lasts until its maker and its blocks have let go. */
struct block_sample *block_sample_new(const uint8_t *lp);
/* Takes NULL. */
void block_sample_release(struct block_sample *sample);

/* NULL if it would take more than `most` bytes. The listpack has at most BLOCK_MOST_INPUT_BYTES,
 * and the sample may be NULL. */
struct entry *block_new(struct blocks *blocks, const uint8_t *lp, struct block_sample *sample,
                        size_t most);
/* A new, spilled block with the elements of a block or of a listpack. NULL if the store refuses it.
 */
struct entry *block_spill(const struct entry *block);
struct entry *block_spill_listpack(struct blocks *blocks, const uint8_t *lp);
/* Make a spilled block stand for only its first or its last elements, which are those of `part`.
 * That needs no write to the store. False if they are not, or if it is shared or unreadable. */
bool block_narrow(struct entry *block, const uint8_t *part, bool keeps_start);
/* One more holder, who is to free it too. */
struct entry *block_share(struct entry *block);
void block_free(struct entry *block);

/* These two give NULL, or why the block cannot be read. */

/* *lp gets its listpack, which is good until the next block is read. */
MUST_CHECK const char *block_read(const struct entry *block, const uint8_t **lp);
/* The same into memory that has room for it. It takes from the cache, but adds nothing. */
MUST_CHECK const char *block_decompress(const struct entry *block, uint8_t *lp);

/* block_read() of one that is not spilled, which cannot fail. */
const uint8_t *block_read_in_memory(const struct entry *block);
/* Count a visit in this round. Gives how many there have been since a whole round had none. */
size_t block_count_visit(struct entry *block, uint64_t round);
/* Tell the store that it will soon be read. */
void block_prefetch(const struct entry *block);

/* As packed_count(), packed_bytes() and packed_longest() of its listpack. */
size_t block_count(const struct entry *block);
size_t block_element_bytes(const struct entry *block);
size_t block_longest(const struct entry *block);
/* It lies in the block, and counts as data. */
struct filter block_filter(const struct entry *block);
/* Of its frame and its filter. */
size_t block_packed_bytes(const struct entry *block);
/* In the store. 0 unless it is spilled. */
size_t block_spilled_bytes(const struct entry *block);
bool block_is_compressed(const struct entry *block);

#endif
