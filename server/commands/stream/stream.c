#include "server/commands/stream/stream.h"

#include "core/base/number.h"
#include "server/engine/waiting/waiters.h"

static const char invalid_id[] = "ERR Invalid stream ID specified as stream command argument";

bool stream_find_key(struct call *call, size_t index, struct key *key, struct stream **stream)
{
    bool usable = call_find_typed(call, index, ENTRY_STREAM, key);
    *stream = usable && key->ref ? entry_box(*key->ref) : NULL;
    return usable;
}

bool stream_fail_group(struct call *call, size_t key_at, size_t group_at, const char *suffix)
{
    reply_error(call->out, "NOGROUP No such key '%.*s' or consumer group '%.*s'%s",
                CALL_SHOW(call, key_at), CALL_SHOW(call, group_at), suffix);
    return false;
}

bool stream_find_group(struct call *call, struct stream **stream, struct group **group)
{
    struct key key;
    if (!stream_find_key(call, 1, &key, stream))
        return false;
    *group = *stream ? group_find(&(*stream)->groups, call_arg(call, 2)) : NULL;
    return *group || stream_fail_group(call, 1, 2, "");
}

struct consumer *stream_touch_consumer(struct call *call, struct slice key, struct group *group,
                                       struct slice name)
{
    struct consumer *consumer = consumer_find(group, name);
    if (!consumer) {
        consumer = consumer_add(group, name, call->now);
        CALL_JOURNAL(call, "XGROUP", slice_of("CREATECONSUMER"), key, group->name, name);
        call_changed_quietly(call, 1);
    }
    consumer->seen_ms = call->now;
    return consumer;
}

void stream_assign_pending(struct call *call, struct slice key, struct group *group,
                           struct consumer *consumer, struct pending *pending, int64_t delivered_ms)
{
    pending_assign(pending, consumer);
    pending_set_time(group, pending, delivered_ms);
    consumer->active_ms = call->now;
    /* Clients blocked in XREADGROUP CLAIM must learn when this entry will have been idle long
     * enough. A client that already has a retry timer for an older entry is woken only if the
     * delivery time is in the past, since only then can this entry qualify sooner. */
    if (group->has_by_time)
        waiters_wake_readers(call, key, delivered_ms < call->now);
}

bool stream_arg_id(struct call *call, size_t index, struct stream_id *id)
{
    return stream_id_parse(call_arg(call, index), 0, id) || call_fail(call, invalid_id);
}

bool stream_arg_bound(struct call *call, size_t index, bool is_end, struct stream_id *id)
{
    struct slice text = call_arg(call, index);
    if (slice_is(text, "-") || slice_is(text, "+")) {
        *id = *text.data == '+' ? STREAM_ID_MAX : STREAM_ID_ZERO;
        return true;
    }
    bool left_out = text.length > 1 && *text.data == '(';
    if (!stream_id_parse((struct slice){text.data + left_out, text.length - left_out},
                         is_end ? UINT64_MAX : 0, id))
        return call_fail(call, invalid_id);
    return !left_out || stream_id_step(id, !is_end) ||
           call_fail(call, is_end ? "ERR invalid end ID for the interval"
                                  : "ERR invalid start ID for the interval");
}

bool stream_check_ids(struct call *call, size_t first)
{
    bool valid = true;
    for (size_t at = first; valid && at < call->argc; at++)
        valid = stream_arg_id(call, at, &(struct stream_id){0});
    return valid;
}

void stream_reply_id(struct call *call, struct stream_id id)
{
    char text[STREAM_ID_TEXT_SIZE];
    call_reply_slice(call, stream_id_format(id, text));
}

__attribute__((flatten)) void stream_reply_entry(struct call *call, struct stream_reader *reader)
{
    reply_array(call->out, 2);
    stream_reply_id_and_fields(call, reader);
}

void stream_reply_id_and_fields(struct call *call, struct stream_reader *reader)
{
    stream_reply_id(call, reader->entry.id);
    reply_array(call->out, 2 * reader->entry.field_count);
    for (size_t i = 0; i < reader->entry.field_count; i++) {
        const uint8_t *name, *value;
        char digits[DECIMAL_SIZE];
        node_field(&reader->entry, &name, &value);
        call_reply_slice(call, packed_text(name, digits));
        call_reply_slice(call, packed_text(value, digits));
    }
}

void stream_reply_range(struct call *call, struct stream *stream, struct stream_range range,
                        size_t most)
{
    struct stream_reader reader;
    size_t start = call->out->bytes.length, count = 0;
    for (stream_read(stream, range, &reader);
         (most == 0 || count < most) && !call->out->is_truncated && stream_next(&reader); count++)
        stream_reply_entry(call, &reader);
    call_check_read(call, reader.fault);
    reply_wrap_array(call->out, start, count);
}

bool stream_needs_rehearsal(const struct call *call, const struct stream *stream, size_t count)
{
    /* Only an entry of up to this size can be compressed. Any larger one is in memory whole. */
    enum { MOST_COMPRESSED = 1 << 20 };
    size_t room = call_room(call, ROOM_FOR_REPLY);
    return stream->needs_fetches ||
           (count > 1 && count > (room - MIN(room, mem_counted())) / MOST_COMPRESSED);
}

bool stream_rehearse(struct rehearsal *rehearsal, const struct stream_reader *reader)
{
    /* A pending entry, and the XCLAIM that journals it. */
    enum { BYTES_PER_DELIVERY = 320 };
    struct call *call = rehearsal->call;
    struct node_reader entry = reader->entry;
    bool is_first = rehearsal->bytes == 0;
    rehearsal->bytes += BYTES_PER_DELIVERY;
    for (size_t i = 0; i < entry.field_count; i++) {
        const uint8_t *name, *value;
        node_field(&entry, &name, &value);
        rehearsal->bytes +=
            lp_entry_size(name) + lp_entry_size(value) + 2 * (size_t)REPLY_BULK_OVERHEAD;
    }
    return is_first || call_check_room(call, rehearsal->bytes, ROOM_FOR_REPLY);
}

void stream_record_pending(struct call *call, struct slice key, const struct group *group,
                           struct slice consumer, const struct pending *pending)
{
    char ids[2][STREAM_ID_TEXT_SIZE], digits[2][DECIMAL_SIZE];
    CALL_JOURNAL(call, "XCLAIM", key, group->name, consumer, slice_of("0"),
                 stream_id_format(pending->id, ids[0]), slice_of("TIME"),
                 number_format_integer(pending->delivered_ms, digits[0]), slice_of("RETRYCOUNT"),
                 number_format_integer((int64_t)pending->deliveries, digits[1]), slice_of("FORCE"),
                 slice_of("JUSTID"), slice_of("LASTID"),
                 stream_id_format(group->last_delivered, ids[1]));
}

void stream_record_group(struct call *call, struct slice key, const struct group *group)
{
    char id[STREAM_ID_TEXT_SIZE], digits[DECIMAL_SIZE];
    CALL_JOURNAL(call, "XGROUP", slice_of("SETID"), key, group->name,
                 stream_id_format(group->last_delivered, id), slice_of("ENTRIESREAD"),
                 number_format_integer(group->entries_read, digits));
}
