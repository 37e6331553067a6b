/* A block: the listpack of a run of chunks, packed with zstd. The backlens are left out, since
 * they follow from the rest. It stands in a rope where they stood.
 * Reading one opens a copy, which stays in a small cache and does not count towards `maxmemory`. */
#ifndef CORE_LIST_BLOCK_H
#define CORE_LIST_BLOCK_H

#include "core/base/chain.h"
#include "core/containers/filter.h"
#include "core/containers/packed.h"

enum { BLOCK_MOST_BYTES = 1 << 20, BLOCK_CACHE_BYTES = 8 << 20 };

/* The `state` of an entry in a rope. */
enum chunk_state {
    CHUNK_WARM,
    CHUNK_COOLING,  /* Nothing has touched it since the packer last came by. */
    CHUNK_STUBBORN, /* It does not shrink. */
    CHUNK_PACKED,   /* It is a block. */
};

/* What the blocks of a keyspace share. All zeroes to begin with. */
struct blocks {
    struct ZSTD_CCtx_s *compressor;
    struct ZSTD_DCtx_s *decompressor;
    struct chain cache; /* The copy used last comes last. */
    size_t cache_bytes;
    size_t count, packed_bytes, unpacked_bytes;
    uint64_t opened; /* How often one has been unpacked. */
};

/* No block may be left. */
void blocks_free(struct blocks *blocks);
/* Drop the copies that nobody has read since the last call, and the compressor's memory. */
void blocks_rest(struct blocks *blocks);

static inline bool block_is(const struct entry *chunk)
{
    return chunk->state == CHUNK_PACKED;
}

/* Some of a long list's bytes, which its blocks can refer to. Otherwise each would have to spell
 * out once what all jobs have in common. It lasts until its maker and its blocks have let go. */
struct block_sample *block_sample_new(const uint8_t *lp);
/* Takes NULL. */
void block_sample_drop(struct block_sample *sample);

/* NULL if it would take more than `most` bytes. The listpack has at most BLOCK_MOST_BYTES, and the
 * sample may be NULL. */
struct entry *block_new(struct blocks *blocks, const uint8_t *lp, struct block_sample *sample,
                        size_t most);
struct entry *block_copy(const struct entry *block);
void block_free(struct entry *block);

/* Its listpack. That is good until the block is freed or a few others have been read. */
const uint8_t *block_read(const struct entry *block);
/* As packed_bytes(), of that listpack. */
size_t block_element_bytes(const struct entry *block);
/* It lies in the block, and counts as data. */
struct filter block_filter(const struct entry *block);
/* Of its frame and its filter. */
size_t block_packed_bytes(const struct entry *block);

#endif
