#include "core/stream/stream.h"

#include "core/cold/held_tree.h"
#include "core/cold/policy.h"

#include <assert.h>

/* MOST_PER_TEXT and MOST_PER_ENTRY bound the encoding overhead, in bytes, of one name or value, and
 * of one entry together with its node's head. A new node gets room in advance only if the previous
 * node is at most MOST_ROOM_AHEAD bytes. */
enum { MOST_PER_TEXT = 10, MOST_PER_ENTRY = 128, MOST_ROOM_AHEAD = 8192 };
/* A full node keeps unused room of up to about 1/TRIMMED_SHARE of its size. */
enum { TRIMMED_SHARE = 8 };

static bool starts_at_or_before(const struct tree_slot *slot, const void *target)
{
    const struct stream_id *id = target;
    return slot->ms != id->ms ? slot->ms < id->ms : node_id(slot->entry).seq <= id->seq;
}

/* Moves the cursor to the last node whose base ID is at most `id`, or else to the first node.
 * Returns its slot. The stream must have a node. */
static struct tree_slot *seek(const struct stream *stream, struct stream_id id,
                              struct tree_cursor *cursor)
{
    if (!starts_at_or_before(tree_edge(&stream->nodes, true, cursor), &id)) {
        size_t up_to_its_end = tree_search(&stream->nodes, starts_at_or_before, &id);
        tree_seek(&stream->nodes, MAX(up_to_its_end, 1) - 1, cursor);
    }
    return tree_slot(cursor);
}

/* The stream as a holder of cold values (see cold/holder.h) */

struct tag stream_tag_of(const struct entry *node)
{
    return (struct tag){node_id(node).ms, node_id(node).seq};
}

static struct entry **find_held(struct holder *holder, struct tag tag)
{
    const struct stream *stream = CONTAINER_OF(holder, struct stream, holder);
    struct stream_id id = {tag.high, tag.low};
    struct tree_cursor cursor;
    struct tree_slot *slot = stream->nodes.root ? seek(stream, id, &cursor) : NULL;
    return slot && stream_id_equal(node_id(slot->entry), id) ? &slot->entry : NULL;
}

/* Visits one node per call, from the end of the stream.
 * The cursor is the number of entries left to scan, so a deletion can make the scan repeat a node,
 * but not miss one. */
static uint64_t scan_held(struct holder *holder, uint64_t left, table_visitor *visit, void *context)
{
    const struct stream *stream = CONTAINER_OF(holder, struct stream, holder);
    struct tree_cursor cursor;
    if (left == 0 || left > stream_length(stream))
        left = stream_length(stream);
    if (left == 0)
        return 0;
    left -= 1 + tree_seek(&stream->nodes, left - 1, &cursor);
    visit(tree_slot(&cursor)->entry, context);
    return left;
}

void stream_make_node_writable(struct stream *stream, struct tree_slot *slot)
{
    struct tag tag = stream_tag_of(slot->entry);
    if (value_is_settled(slot->entry)) {
        assert(cold_value_is_in_memory(stream->holder.cold, slot->entry));
        const struct read_fault *fault = holder_make_writable(&stream->holder, &slot->entry, tag);
        assert(!fault);
    }
}

static struct tree *nodes_of(struct holder *holder)
{
    return &CONTAINER_OF(holder, struct stream, holder)->nodes;
}

static size_t note_spillable(struct holder *holder, struct entry *node, struct tag tag)
{
    (void)tag;
    struct tree_cursor cursor;
    const struct tree_slot *slot =
        seek(CONTAINER_OF(holder, struct stream, holder), node_id(node), &cursor);
    tree_set_weight(nodes_of(holder), &cursor, slot->weight);
    return nodes_of(holder)->weight;
}

static size_t spill_distance(struct holder *holder)
{
    return held_tree_distance(holder->cold, nodes_of(holder));
}

static bool spill(struct holder *holder)
{
    struct value_batch batch;
    held_tree_pick(holder->cold, nodes_of(holder), &batch);
    CONTAINER_OF(holder, struct stream, holder)->needs_fetches = true;
    return value_batch_spill(holder->cold, &batch) == batch.count;
}

struct stream *stream_new_box(struct cold *cold)
{
    static const struct holder_kind kind = {find_held, NULL,           stream_tag_of,  scan_held,
                                            NULL,      note_spillable, spill_distance, spill};
    struct stream *stream = mem_alloc(sizeof *stream);
    *stream = (struct stream){.holder = {cold, &kind}};
    return stream;
}

struct entry *stream_new(struct slice name, struct cold *cold)
{
    return entry_new_boxed(name, ENTRY_STREAM, stream_new_box(cold));
}

/* Reading */

