#include "core/rdb/save.h"

#include "core/base/mem.h"
#include "core/base/number.h"
#include "core/cold/store_order.h"
#include "core/rdb/compress.h"
#include "core/rdb/crc64.h"
#include "core/rdb/format.h"
#include "core/types/text.h"
#include "core/types/zset.h"

#include <assert.h>

enum {
    BUFFER_SIZE = 256 * 1024,
    COMPRESS_ABOVE = 20,
    /* Servers disagree about the backlen of some listpack entries from this size on, so such
     * elements are saved as plain nodes, outside any listpack. */
    PLAIN_FROM_BODY_SIZE = 16383,
};

struct writer {
    const struct rdb_sink *sink;
    struct cold *cold;
    int error;
    const struct read_fault *fault; /* The details, if `error` is RDB_UNREADABLE. */
    uint64_t crc;
    uint8_t *scratch; /* The output buffer for LZF compression. */
    size_t used;
    uint8_t buffer[BUFFER_SIZE];
};

static void write_to_sink(struct writer *out, const void *data, size_t size)
{
    if (out->error)
        return;
    out->crc = crc64(out->crc, data, size);
    out->error = out->sink->write(out->sink->context, data, size);
}

static void flush(struct writer *out)
{
    write_to_sink(out, out->buffer, out->used);
    out->used = 0;
}

static void put(struct writer *out, const void *data, size_t size)
{
    if (size > BUFFER_SIZE - out->used)
        flush(out);
    if (size > BUFFER_SIZE) {
        write_to_sink(out, data, size);
        return;
    }
    memcpy(out->buffer + out->used, data, size);
    out->used += size;
}

static void put_le(struct writer *out, uint64_t value, size_t size)
{
    uint8_t bytes[8];
    lp_store_le(bytes, value, sizeof bytes);
    put(out, bytes, size);
}

static void put_byte(struct writer *out, uint64_t value)
{
    put_le(out, value, 1);
}

static void put_length(struct writer *out, uint64_t length)
{
    int more = length < 1 << 6 ? 0 : length < 1 << 14 ? 1 : length <= UINT32_MAX ? 4 : 8;
    put_byte(out, more == 0   ? length
                  : more == 1 ? RDB_LENGTH14 | length >> 8
                  : more == 4 ? RDB_LENGTH32
                              : RDB_LENGTH64);
    while (more-- > 0)
        put_byte(out, length >> 8 * more);
}

/* Writes a string as LZF. Returns false and writes nothing if compression is off or does not
 * help. */
static bool put_compressed(struct writer *out, const void *data, size_t size)
{
    if (!out->sink->compress || size <= COMPRESS_ABOVE || out->error ||
        (out->sink->longest_compressed > 0 && size > out->sink->longest_compressed))
        return false;
    if (mem_size(out->scratch) < size) {
        mem_free(out->scratch);
        out->scratch = mem_alloc(size);
    }
    size_t compressed = rdb_compress((struct slice){data, size}, out->scratch, size - 4);
    if (compressed == 0)
        return false;
    put_byte(out, RDB_LZF);
    put_length(out, compressed);
    put_length(out, size);
    put(out, out->scratch, compressed);
    return true;
}

static void put_bytes(struct writer *out, const void *data, size_t size)
{
    if (put_compressed(out, data, size))
        return;
    put_length(out, size);
    put(out, data, size);
}

/* Writes a string, in an integer encoding if it is the text of a 32-bit integer. */
static void put_string(struct writer *out, struct slice text)
{
    int64_t integer;
    if (!number_parse_integer(text, &integer) || integer != (int32_t)integer) {
        put_bytes(out, text.data, text.length);
        return;
    }
    unsigned form = integer == (int8_t)integer ? 0 : integer == (int16_t)integer ? 1 : 2;
    put_byte(out, RDB_INT8 + form);
    put_le(out, (uint64_t)integer, (size_t)1 << form);
}

static void fail_to_read(struct writer *out, const struct read_fault *fault)
{
    if (fault && !out->error) {
        out->error = RDB_UNREADABLE;
        out->fault = fault;
    }
}

/* Returns the entry itself, or a temporary plain copy if it is cold. Returns NULL after any
 * error. */
static const struct entry *plain_form(struct writer *out, const struct entry *entry)
{
    struct entry **plain = NULL;
    if (value_is_cold(entry) && !out->error)
        fail_to_read(out, cold_value_read(out->cold, entry, &plain));
    return out->error ? NULL : plain ? *plain : entry;
}

