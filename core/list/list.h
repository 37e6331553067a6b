/* The list type. A list is an entry that holds one listpack or, once it exceeds its limits, a rope
 * of listpacks (see rope.h).
 *
 * Indexes count from 0 at the head and must be in range. Values are copied, and must not point into
 * the list. A change may move the entry, and invalidates every list_reader.
 *
 * A read can fail if it needs a spilled block. Inserting, setting and deleting cannot fail, because
 * the caller must first bring the affected places into memory with list_fetch() or
 * list_fetch_for_cut(). No fetch is needed for a push, or for a block that is deleted entirely. */
#ifndef CORE_LIST_LIST_H
#define CORE_LIST_LIST_H

#include "core/cold/block.h"
#include "core/containers/packed.h"
#include "core/containers/tree.h"

enum list_end { LIST_HEAD, LIST_TAIL };

typedef void list_visitor(struct slice element, void *context);

/* Size limits for lists. A rope keeps a pointer to this struct, which must outlive it. */
struct list_limits {
    size_t packed_bytes; /* The maximum bytes of elements in a list that is one listpack. */
    size_t chunk_bytes;  /* The maximum bytes of elements in a chunk of a rope. */
    size_t count;        /* The maximum number of elements in one listpack or chunk. */
    struct cold *cold;   /* NULL for lists that are never compressed or spilled. */
};

/* Returns the limits for a value of list-max-listpack-size, which is a number of elements, or -1 to
 * -5 for 4 to 64 KiB. The `cold` field is left NULL. */
struct list_limits list_limits(int64_t setting);

size_t list_length(const struct entry *list);

/* If element `index` exists and is in a spilled block, keeps a copy of the block in memory until
 * the command ends. */
MUST_CHECK const struct read_fault *list_fetch(const struct entry *list, size_t index);
/* Like list_fetch(), for a deletion that starts or ends just before element `index`. Does nothing
 * if that element is the first of its block, since the block is then not cut. */
MUST_CHECK const struct read_fault *list_fetch_for_cut(const struct entry *list, size_t index);

/* Adds a value at one end. Returns the new length. */
size_t list_push(struct entry **list, enum list_end end, struct slice value,
                 const struct list_limits *limits);
/* Pushes at the tail of a list that is being built in one go, such as by loading. The list is
 * compressed as it grows. Call list_finish() after the last element. */
void list_append_element(struct entry **list, struct slice value, const struct list_limits *limits);
/* Like list_append_element(), for all elements of a listpack. The listpack's header must hold its
 * real count, and its entries must be in their shortest encoding. */
void list_append(struct entry **list, const uint8_t *lp, const struct list_limits *limits);
/* Like list_append(), for a block. Takes over the caller's reference to it. */
void list_append_block(struct entry **list, struct entry *block, const struct list_limits *limits);
/* These two get and set the end that is expected to be popped, which is spilled last. */
enum list_end list_near_end(const struct entry *list);
void list_set_near_end(struct entry *list, enum list_end end);
/* Call after the last append. Compresses what the appends have left uncompressed, except the
 * ends. */
void list_finish(struct entry *list);
/* Inserts a value so that it becomes element `index`. `index` may equal the length. */
void list_insert(struct entry **list, size_t index, struct slice value,
                 const struct list_limits *limits);
void list_set(struct entry **list, size_t index, struct slice value,
              const struct list_limits *limits);
void list_delete(struct entry **list, size_t index, size_t count, const struct list_limits *limits);
/* Passes the element at one end to `visit`, and deletes it. The list must not be empty. After a
 * fault, nothing has been visited or deleted. */
MUST_CHECK const struct read_fault *list_pop(struct entry **list, enum list_end end,
                                             list_visitor *visit, void *context,
                                             const struct list_limits *limits);
/* Releases memory after removals: turns a short rope back into one listpack, or trims the free room
 * of a list that is one listpack. */
void list_compact(struct entry **list, const struct list_limits *limits);

/* Sets *element to element `index` as text. The text points into `digits`, the list or the block
 * cache, so it is valid until the list changes or another block is read. */
MUST_CHECK const struct read_fault *list_get(const struct entry *list, size_t index,
                                             char digits[DECIMAL_SIZE], struct slice *element);
/* Like list_get(), for an element that list_fetch() has brought into memory. Cannot fail. */
struct slice list_get_fetched(const struct entry *list, size_t index, char digits[DECIMAL_SIZE]);

/* Visits `count` elements, starting at `index`. The visitor must not change the list. */
MUST_CHECK const struct read_fault *list_each(const struct entry *list, size_t index, size_t count,
                                              bool forward, list_visitor *visit, void *context);

/* Visits each of the list's listpacks in order, without adding blocks to the cache. */
MUST_CHECK const struct read_fault *
list_each_listpack(const struct entry *list, void (*visit)(const uint8_t *lp, void *context),
                   void *context);
/* Visits each chunk and block of a long list as it is, in order. */
void list_each_chunk(const struct entry *list,
                     void (*visit)(const struct entry *chunk, void *context), void *context);
/* Returns the number of listpacks in the list. A listpack whose packed_longest() is `split_from` or
 * more counts once for each of its elements. Reads no block. */
size_t list_count_listpacks(const struct entry *list, size_t split_from);

/* Returns the chunk or block at position `number`, or NULL if there is none. Sets *count to the
 * total number of chunks and blocks. Reads no block. */
const struct entry *list_chunk(const struct entry *list, size_t number, size_t *count);
/* Sets *lp to the listpack of one of the list's chunks or blocks. A chunk is marked as used. A
 * block stays compressed, and *lp is then valid until the next block is read. */
MUST_CHECK const struct read_fault *list_read_chunk(const struct entry *list,
                                                    const struct entry *chunk, const uint8_t **lp);

/* A position in a list, for reading it one listpack at a time. */
struct list_reader {
    const struct entry *list;
    const uint8_t *lp;
    size_t within;          /* The element's index in `lp`. */
    struct tree_slot *slot; /* NULL unless the list is a rope. */
    struct tree_cursor cursor;
};

/* Announces that a range of elements is about to be read. Blocks that are read often are turned
 * back into chunks, which invalidates every list_reader. */
void list_will_read(const struct entry *list, size_t first, size_t count);
/* Positions `reader` at element `index`. */
MUST_CHECK const struct read_fault *list_read(const struct entry *list, size_t index,
                                              struct list_reader *reader);
/* Moves `reader` to the first element of the next listpack, or to the last element of the previous
 * one. That listpack must exist. */
MUST_CHECK const struct read_fault *list_read_on(struct list_reader *reader, bool forward);

#endif