void stream_read(struct stream *stream, struct stream_range range, struct stream_reader *reader)
{
    reader->stream = stream;
    reader->range = range;
    reader->is_in_node = false;
    reader->fault = NULL;
    if (!(reader->ended = stream_length(stream) == 0))
        seek(stream, range.from, &reader->cursor);
}

/* Starts reading the cursor's node. Returns false if the node cannot be read, or if it starts after
 * the range, in which case it is not fetched or decompressed. */
static bool enter_node(struct stream_reader *reader)
{
    const struct stream_range *range = &reader->range;
    struct holder *holder = &reader->stream->holder;
    struct entry **node = &tree_slot(&reader->cursor)->entry;
    struct tag tag = stream_tag_of(*node);
    if (stream_id_less(range->forward ? range->to : range->from, node_id(*node)) ||
        (range->fetches && (reader->fault = cold_value_fetch(holder->cold, *node))))
        return false;
    holder_note_read(holder, node, tag);
    if (value_is_cold(*node) && (reader->fault = cold_value_read(holder->cold, *node, &node)))
        return false;
    node_read(*node, !range->forward, &reader->entry);
    return true;
}

static bool comes_before(struct stream_id one, struct stream_id other, bool forward)
{
    return forward ? stream_id_less(one, other) : stream_id_less(other, one);
}

bool stream_next(struct stream_reader *reader)
{
    struct node_reader *entry = &reader->entry;
    const struct stream_range *range = &reader->range;
    bool forward = range->forward;
    while (!reader->ended && (reader->is_in_node || (reader->is_in_node = enter_node(reader)))) {
        while (node_step(entry, forward))
            if (!entry->deleted && !comes_before(entry->id, range->from, forward))
                return !(reader->ended = comes_before(range->to, entry->id, forward));
        reader->is_in_node = false;
        reader->ended = (!forward && !stream_id_less(range->to, entry->base)) ||
                        !tree_step(&reader->cursor, forward);
    }
    reader->ended = true;
    return false;
}

bool stream_find(struct stream *stream, struct stream_id id, struct stream_reader *reader)
{
    stream_read(stream, (struct stream_range){id, id, .forward = true, .fetches = true}, reader);
    return stream_next(reader);
}