static void save_string(struct writer *out, const struct entry *entry)
{
    put_string(out, text_get(entry));
}

/* Writes a list element as a node of its own: a plain node if it is large, or else a listpack with
 * one entry. */
static void put_element_node(struct writer *out, const uint8_t *element)
{
    if (lp_body_size(element) >= PLAIN_FROM_BODY_SIZE) {
        struct listpack_value value = lp_decode(element);
        put_length(out, RDB_NODE_PLAIN);
        assert(value.string);
        put_bytes(out, value.string, value.length);
        return;
    }
    size_t size = lp_entry_size(element);
    uint8_t header[LP_HEADER_SIZE];
    lp_set_header(header, LP_EMPTY_SIZE + size, 1);
    put_length(out, RDB_NODE_PACKED);
    put_length(out, LP_EMPTY_SIZE + size);
    put(out, header, sizeof header);
    put(out, element, size);
    put_byte(out, LP_END);
}

static void put_nodes(const uint8_t *lp, void *out)
{
    if (lp_size(lp) >= PLAIN_FROM_BODY_SIZE && packed_longest(lp) >= PLAIN_FROM_BODY_SIZE) {
        for (const uint8_t *at = lp + LP_HEADER_SIZE; *at != LP_END; at += lp_entry_size(at))
            put_element_node(out, at);
    } else {
        put_length(out, RDB_NODE_PACKED);
        put_bytes(out, lp, lp_size(lp));
    }
}

static void save_list(struct writer *out, const struct entry *list)
{
    put_length(out, list_count_listpacks(list, PLAIN_FROM_BODY_SIZE));
    if (!out->error)
        fail_to_read(out, list_each_listpack(list, put_nodes, out));
}

static void put_member(const struct map_item *item, void *out)
{
    put_string(out, item->name);
}

static void put_field(const struct map_item *item, void *context)
{
    struct writer *out = context;
    struct slice value;
    if (out->error)
        return;
    fail_to_read(out, map_read_value(item, &value));
    put_string(out, item->name);
    put_string(out, value);
}

static void put_scored(const struct map_item *item, void *out)
{
    uint64_t score_bits;
    memcpy(&score_bits, item->value.data, sizeof score_bits);
    put_string(out, item->name);
    put_le(out, score_bits, sizeof score_bits);
}

static void save_map(struct writer *out, const struct entry *map)
{
    put_length(out, map_length(map));
    fail_to_read(out, map_each_in_bulk(map, map->type == ENTRY_SET ? put_member : put_field, out));
}

/* Writes members from the highest score down, the order in which Redis builds its skip list
 * fastest. A set with spilled members is written in the order of the spill file instead. */
static void save_zset(struct writer *out, const struct entry *zset)
{
    size_t length = map_length(zset);
    put_length(out, length);
    if (!out->error)
        fail_to_read(out, zset_has_spilled(zset)
                              ? map_each_in_bulk(zset, put_scored, out)
                              : zset_each(zset, length - 1, length, false, put_scored, out));
}

static void put_id(struct writer *out, struct stream_id id)
{
    put_length(out, id.ms);
    put_length(out, id.seq);
}

static void put_raw_id(struct writer *out, struct stream_id id)
{
    char raw[STREAM_ID_RAW_SIZE];
    put(out, stream_id_to_raw(id, raw).data, sizeof raw);
}

static void put_group(struct writer *out, const struct group *group)
{
    put_string(out, group->name);
    put_id(out, group->last_delivered);
    put_length(out, (uint64_t)group->entries_read);
    put_length(out, group->pending.weight);
    TREE_EACH (pending, &group->pending, const struct pending) {
        put_raw_id(out, pending->id);
        put_le(out, (uint64_t)pending->delivered_ms, 8);
        put_length(out, pending->deliveries);
    }
    put_length(out, group->consumers.weight);
    TREE_EACH (consumer, &group->consumers, const struct consumer) {
        put_string(out, consumer->name);
        put_le(out, (uint64_t)consumer->seen_ms, 8);
        put_length(out, consumer->pending.weight);
        TREE_EACH (pending, &consumer->pending, const struct pending)
            put_raw_id(out, pending->id);
    }
}

