/* A stream: its entries in ID order, stored in a tree of nodes (see node.h), and its consumer
 * groups. A stream is always boxed. Unlike the other collection types, it may be empty. A *live*
 * entry is one that has not been deleted.
 *
 * Each node is compressed or spilled to disk on its own, and reading a spilled node can fail.
 * Functions that modify a stream cannot fail, so the caller must first *fetch* the nodes that they
 * need into memory, with the matching stream_fetch_to_*() function. */
#ifndef CORE_STREAM_STREAM_H
#define CORE_STREAM_STREAM_H

#include "core/cold/cold.h"
#include "core/cold/holder.h"
#include "core/stream/group.h"
#include "core/stream/node.h"

/* A node that has reached either limit accepts no more entries. 0 means no limit. */
struct stream_limits {
    int64_t bytes, entries;
};

struct stream {
    struct tree nodes; /* A node's weight is its number of live entries, which is never 0. */
    struct tree groups;
    struct holder holder;
    size_t node_count;
    /* A node is or has been spilled or foreign. If not, no read can fail, and none needs a fetch.
     */
    bool needs_fetches;
    struct stream_id first_id; /* The ID of the first live entry, or 0-0 if there is none. */
    struct stream_id last_id, max_deleted;
    uint64_t entries_added;
};

/* stream_new_box() returns an empty stream. stream_new() returns one boxed in a new entry. */
struct stream *stream_new_box(struct cold *cold);
struct entry *stream_new(struct slice name, struct cold *cold);

static inline size_t stream_length(const struct stream *stream)
{
    return stream->nodes.weight;
}

/* An iterator over a stream's live entries. It is valid until the stream's entries change, or until
 * other code reads a cold value. */
struct stream_reader {
    struct node_reader entry;
    struct tree_cursor cursor;
    struct stream *stream;
    struct stream_range {
        /* Both are inclusive. When reading backwards, `from` is the greater ID. */
        struct stream_id from, to;
        bool forward, fetches; /* With `fetches`, each node that is read is also fetched. */
    } range;
    bool is_in_node, ended;
    const struct read_fault *fault; /* Set if a node could not be read. */
};

/* Returns the range from `from`, inclusive, to the end of the stream in the given direction. */
static inline struct stream_range stream_from(struct stream_id from, bool forward)
{
    return (struct stream_range){from, forward ? STREAM_ID_MAX : STREAM_ID_ZERO, forward};
}

/* Starts a reader. Call stream_next() to read the first entry. */
void stream_read(struct stream *stream, struct stream_range range, struct stream_reader *reader);
/* Reads the next live entry into reader->entry. Returns false at the end of the range, or if a node
 * cannot be read, which sets reader->fault. */
bool stream_next(struct stream_reader *reader);
/* Reads the entry with this ID into reader->entry, and fetches its node. Returns false if there is
 * no such entry, or if the node cannot be read, which sets reader->fault. */
bool stream_find(struct stream *stream, struct stream_id id, struct stream_reader *reader);
/* Stores the ID of the first or the last live entry in *id, or 0-0 if the stream is empty. */
MUST_CHECK const struct read_fault *stream_edge_id(struct stream *stream, bool last,
                                                   struct stream_id *id);

/* Fetches the node that stream_add() needs in order to add these fields. */
MUST_CHECK const struct read_fault *stream_fetch_to_add(struct stream *stream,
                                                        const struct slice *fields, size_t count,
                                                        const struct stream_limits *limits);
/* Fetches the nodes that stream_delete() needs for this ID. `count` is the total number of entries
 * that the command may delete, which bounds how far the first live entry can move. */
MUST_CHECK const struct read_fault *stream_fetch_to_delete(struct stream *stream,
                                                           struct stream_id id, size_t count);

/* Returns whether an entry with these fields is small enough for a listpack. `fields` holds `count`
 * slices: alternating names and values. */
bool stream_can_hold(const struct slice *fields, size_t count);
/* Appends an entry. `id` must be greater than `last_id`, and `fields` must pass
 * stream_can_hold(). */
void stream_add(struct stream *stream, struct stream_id id, const struct slice *fields,
                size_t count, const struct stream_limits *limits);
/* Appends a node and takes ownership of it. The node has `live` live entries, whose IDs must be
 * greater than all IDs in the stream. */