const struct read_fault *stream_edge_id(struct stream *stream, bool last, struct stream_id *id)
{
    struct stream_reader reader;
    stream_read(stream, stream_from(last ? STREAM_ID_MAX : STREAM_ID_ZERO, !last), &reader);
    *id = stream_next(&reader) ? reader.entry.id : STREAM_ID_ZERO;
    return reader.fault;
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

static void append_node(struct stream *stream, struct entry *node, size_t live)
{
    tree_insert(&stream->nodes, stream_length(stream),
                (struct tree_slot){live, .entry = node, .ms = node_id(node).ms});
    stream->node_count++;
    holder_adopt(&stream->holder, node, stream_tag_of(node));
}

void stream_add_node(struct stream *stream, struct entry *node, size_t live)
{
    if (stream->node_count == 0) {
        struct node_reader entry;
        for (node_read(node, false, &entry); node_step(&entry, true) && entry.deleted;)
            continue;
        stream->first_id = entry.id;
    }
    append_node(stream, node, live);
}

/* Foreign nodes. Each has the address of its stream in the place of an expiry time, so that it can
 * be checked against the stream whoever reads it. */

static void set_owner(struct entry *node, const struct stream *stream)
{
    memcpy(entry_after_name(node), &stream, sizeof(void *));
}

struct entry *stream_new_foreign_head(const struct stream *stream, struct slice name)
{
    struct entry *head = entry_new_with_number(name, ENTRY_STREAM, 0);
    set_owner(head, stream);
    return head;
}

/* Returns how many live entries a valid listpack has, and sets *first and *last to their IDs.
 * Returns 0 if they are out of order. */
static size_t survey(const struct entry *node, struct stream_id *first, struct stream_id *last)
{
    struct node_reader entry;
    size_t live = 0;
    *first = *last = STREAM_ID_ZERO;
    for (node_read(node, false, &entry); node_step(&entry, true);) {
        if (entry.deleted)
            continue;
        if (!stream_id_less(*last, entry.id) || stream_id_less(entry.id, entry.base))
            return 0;
        if (live++ == 0)
            *first = entry.id;
        *last = entry.id;
    }
    return live;
}

static bool is_valid_node(const struct entry *node)
{
    const struct stream *stream;
    struct tree_cursor cursor;
    struct stream_id base = node_id(node), first, last;
    const uint8_t *lp = entry_payload(node);
    memcpy(&stream, entry_after_name(node), sizeof(void *));
    if (!node_is_valid(lp, lp_size(lp)) ||
        survey(node, &first, &last) != seek(stream, base, &cursor)->weight)
        return false;
    const struct tree_slot *next = tree_step(&cursor, true);
    return (stream_id_less(stream->first_id, base) || stream_id_equal(stream->first_id, first)) &&
           (next ? stream_id_less(last, node_id(next->entry))
                 : !stream_id_less(stream->last_id, last));
}

void stream_add_foreign_node(struct stream *stream, struct entry *node, size_t live)
{
    stream->holder.cold->is_valid_node = is_valid_node;
    stream->needs_fetches = true;
    append_node(stream, node, live);
}

/* Returns whether the node's size allows adding these fields. The size of a cold node is known
 * without reading it. The caller checks the limit on the number of entries. */
static bool has_room(const struct entry *node, const struct slice *fields, size_t count,
                     const struct stream_limits *limits)
{
    size_t size = cold_value_plain_size(node) + text_bytes(fields, count);
    return (limits->bytes == 0 || size < (size_t)limits->bytes) && fits_in_listpack(size, count);
}

const struct read_fault *stream_fetch_to_add(struct stream *stream, const struct slice *fields,
                                             size_t count, const struct stream_limits *limits)
{
    struct tree_cursor cursor;
    if (!stream->needs_fetches || !stream->nodes.root)
        return NULL;
    struct entry **node = &tree_edge(&stream->nodes, true, &cursor)->entry;
    return has_room(*node, fields, count, limits) ? cold_value_fetch(stream->holder.cold, *node)
                                                  : NULL;
}

/* Returns how much room to allocate for a new node, given the previous node's size, which the new
 * one is likely to reach too. Nodes near the size limit all get the same room, so that a new node
 * fits in the hole that an old one left when it was compressed. */
static size_t room_after(size_t size, const struct stream_limits *limits)
{
    if (size == 0 || size > MOST_ROOM_AHEAD)
        return 0;
    size_t full = (size_t)limits->bytes;
    return (size <= full && size >= full - full / TRIMMED_SHARE ? full : size) + 32;
}

void stream_add(struct stream *stream, struct stream_id id, const struct slice *fields,
                size_t count, const struct stream_limits *limits)
{
    struct tree_cursor cursor;
    struct tree_slot *tail = stream->nodes.root ? tree_edge(&stream->nodes, true, &cursor) : NULL;
    stream->last_id = id;
    if (stream->entries_added < UINT64_MAX) /* A file can set it to that. */
        stream->entries_added++;
    bool may_append = tail && has_room(tail->entry, fields, count, limits);
    if (may_append)
        stream_make_node_writable(stream, tail);
    if (may_append &&
        (limits->entries == 0 || node_entries(tail->entry) < (size_t)limits->entries)) {
        node_append(&tail->entry, id, fields, count);
        holder_note_write(&stream->holder, tail->entry, stream_tag_of(tail->entry));
        tree_set_weight(&stream->nodes, &cursor, tail->weight + 1);
        return;
    }
    if (tail && !value_is_cold(tail->entry))
        packed_trim(&tail->entry, TRIMMED_SHARE);
    size_t size = tail ? cold_value_plain_size(tail->entry) : 0;
    struct entry *node = node_new(id, fields, count, room_after(size, limits));
    node_append(&node, id, fields, count);
    stream_add_node(stream, node, 1);
}

/* A group's progress: entries read, and lag */

static bool has_deletions(const struct stream *stream)
{
    return !stream_id_equal(stream->max_deleted, STREAM_ID_ZERO);
}

/* Returns whether an entry with an ID of at least `id` may have been deleted. */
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

/* `entries_read` can simply be incremented only if no entry has been deleted between the group's
 * last delivered entry and this one. */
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

/* The operations of value.h */

const struct read_fault *stream_copy(void *box, void **copied)
{
    const struct stream *stream = box;
    struct stream *copy = *copied = stream_new_box(stream->holder.cold);
    copy->needs_fetches = stream->needs_fetches;
    copy->first_id = stream->first_id;
    copy->last_id = stream->last_id;
    copy->max_deleted = stream->max_deleted;
    copy->entries_added = stream->entries_added;
    struct tree_cursor cursor;
    for (struct tree_slot *slot = tree_first(&stream->nodes, &cursor); slot;
         slot = tree_step(&cursor, true)) {
        struct entry *node;
        const struct read_fault *fault = cold_value_copy(stream->holder.cold, slot->entry, &node);
        if (fault)
            return fault;
        if (node->expires)
            set_owner(node, copy);
        append_node(copy, node, slot->weight);
    }
    groups_copy(&stream->groups, &copy->groups);
    return NULL;
}

static void free_node(struct tree_slot *slot, void *cold)
{
    cold_value_free(cold, slot->entry);
}

bool stream_release(void *box, size_t *budget)
{
    struct stream *stream = box;
    holder_close(&stream->holder);
    return tree_release(&stream->nodes, budget, free_node, stream->holder.cold) &&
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
