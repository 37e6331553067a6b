#include "core/stream/group.h"

#include "core/base/mem.h"

/* Groups and consumers: records whose first field is their name */

static bool name_precedes(const struct tree_slot *slot, const void *name)
{
    return slice_compare(*(const struct slice *)slot->item, *(const struct slice *)name) < 0;
}

static void *find_named(const struct tree *tree, struct slice name, struct tree_cursor *cursor)
{
    struct slice *found = tree_item(tree_find(tree, name_precedes, &name, cursor, &(size_t){0}));
    return found && slice_equal(*found, name) ? found : NULL;
}

static void *insert_named(struct tree *tree, struct slice *record)
{
    tree_insert(tree, tree_search(tree, name_precedes, record),
                (struct tree_slot){1, .item = record});
    return record;
}

/* Inserts and returns a zeroed record of `size` bytes. A copy of the name follows the record in the
 * same allocation. */
static void *add_named(struct tree *tree, struct slice name, size_t size)
{
    struct slice *record = mem_alloc_zeroed(size + name.length);
    *record = (struct slice){memcpy((char *)record + size, name.data, name.length), name.length};
    return insert_named(tree, record);
}

static void remove_named(struct tree *tree, struct slice name)
{
    struct tree_cursor cursor;
    if (find_named(tree, name, &cursor))
        tree_remove(tree, &cursor);
}

struct group *group_find(const struct tree *groups, struct slice name)
{
    struct tree_cursor cursor;
    return find_named(groups, name, &cursor);
}

struct group *group_add(struct tree *groups, struct slice name, struct stream_id last_delivered,
                        int64_t entries_read)
{
    struct group *group = add_named(groups, name, sizeof *group);
    group->last_delivered = last_delivered;
    group->entries_read = entries_read;
    return group;
}

void group_move(struct tree *groups, struct group *group, struct tree *to)
{
    remove_named(groups, group->name);
    insert_named(to, &group->name);
}

struct consumer *consumer_find(const struct group *group, struct slice name)
{
    struct tree_cursor cursor;
    return find_named(&group->consumers, name, &cursor);
}

struct consumer *consumer_add(struct group *group, struct slice name, int64_t seen_ms)
{
    struct consumer *consumer = add_named(&group->consumers, name, sizeof *consumer);
    consumer->seen_ms = seen_ms;
    consumer->active_ms = CONSUMER_NEVER_ACTIVE;
    return consumer;
}

void consumer_delete(struct group *group, struct consumer *consumer)
{
    for (struct tree_cursor cursor; consumer->pending.root;)
        pending_delete(group,
                       ((struct pending *)tree_edge(&consumer->pending, true, &cursor)->item)->id);
    remove_named(&group->consumers, consumer->name);
    mem_free(consumer);
}

/* Pending entries */

static bool id_precedes(const struct tree_slot *slot, const void *target)
{
    const struct stream_id *id = target;
    return slot->ms != id->ms ? slot->ms < id->ms
                              : ((const struct pending *)slot->item)->id.seq < id->seq;
}

struct tree_slot *pending_from(const struct tree *pending, struct stream_id id,
                               struct tree_cursor *cursor)
{
    /* Check both ends before searching: entries are mostly acknowledged in order, and added at the
     * end. */
    if (!pending->root || id_precedes(tree_edge(pending, true, cursor), &id))
        return NULL;
    struct tree_slot *first = tree_edge(pending, false, cursor);
    return id_precedes(first, &id) ? tree_find(pending, id_precedes, &id, cursor, &(size_t){0})
                                   : first;
}

static struct pending *find_in(const struct tree *tree, struct stream_id id,
                               struct tree_cursor *cursor)
{
    struct pending *found = tree_item(pending_from(tree, id, cursor));
    return found && stream_id_equal(found->id, id) ? found : NULL;
}

static void insert_in(struct tree *tree, struct pending *pending)
{
    struct tree_cursor cursor;
    bool is_last = !tree->root || id_precedes(tree_edge(tree, true, &cursor), &pending->id);
    tree_insert(tree, is_last ? tree->weight : tree_search(tree, id_precedes, &pending->id),
                (struct tree_slot){1, .item = pending, .ms = pending->id.ms});
}

static struct pending *take_from(struct tree *tree, struct stream_id id)
{
    struct tree_cursor cursor;
    struct pending *pending = find_in(tree, id, &cursor);
    if (pending)
        tree_remove(tree, &cursor);
    return pending;
}

static bool time_precedes(const struct tree_slot *slot, const void *target)
{
    const struct pending *own = slot->item, *other = target;
    return slot->deadline != other->delivered_ms ? slot->deadline < other->delivered_ms
                                                 : own->sequence < other->sequence;
}

