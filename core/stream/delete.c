/* Deleting and trimming a stream's entries. */
#include "core/stream/stream.h"

#include <assert.h>

static const struct read_fault *fetch(struct stream *stream, struct tree_slot *slot)
{
    return cold_value_fetch(stream->holder.cold, slot->entry);
}

/* Recomputes `first_id`. The first node must have been fetched. */
static void update_first_id(struct stream *stream)
{
    const struct read_fault *fault = stream_edge_id(stream, false, &stream->first_id);
    assert(!fault);
}

/* Records that `count` entries of the cursor's node are deleted. If no live entry remains, frees
 * the node. Otherwise the caller must already have flagged the entries with node_flag_deleted(). */
static void note_deleted(struct stream *stream, const struct tree_cursor *cursor, size_t count)
{
    struct tree_slot *slot = tree_slot(cursor);
    if (count < slot->weight) {
        node_count_deleted(&slot->entry, count);
        holder_note_write(&stream->holder, slot->entry, stream_tag_of(slot->entry));
        tree_set_weight(&stream->nodes, cursor, slot->weight - count);
        return;
    }
    cold_value_free(stream->holder.cold, slot->entry);
    tree_remove(&stream->nodes, cursor);
    stream->node_count--;
}

const struct read_fault *stream_fetch_to_delete(struct stream *stream, struct stream_id id,
                                                size_t count)
{
    struct stream_reader reader;
    struct tree_cursor cursor;
    if (!stream->needs_fetches)
        return NULL;
    if (!stream_find(stream, id, &reader) || !stream_id_equal(id, stream->first_id))
        return reader.fault;
    /* The first entry is being deleted, so also fetch every node that could hold the new first
     * entry. */
    const struct read_fault *fault = NULL;
    size_t passed = 0;
    for (struct tree_slot *slot = tree_first(&stream->nodes, &cursor);
         slot && passed <= count && !fault; slot = tree_step(&cursor, true)) {
        fault = fetch(stream, slot);
        passed += slot->weight;
    }
    return fault;
}

bool stream_delete(struct stream *stream, struct stream_id id)
{
    struct stream_reader reader;
    if (!stream_find(stream, id, &reader))
        return false;
    /* The reader may point into a decompressed copy of the node, so find the entry again. */
    if (value_is_settled(tree_slot(&reader.cursor)->entry)) {
        stream_make_node_writable(stream, tree_slot(&reader.cursor));
        stream_find(stream, id, &reader);
    }
    node_flag_deleted(&reader.entry);
    note_deleted(stream, &reader.cursor, 1);
    if (stream_id_less(stream->max_deleted, id))
        stream->max_deleted = id;
    if (stream_id_equal(stream->first_id, id))
        update_first_id(stream);
    return true;
}

/* Returns whether the trim is certain to delete the cursor's whole node, judging without reading
 * the node. For a trim by length, `excess` is the number of entries still to be deleted. `last` is
 * an upper bound on the stream's IDs. */
static bool can_drop_unread(const struct stream_trim *trim, struct tree_cursor cursor,
                            size_t excess, struct stream_id last)
{
    const struct tree_slot *slot = tree_slot(&cursor);
    if (!trim->by_id)
        return excess >= slot->weight;
    if (!value_is_cold(slot->entry))
        return false;
    const struct tree_slot *next = tree_step(&cursor, true);
    return next ? !stream_id_less(trim->id, node_id(next->entry)) : stream_id_less(last, trim->id);
}

/* Returns whether all IDs in a node, which must not be cold, are below `id`. A file can give a
 * deleted entry any ID, so this goes back as far as a live one. */
static bool ends_below(const struct entry *node, struct stream_id id)
{
    struct node_reader entry;
    for (node_read(node, true, &entry); node_step(&entry, false) && stream_id_less(entry.id, id);)
        if (!entry.deleted)
            return true;
    return false;
}

/* Returns whether the trim has anything to delete from a stream of this length. */
static bool has_excess(const struct stream *stream, const struct stream_trim *trim, size_t length)
{
    return trim->by_id ? length > 0 && stream_id_less(stream->first_id, trim->id)
                       : length > trim->length;
}

const struct read_fault *stream_fetch_to_trim(struct stream *stream, const struct stream_trim *trim,
                                              size_t added)
{
    size_t length = stream_length(stream) + added, deleted = 0;
    if (!stream->needs_fetches || !has_excess(stream, trim, length))
        return NULL;
    struct tree_cursor cursor;
    struct tree_slot *slot = tree_first(&stream->nodes, &cursor);
    for (; slot && (!trim->most || deleted + slot->weight <= trim->most) &&
           (can_drop_unread(trim, cursor, length - deleted - trim->length,
                            added ? STREAM_ID_MAX : stream->last_id) ||
            (trim->by_id && !value_is_cold(slot->entry) && ends_below(slot->entry, trim->id)));
         slot = tree_step(&cursor, true))
        deleted += slot->weight;
    if (!slot || (deleted == 0 && trim->whole_nodes && !trim->by_id))
        return NULL;
    /* Reading this node may show that a trim by ID deletes all of it. The next node would then
     * become the first, so fetch that too. */
    const struct read_fault *fault = fetch(stream, slot);
    return fault || !trim->by_id || !(slot = tree_step(&cursor, true)) ? fault
                                                                       : fetch(stream, slot);
}

