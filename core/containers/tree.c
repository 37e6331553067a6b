#include "core/containers/tree.h"

#include "core/base/mem.h"
#include "core/base/slice.h"

#include <assert.h>
#include <string.h>

/* Two neighbouring nodes merge only if the result has room left, so that it is not soon split
 * again. */
enum { MERGE_LIMIT = TREE_FANOUT * 3 / 4 };
/* Spare nodes are allocated in batches of 1/SPARE_SHARE of the tree's nodes, up to MOST_SPARE. */
enum { SPARE_SHARE = 4, MOST_SPARE = 32 };

size_t tree_seek(const struct tree *tree, size_t rank, struct tree_cursor *cursor)
{
    struct tree_node *node = tree->root;
    cursor->height = tree->height;
    for (size_t level = tree->height; level-- > 0;) {
        size_t at = 0;
        for (; rank >= node->slots[at].weight; at++)
            rank -= node->slots[at].weight;
        cursor->levels[level].node = node;
        cursor->levels[level].at = at;
        node = node->slots[at].child;
    }
    return rank;
}

/* Fills in the cursor's lowest `levels` levels, following the first or last edge below `node`. */
static struct tree_slot *descend(struct tree_cursor *cursor, struct tree_node *node, size_t levels,
                                 bool last)
{
    assert(levels > 0);
    while (levels-- > 0) {
        size_t at = last ? node->used - 1 : 0;
        cursor->levels[levels].node = node;
        cursor->levels[levels].at = at;
        node = node->slots[at].child;
    }
    return tree_slot(cursor);
}

struct tree_slot *tree_edge(const struct tree *tree, bool last, struct tree_cursor *cursor)
{
    cursor->height = tree->height;
    return descend(cursor, tree->root, tree->height, last);
}

struct tree_slot *tree_step_leaf(struct tree_cursor *cursor, bool forward)
{
    for (size_t level = 1; level < cursor->height; level++) {
        struct tree_node *node = cursor->levels[level].node;
        size_t at = forward ? cursor->levels[level].at + 1 : cursor->levels[level].at - 1;
        if (at < node->used) {
            cursor->levels[level].at = at;
            return descend(cursor, node->slots[at].child, level, !forward);
        }
    }
    return NULL;
}

size_t tree_search(const struct tree *tree,
                   bool (*precedes)(const struct tree_slot *slot, const void *target),
                   const void *target)
{
    const struct tree_node *node = tree->root;
    size_t rank = 0;
    for (size_t level = tree->height; level-- > 0;) {
        /* Count the slots whose first leaf slot precedes the target. */
        size_t low = 0, high = node->used;
        while (low < high) {
            size_t middle = (low + high) / 2;
            const struct tree_slot *first = &node->slots[middle];
            if (level == 1) { /* Start loading both leaves that the next step may look at. */
                mem_prefetch(node->slots[(low + middle) / 2].child->slots);
                mem_prefetch(node->slots[(middle + high) / 2].child->slots);
            }
            for (size_t below = level; below > 0; below--)
                first = first->child->slots;
            if (precedes(first, target))
                low = middle + 1;
            else
                high = middle;
        }
        if (low == 0)
            break;
        size_t whole = level > 0 ? low - 1 : low;
        for (size_t at = 0; at < whole; at++)
            rank += node->slots[at].weight;
        node = node->slots[low - 1].child;
    }
    return rank;
}

struct tree_slot *tree_find(const struct tree *tree,
                            bool (*precedes)(const struct tree_slot *slot, const void *target),
                            const void *target, struct tree_cursor *cursor, size_t *rank)
{
    if ((*rank = tree_search(tree, precedes, target)) == tree->weight)
        return NULL;
    tree_seek(tree, *rank, cursor);
    return tree_slot(cursor);
}

/* Searches the subtree of a slot that starts at distance `at` from the starting end. Returns the
 * distance of the first match, or SIZE_MAX if there is none. */
static size_t find_match_in(struct tree_slot *slot, size_t height, size_t at,
                            const struct tree_query *query)
{
    if (at + slot->weight <= query->from || (height > 0 && slot->no_match_bits & query->bit))
        return SIZE_MAX;
    if (height == 0)
        return query->wants(slot) ? at : SIZE_MAX;
    bool is_whole = at >= query->from;
    for (size_t used = slot->child->used, i = 0; i < used; i++) {
        struct tree_slot *below = &slot->child->slots[query->forward ? i : used - 1 - i];
        size_t found = find_match_in(below, height - 1, at, query);
        if (found != SIZE_MAX)
            return found;
        at += below->weight;
    }
    slot->no_match_bits |= is_whole ? query->bit : 0;
    return SIZE_MAX;
}

size_t tree_find_match(struct tree *tree, const struct tree_query *query)
{
    size_t found = find_match_in(&(struct tree_slot){tree->weight, .child = tree->root},
                                 tree->height, 0, query);
    return MIN(found, tree->weight);
}

