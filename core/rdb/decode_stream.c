#include "core/rdb/decode_stream.h"

#include "core/base/hash.h"
#include "core/base/mem.h"
#include "core/rdb/decode_native.h"

struct decoder {
    struct rdb_input *in;
    enum rdb_type type;
    struct stream *stream;
    /* The live entries read so far: their number, and the IDs of the first and the last. */
    size_t length;
    struct stream_id first, top;
    bool is_first_unknown; /* The first node is cold, so `first` is only its base ID. */
    /* The sum of the hashes of the group's pending IDs, less those of its consumers'. It ends as 0
     * only if each pending entry has exactly one consumer. */
    uint64_t unassigned;
    struct rdb_string storage;
};

/* Fails the input with the error `otherwise` unless `holds`. Returns true if the input has no
 * error, from this check or an earlier one. */
static bool require(struct decoder *decoder, bool holds, const char *otherwise)
{
    if (!holds)
        rdb_input_fail(decoder->in, otherwise);
    return !decoder->in->error;
}

/* Reads a count, and then calls `read` that many times or until the input fails. */
static void read_sequence(struct decoder *decoder, void (*read)(struct decoder *, void *),
                          void *context)
{
    for (uint64_t count = rdb_input_length(decoder->in); count > 0 && !decoder->in->error; count--)
        read(decoder, context);
}

static struct stream_id read_id(struct decoder *decoder)
{
    uint64_t ms = rdb_input_length(decoder->in);
    return (struct stream_id){ms, rdb_input_length(decoder->in)};
}

static struct stream_id read_raw_id(struct decoder *decoder)
{
    char raw[STREAM_ID_RAW_SIZE];
    rdb_input_bytes(decoder->in, raw, sizeof raw);
    return stream_id_from_raw(raw);
}

static struct slice read_string(struct decoder *decoder)
{
    return rdb_input_string(decoder->in, &decoder->storage);
}

/* Copies a node's listpack into a new entry, re-encoding it if it is not canonical. Nodes are saved
 * as they are, so they must use only encodings that every Redis reads. */
static struct entry *copy_node(struct slice name, const uint8_t *lp)
{
    size_t size = lp_size(lp);
    if (lp_is_canonical(lp, size)) {
        struct entry *node = entry_new(name, ENTRY_STREAM, size);
        memcpy(entry_payload(node), lp, size);
        return node;
    }
    struct entry *node = packed_new(name, ENTRY_STREAM, 0);
    for (const uint8_t *at = lp + LP_HEADER_SIZE; *at != LP_END; at += lp_entry_size(at)) {
        char digits[DECIMAL_SIZE];
        struct slice text = packed_text(at, digits);
        struct lp_encoded encoded;
        lp_encode(&encoded, text.data, text.length);
        packed_insert(&node, packed_end(node), &encoded);
    }
    return node;
}

static const char disorder[] = "a stream's IDs are out of order";

/* Reads a node of a native file that has `live` entries and is cold. Its IDs are checked when it is
 * opened. */
static void read_cold_node(struct decoder *decoder, struct slice name, uint64_t live)
{
    struct cold *cold = decoder->stream->holder.cold;
    size_t before = mem_counted();
    struct entry *like = stream_new_foreign_head(decoder->stream, name);
    struct entry *node = native_input_cold(decoder->in, rdb_input_number(decoder->in, 1), like);
    if (!node)
        return;
    require(decoder, live <= cold_value_plain_size(node), "a stream's node is damaged");
    decoder->top = node_id(node);
    if (decoder->length == 0) {
        decoder->first = decoder->top;
        decoder->is_first_unknown = true;
    }
    decoder->length += live;
    if (decoder->in->only_checks || decoder->in->error)
        cold_value_free(cold, node);
    else
        stream_add_foreign_node(decoder->stream, node, live);
    cold_offset_growth(cold, before);
}

static void read_node(struct decoder *decoder, void *context)
{
    char raw[STREAM_ID_RAW_SIZE];
    struct stream *stream = context;
    struct slice name = read_string(decoder);
    if (!require(decoder, name.length == sizeof raw, "a stream's node has no ID"))
        return;
    name.data = memcpy(raw, name.data, sizeof raw);
    struct stream_id base = stream_id_from_raw(raw);
    require(decoder, decoder->length == 0 || stream_id_less(decoder->top, base), disorder);
    uint64_t live_if_cold = decoder->in->native ? rdb_input_length(decoder->in) : 0;
    if (live_if_cold > 0) {
        read_cold_node(decoder, name, live_if_cold);
        return;
    }
    struct slice lp = read_string(decoder);
    if (!require(decoder, node_is_valid((const uint8_t *)lp.data, lp.length),
                 "a stream's node is damaged"))
        return;
    struct node_reader entry;
    size_t live = 0;
    for (node_read_listpack((const uint8_t *)lp.data, base, false, &entry);
         node_step(&entry, true);) {
        if (entry.deleted)
            continue;
        require(decoder, stream_id_less(decoder->top, entry.id) && !stream_id_less(entry.id, base),
                disorder);
        if (decoder->length++ == 0)
            decoder->first = entry.id;
        decoder->top = entry.id;
        live++;
    }
    /* Trimming in Redis can leave a node with only deleted entries. */
    if (live == 0 || decoder->in->only_checks)
        return;
    size_t before = mem_counted();
    stream_add_node(stream, copy_node(name, (const uint8_t *)lp.data), live);
    cold_keep_up(stream->holder.cold);
    cold_offset_growth(stream->holder.cold, before);
}

