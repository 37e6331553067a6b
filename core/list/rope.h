/* A rope is the representation of a long list: a counted B-tree of chunks. A chunk is a nameless
 * entry that holds a listpack, and its weight in the tree is its number of elements. Code outside
 * core/list/ works through list.h instead.
 *
 * A push or pop goes straight to the chunk at that end without updating the tree's weights, which
 * makes it O(1). Any operation that needs the tree first corrects the weights of the two end
 * chunks. No chunk is empty. A chunk exceeds the limits only if it has a single element, or is a
 * decompressed block.
 *
 * Blocks (see core/cold/block.h) take the place of cold chunks. A block is at an end only if memory
 * is short or the block cannot be read. A write decompresses the block that it touches into a
 * chunk. If that block may be spilled, the caller must fetch it first. */
#ifndef CORE_LIST_ROPE_H
#define CORE_LIST_ROPE_H

#include "core/cold/members.h"
#include "core/list/flow.h"
#include "core/list/list.h"

/* Flags that writes set in `events` of struct rope, for compressor_handle_events(). */
enum rope_event {
    /* ROPE_GREW_AT_*: a chunk was added at that end. */
    ROPE_GREW_AT_HEAD = 1,
    ROPE_GREW_AT_TAIL = 2,
    /* The list is being built in one go, so new chunks are compressed at once. */
    ROPE_APPENDED = 4,
    ROPE_DECOMPRESSED = 8, /* A block was decompressed for an edit. */
    /* Any change except a push, and except a pop that leaves its chunk non-empty. */
    ROPE_EDITED = 16,
    ROPE_REWARMED = 32, /* A chunk in the state CHUNK_COOLING was changed. */
};

/* The progress of one of the compressor's passes over a rope. */
struct rope_pass {
    /* The index of the next element to visit (0 starts a new pass), and the rope's length when the
     * pass started. */
    size_t at, length;
    /* Another pass is needed after this one. */
    bool again;
};

struct rope {
    struct tree chunks;
    struct tree_slot *ends[2]; /* Indexed by enum list_end. NULL while the rope is empty. */
    size_t length;
    size_t bytes; /* The encoded size of all elements, before any compression. */
    struct flow flow;
    bool searched_deep;  /* Some search has gone far enough to build filters. */
    bool has_compressed; /* The rope holds a block, or has held one. */
    bool needs_fetches;  /* The rope holds a block that can fail to be read, or has held one. */
    /* A deletion at an end has emptied a chunk or cut a block. From then on, only such deletions
     * set `near_end`. */
    bool has_drained;
    /* Pending flags of enum rope_event. */
    uint8_t events;
    /* The end that is expected to be popped: the one last drained (see `has_drained`), or else the
     * one opposite `growing_end`. */
    uint8_t near_end;
    uint8_t growing_end; /* The end at which a push last started a chunk. */
    /* Blocks that edits have decompressed since sweep_now_and_then() last ran a pass. */
    uint8_t blocks_decompressed;
    struct {
        size_t element_bytes, memory, spilled_bytes;
    } blocks; /* Totals for the blocks in this rope. */
    const struct list_limits *limits;
    /* Shared by the rope's blocks. NULL unless the rope has been compressed while large. */
    struct block_sample *sample;
    /* The block that was read last. It may have been freed, so only compare the pointer. */
    const struct entry *last_read;
    /* The once-a-round pass, and the pass for all more urgent compression. */
    struct rope_pass round, urgent;
    struct cold_member member;
};

/* The next three functions accept a chunk or a block. */

static inline size_t rope_chunk_bytes(const struct entry *chunk)
{
    return block_is(chunk) ? block_element_bytes(chunk) : packed_bytes(chunk);
}

static inline size_t rope_chunk_count(const struct entry *chunk)
{
    return block_is(chunk) ? block_count(chunk) : packed_count(chunk);
}

/* Returns the listpack of a chunk, or of a block that is in memory. A block's listpack is valid
 * until the next block is read. */
