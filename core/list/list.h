/* A list: an entry that holds one listpack or, past the limits, a rope of them.
 *
 * Indexes count from 0 at the head and must be in range. Values are copied, and must not lie
 * inside the list. A change may move the entry, and ends every reader.
 *
 * Reading can fail, where a block is spilled. A write cannot: the caller first opens the places at
 * which it inserts, sets or cuts. Pushes need nothing, nor do the blocks that a deletion drops. */
#ifndef CORE_LIST_LIST_H
#define CORE_LIST_LIST_H

#include "core/cold/block.h"
#include "core/containers/packed.h"
#include "core/containers/tree.h"

enum list_end { LIST_HEAD, LIST_TAIL };

typedef void list_visitor(struct slice element, void *context);

/* A list keeps a pointer to them. */
struct list_limits {
    size_t packed_bytes; /* Of the elements of a list that is one listpack. */
    size_t chunk_bytes;  /* Of the elements of a rope's chunk. */
    size_t count;        /* Of either's elements. */
    struct cold *cold;   /* NULL for lists that are never packed. */
};

/* What a read gives: the elements that lie in a block that cannot be read, and why. */
struct list_fault {
    const char *cause;   /* NULL if the read has worked. */
    size_t first, count; /* Both are 0 where it stands for a value of another type. */
};

#define LIST_NO_FAULT ((struct list_fault){0})

/* From list-max-listpack-size: a number of elements, or -1 to -5 for 4 to 64 KiB. */
struct list_limits list_limits(int64_t setting);

size_t list_length(const struct entry *list);

/* Bring element `index` into memory, if there is one. */
MUST_CHECK struct list_fault list_open(const struct entry *list, size_t index);
/* The same, only if a cut just before that element would go through its block. */
MUST_CHECK struct list_fault list_open_to_cut(const struct entry *list, size_t index);

/* Gives the new length. */
size_t list_push(struct entry **list, enum list_end end, struct slice value,
                 const struct list_limits *limits);
/* A push at the tail of a list that is being built whole, which is packed as it grows. */
void list_append_element(struct entry **list, struct slice value, const struct list_limits *limits);
/* The same for the elements of a listpack that has a count, and its entries in their shortest form.
 */
void list_append(struct entry **list, const uint8_t *lp, const struct list_limits *limits);
/* Nothing more will be appended for now, so pack what is left. */
void list_finish(struct entry *list);
/* The value becomes element `index`, which may be the length. */
void list_insert(struct entry **list, size_t index, struct slice value,
                 const struct list_limits *limits);
void list_set(struct entry **list, size_t index, struct slice value,
              const struct list_limits *limits);
void list_delete(struct entry **list, size_t index, size_t count, const struct list_limits *limits);
/* Visit the element at an end and delete it. */
MUST_CHECK struct list_fault list_pop(struct entry **list, enum list_end end, list_visitor *visit,
                                      void *context, const struct list_limits *limits);
/* Give back what removals have freed: turn a short rope into one listpack, or trim that. */
void list_compact(struct entry **list, const struct list_limits *limits);

/* *element gets element `index` as text, which lies in `digits`, in the list or in block.h's cache.
 */
MUST_CHECK struct list_fault list_get(const struct entry *list, size_t index,
                                      char digits[DECIMAL_SIZE], struct slice *element);
/* The same for one that list_open() has brought into memory. */
struct slice list_get_opened(const struct entry *list, size_t index, char digits[DECIMAL_SIZE]);

/* Visit `count` elements, starting at `index`. The visitor must leave the list alone. */
MUST_CHECK struct list_fault list_each(const struct entry *list, size_t index, size_t count,
                                       bool forward, list_visitor *visit, void *context);

/* Visit every listpack, and leave the cache alone. */
MUST_CHECK struct list_fault list_each_listpack(const struct entry *list,
                                                void (*visit)(const uint8_t *lp, void *context),
                                                void *context);
/* Their number, where one with a packed_longest() of `split_from` or more counts for each of its
 * elements. It opens no block. */
size_t list_count_listpacks(const struct entry *list, size_t split_from);

/* The chunk or block of that number, or NULL. *count gets how many there are. It opens none. */
const struct entry *list_chunk(const struct entry *list, size_t number, size_t *count);
/* *lp gets the listpack of one of those. Reading keeps a chunk warm, and leaves a block packed. */
MUST_CHECK struct list_fault list_read_chunk(const struct entry *list, const struct entry *chunk,
                                             const uint8_t **lp);

/* A place in a list, for reading it a listpack at a time. */
struct list_reader {
    const struct entry *list;
    const uint8_t *lp;
    size_t within;          /* The element's index in `lp`. */
    struct tree_slot *slot; /* NULL unless the list is a rope. */
    struct tree_cursor cursor;
};

/* Say which elements are about to be read. What is read often is unpacked for good. */
void list_will_read(const struct entry *list, size_t first, size_t count);
MUST_CHECK struct list_fault list_read(const struct entry *list, size_t index,
                                       struct list_reader *reader);
/* Go to the first element of the next listpack, or the last of the previous one. There must be one.
 */
MUST_CHECK struct list_fault list_read_on(struct list_reader *reader, bool forward);

#endif
