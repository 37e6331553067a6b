/* A long list: a counted tree of chunks, each a nameless entry that holds a listpack.
 * Only the list module uses it.
 *
 * A push or pop goes straight to the chunk at that end and leaves the tree's weights behind, which
 * makes it O(1). Whatever needs the tree catches up on those two chunks first. No chunk is empty,
 * and only a chunk of one element, or one that was a block, is over the limits.
 *
 * Blocks stand among the chunks, and at an end only where memory is short or they cannot be read. A
 * write opens the one that it touches in place. If that may be spilled, the caller has opened it
 * before. */
#ifndef CORE_LIST_ROPE_H
#define CORE_LIST_ROPE_H

#include "core/cold/policy.h"
#include "core/list/flow.h"
#include "core/list/list.h"
#include "core/list/origins.h"

/* What has happened that packer.h is to hear of. */
enum rope_event {
    ROPE_GREW_AT_HEAD = 1,
    ROPE_GREW_AT_TAIL = 2,
    ROPE_APPENDED = 4,
    ROPE_DECOMPRESSED = 8, /* A block, for an edit. */
    ROPE_EDITED = 16,      /* Other than by a push, or by a pop that leaves some of its chunk. */
    ROPE_REWARMED = 32,    /* A marked chunk has been used. */
};

/* A way of the packer's over a rope. */
struct rope_pass {
    size_t at, length; /* It begins anew from 0. */
    bool again;
};

struct rope {
    struct tree chunks;
    struct tree_slot *ends[2]; /* By enum list_end. NULL while the rope is empty. */
    size_t length;
    size_t bytes; /* Of all elements, as encoded. */
    struct flow flow;
    bool searched_deep;  /* Some search has gone far enough to build filters. */
    bool has_compressed; /* Some run, at some time. */
    bool has_spilled;    /* Some block, at some time. */
    bool has_drained;
    uint8_t events;
    uint8_t near_end; /* The one that has been popped from, or else opposite the one that grew. */
    uint8_t growing_end;         /* Where a push has last started a chunk. */
    uint8_t blocks_decompressed; /* Blocks, since a hurried packer last swept it. */
    struct {
        size_t element_bytes, memory, spilled_bytes;
    } blocks; /* Sums over those that it holds. */
    struct origins origins;
    const struct list_limits *limits;
    struct block_sample *sample;   /* NULL until it is long and has been packed. */
    const struct entry *last_read; /* A block, only to compare with. */
    struct rope_pass round, urgent;
    struct cold_member member;
};

/* Of a chunk or a block. */

static inline size_t rope_chunk_bytes(const struct entry *chunk)
{
    return block_is(chunk) ? block_element_bytes(chunk) : packed_bytes(chunk);
}

static inline size_t rope_chunk_count(const struct entry *chunk)
{
    return block_is(chunk) ? block_count(chunk) : packed_count(chunk);
}

/* It must not be spilled. */
static inline const uint8_t *rope_chunk_listpack(const struct entry *chunk)
{
    return block_is(chunk) ? block_read_in_memory(chunk) : entry_payload(chunk);
}

/* Whether it is a chunk that was a block, and could be several. */
static inline bool rope_is_oversized(const struct rope *rope, const struct entry *chunk)
{
    return !block_is(chunk) && packed_count(chunk) > 1 &&
           (packed_bytes(chunk) > rope->limits->chunk_bytes ||
            packed_count(chunk) > rope->limits->count);
}

/* The fault for one of its blocks, which cannot be read for that cause. */
struct list_fault rope_fault(struct rope *rope, const struct entry *block, const char *cause);

void rope_free_chunk(struct entry *chunk);

/* Go to the chunk of element `index`, and give the element's index within it. */
size_t rope_seek(struct rope *rope, size_t index, struct tree_cursor *cursor);

void rope_push(struct rope *rope, enum list_end end, const struct lp_encoded *value,
               const struct list_limits *limits);
/* Append the elements of a listpack whose entries are in their shortest form. */
void rope_append(struct rope *rope, const uint8_t *lp, const struct list_limits *limits);
void rope_insert(struct rope *rope, size_t index, const struct lp_encoded *value,
                 const struct list_limits *limits);
void rope_set(struct rope *rope, size_t index, const struct lp_encoded *value,
              const struct list_limits *limits);
void rope_delete(struct rope *rope, size_t index, size_t count, const struct list_limits *limits);
/* The quick way of list_pop(). False, with nothing done, unless an open chunk would keep some. */
bool rope_pop_within_chunk(struct rope *rope, enum list_end end, list_visitor *visit,
                           void *context);

/* Turn the cursor's block into one chunk. */
MUST_CHECK struct list_fault rope_decompress(struct rope *rope, const struct tree_cursor *cursor);
/* The same before an edit. It leaves a chunk as it is. */
MUST_CHECK struct list_fault rope_decompress_for_edit(struct rope *rope,
                                                      const struct tree_cursor *cursor);
/* Replace the chunk that starts at that element by chunks within the limits. */
void rope_divide(struct rope *rope, size_t start);
/* Say that the caller has removed elements, `bytes` in all, from the chunk at `cursor`, which
 * starts at element `start`. The cursor is stale afterwards. */
void rope_chunk_shrank(struct rope *rope, const struct tree_cursor *cursor, size_t start,
                       size_t bytes, const struct list_limits *limits);

/* Open the blocks that removals have brought to an end, as far as they can be read. */
void rope_decompress_end(struct rope *rope, enum list_end end);
/* Put a chunk or a block, or NULL, in place of the slots that hold `length`
 * elements from `start` on. */
void rope_replace(struct rope *rope, size_t start, size_t length, struct entry *chunk);

/* For the packer and the spiller */

enum { ROPE_SEARCH_UNSETTLED = 1, ROPE_SEARCH_SPILLABLE = 2 };

/* The operations of value.h, on a struct rope. */
void *rope_copy(void *box);
bool rope_release(void *box, size_t *budget);
size_t rope_memory(void *box, size_t samples);

#endif
