/* A counted B-tree: a sequence of slots, each with a weight. A slot's rank is the total weight of
 * the slots before it, and a slot is found by rank in O(log n). A zeroed struct tree is empty.
 *
 * Each slot also has a value and a tag, whose meanings depend on what the tree is used for:
 *
 *     use             value              weight          tag
 *     long list       a chunk            its elements    its search filter
 *     sorted set      a member           1               its score
 *     expiry index    a key's hash       1               its expiry time
 *     timeouts        a waiter           1               its deadline
 *     stream          a node             its entries     its first ID's milliseconds
 *     stream groups   a group, consumer  1               for a pending entry, its ID's milliseconds
 *                     or pending entry                   or its delivery time
 *     extents         a start            1               the end
 *
 * Cursors and pointers to slots are valid until the next insertion or removal. */
#ifndef CORE_CONTAINERS_TREE_H
#define CORE_CONTAINERS_TREE_H

#include "core/containers/filter.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { TREE_FANOUT = 32, TREE_MAX_HEIGHT = 16 };

struct tree_slot {
    size_t weight;
    union {
        struct entry *entry;
        uint64_t hash, start;
        void *item;
        struct tree_node *child; /* Used in inner nodes only. */
    };
    union {
        struct filter filter;
        double score;
        int64_t deadline;
        uint64_t ms, end;
        /* In inner nodes: the `bit` of each tree_query that is known to have no match below. */
        unsigned no_match_bits;
    };
};

struct tree_node {
    size_t used;
    /* TREE_FANOUT slots, except that the only node of a small tree grows as needed. */
    struct tree_slot slots[];
};

struct tree {
    struct tree_node *root;
    size_t height, weight, nodes;
    /* Preallocated nodes, linked through the `child` of their first slot. */
    struct tree_node *spare;
};

/* The path from the root to a slot. Level 0 is the leaf. */
struct tree_cursor {
    size_t height;
    struct {
        struct tree_node *node;
        size_t at;
    } levels[TREE_MAX_HEIGHT];
};

static inline struct tree_slot *tree_slot(const struct tree_cursor *cursor)
{
    return &cursor->levels[0].node->slots[cursor->levels[0].at];
}

/* Moves the cursor to the slot that covers `rank`, which must be below the tree's weight. Returns
 * `rank` relative to the start of that slot. */
size_t tree_seek(const struct tree *tree, size_t rank, struct tree_cursor *cursor);
/* Moves the cursor to the first or the last slot, and returns it. The tree must not be empty. */
struct tree_slot *tree_edge(const struct tree *tree, bool last, struct tree_cursor *cursor);

/* Moves the cursor to the first slot and returns it, or returns NULL if the tree is empty. */
static inline struct tree_slot *tree_first(const struct tree *tree, struct tree_cursor *cursor)
{
    return tree->root ? tree_edge(tree, false, cursor) : NULL;
}

/* Returns the slot's `item`, or NULL if `slot` is NULL. */
static inline void *tree_item(const struct tree_slot *slot)
{
    return slot ? slot->item : NULL;
}

/* Like tree_step(), but moves to the nearest slot of the next or the previous leaf. */
struct tree_slot *tree_step_leaf(struct tree_cursor *cursor, bool forward);

/* A hint that the leaf after the cursor's will soon be read. */
void tree_prefetch_next_leaf(const struct tree_cursor *cursor);

/* Moves the cursor to the next or the previous slot, and returns it. If there is none, returns NULL
 * and leaves the cursor unchanged. */
static inline struct tree_slot *tree_step(struct tree_cursor *cursor, bool forward)
{
    size_t at = forward ? cursor->levels[0].at + 1 : cursor->levels[0].at - 1;
    if (at >= cursor->levels[0].node->used)
        return tree_step_leaf(cursor, forward);
    cursor->levels[0].at = at;
    return tree_slot(cursor);
}

/* Loops over the `item` of each slot, in order. The body must not modify the tree. */
/* NOLINTBEGIN: the arguments form a declaration */
#define TREE_EACH(name, tree, type)                                                                \
    for (struct tree_cursor cursor_of_##name, *at_##name = &cursor_of_##name; at_##name;           \
         at_##name = NULL)                                                                         \
        for (type *name = tree_item(tree_first(tree, at_##name)); name;                            \
             name = tree_item(tree_step(at_##name, true)))
/* NOLINTEND */

/* Binary search in a sorted tree. Returns the total weight of the slots for which `precedes` is
 * true. Those slots must all come before the others. */
size_t tree_search(const struct tree *tree,
                   bool (*precedes)(const struct tree_slot *slot, const void *target),
                   const void *target);

/* Like tree_search(), whose result it stores in *rank. Also moves the cursor to the first slot for
 * which `precedes` is false, and returns that slot, or NULL if there is none. */
struct tree_slot *tree_find(const struct tree *tree,
                            bool (*precedes)(const struct tree_slot *slot, const void *target),
                            const void *target, struct tree_cursor *cursor, size_t *rank);

/* A query is a linear search for a slot that satisfies `wants`. The tree remembers the subtrees in
 * which a query found no match, and later queries with the same `bit` skip them. So if you change a
 * slot in place and it may then match, call tree_set_weight() on the slot. That makes later queries
 * search its subtree again. */
struct tree_query {
    unsigned bit; /* A single bit that identifies the `wants` function. */
    bool (*wants)(const struct tree_slot *slot);
    bool forward;
    size_t from; /* Skip the slots that lie entirely within this weight from the starting end. */
};

/* Returns the total weight between the starting end (the first slot if `forward`, otherwise the
 * last) and the first matching slot. Returns the tree's weight if no slot matches. */
size_t tree_find_match(struct tree *tree, const struct tree_query *query);

/* Returns the bytes used by the tree's nodes, not including what its slots point to. */
size_t tree_memory(const struct tree *tree);

/* Inserts a slot at `rank`, which must be the start of a slot, or the tree's weight to append. */
void tree_insert(struct tree *tree, size_t rank, struct tree_slot slot);
/* Removes the cursor's slot, without freeing what the slot points to. */
void tree_remove(struct tree *tree, const struct tree_cursor *cursor);
void tree_set_weight(struct tree *tree, const struct tree_cursor *cursor, size_t weight);

/* Destroys the tree incrementally. Removes slots from the end, subtracting one from *budget for
 * each, and passes each to `drop` unless that is NULL. Returns true once the tree is empty. Until
 * then, the only valid use of the tree is another call to this function. */
bool tree_release(struct tree *tree, size_t *budget,
                  void (*drop)(struct tree_slot *slot, void *context), void *context);

/* For searching a tree that is ordered by `end`. `offset` points to a uint64_t. */
static inline bool tree_ends_before(const struct tree_slot *slot, const void *offset)
{
    return slot->end < *(const uint64_t *)offset;
}

#endif
