#include "core/cold/block.h"

#include "core/base/mem.h"

#include <assert.h>
#include <zstd.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

/* LEVEL is zstd's compression level. MOST_COLUMNS is the longest element for try_columns(). */
enum { LEVEL = 1, SAMPLE_BYTES = 2048, MOST_COLUMNS = 128 };

struct block_sample {
    size_t references, size;
    uint8_t bytes[SAMPLE_BYTES];
};

/* The header at the start of a block's payload, where it is not aligned. The filter follows,
 * aligned, and then either the zstd frame or, in a spilled block, a struct location.
 *
 * The header shares the block's allocation because a separate small one would land in a gap among
 * the chunks, and keep their page from being returned to the system. */
struct __attribute__((packed)) block {
    uint32_t size; /* The size of the payload, which comes first in any entry's payload. */
    uint32_t plain_size, frame_size;
    /* The size of the elements without backlens. 0 if the "frame" is an uncompressed listpack. */
    uint32_t stripped_size;
    uint32_t longest, references;
    uint16_t count;
    __extension__ uint8_t filter_code : 4, is_spilled : 1, is_prefetched : 1, by_columns : 1;
    struct blocks *blocks;
    struct block_sample *sample;
    struct copy *copy; /* The cached copy, or NULL. */
};

/* Where a spilled block's frame is in the store. */
struct location {
    struct cold_place place;
    uint64_t checksum;
    /* The size and count of the listpack in the store. After block_narrow() the block is only a
     * part of that listpack, and starts after `skipped` elements. */
    uint32_t whole_size;
    uint16_t whole_count, skipped;
};

/* A decompressed block in the cache. */
struct copy {
    struct chain_link link;
    struct block *block;
    bool was_read;
    uint8_t lp[];
};

static struct block *block_in(const struct entry *entry)
{
    return (struct block *)entry_payload(entry);
}

static char *filter_words_of(const struct block *block)
{
    char *after = (char *)(block + 1);
    return after + -(uintptr_t)after % FILTER_SIZES;
}

static size_t filter_bytes(const struct block *block)
{
    return filter_sizes[block->filter_code] * sizeof(uint64_t);
}

static char *frame_of(const struct block *block)
{
    return filter_words_of(block) + filter_bytes(block);
}

static struct location *location_of(const struct block *block)
{
    return (void *)frame_of(block);
}

bool block_is_spilled(const struct entry *chunk)
{
    return block_is(chunk) && block_in(chunk)->is_spilled;
}

bool block_is_compressed(const struct entry *block)
{
    return block_in(block)->stripped_size > 0;
}

size_t block_count(const struct entry *block)
{
    return block_in(block)->count;
}

size_t block_longest(const struct entry *block)
{
    return block_in(block)->longest;
}

struct filter block_filter(const struct entry *block)
{
    return (struct filter){filter_words_of(block_in(block)) + block_in(block)->filter_code};
}

size_t block_element_bytes(const struct entry *block)
{
    return block_in(block)->plain_size - LP_EMPTY_SIZE;
}

size_t block_compressed_bytes(const struct entry *block)
{
    return block_in(block)->frame_size + filter_bytes(block_in(block));
}

size_t block_spilled_bytes(const struct entry *block)
{
    return block_is_spilled(block) ? block_in(block)->frame_size : 0;
}

static void drop_copy(struct block *block)
{
    if (!block->copy)
        return;
    chain_remove(&block->blocks->cache, &block->copy->link);
    block->blocks->stats.cache_bytes -= mem_size(block->copy);
    mem_free(block->copy);
    block->copy = NULL;
}

static struct copy *copy_at(const struct chain_link *link)
{
    return CHAIN_ITEM(link, struct copy, link);
}

void blocks_free_unused(struct blocks *blocks)
{
    ZSTD_freeCCtx(blocks->compressor);
    blocks->compressor = NULL;
    while (blocks->cache.first && !copy_at(blocks->cache.first)->was_read)
        drop_copy(copy_at(blocks->cache.first)->block);
    CHAIN_EACH (copy, &blocks->cache, struct copy, link)
        copy->was_read = false;
}

void blocks_free(struct blocks *blocks)
{
    ZSTD_freeCCtx(blocks->compressor);
    ZSTD_freeDCtx(blocks->decompressor);
}

/* Copies a listpack's entries without their backlens, stopping after `most` bytes. Returns the
 * number of bytes written. */
static size_t strip_backlens(uint8_t *to, size_t most, const uint8_t *lp)
{
    size_t size = 0;
    for (const uint8_t *at = lp + LP_HEADER_SIZE; *at != LP_END && size < most;) {
        size_t body = lp_body_size(at), part = MIN(body, most - size);
        memcpy(to + size, at, part);
        size += part;
        at += body + lp_backlen_size(body);
    }
    return size;
}

