/* A counted B-tree: a sequence of weighted slots, reached in O(log n) by rank, which is the weight
 * that comes before. All zeroes is an empty tree. It has these uses:
 *
 *                     slot               weight          tag
 *     long list       a chunk            its elements    its search filter
 *     sorted set      a member           1               its score
 *     deadlines       a key's hash       1               its deadline
 *     timeouts        a waiter           1               its deadline
 *     stream          a node             its entries     its first ID's milliseconds
 *     its groups      a record           1               for a pending entry, the same
 *     extents         a start            1               the end
 *
 * Cursors and pointers to slots are good until the next insertion or removal. */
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
        struct tree_node *child; /* Above the leaves. */
    };
    union {
        struct filter filter;
        double score;
        int64_t deadline;
        uint64_t ms, end;
        unsigned no_match_bits; /* Above the leaves: the hunts that would find nothing below. */
    };
};

struct tree_node {
    size_t used;
    struct tree_slot slots[]; /* TREE_FANOUT, but a tree that is one leaf grows it as needed. */
};

struct tree {
    struct tree_node *root;
    size_t height, weight, nodes;
    struct tree_node *spare; /* Nodes in store, each leading to the next by its first slot. */
};

/* The way down to a slot. Level 0 is the leaf. */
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

/* Go to the slot that covers `rank`, which is below the tree's weight. Gives the rank within it. */
size_t tree_seek(const struct tree *tree, size_t rank, struct tree_cursor *cursor);
/* Go to the first or the last slot of a tree that is not empty. */
struct tree_slot *tree_edge(const struct tree *tree, bool last, struct tree_cursor *cursor);

/* NULL for an empty tree. */
static inline struct tree_slot *tree_first(const struct tree *tree, struct tree_cursor *cursor)
{
    return tree->root ? tree_edge(tree, false, cursor) : NULL;
}

/* NULL for NULL. */
static inline void *tree_item(const struct tree_slot *slot)
{
    return slot ? slot->item : NULL;
}

/* tree_step() across the edge of a leaf. */
struct tree_slot *tree_step_leaf(struct tree_cursor *cursor, bool forward);

/* Go to the next or the previous slot. Where there is none, stay and give NULL. */
static inline struct tree_slot *tree_step(struct tree_cursor *cursor, bool forward)
{
    size_t at = forward ? cursor->levels[0].at + 1 : cursor->levels[0].at - 1;
    if (at >= cursor->levels[0].node->used)
        return tree_step_leaf(cursor, forward);
    cursor->levels[0].at = at;
    return tree_slot(cursor);
}

/* Go over the `item`s of a tree, which the body must leave alone. */
/* NOLINTBEGIN: the arguments form a declaration */
#define TREE_EACH(name, tree, type)                                                                \
    for (struct tree_cursor cursor_of_##name, *at_##name = &cursor_of_##name; at_##name;           \
         at_##name = NULL)                                                                         \
        for (type *name = tree_item(tree_first(tree, at_##name)); name;                            \
             name = tree_item(tree_step(at_##name, true)))
/* NOLINTEND */

/* In a sorted tree: the weight of the slots for which `precedes` holds, which all come first. */
size_t tree_search(const struct tree *tree,
                   bool (*precedes)(const struct tree_slot *slot, const void *target),
                   const void *target);

/* Go to the first slot for which it does not hold. NULL if there is none. *rank is as above. */
struct tree_slot *tree_find(const struct tree *tree,
                            bool (*precedes)(const struct tree_slot *slot, const void *target),
                            const void *target, struct tree_cursor *cursor, size_t *rank);

/* A search for slots of some kind, which passes over the subtrees where it has found none before.
 * So whoever makes a slot wanted in place has to call tree_set_weight() for it. */
struct tree_hunt {
    unsigned bit; /* Stands for `wants`. */
    bool (*wants)(const struct tree_slot *slot);
    bool forward;
    size_t from; /* A distance from the starting end. Slots that end before it are left out. */
};

/* The distance from the starting end to the first slot that is wanted, or the tree's weight. */
size_t tree_hunt(struct tree *tree, const struct tree_hunt *hunt);

/* The bytes of its nodes. */
size_t tree_memory(const struct tree *tree);

/* `rank` must be where a slot starts, or the tree's weight. */
void tree_insert(struct tree *tree, size_t rank, struct tree_slot slot);
void tree_remove(struct tree *tree, const struct tree_cursor *cursor);
void tree_set_weight(struct tree *tree, const struct tree_cursor *cursor, size_t weight);

/* Remove slots from the end, paying one from *budget for each and passing it to `drop`, if that is
 * not NULL. True once the tree is empty; until then it is good for nothing but another call. */
bool tree_release(struct tree *tree, size_t *budget,
                  void (*drop)(struct tree_slot *slot, void *context), void *context);

#endif
