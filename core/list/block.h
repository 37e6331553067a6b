/* A block: the listpack of a run of chunks, packed with zstd. It stands in a rope where they stood.
 * Reading one opens a copy, which stays in a small cache and does not count towards `maxmemory`. */
#ifndef CORE_LIST_BLOCK_H
#define CORE_LIST_BLOCK_H

#include "core/base/chain.h"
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
/* Drop the copies that nobody has read since the last call. */
void blocks_age_cache(struct blocks *blocks);

static inline bool block_is(const struct entry *chunk)
{
    return chunk->state == CHUNK_PACKED;
}

/* NULL if it would take more than `most` bytes. The listpack has at most BLOCK_MOST_BYTES. */
struct entry *block_new(struct blocks *blocks, const uint8_t *lp, size_t most);
struct entry *block_copy(const struct entry *block);
void block_free(struct entry *block);

/* Its listpack. That is good until the block is freed or a few others have been read. */
const uint8_t *block_read(const struct entry *block);
/* As packed_bytes(), of that listpack. */
size_t block_element_bytes(const struct entry *block);
size_t block_packed_bytes(const struct entry *block);

#endif
