/* A block is a run of neighbouring chunks of a long list, joined into one listpack and compressed
 * with zstd. The backlens are left out, since they can be recomputed. A block takes the place of
 * its chunks in the rope. It is reference-counted, so copies of a list can share it, and only
 * block_cut() changes its contents.
 *
 * A *spilled* block keeps only its counts and its Bloom filter in memory. Its data is in the spill
 * file, either compressed or as a plain listpack.
 *
 * A block that has come from a file as it is, is *foreign*, and is checked each time that it is
 * decompressed. Reading a spilled or foreign block can fail. */
#ifndef CORE_COLD_BLOCK_H
#define CORE_COLD_BLOCK_H

#include "core/cold/stub.h"
#include "core/containers/filter.h"
#include "core/containers/packed.h"

/* The size of the largest listpack that block_new() accepts. */
enum { BLOCK_MOST_INPUT_BYTES = 1 << 20 };

/* The `state` of an entry in a rope. */
enum chunk_state {
    /* Recently used. */
    CHUNK_WARM,
    CHUNK_COOLING, /* Not used since the compressor's last pass marked it. */
    /* Cold, but left uncompressed: it does not shrink, is too large, or compression is off. */
    CHUNK_INCOMPRESSIBLE,
    CHUNK_BLOCK, /* A block, in memory or spilled. */
};

/* Frees the state for compressing, which is large and quick to make again. */
void blocks_end_round(struct cold *cold);
/* Frees all state that blocks share. */
void blocks_free(struct cold *cold);

/* Whether an entry of a rope is a block rather than a chunk. */
static inline bool block_is(const struct entry *chunk)
{
    return chunk->state == CHUNK_BLOCK;
}

/* Whether an entry of a rope is a spilled block. The entry may also be a chunk. */
bool block_is_spilled(const struct entry *chunk);

/* Whether an entry of a rope is a block that is spilled or foreign. */
bool block_can_fail(const struct entry *chunk);

/* Makes a sample from the start of a listpack. The blocks of one list use the sample as a zstd
 * prefix, so that each need not store the bytes that all jobs have in common. The sample is
 * reference-counted: the caller gets one reference, and each block that uses it holds another. */
struct block_sample *block_sample_new(const uint8_t *lp);
/* Releases a reference to a sample. Does nothing for NULL. */
void block_sample_release(struct block_sample *sample);

/* Compresses a listpack of at most BLOCK_MOST_INPUT_BYTES into a new block. `sample` may be NULL.
 * Returns NULL if the block would take more than `most` bytes, or if zstd fails. */
struct entry *block_new(struct cold *cold, const uint8_t *lp, struct block_sample *sample,
                        size_t most);
/* These two return a new, spilled block with the elements of an in-memory block or of a listpack.
 * The caller still owns the original. They return NULL if the spill file refuses the data. */
struct entry *block_spill(const struct entry *block);
struct entry *block_spill_listpack(struct cold *cold, const uint8_t *lp);
/* Removes `count` elements, but not all, from the start or the end of a fetched block, and returns
 * their bytes. Writes nothing to the spill file. The block must not be shared. */
size_t block_cut(struct entry *block, bool at_start, size_t count);
bool block_is_shared(const struct entry *block);
/* Adds a reference to a block, and returns the block. Release each reference with block_free(). */
struct entry *block_share(struct entry *block);
void block_free(struct entry *block);

/* Sets *lp to the block's listpack, which is in the cache (see cache.h). The pointer is valid until
 * the next block is read. */
MUST_CHECK const struct read_fault *block_read(const struct entry *block, const uint8_t **lp);
/* Sets *chunk to a new chunk with the block's elements. */
MUST_CHECK const struct read_fault *block_decompress(const struct entry *block,
                                                     struct entry **chunk);
/* Calls stub_back_up() for a spilled block. Reading one in a write command does so too. */
MUST_CHECK const struct read_fault *block_back_up(const struct entry *block);
/* Fetches a block, so that it cannot fail to be read until the command ends. */
MUST_CHECK const struct read_fault *block_fetch(const struct entry *block);
/* Whether an entry of a rope is sure to be readable, because it has been fetched or need not be. */
bool block_is_in_memory(const struct entry *chunk);
/* Like block_read(), for a block that is in memory. */
const uint8_t *block_read_in_memory(const struct entry *block);
/* If the block is spilled, tells the spill file that it will soon be read. Only the first call does
 * so. */
void block_prefetch(const struct entry *block);

/* These three return what packed_count(), packed_bytes() and packed_longest() would for the block's
 * listpack, without decompressing it. */
size_t block_count(const struct entry *block);
size_t block_element_bytes(const struct entry *block);
size_t block_longest(const struct entry *block);
/* Returns the block's Bloom filter. The filter is part of the block's allocation, so it counts
 * towards `maxmemory` and must not be freed. */
struct filter block_filter(const struct entry *block);
/* These two return the size of the block's zstd frame (or spilled listpack), without and with its
 * filter. */
size_t block_frame_bytes(const struct entry *block);
size_t block_compressed_bytes(const struct entry *block);
/* Returns the bytes that the block takes in the spill file, or 0 if it is not spilled. */
size_t block_spilled_bytes(const struct entry *block);
/* Returns false for a block that was spilled as a plain listpack. */
bool block_is_compressed(const struct entry *block);

/* A block, as a file holds it. docs/format.md describes the fields. */
struct block_image {
    size_t count, plain_size, longest, stripped_size;
    bool by_columns;
    struct block_sample *sample;
    struct slice filter;
    struct slice frame; /* Its `data` is NULL if the block is spilled. */
    /* For a spilled block. */
    struct stub stub;
    size_t whole_count, whole_size, skipped;
};

struct block_image block_image(const struct entry *block);
/* Returns a foreign block, or NULL if the image is invalid. */
struct entry *block_from_image(struct cold *cold, const struct block_image *image);
/* These two convert a sample to and from its bytes. The second returns NULL if they are invalid. */
struct slice block_sample_bytes(const struct block_sample *sample);
struct block_sample *block_sample_from(struct slice bytes);

#endif
