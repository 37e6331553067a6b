#include "core/containers/extents.h"

#include "core/base/slice.h"

struct extent extents_add(struct extents *set, struct extent extent)
{
    set->too_large = 0;
    struct tree_cursor cursor;
    size_t rank;
    for (const struct tree_slot *slot;
         (slot = tree_find(&set->tree, tree_ends_before, &extent.start, &cursor, &rank)) &&
         slot->start <= extent.end;
         tree_remove(&set->tree, &cursor)) {
        set->bytes -= slot->end - slot->start;
        extent = (struct extent){MIN(extent.start, slot->start), MAX(extent.end, slot->end)};
    }
    set->bytes += extent.end - extent.start;
    tree_insert(&set->tree, rank, (struct tree_slot){1, .start = extent.start, .end = extent.end});
    return extent;
}

void extents_add_gaps(struct extents *set, const struct extents *others, uint64_t end)
{
    struct tree_cursor cursor;
    uint64_t start = 0;
    for (const struct tree_slot *slot = tree_first(&others->tree, &cursor); slot;
         slot = tree_step(&cursor, true)) {
        if (start < slot->start)
            extents_add(set, (struct extent){start, slot->start});
        start = slot->end;
    }
    if (start < end)
        extents_add(set, (struct extent){start, end});
}

static void note_taken(struct extents *set, const struct tree_cursor *cursor, uint64_t size)
{
    set->bytes -= size;
    if (tree_slot(cursor)->start == tree_slot(cursor)->end)
        tree_remove(&set->tree, cursor);
}

bool extents_take(struct extents *set, uint64_t size, size_t tries, uint64_t *start)
{
    size_t count = set->tree.weight;
    if (set->too_large && size >= set->too_large)
        return false;
    for (size_t left = MIN(tries, count); left > 0; left--, set->next++) {
        struct tree_cursor cursor;
        tree_seek(&set->tree, set->next %= count, &cursor);
        struct tree_slot *slot = tree_slot(&cursor);
        if (slot->end - slot->start >= size) {
            *start = slot->start;
            slot->start += size;
            note_taken(set, &cursor, size);
            return true;
        }
    }
    if (tries >= count)
        set->too_large = size;
    return false;
}

struct extent extents_take_last(struct extents *set, uint64_t most)
{
    struct tree_cursor cursor;
    struct tree_slot *slot = tree_edge(&set->tree, true, &cursor);
    struct extent taken = {slot->end - MIN(most, slot->end - slot->start), slot->end};
    slot->end = taken.start;
    note_taken(set, &cursor, taken.end - taken.start);
    return taken;
}

uint64_t extents_bytes_within(const struct extents *set, struct extent range)
{
    struct tree_cursor cursor;
    uint64_t bytes = 0;
    for (const struct tree_slot *slot =
             tree_find(&set->tree, tree_ends_before, &range.start, &cursor, &(size_t){0});
         slot && slot->start < range.end; slot = tree_step(&cursor, true))
        bytes += MIN(slot->end, range.end) - MAX(slot->start, range.start);
    return bytes;
}

void extents_free(struct extents *set)
{
    tree_release(&set->tree, &(size_t){SIZE_MAX}, NULL, NULL);
    *set = (struct extents){0};
}
