/* Deleting and trimming a stream's entries. */
#include "core/base/mem.h"
#include "core/stream/stream.h"

/* So many entries of the cursor's node are gone: all, or those that have just been flagged. */
static void note_deleted(struct stream *stream, const struct tree_cursor *cursor, size_t count)
{
    struct tree_slot *slot = tree_slot(cursor);
    if (count < slot->weight) {
        node_count_deleted(&slot->entry, count);
        tree_set_weight(&stream->nodes, cursor, slot->weight - count);
        return;
    }
    mem_free(slot->entry);
    tree_remove(&stream->nodes, cursor);
    stream->node_count--;
}

bool stream_delete(struct stream *stream, struct stream_id id)
{
    struct stream_reader reader;
    if (!stream_find(stream, id, &reader))
        return false;
    node_flag_deleted(&reader.entry);
    note_deleted(stream, &reader.cursor, 1);
    if (stream_id_less(stream->max_deleted, id))
        stream->max_deleted = id;
    if (stream_id_equal(stream->first_id, id))
        stream->first_id = stream_bottom_id(stream);
    return true;
}

/* How many entries go from the first node. If not all, they have been flagged. */
static size_t trim_first_node(const struct stream *stream, const struct tree_slot *slot,
                              const struct stream_trim *trim)
{
    struct node_reader entry;
    size_t excess = trim->by_id ? SIZE_MAX : stream_length(stream) - trim->length, flagged = 0;
    if (!trim->by_id && (excess >= slot->weight || trim->whole_nodes))
        return excess >= slot->weight ? slot->weight : 0;
    node_read(slot->entry, true, &entry);
    if (trim->by_id && node_step(&entry, false) && stream_id_less(entry.id, trim->id))
        return slot->weight;
    node_read(slot->entry, false, &entry);
    while (!trim->whole_nodes && flagged < excess && node_step(&entry, true)) {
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
    size_t gone = 0;
    struct tree_cursor cursor;
    while (stream_length(stream) > (trim->by_id ? 0 : trim->length) &&
           (!trim->by_id || stream_id_less(stream->first_id, trim->id))) {
        const struct tree_slot *slot = tree_edge(&stream->nodes, false, &cursor);
        size_t weight = slot->weight;
        size_t count =
            trim->most && gone + weight > trim->most ? 0 : trim_first_node(stream, slot, trim);
        if (count > 0)
            note_deleted(stream, &cursor, count);
        gone += count;
        if (count < weight)
            break;
    }
    if (gone > 0)
        stream->first_id = stream_bottom_id(stream);
    return gone;
}

/* Flag the entries of a node that the judge lets go. Sets *is_done if no later entry can go. */
static size_t flag_judged(const struct stream *stream, const struct tree_slot *slot,
                          const struct stream_trim *trim, trim_judge *judge, void *context,
                          bool *is_done)
{
    struct node_reader entry;
    size_t flagged = 0;
    for (node_read(slot->entry, false, &entry); !*is_done && node_step(&entry, true);) {
        if (entry.deleted)
            continue;
        bool is_excess = trim->by_id ? stream_id_less(entry.id, trim->id)
                                     : stream_length(stream) - flagged > trim->length;
        enum trim_verdict verdict = is_excess ? judge(entry.id, context) : TRIM_STOP;
        *is_done = verdict == TRIM_STOP;
        if (verdict == TRIM_DELETE) {
            node_flag_deleted(&entry);
            flagged++;
        }
    }
    return flagged;
}

size_t stream_trim_each(struct stream *stream, const struct stream_trim *trim, trim_judge *judge,
                        void *context)
{
    size_t gone = 0, kept = 0;
    for (bool is_done = false; !is_done && kept < stream_length(stream);) {
        struct tree_cursor cursor;
        tree_seek(&stream->nodes, kept, &cursor);
        size_t weight = tree_slot(&cursor)->weight;
        if (trim->most && gone + weight > trim->most)
            break;
        size_t count = flag_judged(stream, tree_slot(&cursor), trim, judge, context, &is_done);
        if (count > 0)
            note_deleted(stream, &cursor, count);
        gone += count;
        kept += weight - count;
    }
    if (gone > 0)
        stream->first_id = stream_bottom_id(stream);
    return gone;
}
