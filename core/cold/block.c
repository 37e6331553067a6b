#include "core/cold/block.h"

#include "core/cold/cache.h"
#include "core/cold/codec.h"

#include <assert.h>
#include <stdlib.h>
#include <zstd.h>

/* LEVEL is zstd's compression level. MOST_COLUMNS is the longest element for try_columns(). */
enum { LEVEL = 1, SAMPLE_BYTES = 2048, MOST_COLUMNS = 128 };

enum { OVERREAD_BYTES = 4 };

struct block_sample {
    size_t references, size;
    uint8_t bytes[];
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
    __extension__ uint8_t filter_code : 4, is_spilled : 1, is_prefetched : 1, by_columns : 1,
        is_foreign : 1;
    struct cold *cold;
    struct block_sample *sample;
};

/* Where a spilled block's frame is in the spill file. */
struct __attribute__((packed)) location {
    struct stub stub;
    /* The size and count of the listpack in the spill file. After block_cut() the block is only a
     * part of that listpack, and starts after `skipped` elements. */
    uint32_t whole_size;
    uint16_t whole_count, skipped;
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

bool block_can_fail(const struct entry *chunk)
{
    return block_is(chunk) && (block_in(chunk)->is_spilled || block_in(chunk)->is_foreign);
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

size_t block_frame_bytes(const struct entry *block)
{
    return block_in(block)->frame_size;
}

size_t block_compressed_bytes(const struct entry *block)
{
    return block_in(block)->frame_size + filter_bytes(block_in(block));
}

size_t block_spilled_bytes(const struct entry *block)
{
    return block_is_spilled(block) ? block_in(block)->frame_size : 0;
}

bool block_is_shared(const struct entry *block)
{
    return block_in(block)->references > 1;
}

void blocks_end_round(struct cold *cold)
{
    ZSTD_freeCCtx(cold->block_compressor);
    cold->block_compressor = NULL;
}

void blocks_free(struct cold *cold)
{
    blocks_end_round(cold);
    ZSTD_freeDCtx(cold->block_decompressor);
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
 * to the stripped entries, which are at the end of the buffer `lp`. Returns false if their number
 * or their sizes are wrong. May read OVERREAD_BYTES after the buffer. */
static bool restore_backlens(uint8_t *lp, size_t size, size_t count, const uint8_t *from)
{
    uint8_t *to = lp + LP_HEADER_SIZE, *end = lp + size;
    lp_set_header(lp, size, count);
    for (; count > 0 && from < end; count--) {
        size_t body = lp_body_size(from), width = lp_backlen_size(body);
        if (body > (size_t)(end - from) || width >= (size_t)(from - to))
            return false;
        memmove(to, from, body);
        lp_write_backlen(to + body, body, width);
        from += body;
        to += body + width;
    }
    *to = LP_END;
    return count == 0 && to + 1 == end;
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
    struct block_sample *sample = mem_alloc(sizeof *sample + SAMPLE_BYTES);
    sample->references = 1;
    /* Start with a zero, or an element could make the sample look like a dictionary in zstd's
     * format. */
    sample->bytes[0] = 0;
    sample->size = 1 + strip_backlens(sample->bytes + 1, SAMPLE_BYTES - 1, lp);
    return sample;
}

struct slice block_sample_bytes(const struct block_sample *sample)
{
    return (struct slice){(const char *)sample->bytes, sample->size};
}

struct block_sample *block_sample_from(struct slice bytes)
{
    if (bytes.length == 0 || bytes.length > SAMPLE_BYTES || bytes.data[0] != 0)
        return NULL;
    struct block_sample *sample = mem_alloc(sizeof *sample + bytes.length);
    sample->references = 1;
    sample->size = bytes.length;
    memcpy(sample->bytes, bytes.data, bytes.length);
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
    head.references = 0;
    if (head.sample)
        head.sample->references++;
    struct entry *entry = entry_new(slice_of(""), ENTRY_LIST, head.size);
    entry->state = CHUNK_BLOCK;
    *block_in(entry) = head;
    memcpy(frame_of(block_in(entry)), tail, tail_size);
    head.cold->stats.blocks++;
    head.cold->stats.compressed_bytes += block_compressed_bytes(entry);
    return block_share(entry);
}

static struct block head_for(struct cold *cold, const uint8_t *lp)
{
    return (struct block){.plain_size = (uint32_t)lp_size(lp),
                          .frame_size = (uint32_t)lp_size(lp),
                          .longest = (uint32_t)packed_longest(lp),
                          .count = (uint16_t)lp_count(lp),
                          .filter_code = filter_code_for_block(lp, cold->spill_file) & 15,
                          .cold = cold};
}

static struct entry *with_filter_of(const uint8_t *lp, struct entry *block)
{
    if (block)
        filter_fill(filter_words_of(block_in(block)), block_in(block)->filter_code, lp);
    return block;
}

/* Compresses `text` into `frame`, using the `before` bytes in front of `text` as a zstd prefix.
 * Returns the frame's size, or SIZE_MAX if it does not fit in `room` bytes. */
static size_t compress(struct cold *cold, void *frame, size_t room, const uint8_t *text,
                       size_t length, size_t before)
{
    ZSTD_CCtx_reset(cold->block_compressor, ZSTD_reset_session_only);
    ZSTD_CCtx_setParameter(cold->block_compressor, ZSTD_c_compressionLevel, LEVEL);
    ZSTD_CCtx_refPrefix(cold->block_compressor, text - before, before);
    size_t size = ZSTD_compress2(cold->block_compressor, frame, room, text, length);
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
    size_t size = compress(head->cold, columns + length, room, columns, length, 0);
    if (size < head->frame_size - head->frame_size / 10) {
        memcpy(frame, columns + length, size);
        head->frame_size = (uint32_t)size;
        head->sample = NULL;
        head->by_columns = true;
    }
    mem_free(columns);
}

struct entry *block_new(struct cold *cold, const uint8_t *lp, struct block_sample *sample,
                        size_t most)
{
    if (!cold->block_compressor && !(cold->block_compressor = ZSTD_createCCtx()))
        return NULL;
    /* zstd is fastest when the sample lies just before the text. */
    size_t before = sample ? sample->size : 0, room = ZSTD_compressBound(lp_size(lp));
    struct scratch scratch;
    uint8_t *input = mem_scratch(&scratch, before + lp_size(lp) + room),
            *frame = input + before + lp_size(lp);
    size_t stripped = strip_backlens(input + before, SIZE_MAX, lp);
    if (sample)
        memcpy(input, sample->bytes, before);
    size_t size = compress(cold, frame, room, input + before, stripped, before);
    struct block head = head_for(cold, lp);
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

static struct entry *make_stub_block(struct block head, struct location where)
{
    head.is_spilled = true;
    head.cold->stats.spilled_blocks++;
    head.cold->stats.spilled_bytes += head.frame_size;
    return make_block(head, &where, sizeof where);
}

/* Writes `frame` to the spill file and returns a spilled block, whose filter the caller must fill
 * in. Returns NULL if the spill file refuses. */
static struct entry *make_spilled(struct block head, const void *frame)
{
    struct cold *cold = head.cold;
    struct location where = {.whole_size = head.plain_size, .whole_count = head.count};
    if (!stub_write(cold, (struct slice){frame, head.frame_size}, &where.stub))
        return NULL;
    return make_stub_block(head, where);
}

struct entry *block_spill(const struct entry *entry)
{
    const struct block *block = block_in(entry);
    struct entry *spilled = make_spilled(*block, frame_of(block));
    if (spilled)
        memcpy(filter_words_of(block_in(spilled)), filter_words_of(block), filter_bytes(block));
    return spilled;
}

struct entry *block_spill_listpack(struct cold *cold, const uint8_t *lp)
{
    return with_filter_of(lp, make_spilled(head_for(cold, lp), lp));
}

static void count_plain(const struct block *block, int sign)
{
    block->cold->stats.plain_bytes += (size_t)sign * block->plain_size;
    cold_count_size(block->cold, block->plain_size, sign);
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
    struct cold *cold = block->cold;
    count_plain(block, -1);
    if (--block->references > 0)
        return;
    if (block->is_spilled) {
        stub_drop(cold, &location_of(block)->stub);
        cold->stats.spilled_blocks--;
        cold->stats.spilled_bytes -= block->frame_size;
    }
    cold_cache_forget(cold, entry);
    block_sample_release(block->sample);
    cold->stats.blocks--;
    cold->stats.compressed_bytes -= block_compressed_bytes(entry);
    mem_free(entry);
}

/* Reading */

/* Decompresses the frame of a block into a listpack of `size` bytes and `count` elements. */
static const struct read_fault *decompress(const struct block *block, const void *frame,
                                           uint8_t *lp, size_t size, size_t count)
{
    struct cold *cold = block->cold;
    const struct block_sample *sample = block->sample;
    if (!cold->block_decompressor && !(cold->block_decompressor = ZSTD_createDCtx()))
        abort(); /* Memory has run out, which ends the process, as in mem.h. */
    uint8_t *stripped = lp + size - block->stripped_size;
    uint8_t *text = block->by_columns ? mem_alloc(block->stripped_size) : stripped;
    bool is_whole =
        codec_is_one_frame(frame, block->frame_size) &&
        block->stripped_size ==
            ZSTD_decompress_usingDict(cold->block_decompressor, text, block->stripped_size, frame,
                                      block->frame_size, sample ? sample->bytes : NULL,
                                      sample ? sample->size : 0);
    if (block->by_columns) {
        transpose(stripped, text, block->stripped_size / count, count);
        mem_free(text);
    }
    memset(lp + size, 0, OVERREAD_BYTES);
    return is_whole && restore_backlens(lp, size, count, stripped) ? NULL
                                                                   : cold_fail_as_invalid(cold);
}

/* Gets the whole listpack that a block was made from, ignoring any block_cut(). */
static const struct read_fault *read_whole(const struct block *block, const struct location *where,
                                           uint8_t *lp)
{
    if (!block->is_spilled)
        return decompress(block, frame_of(block), lp, where->whole_size, where->whole_count);
    if (block->stripped_size == 0)
        return stub_read(block->cold, &where->stub, lp);
    void *frame = mem_alloc(block->frame_size);
    const struct read_fault *fault = stub_read(block->cold, &where->stub, frame);
    if (!fault)
        fault = decompress(block, frame, lp, where->whole_size, where->whole_count);
    mem_free(frame);
    return fault;
}

/* Cuts a chunk with a block's whole listpack down to the block's own elements. Returns false if the
 * block is foreign, and its elements are not what it says. */
static bool cut_to_size(const struct block *block, const struct location *where,
                        struct entry **chunk)
{
    if (block->is_foreign && (!lp_is_canonical(entry_payload(*chunk), where->whole_size) ||
                              packed_count(*chunk) != where->whole_count))
        return false;
    if (block->count < where->whole_count) {
        size_t end = (size_t)where->skipped + block->count;
        packed_delete(chunk, end, where->whole_count - end);
        packed_delete(chunk, 0, where->skipped);
    }
    const uint8_t *lp = entry_payload(*chunk);
    return !block->is_foreign ||
           (lp_size(lp) == block->plain_size && packed_longest(lp) == block->longest);
}

static const struct read_fault *expand(struct cold *cold, const struct entry *entry,
                                       struct entry **chunk)
{
    const struct block *block = block_in(entry);
    struct location where = block->is_spilled
                                ? *location_of(block)
                                : (struct location){.whole_size = block->plain_size, block->count};
    cold->stats.blocks_decompressed++;
    *chunk = entry_new(slice_of(""), ENTRY_LIST, where.whole_size + OVERREAD_BYTES);
    const struct read_fault *fault = read_whole(block, &where, entry_payload(*chunk));
    if (!fault && !cut_to_size(block, &where, chunk))
        fault = cold_fail_as_invalid(cold);
    if (fault)
        mem_free(*chunk);
    return fault;
}

const struct read_fault *block_back_up(const struct entry *entry)
{
    const struct block *block = block_in(entry);
    return block->is_spilled ? stub_back_up(block->cold, &location_of(block)->stub) : NULL;
}

/* The pop of a block's only element is replayed without reading it. */
static const struct read_fault *back_up_for_write(const struct entry *entry)
{
    const struct block *block = block_in(entry);
    enum cold_access access = block->cold->access;
    return access == COLD_WRITES || (access == COLD_POPS && block->count > 1) ? block_back_up(entry)
                                                                              : NULL;
}

const struct read_fault *block_decompress(const struct entry *block, struct entry **chunk)
{
    const struct read_fault *fault = back_up_for_write(block);
    return fault ? fault : cold_cache_copy(block_in(block)->cold, block, expand, chunk);
}

const struct read_fault *block_read(const struct entry *block, const uint8_t **lp)
{
    struct entry **chunk;
    const struct read_fault *fault = back_up_for_write(block);
    if (!fault &&
        !(fault = cold_cache_read(block_in(block)->cold, block, expand, CACHE_WHILE_USED, &chunk)))
        *lp = entry_payload(*chunk);
    return fault;
}

const struct read_fault *block_fetch(const struct entry *block)
{
    const struct read_fault *fault = back_up_for_write(block);
    return fault ? fault
                 : cold_cache_read(block_in(block)->cold, block, expand, CACHE_FETCHED,
                                   &(struct entry **){NULL});
}

bool block_is_in_memory(const struct entry *chunk)
{
    return !block_can_fail(chunk) || cold_cache_is_fetched(block_in(chunk)->cold, chunk);
}

const uint8_t *block_read_in_memory(const struct entry *block)
{
    const uint8_t *lp = NULL;
    assert(block_is_in_memory(block));
    return block_read(block, &lp) ? NULL : lp;
}

size_t block_cut(struct entry *entry, bool at_start, size_t count)
{
    struct block *block = block_in(entry);
    struct entry **chunk;
    assert(block->is_spilled && block_is_in_memory(entry) && !block_is_shared(entry));
    if (cold_cache_read(block->cold, entry, expand, CACHE_FETCHED, &chunk))
        return 0;
    size_t bytes = packed_delete(chunk, at_start ? 0 : block->count - count, count);
    count_plain(block, -1);
    block->plain_size -= (uint32_t)bytes;
    count_plain(block, 1);
    block->count -= (uint16_t)count;
    block->longest = (uint32_t)packed_longest(entry_payload(*chunk));
    if (at_start)
        location_of(block)->skipped += (uint16_t)count;
    return bytes;
}

void block_prefetch(const struct entry *entry)
{
    struct block *block = block_in(entry);
    if (block->is_spilled && !block->is_prefetched)
        stub_prefetch(block->cold, &location_of(block)->stub);
    block->is_prefetched = block->is_spilled;
}

/* Blocks in files */

struct block_image block_image(const struct entry *entry)
{
    const struct block *block = block_in(entry);
    struct block_image image = {block->count,
                                block->plain_size,
                                block->longest,
                                block->stripped_size,
                                block->by_columns,
                                block->sample,
                                {filter_words_of(block), filter_bytes(block)}};
    if (!block->is_spilled) {
        image.frame = (struct slice){frame_of(block), block->frame_size};
        return image;
    }
    const struct location *where = location_of(block);
    image.stub = where->stub;
    image.whole_count = where->whole_count;
    image.whole_size = where->whole_size;
    image.skipped = where->skipped;
    return image;
}

/* Whether the sizes in an image allow decompressing it safely. `count` and `size` are those of the
 * whole listpack. */
static bool has_valid_sizes(const struct block_image *image, size_t count, size_t size)
{
    size_t frame_size = image->frame.data ? image->frame.length : image->stub.size;
    if (image->count == 0 || image->count > count || image->skipped > count - image->count ||
        count >= UINT16_MAX || image->plain_size < LP_EMPTY_SIZE + 2 * image->count ||
        image->plain_size > size || image->longest > image->plain_size)
        return false;
    /* Spilling or reading back such a block would give an image that does not pass. */
    if (frame_size == 0 || (image->count == count && image->plain_size != size))
        return false;
    if (image->stripped_size == 0)
        return !image->frame.data && frame_size == size;
    return size <= BLOCK_MOST_INPUT_BYTES && image->stripped_size <= size - LP_EMPTY_SIZE &&
           frame_size <= ZSTD_compressBound(size) &&
           (!image->by_columns || image->stripped_size % count == 0);
}

struct entry *block_from_image(struct cold *cold, const struct block_image *image)
{
    bool is_spilled = !image->frame.data;
    size_t code = 0;
    while (code < FILTER_SIZES && filter_sizes[code] * sizeof(uint64_t) != image->filter.length)
        code++;
    if (code == FILTER_SIZES ||
        !has_valid_sizes(image, is_spilled ? image->whole_count : image->count,
                         is_spilled ? image->whole_size : image->plain_size) ||
        (is_spilled && !stub_claim(cold, &image->stub)))
        return NULL;
    struct block head = {.plain_size = (uint32_t)image->plain_size,
                         .frame_size =
                             is_spilled ? image->stub.size : (uint32_t)image->frame.length,
                         .stripped_size = (uint32_t)image->stripped_size,
                         .longest = (uint32_t)image->longest,
                         .count = (uint16_t)image->count,
                         .filter_code = code & 15,
                         .by_columns = image->by_columns,
                         .is_foreign = true,
                         .cold = cold,
                         .sample = image->sample};
    struct location where = {image->stub, (uint32_t)image->whole_size, (uint16_t)image->whole_count,
                             (uint16_t)image->skipped};
    struct entry *block = is_spilled ? make_stub_block(head, where)
                                     : make_block(head, image->frame.data, head.frame_size);
    memcpy(filter_words_of(block_in(block)), image->filter.data, image->filter.length);
    return block;
}
