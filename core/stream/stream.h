/* A stream: entries in the order of their IDs, in a tree of nodes, and the groups that read them.
 * It is always boxed, and unlike the collections it may be empty.
 *
 * Nodes go cold one by one, and reading one that is spilled can fail. A change cannot: the caller
 * first *fetches* the nodes that it needs into memory. Functions marked MUST_CHECK give NULL, or
 * why a node cannot be read. */
#ifndef CORE_STREAM_STREAM_H
#define CORE_STREAM_STREAM_H

#include "core/cold/holder.h"
#include "core/stream/group.h"
#include "core/stream/node.h"

/* A node that has reached either takes no more. 0 is no limit. */
struct stream_limits {
    int64_t bytes, entries;
};

struct stream {
    struct tree nodes; /* Each has a live entry. */
    struct tree groups;
    struct holder holder;
    size_t node_count;
    struct stream_id first_id; /* Of the first live entry, or zero. */
    struct stream_id last_id, max_deleted;
    uint64_t entries_added;
};

struct stream *stream_new_box(struct cold *cold);
struct entry *stream_new(struct slice name, struct cold *cold);

static inline size_t stream_length(const struct stream *stream)
{
    return stream->nodes.weight;
}

/* Goes over the live entries. It is good until the stream's entries change, or a cold value is read
 * in another way. */
struct stream_reader {
    struct node_reader entry;
    struct tree_cursor cursor;
    struct stream *stream;
    struct stream_range {
        struct stream_id from, to; /* Both are included. `from` is the greater one backwards. */
        bool forward, fetches;
    } range;
    bool is_in_node, ended;
    const char *unreadable; /* Why it has ended early, or NULL. */
};

/* All that follows an ID, and that too. */
static inline struct stream_range stream_from(struct stream_id from, bool forward)
{
    return (struct stream_range){from, forward ? STREAM_ID_MAX : STREAM_ID_ZERO, forward};
}

void stream_read(struct stream *stream, struct stream_range range, struct stream_reader *reader);
bool stream_next(struct stream_reader *reader);
/* Fetch and read just that entry. False if there is none, or it is unreadable. */
bool stream_find(struct stream *stream, struct stream_id id, struct stream_reader *reader);
/* Of the first or the last live entry, or zero. */
MUST_CHECK const char *stream_edge_id(struct stream *stream, bool last, struct stream_id *id);

/* Whether any read can fail. If not, there is no need to fetch. */
static inline bool stream_may_be_spilled(const struct stream *stream)
{
    return cold_stats(stream->holder.cold)->spilled_values > 0;
}

/* For stream_add(). */
MUST_CHECK const char *stream_fetch_to_add(struct stream *stream, const struct slice *fields,
                                           size_t count, const struct stream_limits *limits);
/* For stream_delete() of this entry, and of `count` entries in all. */
MUST_CHECK const char *stream_fetch_to_delete(struct stream *stream, struct stream_id id,
                                              size_t count);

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

/* For stream_trim(), after `added` more entries. */
MUST_CHECK const char *stream_fetch_to_trim(struct stream *stream, const struct stream_trim *trim,
                                            size_t added);
/* Gives how many went. */
size_t stream_trim(struct stream *stream, const struct stream_trim *trim);

enum trim_verdict { TRIM_DELETE, TRIM_KEEP, TRIM_STOP };
/* It may change the stream's groups, but not its entries. */
typedef enum trim_verdict trim_judge(struct stream_id id, void *context);

/* The same, but asks about each entry that would go. `whole_nodes` does not apply. */
size_t stream_trim_each(struct stream *stream, const struct stream_trim *trim, trim_judge *judge,
                        void *context);

/* For that, after `added` more entries. This judge must give the same verdicts, and change nothing.
 */
MUST_CHECK const char *stream_fetch_to_trim_each(struct stream *stream,
                                                 const struct stream_trim *trim, size_t added,
                                                 trim_judge *judge, void *context);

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

/* For the other files of this folder */

struct tag stream_tag_of(const struct entry *node);
/* Make a node plain, for a change. It must have been fetched. */
void stream_make_node_writable(struct stream *stream, struct tree_slot *slot);

/* The operations of value.h. */
MUST_CHECK const char *stream_copy(void *box, void **copied);
bool stream_release(void *box, size_t *budget);
size_t stream_memory(void *box, size_t samples);

#endif
