#include "core/stream/stream.h"

#include "core/base/mem.h"

/* The most that a listpack adds to a text, and to an entry with its node's head. */
enum { MOST_PER_TEXT = 10, MOST_PER_ENTRY = 128, MOST_ROOM_AHEAD = 8192 };

struct entry *stream_new(struct slice name)
{
    return entry_new_boxed(name, ENTRY_STREAM, mem_alloc_zeroed(sizeof(struct stream)));
}

/* Reading */

static bool starts_by(const struct tree_slot *slot, const void *target)
{
    const struct stream_id *id = target;
    return slot->ms != id->ms ? slot->ms < id->ms : node_id(slot->entry).seq <= id->seq;
}

void stream_read(const struct stream *stream, struct stream_id from, bool forward,
                 struct stream_reader *reader)
{
    reader->from = from;
    reader->forward = forward;
    if ((reader->ended = stream_length(stream) == 0))
        return;
    if (!starts_by(tree_edge(&stream->nodes, true, &reader->cursor), &from)) {
        size_t up_to_its_end = tree_search(&stream->nodes, starts_by, &from);
        tree_seek(&stream->nodes, MAX(up_to_its_end, 1) - 1, &reader->cursor);
    }
    node_read(tree_slot(&reader->cursor)->entry, !forward, &reader->entry);
}

bool stream_next(struct stream_reader *reader)
{
    struct node_reader *entry = &reader->entry;
    bool forward = reader->forward;
    while (!reader->ended) {
        while (node_step(entry, forward))
            if (!entry->deleted && !(forward ? stream_id_less(entry->id, reader->from)
                                             : stream_id_less(reader->from, entry->id)))
                return true;
        const struct tree_slot *slot = tree_step(&reader->cursor, forward);
        if (!(reader->ended = !slot))
            node_read(slot->entry, !forward, entry);
    }
    return false;
}

bool stream_find(const struct stream *stream, struct stream_id id, struct stream_reader *reader)
{
    stream_read(stream, id, true, reader);
    return stream_next(reader) && stream_id_equal(reader->entry.id, id);
}

static struct stream_id edge_id(const struct stream *stream, bool last)
{
    struct stream_reader reader;
    stream_read(stream, last ? STREAM_ID_MAX : STREAM_ID_ZERO, !last, &reader);
    return stream_next(&reader) ? reader.entry.id : STREAM_ID_ZERO;
}

struct stream_id stream_bottom_id(const struct stream *stream)
{
    return edge_id(stream, false);
}

struct stream_id stream_top_id(const struct stream *stream)
{
    return edge_id(stream, true);
}

/* Adding */

static size_t text_bytes(const struct slice *fields, size_t count)
{
    size_t bytes = 0;
    for (size_t i = 0; i < count; i++)
        bytes += fields[i].length;
    return bytes;
}

static bool fits_in_listpack(size_t bytes, size_t count)
{
    return bytes + count * MOST_PER_TEXT + MOST_PER_ENTRY <= LISTPACK_MAX_BYTES;
}

bool stream_can_hold(const struct slice *fields, size_t count)
{
    return fits_in_listpack(text_bytes(fields, count), count);
}

void stream_add_node(struct stream *stream, struct entry *node, size_t live)
{
    tree_insert(&stream->nodes, stream_length(stream),
                (struct tree_slot){live, .entry = node, .ms = node_id(node).ms});
    if (stream->node_count++ == 0)
        stream->first_id = edge_id(stream, false);
}

void stream_add(struct stream *stream, struct stream_id id, const struct slice *fields,
                size_t count, const struct stream_limits *limits)
{
    struct tree_cursor cursor;
    struct tree_slot *tail = stream->nodes.root ? tree_edge(&stream->nodes, true, &cursor) : NULL;
    size_t size = tail ? lp_size(entry_payload(tail->entry)) : 0, bytes = text_bytes(fields, count);
    stream->last_id = id;
    stream->entries_added++;
    if (tail && (limits->bytes == 0 || size + bytes < (size_t)limits->bytes) &&
        fits_in_listpack(size + bytes, count) &&
        (limits->entries == 0 || node_entries(tail->entry) < (size_t)limits->entries)) {
        node_append(&tail->entry, id, fields, count);
        tree_set_weight(&stream->nodes, &cursor, tail->weight + 1);
        return;
    }
    if (tail)
        packed_trim(&tail->entry, SIZE_MAX);
    /* Each node is likely to be as large as the one before. */
    struct entry *node =
        node_new(id, fields, count, size > 0 && size <= MOST_ROOM_AHEAD ? size + 32 : 0);
    node_append(&node, id, fields, count);
    stream_add_node(stream, node, 1);
}