static void read_counts(struct decoder *decoder)
{
    struct stream *stream = decoder->stream;
    size_t length = stream->entries_added = decoder->length;
    require(decoder, rdb_input_length(decoder->in) == length,
            "a stream's length is not that of its nodes");
    stream->last_id = read_id(decoder);
    require(decoder, !stream_id_less(stream->last_id, decoder->top),
            "a stream has entries after its last ID");
    /* Only the types with counts state the first ID. */
    require(decoder, !decoder->is_first_unknown || decoder->type >= RDB_STREAM_WITH_COUNTS,
            "a stream's first ID is not that of its first entry");
    if (decoder->type < RDB_STREAM_WITH_COUNTS)
        return;
    struct stream_id first = read_id(decoder);
    if (decoder->is_first_unknown && !stream_id_less(first, decoder->first))
        stream->first_id = decoder->first = first;
    require(decoder,
            length == 0 ||
                (stream_id_equal(first, decoder->first) && stream_id_less(STREAM_ID_ZERO, first)),
            "a stream's first ID is not that of its first entry");
    stream->max_deleted = read_id(decoder);
    stream->entries_added = rdb_input_length(decoder->in);
    require(decoder, stream->entries_added >= length, "a stream has more entries than were added");
}

static uint64_t hash_of_id(struct stream_id id)
{
    return hash_of((struct slice){(const char *)&id, sizeof id});
}

/* Every server saves pending entries in the order of their IDs. */
static void read_pending(struct decoder *decoder, struct group *group)
{
    struct stream_id previous = STREAM_ID_ZERO;
    for (uint64_t i = 0, count = rdb_input_length(decoder->in); i < count; i++) {
        struct stream_id id = read_raw_id(decoder);
        int64_t delivered_ms = (int64_t)rdb_input_number(decoder->in, 8);
        uint64_t deliveries = rdb_input_length(decoder->in);
        if (!require(decoder, i == 0 || stream_id_less(previous, id),
                     "a stream's pending entry is there twice, or out of order"))
            return;
        previous = id;
        decoder->unassigned += hash_of_id(id);
        if (decoder->in->only_checks)
            continue;
        struct pending *pending = pending_ensure(group, id);
        pending_set_time(group, pending, delivered_ms);
        pending->deliveries = deliveries;
    }
}

static void read_consumer(struct decoder *decoder, void *group)
{
    struct slice name = read_string(decoder);
    if (!require(decoder, !consumer_find(group, name), "a stream's consumer is there twice"))
        return;
    struct consumer *consumer =
        consumer_add(group, name, (int64_t)rdb_input_number(decoder->in, 8));
    consumer->active_ms = decoder->type >= RDB_STREAM_WITH_ACTIVITY
                              ? (int64_t)rdb_input_number(decoder->in, 8)
                              : consumer->seen_ms;
    for (uint64_t count = rdb_input_length(decoder->in); count > 0 && !decoder->in->error;
         count--) {
        struct stream_id id = read_raw_id(decoder);
        decoder->unassigned -= hash_of_id(id);
        if (decoder->in->only_checks)
            continue;
        struct pending *pending = pending_find(group, id);
        if (!require(
                decoder, pending && !pending->consumer,
                "a stream's consumer has an entry that its group does not have pending for it"))
            return;
        pending_assign(pending, consumer);
    }
}

static void read_group(struct decoder *decoder, void *context)
{
    struct stream *stream = context;
    struct slice name = read_string(decoder);
    struct stream_id id = read_id(decoder);
    int64_t read = decoder->type < RDB_STREAM_WITH_COUNTS ? stream_count_up_to(stream, id)
                                                          : (int64_t)rdb_input_length(decoder->in);
    require(decoder, read >= GROUP_UNKNOWN,
            "a stream's group has read a negative number of entries");
    if (!require(decoder, !group_find(&stream->groups, name), "a stream's group is there twice"))
        return;
    struct group *group = group_add(&stream->groups, name, id, read);
    read_pending(decoder, group);
    read_sequence(decoder, read_consumer, group);
    if (decoder->type >= RDB_STREAM_WITH_RELEASES)
        require(decoder, rdb_input_length(decoder->in) == 0,
                "a stream has entries released by XNACK, which listpackd lacks");
    require(decoder, decoder->unassigned == 0,
            "a stream's pending entry has no consumer, or a consumer's entry is not pending");
}

/* Reads the state of XADD's IDMP option, and fails if there are any producers. The other four
 * numbers are settings and counters, which do not matter without producers. */
static void read_producers(struct decoder *decoder)
{
    enum { COUNT_AT = 2, NUMBERS = 5 };
    for (int i = 0; i < NUMBERS; i++)
        require(decoder, rdb_input_length(decoder->in) == 0 || i != COUNT_AT,
                "a stream has producers of XADD's IDMP, which listpackd lacks");
}

void rdb_decode_stream(struct rdb_input *in, enum rdb_type type, struct stream *stream)
{
    struct decoder decoder = {in, type, stream};
    read_sequence(&decoder, read_node, stream);
    read_counts(&decoder);
    read_sequence(&decoder, read_group, stream);
    if (type >= RDB_STREAM_WITH_PRODUCERS)
        read_producers(&decoder);
    mem_free(decoder.storage.data);
}