void stream_add_node(struct stream *stream, struct entry *node, size_t live);
/* Returns the entry to pass as `like` to cold_value_from_image(), for a foreign node of `stream`.
 */
struct entry *stream_new_foreign_head(const struct stream *stream, struct slice name);
/* Like stream_add_node(), for a foreign node (see cold/value.h). The caller sets `first_id` and
 * `last_id`. A node that turns out to disagree with them, or with the next node, is unreadable. */
void stream_add_foreign_node(struct stream *stream, struct entry *node, size_t live);
/* Deletes the entry with this ID. Returns false if there is none. */
bool stream_delete(struct stream *stream, struct stream_id id);

/* Called with a node's base ID, its number of live entries, and why it cannot be read. */
typedef void stream_loss_visitor(struct stream_id base, size_t live, const char *cause,
                                 void *context);
/* Deletes every node that cannot be read. Groups keep their pending entries, as after XDEL. */
void stream_drop_unreadable(struct stream *stream, stream_loss_visitor *visit, void *context);

/* How to trim: keep the last `length` entries (MAXLEN) or, with `by_id`, the entries from `id` on
 * (MINID). With `whole_nodes` (the "~" option), only entire nodes are deleted. */
struct stream_trim {
    bool by_id, whole_nodes;
    size_t length;
    struct stream_id id;
    size_t most; /* The maximum number of entries to delete (LIMIT). 0 means no limit. */
};

/* Fetches the nodes that stream_trim() will need after `added` more entries have been added. */
MUST_CHECK const struct read_fault *
stream_fetch_to_trim(struct stream *stream, const struct stream_trim *trim, size_t added);
/* Trims the stream, and returns the number of entries deleted. */
size_t stream_trim(struct stream *stream, const struct stream_trim *trim);

enum trim_verdict { TRIM_DELETE, TRIM_KEEP, TRIM_STOP };
/* Decides whether to delete an entry, keep it, or stop trimming. It may change the stream's groups,
 * but not its entries. */
typedef enum trim_verdict trim_judge(struct stream_id id, void *context);

/* Like stream_trim(), but calls `judge` for each entry that would be deleted. `whole_nodes` is
 * ignored. */
size_t stream_trim_each(struct stream *stream, const struct stream_trim *trim, trim_judge *judge,
                        void *context);

/* Fetches the nodes that stream_trim_each() will need after `added` more entries have been added.
 * This `judge` must return the same verdicts as the one used for trimming, but change nothing. */
MUST_CHECK const struct read_fault *stream_fetch_to_trim_each(struct stream *stream,
                                                              const struct stream_trim *trim,
                                                              size_t added, trim_judge *judge,
                                                              void *context);

/* Returns how many entries have ever been added with IDs up to and including `id`, or GROUP_UNKNOWN
 * if the stream's counters cannot tell, for example because of deletions. */
int64_t stream_count_up_to(const struct stream *stream, struct stream_id id);
/* Caps a group's `entries_read` at the number of entries ever added to the stream. */
static inline int64_t stream_limit_entries_read(const struct stream *stream, int64_t entries_read)
{
    bool is_too_many = entries_read > 0 && (uint64_t)entries_read > stream->entries_added;
    return is_too_many ? (int64_t)stream->entries_added : entries_read;
}

/* Records that the group's next entry, `id`, has been delivered: updates `last_delivered` and
 * `entries_read`. */
void stream_deliver(const struct stream *stream, struct group *group, struct stream_id id);
/* Stores in *lag the number of entries not yet delivered to the group. Returns false if that number
 * is unknown. */
bool stream_lag(const struct stream *stream, const struct group *group, int64_t *lag);

/* Internal to core/stream/ */

/* Returns the tag by which cold storage finds a node again, which is the node's base ID. */
struct tag stream_tag_of(const struct entry *node);
/* Prepares a node for modification, decompressing it if necessary. It must have been fetched. */
void stream_make_node_writable(struct stream *stream, struct tree_slot *slot);

/* These implement value_copy(), value_release() and value_memory() for a stream's box. The caller
 * frees *copied even if copying fails. */
MUST_CHECK const struct read_fault *stream_copy(void *box, void **copied);
bool stream_release(void *box, size_t *budget);
size_t stream_memory(void *box, size_t samples);

#endif