/* Rebuilds a listpack of `size` bytes from entries without backlens. Works in place: `from` points
 * to the stripped entries, which are at the end of the buffer `lp`. */
static void restore_backlens(uint8_t *lp, size_t size, size_t count, const uint8_t *from)
{
    uint8_t *to = lp + LP_HEADER_SIZE;
    lp_set_header(lp, size, count);
    for (; count > 0; count--) {
        size_t body = lp_body_size(from), width = lp_backlen_size(body);
        memmove(to, from, body);
        lp_write_backlen(to + body, body, width);
        from += body;
        to += body + width;
    }
    *to = LP_END;
}

static void transpose(uint8_t *restrict to, const uint8_t *restrict from, size_t rows,
                      size_t columns)
{
    for (size_t row = 0; row < rows; row++)
        for (size_t column = 0; column < columns; column++)
            to[column * rows + row] = *from++;
}

struct block_sample *block_sample_new(const uint8_t *lp)
{
    struct block_sample *sample = mem_alloc(sizeof *sample);
    sample->references = 1;
    /* Start with a zero, or an element could make the sample look like a dictionary in zstd's
     * format. */
    sample->bytes[0] = 0;
    sample->size = 1 + strip_backlens(sample->bytes + 1, SAMPLE_BYTES - 1, lp);
    return sample;
}

void block_sample_release(struct block_sample *sample)
{
    if (sample && --sample->references == 0)
        mem_free(sample);
}

/* Allocates a block with one reference. `tail` is its frame or its struct location. The caller must
 * fill in the filter. */
static struct entry *make_block(struct block head, const void *tail, size_t tail_size)
{
    head.size = (uint32_t)(sizeof head + FILTER_SIZES + filter_bytes(&head) + tail_size);
    head.copy = NULL;
    head.references = 0;
    if (head.sample)
        head.sample->references++;
    struct entry *entry = entry_new(slice_of(""), ENTRY_LIST, head.size);
    entry->state = CHUNK_BLOCK;
    *block_in(entry) = head;
    memcpy(frame_of(block_in(entry)), tail, tail_size);
    head.blocks->stats.blocks++;
    head.blocks->stats.compressed_bytes += block_compressed_bytes(entry);
    return block_share(entry);
}

static struct block head_for(struct blocks *blocks, const uint8_t *lp)
{
    return (struct block){.plain_size = (uint32_t)lp_size(lp),
                          .frame_size = (uint32_t)lp_size(lp),
                          .longest = (uint32_t)packed_longest(lp),
                          .count = (uint16_t)lp_count(lp),
                          .filter_code = filter_code_for_block(lp, blocks->store) & 15,
                          .blocks = blocks};
}

static struct entry *with_filter_of(const uint8_t *lp, struct entry *block)
{
    if (block)
        filter_fill(filter_words_of(block_in(block)), block_in(block)->filter_code, lp);
    return block;
}

/* Compresses `text` into `frame`, using the `before` bytes in front of `text` as a zstd prefix.
 * Returns the frame's size, or SIZE_MAX if it does not fit in `room` bytes. */
static size_t compress(struct blocks *blocks, void *frame, size_t room, const uint8_t *text,
                       size_t length, size_t before)
{
    ZSTD_CCtx_reset(blocks->compressor, ZSTD_reset_session_only);
    ZSTD_CCtx_setParameter(blocks->compressor, ZSTD_c_compressionLevel, LEVEL);
    ZSTD_CCtx_refPrefix(blocks->compressor, text - before, before);
    size_t size = ZSTD_compress2(blocks->compressor, frame, room, text, length);
    return ZSTD_isError(size) ? SIZE_MAX : size;
}

/* Tries compressing the elements column by column: all first bytes, then all second bytes, and so
 * on. Random IDs of equal length share only pieces too short for zstd to find, such as a UUID's
 * dashes, and this order turns those into runs. Replaces the frame if the result is over a tenth
 * smaller. */
static void try_columns(struct block *head, const uint8_t *stripped, uint8_t *frame)
{
    size_t length = head->stripped_size, width = length / head->count;
    if (length % head->count != 0 || width > MOST_COLUMNS || head->frame_size < length * 2 / 5)
        return;
    size_t room = ZSTD_compressBound(length);
    uint8_t *columns = mem_alloc(length + room);
    transpose(columns, stripped, head->count, width);
    size_t size = compress(head->blocks, columns + length, room, columns, length, 0);
    if (size < head->frame_size - head->frame_size / 10) {
        memcpy(frame, columns + length, size);
        head->frame_size = (uint32_t)size;
        head->sample = NULL;
        head->by_columns = true;
    }
    mem_free(columns);
}