/* Returns how many entries the trim deletes from the first node. Unless the whole node can be
 * dropped, also flags those entries as deleted. */
static size_t trim_first_node(struct stream *stream, const struct tree_cursor *cursor,
                              const struct stream_trim *trim)
{
    struct tree_slot *slot = tree_slot(cursor);
    struct node_reader entry;
    size_t excess = trim->by_id ? SIZE_MAX : stream_length(stream) - trim->length, flagged = 0;
    if (can_drop_unread(trim, *cursor, excess, stream->last_id) ||
        (trim->by_id &&
         ends_below(cold_value_read_in_memory(stream->holder.cold, slot->entry), trim->id)))
        return slot->weight;
    if (trim->whole_nodes)
        return 0;
    stream_make_node_writable(stream, slot);
    node_read(slot->entry, false, &entry);
    while (flagged < excess && node_step(&entry, true)) {
        if (entry.deleted)
            continue;
        if (trim->by_id && !stream_id_less(entry.id, trim->id))
            break;
        node_flag_deleted(&entry);
        flagged++;
    }
    return flagged;
}

size_t stream_trim(struct stream *stream, const struct stream_trim *trim)
{
    size_t deleted = 0;
    struct tree_cursor cursor;
    while (has_excess(stream, trim, stream_length(stream))) {
        const struct tree_slot *slot = tree_edge(&stream->nodes, false, &cursor);
        size_t weight = slot->weight;
        size_t count = trim->most && deleted + weight > trim->most
                           ? 0
                           : trim_first_node(stream, &cursor, trim);
        if (count > 0)
            note_deleted(stream, &cursor, count);
        deleted += count;
        if (count < weight)
            break;
    }
    if (deleted > 0)
        update_first_id(stream);
    return deleted;
}

/* Returns whether the trim would delete the entry `id` while the stream has `length` entries. */
static bool is_excess(const struct stream_trim *trim, struct stream_id id, size_t length)
{
    return trim->by_id ? stream_id_less(id, trim->id) : length > trim->length;
}

/* Flags the entries of a node for which `judge` returns TRIM_DELETE, and returns their number. Sets
 * *is_done if no later entry can be deleted. */
static size_t flag_judged(struct stream *stream, struct tree_slot *slot,
                          const struct stream_trim *trim, trim_judge *judge, void *context,
                          bool *is_done)
{
    struct node_reader entry;
    size_t flagged = 0;
    stream_make_node_writable(stream, slot);
    for (node_read(slot->entry, false, &entry); !*is_done && node_step(&entry, true);) {
        if (entry.deleted)
            continue;
        enum trim_verdict verdict = is_excess(trim, entry.id, stream_length(stream) - flagged)
                                        ? judge(entry.id, context)
                                        : TRIM_STOP;
        *is_done = verdict == TRIM_STOP;
        if (verdict == TRIM_DELETE) {
            node_flag_deleted(&entry);
            flagged++;
        }
    }
    return flagged;
}

const struct read_fault *stream_fetch_to_trim_each(struct stream *stream,
                                                   const struct stream_trim *trim, size_t added,
                                                   trim_judge *judge, void *context)
{
    if (!stream->needs_fetches)
        return NULL;
    struct stream_range range = stream_from(STREAM_ID_ZERO, true);
    struct stream_reader reader;
    range.fetches = true;
    stream_read(stream, range, &reader);
    for (size_t deleted = 0; stream_next(&reader) && (!trim->most || deleted < trim->most);) {
        enum trim_verdict verdict =
            is_excess(trim, reader.entry.id, stream_length(stream) + added - deleted)
                ? judge(reader.entry.id, context)
                : TRIM_STOP;
        if (verdict == TRIM_STOP)
            break;
        deleted += verdict == TRIM_DELETE;
    }
    return reader.fault;
}

size_t stream_trim_each(struct stream *stream, const struct stream_trim *trim, trim_judge *judge,
                        void *context)
{
    size_t deleted = 0, kept = 0;
    for (bool is_done = false; !is_done && kept < stream_length(stream);) {
        struct tree_cursor cursor;
        tree_seek(&stream->nodes, kept, &cursor);
        size_t weight = tree_slot(&cursor)->weight;
        if (trim->most && deleted + weight > trim->most)
            break;
        size_t count = flag_judged(stream, tree_slot(&cursor), trim, judge, context, &is_done);
        if (count > 0)
            note_deleted(stream, &cursor, count);
        deleted += count;
        kept += weight - count;
    }
    if (deleted > 0)
        update_first_id(stream);
    return deleted;
}