static void save_stream(struct writer *out, const struct entry *entry)
{
    const struct stream *stream = entry_box(entry);
    struct tree_cursor cursor;
    put_length(out, stream->node_count);
    for (struct tree_slot *slot = tree_first(&stream->nodes, &cursor); slot;
         slot = tree_step(&cursor, true)) {
        const struct entry *node = plain_form(out, slot->entry);
        if (!node)
            return;
        put_bytes(out, entry_name(node).data, STREAM_ID_RAW_SIZE);
        put_bytes(out, entry_payload(node), lp_size(entry_payload(node)));
    }
    put_length(out, stream_length(stream));
    put_id(out, stream->last_id);
    put_id(out, stream->first_id);
    put_id(out, stream->max_deleted);
    put_length(out, stream->entries_added);
    put_length(out, stream->groups.weight);
    TREE_EACH (group, &stream->groups, const struct group)
        put_group(out, group);
}

static const struct {
    enum rdb_type type;
    void (*save)(struct writer *out, const struct entry *entry);
} forms[ENTRY_TYPES] = {
    [ENTRY_STRING] = {RDB_STRING, save_string},
    [ENTRY_LIST] = {RDB_LIST_OF_LISTPACKS, save_list},
    [ENTRY_HASH] = {RDB_HASH, save_map},
    [ENTRY_SET] = {RDB_SET, save_map},
    [ENTRY_ZSET] = {RDB_ZSET, save_zset},
    [ENTRY_STREAM] = {RDB_STREAM_WITH_COUNTS, save_stream},
};

static void save_value(struct writer *out, const struct entry *entry)
{
    const struct entry *plain = plain_form(out, entry);
    if (plain)
        forms[plain->type].save(out, plain);
}

static void save_key(struct entry *entry, void *context)
{
    struct writer *out = context;
    if (entry->expires) {
        put_byte(out, RDB_EXPIRE_MS);
        put_le(out, (uint64_t)entry_deadline(entry), 8);
    }
    put_byte(out, forms[entry->type].type);
    put_string(out, entry_name(entry));
    save_value(out, entry);
}

static struct writer *begin(struct cold *cold, const struct rdb_sink *sink)
{
    struct writer *out = mem_alloc(sizeof *out);
    memset(out, 0, offsetof(struct writer, buffer));
    out->sink = sink;
    out->cold = cold;
    return out;
}

/* Writes the checksum, flushes and frees the writer. Returns 0 or the first error. */
static int end_with_checksum(struct writer *out)
{
    put_le(out, crc64(out->crc, out->buffer, out->used), 8);
    flush(out);
    int error = out->error;
    mem_free(out->scratch);
    mem_free(out);
    return error;
}

static void put_aux(struct writer *out, const char *name, struct slice value)
{
    put_byte(out, RDB_AUX);
    put_string(out, slice_of(name));
    put_string(out, value);
}

static void put_position(struct writer *out, const struct position *position)
{
    char digits[DECIMAL_SIZE];
    if (*position->id || position->db > 0)
        put_aux(out, RDB_AUX_REPL_DB, number_format_integer(position->db, digits));
    if (*position->id) {
        put_aux(out, RDB_AUX_REPL_ID, slice_of(position->id));
        put_aux(out, RDB_AUX_REPL_OFFSET, number_format_integer((int64_t)position->offset, digits));
    }
}

int rdb_save(const struct keyspace *keyspace, int64_t now, const struct rdb_sink *sink)
{
    struct writer *out = begin(keyspace->cold, sink);
    char digits[DECIMAL_SIZE];
    put(out, "REDIS0010", 9);
    put_aux(out, RDB_AUX_CREATED, number_format_integer(now / 1000, digits));
    put_position(out, &sink->position);
    for (size_t i = 0; i < sink->script_count; i++)
        put_aux(out, RDB_AUX_SCRIPT, sink->scripts[i]);
    for (int index = 0; index < keyspace->db_count; index++) {
        const struct db *db = &keyspace->dbs[index];
        if (db->keys.table.count == 0)
            continue;
        put_byte(out, RDB_SELECT_DB);
        put_length(out, (uint64_t)index);
        put_byte(out, RDB_RESIZE_DB);
        put_length(out, db->keys.table.count);
        put_length(out, db->deadlines.weight);
        store_order_each(out->cold, &db->keys.table, save_key, out);
    }
    put_byte(out, RDB_END);
    return end_with_checksum(out);
}

int rdb_dump(struct cold *cold, const struct entry *entry, const struct rdb_sink *sink,
             const struct read_fault **fault)
{
    struct writer *out = begin(cold, sink);
    put_byte(out, forms[entry->type].type);
    save_value(out, entry);
    put_le(out, RDB_VERSION, 2);
    *fault = out->error == RDB_UNREADABLE ? out->fault : NULL;
    return end_with_checksum(out);
}