static void index_time(struct group *group, struct pending *pending)
{
    if (group->has_by_time)
        tree_insert(&group->by_time, tree_search(&group->by_time, time_precedes, pending),
                    (struct tree_slot){1, .item = pending, .deadline = pending->delivered_ms});
}

void pending_remove_from_time_index(struct group *group, const struct pending *pending)
{
    struct tree_cursor cursor;
    if (group->has_by_time && tree_item(tree_find(&group->by_time, time_precedes, pending, &cursor,
                                                  &(size_t){0})) == pending)
        tree_remove(&group->by_time, &cursor);
}

void pending_set_time(struct group *group, struct pending *pending, int64_t delivered_ms)
{
    pending_remove_from_time_index(group, pending);
    pending->delivered_ms = delivered_ms;
    pending->sequence = ++group->last_sequence;
    index_time(group, pending);
}

struct tree_slot *pending_oldest(struct group *group, struct tree_cursor *cursor)
{
    if (!group->has_by_time) {
        group->has_by_time = true;
        TREE_EACH (pending, &group->pending, struct pending)
            index_time(group, pending);
    }
    return tree_first(&group->by_time, cursor);
}

struct pending *pending_find(const struct group *group, struct stream_id id)
{
    struct tree_cursor cursor;
    return find_in(&group->pending, id, &cursor);
}

struct pending *pending_ensure(struct group *group, struct stream_id id)
{
    struct pending *pending = pending_find(group, id);
    if (!pending) {
        pending = mem_alloc(sizeof *pending);
        *pending = (struct pending){id, .sequence = ++group->last_sequence, .deliveries = 1};
        insert_in(&group->pending, pending);
        index_time(group, pending);
    }
    return pending;
}

void pending_assign(struct pending *pending, struct consumer *consumer)
{
    if (pending->consumer == consumer)
        return;
    if (pending->consumer)
        take_from(&pending->consumer->pending, pending->id);
    if ((pending->consumer = consumer))
        insert_in(&consumer->pending, pending);
}

bool pending_delete(struct group *group, struct stream_id id)
{
    struct pending *pending = take_from(&group->pending, id);
    if (!pending)
        return false;
    pending_assign(pending, NULL);
    pending_remove_from_time_index(group, pending);
    mem_free(pending);
    return true;
}

/* Operations on all of a stream's groups */

void groups_copy(const struct tree *groups, struct tree *copy)
{
    TREE_EACH (group, groups, const struct group) {
        struct group *new_group =
            group_add(copy, group->name, group->last_delivered, group->entries_read);
        TREE_EACH (consumer, &group->consumers, const struct consumer)
            consumer_add(new_group, consumer->name, consumer->seen_ms)->active_ms =
                consumer->active_ms;
        TREE_EACH (pending, &group->pending, const struct pending) {
            struct pending *same = pending_ensure(new_group, pending->id);
            pending_assign(same, consumer_find(new_group, pending->consumer->name));
            same->delivered_ms = pending->delivered_ms;
            same->sequence = pending->sequence;
            same->deliveries = pending->deliveries;
        }
        new_group->last_sequence = group->last_sequence;
    }
}

static void free_item(struct tree_slot *slot, void *unused)
{
    (void)unused;
    mem_free(slot->item);
}

/* Frees records from the end of the tree, each after `release` has freed its contents. Returns true
 * once the tree is empty, or false if the budget ran out first. */
static bool release_each(struct tree *records, size_t *budget,
                         bool (*release)(void *record, size_t *budget))
{
    for (struct tree_cursor cursor; records->root && *budget > 0; *budget -= *budget > 0) {
        struct tree_slot *last = tree_edge(records, true, &cursor);
        if (!release(last->item, budget))
            return false;
        free_item(last, NULL);
        tree_remove(records, &cursor);
    }
    return !records->root;
}

static bool release_consumer(void *consumer, size_t *budget)
{
    return tree_release(&((struct consumer *)consumer)->pending, budget, NULL, NULL);
}

static bool release_group(void *record, size_t *budget)
{
    struct group *group = record;
    return release_each(&group->consumers, budget, release_consumer) &&
           tree_release(&group->by_time, budget, NULL, NULL) &&
           tree_release(&group->pending, budget, free_item, NULL);
}

bool groups_release(struct tree *groups, size_t *budget)
{
    return release_each(groups, budget, release_group);
}

size_t groups_memory(const struct tree *groups)
{
    size_t bytes = tree_memory(groups);
    TREE_EACH (group, groups, const struct group) {
        bytes += mem_size(group) + tree_memory(&group->consumers) + tree_memory(&group->pending) +
                 tree_memory(&group->by_time) + group->pending.weight * sizeof(struct pending);
        TREE_EACH (consumer, &group->consumers, const struct consumer)
            bytes += mem_size(consumer) + tree_memory(&consumer->pending);
    }
    return bytes;
}
