/* A stream: entries in the order of their IDs, in a tree of nodes, and the groups that read them.
 * It is always boxed, and unlike the collections it may be empty. */
#ifndef CORE_STREAM_STREAM_H
#define CORE_STREAM_STREAM_H

#include "core/stream/group.h"
#include "core/stream/node.h"

/* A node that has reached either takes no more. 0 is no limit. */
struct stream_limits {
    int64_t bytes, entries;
};

struct stream {
    struct tree nodes; /* Each has a live entry. */
    struct tree groups;
    size_t node_count;
    struct stream_id first_id; /* Of the first live entry, or zero. */
    struct stream_id last_id, max_deleted;
    uint64_t entries_added;
};

struct entry *stream_new(struct slice name);

static inline size_t stream_length(const struct stream *stream)
{
    return stream->nodes.weight;
}

/* Goes over the live entries. It is good until the stream's entries change. */
struct stream_reader {
    struct node_reader entry;
    struct tree_cursor cursor;
    struct stream_id from;
    bool forward, ended;
};

/* Start at `from`, or at what comes next in that direction. */
void stream_read(const struct stream *stream, struct stream_id from, bool forward,
                 struct stream_reader *reader);
bool stream_next(struct stream_reader *reader);
/* Read just that entry. False if there is none. */
bool stream_find(const struct stream *stream, struct stream_id id, struct stream_reader *reader);
/* Of the first or the last live entry, or zero. */
struct stream_id stream_bottom_id(const struct stream *stream);
struct stream_id stream_top_id(const struct stream *stream);

/* `fields` are `count` names and values in turn, and `id` is above `last_id`. */
bool stream_can_hold(const struct slice *fields, size_t count);
void stream_add(struct stream *stream, struct stream_id id, const struct slice *fields,
                size_t count, const struct stream_limits *limits);
/* Take over a node that has `live` entries, all after those that are there. */
void stream_add_node(struct stream *stream, struct entry *node, size_t live);
bool stream_delete(struct stream *stream, struct stream_id id);

/* Keep the last `length` entries, or those from `id` on. */
struct stream_trim {
    bool by_id, whole_nodes;
    size_t length;
    struct stream_id id;
    size_t most; /* That may go. 0 for any number. */
};

/* Gives how many went. */
size_t stream_trim(struct stream *stream, const struct stream_trim *trim);

enum trim_verdict { TRIM_DELETE, TRIM_KEEP, TRIM_STOP };
/* It may change the stream's groups, but not its entries. */
typedef enum trim_verdict trim_judge(struct stream_id id, void *context);

/* The same, but asks about each entry that would go. `whole_nodes` does not apply. */
size_t stream_trim_each(struct stream *stream, const struct stream_trim *trim, trim_judge *judge,
                        void *context);

/* How many entries had been added up to `id`, or GROUP_UNKNOWN where deletions hide that. */
int64_t stream_count_up_to(const struct stream *stream, struct stream_id id);
/* No group can have read more entries than were added. */
static inline int64_t stream_limit_entries_read(const struct stream *stream, int64_t entries_read)
{
    bool is_too_many = entries_read > 0 && (uint64_t)entries_read > stream->entries_added;
    return is_too_many ? (int64_t)stream->entries_added : entries_read;
}

/* The group gets the entry that is next for it. */
void stream_deliver(const struct stream *stream, struct group *group, struct stream_id id);
/* The entries that the group has yet to get. False if that is not known. */
bool stream_lag(const struct stream *stream, const struct group *group, int64_t *lag);

/* The operations of value.h. */
void *stream_copy(void *box);
bool stream_release(void *box, size_t *budget);
size_t stream_memory(void *box, size_t samples);

#endif
