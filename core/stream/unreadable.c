/* Removing the nodes of a stream that cannot be read. */
#include "core/stream/stream.h"

void stream_drop_unreadable(struct stream *stream, stream_loss_visitor *visit, void *context)
{
    struct cold *cold = stream->holder.cold;
    for (size_t rank = 0; rank < stream_length(stream);) {
        struct tree_cursor cursor;
        tree_seek(&stream->nodes, rank, &cursor);
        struct entry *node = tree_slot(&cursor)->entry, **plain;
        size_t live = tree_slot(&cursor)->weight;
        const struct read_fault *fault =
            value_is_cold(node) ? cold_value_read(cold, node, &plain) : NULL;
        if (!fault) {
            rank += live;
            continue;
        }
        struct stream_id base = node_id(node);
        visit(base, live, fault->cause, context);
        /* The node's last ID is lost with it. Its base at least shows that there is a gap. */
        if (stream_id_less(stream->max_deleted, base))
            stream->max_deleted = base;
        tree_remove(&stream->nodes, &cursor);
        stream->node_count--;
        cold_value_free(cold, node);
    }
    struct stream_id first;
    if (!stream_edge_id(stream, false, &first))
        stream->first_id = first;
}