/* How far a group has come */

static bool has_deletions(const struct stream *stream)
{
    return !stream_id_equal(stream->max_deleted, STREAM_ID_ZERO);
}

/* Whether an entry from `id` on may have been deleted. */
static bool has_gap_from(const struct stream *stream, struct stream_id id)
{
    return stream_length(stream) > 0 && has_deletions(stream) &&
           !stream_id_less(stream->max_deleted, id);
}

int64_t stream_count_up_to(const struct stream *stream, struct stream_id id)
{
    size_t length = stream_length(stream);
    if (stream->entries_added == 0 || (length == 0 && !stream_id_less(stream->last_id, id)))
        return (int64_t)stream->entries_added;
    if (!stream_id_equal(id, STREAM_ID_ZERO) && stream_id_less(id, stream->max_deleted))
        return GROUP_UNKNOWN;
    if (stream_id_equal(id, stream->last_id))
        return (int64_t)stream->entries_added;
    if (stream_id_less(stream->last_id, id) || stream_id_less(stream->first_id, id) ||
        has_gap_from(stream, stream->first_id))
        return GROUP_UNKNOWN;
    return (int64_t)(stream->entries_added - length + stream_id_equal(id, stream->first_id));
}

/* A group can count on only if no entry has gone between its last one and this. */
void stream_deliver(const struct stream *stream, struct group *group, struct stream_id id)
{
    bool can_count = group->entries_read != GROUP_UNKNOWN && group->entries_read < INT64_MAX &&
                     !stream_id_less(group->last_delivered, stream->first_id) &&
                     !has_gap_from(stream, group->last_delivered);
    group->entries_read =
        can_count ? group->entries_read + 1 : MAX(stream_count_up_to(stream, id), GROUP_UNKNOWN);
    group->last_delivered = id;
}

bool stream_lag(const struct stream *stream, const struct group *group, int64_t *lag)
{
    bool has_all_ahead = stream_id_less(group->last_delivered, stream->first_id) &&
                         !has_gap_from(stream, stream->first_id);
    if (stream_length(stream) == 0 || has_all_ahead) {
        *lag = (int64_t)stream_length(stream);
        return true;
    }
    bool is_known =
        group->entries_read != GROUP_UNKNOWN && !has_gap_from(stream, group->last_delivered);
    int64_t read =
        is_known ? group->entries_read : stream_count_up_to(stream, group->last_delivered);
    *lag = (int64_t)(stream->entries_added - (uint64_t)read);
    return read != GROUP_UNKNOWN;
}

/* As a value */

void *stream_copy(void *box)
{
    const struct stream *stream = box;
    struct stream *copy = mem_alloc(sizeof *copy);
    *copy = (struct stream){.last_id = stream->last_id,
                            .max_deleted = stream->max_deleted,
                            .entries_added = stream->entries_added};
    struct tree_cursor cursor;
    for (struct tree_slot *slot = tree_first(&stream->nodes, &cursor); slot;
         slot = tree_step(&cursor, true))
        stream_add_node(copy, entry_copy(slot->entry, entry_name(slot->entry)), slot->weight);
    groups_copy(&stream->groups, &copy->groups);
    return copy;
}

static void free_node(struct tree_slot *slot)
{
    mem_free(slot->entry);
}

bool stream_release(void *box, size_t *budget)
{
    struct stream *stream = box;
    return tree_release(&stream->nodes, budget, free_node) &&
           groups_release(&stream->groups, budget);
}

size_t stream_memory(void *box, size_t samples)
{
    const struct stream *stream = box;
    size_t seen = 0, bytes = 0;
    struct tree_cursor cursor;
    for (struct tree_slot *slot = tree_first(&stream->nodes, &cursor);
         slot && (samples == 0 || seen < samples); slot = tree_step(&cursor, true), seen++)
        bytes += mem_size(slot->entry);
    if (seen < stream->node_count)
        bytes = bytes / MAX(seen, 1) * stream->node_count;
    return bytes + tree_memory(&stream->nodes) + groups_memory(&stream->groups);
}
