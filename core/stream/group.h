/* A stream's consumer groups: how far each has read, and which entries it has yet to acknowledge.
 *
 * Groups and consumers lie in trees by name, and pending entries in two by ID: their group's, which
 * owns them, and their consumer's. A slot's `item` points to the record, which never moves. */
#ifndef CORE_STREAM_GROUP_H
#define CORE_STREAM_GROUP_H

#include "core/containers/tree.h"
#include "core/stream/id.h"

enum { GROUP_UNKNOWN = -1, CONSUMER_NEVER_ACTIVE = -1 };

struct group {
    struct slice name; /* First, as in a consumer. */
    struct stream_id last_delivered;
    int64_t entries_read; /* Or GROUP_UNKNOWN. */
    struct tree pending, consumers;
    struct tree by_time; /* The pending entries again, once pending_oldest() has been called. */
    bool has_by_time;
    uint64_t last_sequence; /* The highest `turn` that it has given out. */
};

struct consumer {
    struct slice name;
    int64_t seen_ms;   /* When it last tried to read or claim. */
    int64_t active_ms; /* When it last got a pending entry that way, or CONSUMER_NEVER_ACTIVE. */
    struct tree pending;
};

struct pending {
    struct stream_id id;
    struct consumer *consumer; /* NULL only until pending_assign(). */
    int64_t delivered_ms;      /* Set it with pending_set_time(). */
    uint64_t sequence;         /* Orders the deliveries of one millisecond. */
    uint64_t deliveries;
};

/* The lookups give NULL for what is not there. What is added must be new. */

struct group *group_find(const struct tree *groups, struct slice name);
struct group *group_add(struct tree *groups, struct slice name, struct stream_id last_delivered,
                        int64_t entries_read);
/* Move a group to another tree. */
void group_move(struct tree *groups, struct group *group, struct tree *to);

struct consumer *consumer_find(const struct group *group, struct slice name);
struct consumer *consumer_add(struct group *group, struct slice name, int64_t seen_ms);
/* With its pending entries. */
void consumer_delete(struct group *group, struct consumer *consumer);

/* The first from `id` on, in a group's or a consumer's tree. The cursor gets its place. */
struct tree_slot *pending_from(const struct tree *pending, struct stream_id id,
                               struct tree_cursor *cursor);
struct pending *pending_find(const struct group *group, struct stream_id id);
/* Find it, or add one that has been delivered once. */
struct pending *pending_ensure(struct group *group, struct stream_id id);
void pending_assign(struct pending *pending, struct consumer *consumer);
void pending_set_time(struct group *group, struct pending *pending, int64_t delivered_ms);
/* The entry whose last delivery is longest ago. tree_step() goes on
 * in that order. The first call builds an index, which the group keeps from then on. */
struct tree_slot *pending_oldest(struct group *group, struct tree_cursor *cursor);
/* Leave it out of that order, until its time is set again. */
void pending_unlist_time(struct group *group, const struct pending *pending);
/* False if there is none. */
bool pending_delete(struct group *group, struct stream_id id);

/* The operations of value.h, on a tree of groups. */
void groups_copy(const struct tree *groups, struct tree *copy);
bool groups_release(struct tree *groups, size_t *budget);
size_t groups_memory(const struct tree *groups);

#endif