struct entry *block_new(struct blocks *blocks, const uint8_t *lp, struct block_sample *sample,
                        size_t most)
{
    /* Create the decompressor here too, so that reading a block cannot fail for lack of one. */
    if ((!blocks->compressor && !(blocks->compressor = ZSTD_createCCtx())) ||
        (!blocks->decompressor && !(blocks->decompressor = ZSTD_createDCtx())))
        return NULL;
    /* zstd is fastest when the sample lies just before the text. */
    size_t before = sample ? sample->size : 0, room = ZSTD_compressBound(lp_size(lp));
    struct scratch scratch;
    uint8_t *input = mem_scratch(&scratch, before + lp_size(lp) + room),
            *frame = input + before + lp_size(lp);
    size_t stripped = strip_backlens(input + before, SIZE_MAX, lp);
    if (sample)
        memcpy(input, sample->bytes, before);
    size_t size = compress(blocks, frame, room, input + before, stripped, before);
    struct block head = head_for(blocks, lp);
    head.stripped_size = (uint32_t)stripped;
    head.frame_size = (uint32_t)size;
    head.sample = sample;
    if (size != SIZE_MAX)
        try_columns(&head, input + before, frame);
    bool has_shrunk =
        size != SIZE_MAX && sizeof head + head.frame_size + filter_bytes(&head) <= most;
    struct entry *block = has_shrunk ? make_block(head, frame, head.frame_size) : NULL;
    mem_free(scratch.heap);
    return with_filter_of(lp, block);
}

/* Writes `frame` to the store and returns a spilled block, whose filter the caller must fill in.
 * Returns NULL if the store refuses. */
static struct entry *make_spilled(struct block head, const void *frame)
{
    struct blocks *blocks = head.blocks;
    struct location where = {.whole_size = head.plain_size, .whole_count = head.count};
    if ((blocks->stats.spill_obstacle =
             blocks->store->put(blocks->store, frame, head.frame_size, &where.place)))
        return NULL;
    where.checksum = XXH3_64bits(frame, head.frame_size);
    head.is_spilled = true;
    blocks->stats.spilled_blocks++;
    blocks->stats.spilled_bytes += head.frame_size;
    return make_block(head, &where, sizeof where);
}

struct entry *block_spill(const struct entry *entry)
{
    const struct block *block = block_in(entry);
    struct entry *spilled = make_spilled(*block, frame_of(block));
    if (spilled)
        memcpy(filter_words_of(block_in(spilled)), filter_words_of(block), filter_bytes(block));
    return spilled;
}

struct entry *block_spill_listpack(struct blocks *blocks, const uint8_t *lp)
{
    return with_filter_of(lp, make_spilled(head_for(blocks, lp), lp));
}

void blocks_count_size(struct blocks *blocks, size_t plain_size, int sign)
{
    struct cold_stats *stats = &blocks->stats;
    if (plain_size <= COLD_LARGE)
        return;
    stats->large_count += (size_t)sign;
    stats->largest = stats->large_count > 0 ? MAX(stats->largest, plain_size) : 0;
}

static void count_plain(const struct block *block, int sign)
{
    block->blocks->stats.plain_bytes += (size_t)sign * block->plain_size;
    blocks_count_size(block->blocks, block->plain_size, sign);
}

struct entry *block_share(struct entry *entry)
{
    struct block *block = block_in(entry);
    block->references++;
    count_plain(block, 1);
    return entry;
}

void block_free(struct entry *entry)
{
    struct block *block = block_in(entry);
    struct blocks *blocks = block->blocks;
    count_plain(block, -1);
    if (--block->references > 0)
        return;
    if (block->is_spilled) {
        blocks->store->drop(blocks->store, location_of(block)->place, block->frame_size);
        blocks->stats.spilled_blocks--;
        blocks->stats.spilled_bytes -= block->frame_size;
    }
    drop_copy(block);
    block_sample_release(block->sample);
    blocks->stats.blocks--;
    blocks->stats.compressed_bytes -= block_compressed_bytes(entry);
    mem_free(entry);
}

/* Reading */

static void decompress(const struct block *block, const void *frame, uint8_t *lp)
{
    const struct block_sample *sample = block->sample;
    uint8_t *stripped = lp + block->plain_size - block->stripped_size;
    uint8_t *text = block->by_columns ? mem_alloc(block->stripped_size) : stripped;
    size_t size = ZSTD_decompress_usingDict(block->blocks->decompressor, text, block->stripped_size,
                                            frame, block->frame_size, sample ? sample->bytes : NULL,
                                            sample ? sample->size : 0);
    assert(size == block->stripped_size);
    if (block->by_columns) {
        transpose(stripped, text, size / block->count, block->count);
        mem_free(text);
    }
    restore_backlens(lp, block->plain_size, block->count, stripped);
}

const struct read_fault *blocks_count_read(struct blocks *blocks, const char *cause)
{
    blocks->stats.reads++;
    if (!cause)
        return NULL;
    blocks->stats.failed_reads++;
    blocks->stats.last_fault = (struct read_fault){cause};
    return &blocks->stats.last_fault;
}