static size_t node_size(size_t slots)
{
    return sizeof(struct tree_node) + slots * sizeof(struct tree_slot);
}

void tree_prefetch_next_leaf(const struct tree_cursor *cursor)
{
    enum { CACHE_LINE = 64 };
    if (cursor->height == 1 || cursor->levels[1].at + 1 == cursor->levels[1].node->used)
        return;
    const char *leaf = (char *)cursor->levels[1].node->slots[cursor->levels[1].at + 1].child;
    for (size_t offset = 0; offset < node_size(TREE_FANOUT); offset += CACHE_LINE)
        mem_prefetch(leaf + offset);
}

size_t tree_memory(const struct tree *tree)
{
    size_t nodes = tree->nodes;
    for (const struct tree_node *node = tree->spare; node; node = node->slots[0].child)
        nodes++;
    return nodes * mem_size(tree->root);
}

/* A large tree allocates its nodes in batches. Allocated one by one, they would be scattered among
 * the data that the slots point to, and would keep pages in use after that data has been compressed
 * or freed. */
static void allocate_spares(struct tree *tree)
{
    for (size_t count = 1 + MIN(tree->nodes / SPARE_SHARE, MOST_SPARE); count > 0; count--) {
        struct tree_node *node = mem_alloc(node_size(TREE_FANOUT));
        node->slots[0].child = tree->spare;
        tree->spare = node;
    }
}

static struct tree_node *take_spare(struct tree *tree)
{
    struct tree_node *node = tree->spare;
    tree->spare = node->slots[0].child;
    return node;
}

static struct tree_node *new_node(struct tree *tree)
{
    if (tree->root && !tree->spare)
        allocate_spares(tree);
    struct tree_node *node = tree->root ? take_spare(tree) : mem_alloc(node_size(1));
    node->used = 0;
    tree->nodes++;
    return node;
}

static void free_node(struct tree *tree, struct tree_node *node)
{
    mem_free(node);
    for (tree->nodes--; tree->spare && tree->nodes < SPARE_SHARE;)
        mem_free(take_spare(tree));
}

static struct tree_slot slot_for(struct tree_node *node)
{
    struct tree_slot slot = {.child = node};
    for (size_t at = 0; at < node->used; at++)
        slot.weight += node->slots[at].weight;
    return slot;
}

static void put_slot(struct tree_node *node, size_t at, struct tree_slot slot)
{
    memmove(&node->slots[at + 1], &node->slots[at], (node->used++ - at) * sizeof slot);
    node->slots[at] = slot;
}

static void drop_slot(struct tree_node *node, size_t at)
{
    memmove(&node->slots[at], &node->slots[at + 1], (--node->used - at) * sizeof *node->slots);
}

/* Moves the slots of `from`, from index `first` on, to the end of `to`. */
static void move_slots(struct tree_node *to, struct tree_node *from, size_t first)
{
    size_t count = from->used - first;
    memcpy(&to->slots[to->used], &from->slots[first], count * sizeof *to->slots);
    to->used += count;
    from->used = first;
}

/* Adds `change` to the weight of every ancestor of the cursor's slot, and clears what queries have
 * recorded there. To subtract, pass a value that wraps around. */
static void add_weight_above(struct tree *tree, const struct tree_cursor *cursor, size_t change)
{
    for (size_t level = 1; level < tree->height; level++) {
        struct tree_slot *slot = &cursor->levels[level].node->slots[cursor->levels[level].at];
        slot->weight += change;
        slot->no_match_bits = 0;
    }
    tree->weight += change;
}

void tree_set_weight(struct tree *tree, const struct tree_cursor *cursor, size_t weight)
{
    add_weight_above(tree, cursor, weight - tree_slot(cursor)->weight);
    tree_slot(cursor)->weight = weight;
}

/* Moves slots between the two children at `pair` until they have equally many. */
static void even_out(struct tree_slot pair[2])
{
    struct tree_node *left = pair[0].child, *right = pair[1].child;
    struct tree_slot all[2 * TREE_FANOUT];
    size_t count = left->used + right->used;
    memcpy(all, left->slots, left->used * sizeof *all);
    memcpy(all + left->used, right->slots, right->used * sizeof *all);
    left->used = count / 2;
    right->used = count - left->used;
    memcpy(left->slots, all, left->used * sizeof *all);
    memcpy(right->slots, all + left->used, right->used * sizeof *all);
    pair[0] = slot_for(left);
    pair[1] = slot_for(right);
}

/* If the cursor's leaf is full, tries to move some of its slots to a neighbour, so that both have
 * room. Returns true if it did, which invalidates the cursor. With splits alone, insertions at
 * random ranks would leave the leaves 70% full. */