static inline const uint8_t *rope_chunk_listpack(const struct entry *chunk)
{
    return block_is(chunk) ? block_read_in_memory(chunk) : entry_payload(chunk);
}

/* Whether an entry is a chunk that exceeds the limits and can be split, as a decompressed block
 * usually does. */
static inline bool rope_is_oversized(const struct rope *rope, const struct entry *chunk)
{
    return !block_is(chunk) && packed_count(chunk) > 1 &&
           (packed_bytes(chunk) > rope->limits->chunk_bytes ||
            packed_count(chunk) > rope->limits->count);
}

/* Adds to the fault of an unreadable block which of the rope's elements it holds. Takes linear
 * time. Returns NULL if `fault` is NULL. */
const struct read_fault *rope_fault(struct rope *rope, const struct entry *block,
                                    const struct read_fault *fault);

/* Frees a chunk, or releases a reference to a block. */
void rope_free_chunk(struct entry *chunk);

/* Moves the cursor to the chunk of element `index`, and returns the element's index within it. */
size_t rope_seek(struct rope *rope, size_t index, struct tree_cursor *cursor);

void rope_push(struct rope *rope, enum list_end end, const struct lp_encoded *value,
               const struct list_limits *limits);
/* Appends the elements of a listpack whose entries are in their shortest encoding. */
void rope_append(struct rope *rope, const uint8_t *lp, const struct list_limits *limits);
void rope_insert(struct rope *rope, size_t index, const struct lp_encoded *value,
                 const struct list_limits *limits);
void rope_set(struct rope *rope, size_t index, const struct lp_encoded *value,
              const struct list_limits *limits);
void rope_delete(struct rope *rope, size_t index, size_t count, const struct list_limits *limits);
/* The fast path of list_pop(). Returns false and does nothing if the end is a block, or a chunk
 * with only one element. */
bool rope_pop_within_chunk(struct rope *rope, enum list_end end, list_visitor *visit,
                           void *context);

/* Replaces the block at the cursor by one chunk, which may exceed the limits. After a fault the
 * rope is unchanged. */
MUST_CHECK const struct read_fault *rope_decompress(struct rope *rope,
                                                    const struct tree_cursor *cursor);
/* Like rope_decompress(), but also records the decompression for the compression policy. Does
 * nothing if the cursor is at a chunk. */
MUST_CHECK const struct read_fault *rope_decompress_for_edit(struct rope *rope,
                                                             const struct tree_cursor *cursor);
/* Splits the chunk that starts at element `start` into chunks that are within the limits. */
void rope_divide(struct rope *rope, size_t start);
/* Call after removing elements, `bytes` in total, directly from the chunk at `cursor`, which starts
 * at element `start`. Updates the counts, and removes or merges the chunk if needed. Invalidates
 * the cursor. */
void rope_chunk_shrank(struct rope *rope, const struct tree_cursor *cursor, size_t start,
                       size_t bytes, const struct list_limits *limits);

/* Decompresses the blocks that removals have brought to one end, stopping at one that is unreadable
 * or is to stay spilled. Also prefetches the spilled blocks that come next. */
void rope_decompress_end(struct rope *rope, enum list_end end);
/* Frees the chunks and blocks that hold exactly the `length` elements from `start` on, and puts
 * `chunk` in their place. The rope takes over `chunk`, which may be a chunk, a block or NULL. */
void rope_replace(struct rope *rope, size_t start, size_t length, struct entry *chunk);

/* The `bit` values that the compressor and the spiller use with tree_find_match(). */

enum { ROPE_SEARCH_UNSETTLED = 1, ROPE_SEARCH_SPILLABLE = 2 };

/* These implement value_copy(), value_release() and value_memory() for a long list. `box` is a
 * struct rope. */
void *rope_copy(void *box);
bool rope_release(void *box, size_t *budget);
size_t rope_memory(void *box, size_t samples);

#endif