/* Reads a spilled block's frame from the store and verifies its checksum. */
static const struct read_fault *fetch(const struct block *block, void *frame)
{
    const struct location *where = location_of(block);
    struct blocks *blocks = block->blocks;
    const char *cause = blocks->store->get(blocks->store, where->place, frame, block->frame_size);
    if (!cause && XXH3_64bits(frame, block->frame_size) != where->checksum)
        cause = "its checksum is wrong";
    return blocks_count_read(blocks, cause);
}

/* Reads the whole listpack that the store holds for a block, ignoring any block_narrow(). */
static const struct read_fault *fetch_whole(const struct block *block, uint8_t *lp)
{
    if (block->stripped_size == 0)
        return fetch(block, lp);
    struct block whole = *block;
    whole.plain_size = location_of(block)->whole_size;
    whole.count = location_of(block)->whole_count;
    void *frame = mem_alloc(block->frame_size);
    const struct read_fault *fault = fetch(block, frame);
    if (!fault)
        decompress(&whole, frame, lp);
    mem_free(frame);
    return fault;
}

/* Reads the listpack of a block that block_narrow() has shrunk. */
static const struct read_fault *fetch_part(const struct block *block, uint8_t *lp)
{
    const struct location *where = location_of(block);
    uint8_t *whole = mem_alloc(where->whole_size);
    const struct read_fault *fault = fetch_whole(block, whole);
    if (!fault) {
        lp_set_header(lp, block->plain_size, block->count);
        memcpy(lp + LP_HEADER_SIZE, whole + lp_offset(whole, where->skipped, where->whole_count),
               block->plain_size - LP_EMPTY_SIZE);
        lp[block->plain_size - 1] = LP_END;
    }
    mem_free(whole);
    return fault;
}

const struct read_fault *block_decompress(const struct entry *entry, uint8_t *lp)
{
    const struct block *block = block_in(entry);
    if (block->copy) {
        memcpy(lp, block->copy->lp, block->plain_size);
        return NULL;
    }
    block->blocks->stats.blocks_decompressed++;
    if (!block->is_spilled) {
        decompress(block, frame_of(block), lp);
        return NULL;
    }
    bool is_whole = block->count == location_of(block)->whole_count;
    return is_whole ? fetch_whole(block, lp) : fetch_part(block, lp);
}

bool block_narrow(struct entry *entry, const uint8_t *part, bool keeps_start)
{
    struct block *block = block_in(entry);
    size_t count = lp_count(part), bytes = lp_size(part) - LP_EMPTY_SIZE;
    const uint8_t *lp = NULL;
    if (block->references > 1 || count > block->count || block_read(entry, &lp))
        return false;
    size_t skipped = keeps_start ? 0 : block->count - count;
    size_t start = lp_offset(lp, skipped, block->count);
    if (bytes > lp_size(lp) - 1 - start || memcmp(lp + start, part + LP_HEADER_SIZE, bytes) != 0)
        return false;
    drop_copy(block);
    count_plain(block, -1);
    block->plain_size = (uint32_t)lp_size(part);
    count_plain(block, 1);
    block->count = (uint16_t)count;
    block->longest = (uint32_t)packed_longest(part);
    location_of(block)->skipped += (uint16_t)skipped;
    return true;
}

const struct read_fault *block_read(const struct entry *entry, const uint8_t **lp)
{
    struct block *block = block_in(entry);
    struct blocks *blocks = block->blocks;
    struct copy *copy = block->copy;
    if (copy) {
        chain_remove(&blocks->cache, &copy->link);
    } else {
        while (blocks->cache.first &&
               blocks->stats.cache_bytes + block->plain_size > blocks->most_cache_bytes)
            drop_copy(copy_at(blocks->cache.first)->block);
        copy = mem_alloc_uncounted(sizeof *copy + block->plain_size);
        const struct read_fault *fault = block_decompress(entry, copy->lp);
        if (fault) {
            mem_free(copy);
            return fault;
        }
        copy->block = block;
        block->copy = copy;
        blocks->stats.cache_bytes += mem_size(copy);
    }
    copy->was_read = true;
    chain_append(&blocks->cache, &copy->link);
    *lp = copy->lp;
    return NULL;
}

const uint8_t *block_read_in_memory(const struct entry *block)
{
    const uint8_t *lp = NULL;
    assert(!block_is_spilled(block));
    return block_read(block, &lp) ? NULL : lp;
}

void block_prefetch(const struct entry *entry)
{
    struct block *block = block_in(entry);
    struct cold_store *store = block->blocks->store;
    if (block->is_spilled && !block->is_prefetched)
        store->prefetch(store, location_of(block)->place, block->frame_size);
    block->is_prefetched = block->is_spilled;
}
