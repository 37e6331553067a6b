#include "core/list/block.h"

#include "core/base/mem.h"

#include <assert.h>
#include <zstd.h>

enum { LEVEL = 1 };

/* At the start of a block's payload, and so not aligned. The frame follows. */
struct __attribute__((packed)) block {
    uint32_t size; /* Of the payload, as in any entry. */
    uint32_t unpacked_size;
    struct blocks *blocks;
    struct copy *copy; /* NULL while there is none. */
};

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

size_t block_element_bytes(const struct entry *block)
{
    return block_in(block)->unpacked_size - LP_EMPTY_SIZE;
}

size_t block_packed_bytes(const struct entry *block)
{
    return block_in(block)->size - sizeof(struct block);
}

static void drop_copy(struct block *block)
{
    if (!block->copy)
        return;
    chain_remove(&block->blocks->cache, &block->copy->link);
    block->blocks->cache_bytes -= mem_size(block->copy);
    mem_free_aside(block->copy);
    block->copy = NULL;
}

static struct copy *copy_at(const struct chain_link *link)
{
    return CHAIN_ITEM(link, struct copy, link);
}

void blocks_age_cache(struct blocks *blocks)
{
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

static struct entry *make(struct blocks *blocks, const void *frame, size_t frame_size,
                          size_t unpacked_size)
{
    struct entry *entry = entry_new(slice_of(""), ENTRY_LIST, sizeof(struct block) + frame_size);
    entry->state = CHUNK_PACKED;
    *block_in(entry) = (struct block){(uint32_t)(sizeof(struct block) + frame_size),
                                      (uint32_t)unpacked_size, blocks};
    memcpy(block_in(entry) + 1, frame, frame_size);
    blocks->count++;
    blocks->packed_bytes += frame_size;
    blocks->unpacked_bytes += unpacked_size;
    return entry;
}

struct entry *block_new(struct blocks *blocks, const uint8_t *lp, size_t most)
{
    /* The second now too, so that whatever has been packed can be read. */
    if ((!blocks->compressor && !(blocks->compressor = ZSTD_createCCtx())) ||
        (!blocks->decompressor && !(blocks->decompressor = ZSTD_createDCtx())))
        return NULL;
    size_t room = ZSTD_compressBound(lp_size(lp));
    void *frame = mem_alloc(room);
    size_t size = ZSTD_compressCCtx(blocks->compressor, frame, room, lp, lp_size(lp), LEVEL);
    struct entry *block = ZSTD_isError(size) || size + sizeof(struct block) > most
                              ? NULL
                              : make(blocks, frame, size, lp_size(lp));
    mem_free(frame);
    return block;
}

struct entry *block_copy(const struct entry *entry)
{
    const struct block *block = block_in(entry);
    return make(block->blocks, block + 1, block_packed_bytes(entry), block->unpacked_size);
}

void block_free(struct entry *entry)
{
    struct block *block = block_in(entry);
    drop_copy(block);
    block->blocks->count--;
    block->blocks->packed_bytes -= block_packed_bytes(entry);
    block->blocks->unpacked_bytes -= block->unpacked_size;
    mem_free(entry);
}

const uint8_t *block_read(const struct entry *entry)
{
    struct block *block = block_in(entry);
    struct blocks *blocks = block->blocks;
    struct copy *copy = block->copy;
    if (copy) {
        chain_remove(&blocks->cache, &copy->link);
    } else {
        while (blocks->cache_bytes + block->unpacked_size > BLOCK_CACHE_BYTES)
            drop_copy(copy_at(blocks->cache.first)->block);
        copy = block->copy = mem_set_aside(mem_alloc(sizeof *copy + block->unpacked_size));
        copy->block = block;
        size_t size = ZSTD_decompressDCtx(blocks->decompressor, copy->lp, block->unpacked_size,
                                          block + 1, block_packed_bytes(entry));
        assert(size == block->unpacked_size);
        blocks->cache_bytes += mem_size(copy);
        blocks->opened++;
    }
    copy->was_read = true;
    chain_append(&blocks->cache, &copy->link);
    return copy->lp;
}
