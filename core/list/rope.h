/* A long list: a counted tree of chunks, each a nameless entry that holds a listpack.
 * Only the list module uses it.
 *
 * A push or pop goes straight to the chunk at that end and leaves the tree's weights behind, which
 * makes it O(1). Whatever needs the tree catches up on those two chunks first. No chunk is empty,
 * and only a chunk of one element is over the limits. */
#ifndef CORE_LIST_ROPE_H
#define CORE_LIST_ROPE_H

#include "core/list/list.h"

struct rope {
    struct tree chunks;
    struct tree_slot *ends[2]; /* By enum list_end. NULL while the rope is empty. */
    size_t length;
    size_t bytes;       /* Of all elements, as encoded. */
    bool searched_deep; /* Some search has gone far enough to build filters. */
};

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

/* Say that the caller has removed elements, `bytes` in all, from the chunk at `cursor`, which
 * starts at element `start`. The cursor is stale afterwards. */
void rope_chunk_shrank(struct rope *rope, const struct tree_cursor *cursor, size_t start,
                       size_t bytes, const struct list_limits *limits);

/* The operations of value.h, on a struct rope. */
void *rope_copy(void *box);
bool rope_release(void *box, size_t *budget);
size_t rope_memory(void *box, size_t samples);

#endif
