#include "core/cold/held_tree.h"

#include "core/cold/policy.h"

static bool is_spillable(const struct tree_slot *slot)
{
    return cold_value_is_spillable(slot->entry);
}

/* Returns the last slot before the rank *end whose value can be spilled, or NULL if there is none.
 * Moves *end back to the start of that slot. */
static struct tree_slot *previous(const struct cold *cold, struct tree *tree, size_t *end)
{
    while (*end > 0) {
        struct tree_query query = {1, is_spillable, .from = tree->weight - *end};
        struct tree_cursor cursor;
        if ((*end = tree->weight - tree_find_match(tree, &query)) == 0)
            break;
        *end -= 1 + tree_seek(tree, *end - 1, &cursor);
        if (cold_may_fit(cold, cold_value_bytes_to_spill(tree_slot(&cursor)->entry)))
            return tree_slot(&cursor);
    }
    return NULL;
}

size_t held_tree_distance(const struct cold *cold, struct tree *tree)
{
    size_t start = tree->weight;
    const struct tree_slot *slot = previous(cold, tree, &start);
    return slot ? start + slot->weight : 0;
}

void held_tree_pick(const struct cold *cold, struct tree *tree, struct value_batch *batch)
{
    size_t end = tree->weight;
    batch->count = batch->bytes = 0;
    for (struct tree_slot *slot;
         (slot = previous(cold, tree, &end)) && value_batch_add(batch, &slot->entry);)
        continue;
    for (size_t low = 0, high = batch->count; low + 1 < high; low++) {
        struct entry **ref = batch->refs[--high];
        batch->refs[high] = batch->refs[low];
        batch->refs[low] = ref;
    }
}
