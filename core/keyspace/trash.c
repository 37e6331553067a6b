#include "core/keyspace/trash.h"

#include "core/base/mem.h"
#include "core/types/value.h"

/* How many of a value's allocations are freed immediately. Whatever remains goes to the trash. */
enum { FREED_AT_ONCE = 64 };

/* Either one value or, if `value` is NULL, the keys and expiry index of a flushed database. */
struct trash_item {
    struct trash_item *next;
    struct entry *value;
    struct table keys;
    struct tree index;
};

static struct trash_item *add_item(struct trash *trash)
{
    struct trash_item *item = mem_alloc(sizeof *item);
    *item = (struct trash_item){.next = trash->items};
    trash->count++;
    return trash->items = item;
}

void trash_add_value(struct trash *trash, struct entry *entry)
{
    if (!value_release(trash->cold, entry, &(size_t){FREED_AT_ONCE}))
        add_item(trash)->value = entry;
}

void trash_add_keys(struct trash *trash, struct table *keys, struct tree *index)
{
    if (keys->buckets == 0)
        return;
    struct trash_item *item = add_item(trash);
    item->keys = *keys;
    item->index = *index;
    *keys = (struct table){0};
    *index = (struct tree){0};
}

/* Frees one key of a flushed database. A boxed value may be large, so it becomes a trash item of
 * its own, and the work of freeing it counts against the budget. */
static void drop_key(struct entry *entry, void *context)
{
    struct trash *trash = context;
    if (entry->boxed)
        add_item(trash)->value = entry;
    else
        cold_value_free(trash->cold, entry);
}

void trash_empty(struct trash *trash, size_t budget)
{
    while (trash->items && budget > 0) {
        struct trash_item *item = trash->items;
        trash->items = item->next;
        bool gone = item->value ? value_release(trash->cold, item->value, &budget)
                                : tree_release(&item->index, &budget, NULL, NULL) &&
                                      table_release(&item->keys, &budget, drop_key, trash);
        if (gone) {
            mem_free(item);
            trash->count--;
        } else {
            item->next = trash->items;
            trash->items = item;
        }
    }
}

void trash_empty_down_to(struct trash *trash, size_t ceiling)
{
    while (trash->items && mem_used() > ceiling)
        trash_empty(trash, 1);
}