static bool shift_to_neighbour(const struct tree_cursor *cursor)
{
    if (cursor->levels[0].node->used < TREE_FANOUT || cursor->height == 1)
        return false;
    struct tree_node *parent = cursor->levels[1].node;
    size_t at = cursor->levels[1].at;
    size_t left = at > 0 ? parent->slots[at - 1].child->used : TREE_FANOUT;
    size_t right = at + 1 < parent->used ? parent->slots[at + 1].child->used : TREE_FANOUT;
    if (MIN(left, right) + 2 > TREE_FANOUT)
        return false;
    even_out(&parent->slots[left < right ? at - 1 : at]);
    return true;
}

void tree_insert(struct tree *tree, size_t rank, struct tree_slot slot)
{
    if (!tree->root) {
        tree->root = new_node(tree);
        tree->height = 1;
        tree->weight = slot.weight;
        put_slot(tree->root, 0, slot);
        return;
    }
    size_t used = tree->root->used;
    if (tree->height == 1 && used < TREE_FANOUT && mem_size(tree->root) < node_size(used + 1))
        tree->root = mem_resize(tree->root, node_size(MIN(4 * used, TREE_FANOUT)));
    assert(tree->height > 0);
    struct tree_cursor cursor;
    bool appending = rank == tree->weight;
    if (appending)
        tree_edge(tree, true, &cursor);
    else
        tree_seek(tree, rank, &cursor);
    if (!appending && rank > 0 && shift_to_neighbour(&cursor))
        tree_seek(tree, rank, &cursor);
    add_weight_above(tree, &cursor, slot.weight);

    size_t at = cursor.levels[0].at + appending;
    for (size_t level = 0;; level++) {
        struct tree_node *node = cursor.levels[level].node;
        if (node->used < TREE_FANOUT) {
            put_slot(node, at, slot);
            return;
        }
        /* At either end of the tree, split unevenly, so that a tree that grows at one end has full
         * nodes rather than half-full ones. */
        size_t kept = appending ? TREE_FANOUT : rank == 0 ? at : TREE_FANOUT / 2;
        struct tree_node *right = new_node(tree);
        move_slots(right, node, kept);
        if (at <= kept && !appending)
            put_slot(node, at, slot);
        else
            put_slot(right, at - kept, slot);

        slot = slot_for(right);
        if (level + 1 == cursor.height) {
            assert(tree->height < TREE_MAX_HEIGHT);
            tree->root = new_node(tree);
            tree->height++;
            put_slot(tree->root, 0, slot_for(node));
            put_slot(tree->root, 1, slot);
            return;
        }
        at = cursor.levels[level + 1].at;
        cursor.levels[level + 1].node->slots[at++].weight -= slot.weight;
    }
}

/* Merges the child at `left` with the next child, if both exist and together have at most
 * MERGE_LIMIT slots. Returns whether it merged them. */
static bool merge_children(struct tree *tree, struct tree_node *parent, size_t left)
{
    if (left + 1 >= parent->used)
        return false;
    struct tree_slot *pair = &parent->slots[left];
    if (pair[0].child->used + pair[1].child->used > MERGE_LIMIT)
        return false;
    move_slots(pair[0].child, pair[1].child, 0);
    pair[0].weight += pair[1].weight;
    pair[0].no_match_bits = 0;
    free_node(tree, pair[1].child);
    drop_slot(parent, left + 1);
    return true;
}

void tree_remove(struct tree *tree, const struct tree_cursor *cursor)
{
    tree_set_weight(tree, cursor, 0);
    drop_slot(cursor->levels[0].node, cursor->levels[0].at);
    for (size_t level = 1; level < tree->height; level++) {
        struct tree_node *parent = cursor->levels[level].node;
        size_t at = cursor->levels[level].at;
        struct tree_node *child = parent->slots[at].child;
        if (child->used == 0) {
            free_node(tree, child);
            drop_slot(parent, at);
        } else if (child->used >= MERGE_LIMIT ||
                   !(merge_children(tree, parent, at) ||
                     (at > 0 && merge_children(tree, parent, at - 1)))) {
            break;
        }
    }
    while (tree->root && tree->root->used < (tree->height > 1 ? 2u : 1u)) {
        struct tree_node *root = tree->root;
        tree->root = root->used > 0 ? root->slots[0].child : NULL;
        tree->height = tree->root ? tree->height - 1 : 0;
        free_node(tree, root);
    }
}

bool tree_release(struct tree *tree, size_t *budget,
                  void (*drop)(struct tree_slot *slot, void *context), void *context)
{
    while (tree->root && *budget > 0) {
        struct tree_cursor cursor;
        tree_edge(tree, true, &cursor);
        for (struct tree_node *leaf = cursor.levels[0].node; leaf->used > 0;
             *budget -= *budget > 0) {
            leaf->used--;
            if (drop)
                drop(&leaf->slots[leaf->used], context);
        }
        for (size_t level = 0; cursor.levels[level].node->used == 0; level++) {
            free_node(tree, cursor.levels[level].node);
            if (level + 1 == cursor.height) {
                *tree = (struct tree){0};
                break;
            }
            cursor.levels[level + 1].node->used--;
        }
    }
    return !tree->root;
}
