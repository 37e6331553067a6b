/* A stream's consumer groups: how far each group has read, its consumers, and its pending entries,
 * which have been delivered but not acknowledged (Redis's PEL).
 *
 * Groups and consumers are kept in trees sorted by name. Each pending entry is in two trees sorted
 * by ID: its group's, which owns it, and its consumer's. A slot's `item` points to the group,
 * consumer or pending entry, whose address never changes. */
#ifndef CORE_STREAM_GROUP_H
#define CORE_STREAM_GROUP_H

#include "core/containers/tree.h"
#include "core/stream/id.h"

enum { GROUP_UNKNOWN = -1, CONSUMER_NEVER_ACTIVE = -1 };

struct group {
    struct slice name; /* Must be first, as in struct consumer: the trees compare it. */
    struct stream_id last_delivered;
    int64_t entries_read; /* The number of entries that the group has read, or GROUP_UNKNOWN. */
    struct tree pending, consumers;
    /* The time index: the pending entries sorted by delivery time. The first call of
     * pending_oldest() builds it and sets `has_by_time`. */
    struct tree by_time;
    bool has_by_time;
    /* The highest `sequence` given to any of the group's pending entries. */
    uint64_t last_sequence;
};

struct consumer {
    struct slice name;
    int64_t seen_ms; /* When the consumer last tried to read or claim. */
    /* When a read or claim last gave the consumer a pending entry, or CONSUMER_NEVER_ACTIVE. */
    int64_t active_ms;
    struct tree pending;
};

struct pending {
    struct stream_id id;
    struct consumer *consumer; /* NULL only until pending_assign(). */
    int64_t delivered_ms;      /* The time of the last delivery. Set it with pending_set_time(). */
    uint64_t sequence;         /* Orders deliveries that have the same `delivered_ms`. */
    uint64_t deliveries;
};

/* The find functions return NULL if there is no match. The add functions copy the name, which must
 * not be in use yet. */

struct group *group_find(const struct tree *groups, struct slice name);
struct group *group_add(struct tree *groups, struct slice name, struct stream_id last_delivered,
                        int64_t entries_read);
/* Moves a group from the tree `groups` to the tree `to`. */
void group_move(struct tree *groups, struct group *group, struct tree *to);

struct consumer *consumer_find(const struct group *group, struct slice name);
struct consumer *consumer_add(struct group *group, struct slice name, int64_t seen_ms);
/* Deletes and frees a consumer and all its pending entries. */
void consumer_delete(struct group *group, struct consumer *consumer);

/* Returns the slot of the first pending entry whose ID is at least `id`, and moves the cursor to
 * it. Returns NULL if there is none. `pending` is a group's or a consumer's tree. */
struct tree_slot *pending_from(const struct tree *pending, struct stream_id id,
                               struct tree_cursor *cursor);
struct pending *pending_find(const struct group *group, struct stream_id id);
/* Returns the pending entry with this ID. If there is none, adds one with a delivery count of 1 and
 * no consumer. */
struct pending *pending_ensure(struct group *group, struct stream_id id);
/* Moves a pending entry to `consumer`, from its previous consumer if it has one. */
void pending_assign(struct pending *pending, struct consumer *consumer);
/* Sets the time of the last delivery, and updates the time index. */
void pending_set_time(struct group *group, struct pending *pending, int64_t delivered_ms);
/* Returns the slot of the pending entry with the oldest delivery time, or NULL if there is none.
 * tree_step() on the cursor continues in order of delivery time. The first call builds the time
 * index, which the group maintains from then on. */
struct tree_slot *pending_oldest(struct group *group, struct tree_cursor *cursor);
/* Removes a pending entry from the time index only, until pending_set_time() is next called on
 * it. */
void pending_remove_from_time_index(struct group *group, const struct pending *pending);
/* Deletes and frees the pending entry with this ID. Returns false if there is none. */
bool pending_delete(struct group *group, struct stream_id id);

/* These implement value_copy(), value_release() and value_memory() for a stream's tree of
 * groups. */
void groups_copy(const struct tree *groups, struct tree *copy);
bool groups_release(struct tree *groups, size_t *budget);
size_t groups_memory(const struct tree *groups);

#endif
