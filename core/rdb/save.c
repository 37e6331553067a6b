#include "core/rdb/save.h"

#include "core/base/number.h"
#include "core/cold/spill_order.h"
#include "core/rdb/format.h"
#include "core/rdb/save_native.h"
#include "core/types/text.h"
#include "core/types/zset.h"

#include <assert.h>

enum {
    /* Servers disagree about the backlen of some listpack entries from this size on, so such
     * elements are saved as plain nodes, outside any listpack. */
    PLAIN_FROM_BODY_SIZE = 16383,
};

/* Returns the entry itself, or a temporary plain copy if it is cold. Returns NULL after any
 * error. */
static const struct entry *plain_form(struct rdb_output *out, const struct entry *entry)
{
    struct entry **plain = NULL;
    if (value_is_cold(entry) && !out->error)
        rdb_output_fail(out, cold_value_read(out->cold, entry, &plain));
    return out->error ? NULL : plain ? *plain : entry;
}

static void save_string(struct rdb_output *out, const struct entry *entry)
{
    rdb_output_string(out, text_get(entry));
}

/* Writes a list element as a node of its own: a plain node if it is large, or else a listpack with
 * one entry. */
static void put_element_node(struct rdb_output *out, const uint8_t *element)
{
    if (lp_body_size(element) >= PLAIN_FROM_BODY_SIZE) {
        struct listpack_value value = lp_decode(element);
        rdb_output_length(out, RDB_NODE_PLAIN);
        assert(value.string);
        rdb_output_blob(out, value.string, value.length);
        return;
    }
    size_t size = lp_entry_size(element);
    uint8_t header[LP_HEADER_SIZE];
    lp_set_header(header, LP_EMPTY_SIZE + size, 1);
    rdb_output_length(out, RDB_NODE_PACKED);
    rdb_output_length(out, LP_EMPTY_SIZE + size);
    rdb_output_bytes(out, header, sizeof header);
    rdb_output_bytes(out, element, size);
    rdb_output_byte(out, LP_END);
}

static void put_nodes(const uint8_t *lp, void *out)
{
    if (lp_size(lp) >= PLAIN_FROM_BODY_SIZE && packed_longest(lp) >= PLAIN_FROM_BODY_SIZE) {
        for (const uint8_t *at = lp + LP_HEADER_SIZE; *at != LP_END; at += lp_entry_size(at))
            put_element_node(out, at);
    } else {
        rdb_output_length(out, RDB_NODE_PACKED);
        rdb_output_blob(out, lp, lp_size(lp));
    }
}

static void save_list(struct rdb_output *out, const struct entry *list)
{
    rdb_output_length(out, list_count_listpacks(list, PLAIN_FROM_BODY_SIZE));
    if (!out->error)
        rdb_output_fail(out, list_each_listpack(list, put_nodes, out));
}

static void put_member(const struct map_item *item, void *out)
{
    rdb_output_string(out, item->name);
}

static void put_field(const struct map_item *item, void *context)
{
    struct rdb_output *out = context;
    struct slice value;
    if (out->error)
        return;
    rdb_output_fail(out, map_read_value(item, &value));
    rdb_output_string(out, item->name);
    rdb_output_string(out, value);
}

static void put_scored(const struct map_item *item, void *out)
{
    uint64_t score_bits;
    memcpy(&score_bits, item->value.data, sizeof score_bits);
    rdb_output_string(out, item->name);
    rdb_output_number(out, score_bits, sizeof score_bits);
}

static void save_map(struct rdb_output *out, const struct entry *map)
{
    rdb_output_length(out, map_length(map));
    rdb_output_fail(out,
                    map_each_in_bulk(map, map->type == ENTRY_SET ? put_member : put_field, out));
}

/* Writes members from the highest score down, the order in which Redis builds its skip list
 * fastest. A set with spilled members is written in the order of the spill file instead. */
static void save_zset(struct rdb_output *out, const struct entry *zset)
{
    size_t length = map_length(zset);
    rdb_output_length(out, length);
    if (!out->error)
        rdb_output_fail(out, zset_has_spilled(zset)
                                 ? map_each_in_bulk(zset, put_scored, out)
                                 : zset_each(zset, length - 1, length, false, put_scored, out));
}

static void put_id(struct rdb_output *out, struct stream_id id)
{
    rdb_output_length(out, id.ms);
    rdb_output_length(out, id.seq);
}

static void put_raw_id(struct rdb_output *out, struct stream_id id)
{
    char raw[STREAM_ID_RAW_SIZE];
    rdb_output_bytes(out, stream_id_to_raw(id, raw).data, sizeof raw);
}

static void put_group(struct rdb_output *out, const struct group *group)
{
    rdb_output_string(out, group->name);
    put_id(out, group->last_delivered);
    rdb_output_length(out, (uint64_t)group->entries_read);
    rdb_output_length(out, group->pending.weight);
    TREE_EACH (pending, &group->pending, const struct pending) {
        put_raw_id(out, pending->id);
        rdb_output_number(out, (uint64_t)pending->delivered_ms, 8);
        rdb_output_length(out, pending->deliveries);
    }
    rdb_output_length(out, group->consumers.weight);
    TREE_EACH (consumer, &group->consumers, const struct consumer) {
        rdb_output_string(out, consumer->name);
        rdb_output_number(out, (uint64_t)consumer->seen_ms, 8);
        rdb_output_length(out, consumer->pending.weight);
        TREE_EACH (pending, &consumer->pending, const struct pending)
            put_raw_id(out, pending->id);
    }
}

static void put_stream_node(struct rdb_output *out, const struct tree_slot *slot)
{
    const struct entry *node = (out->native ? native_form : plain_form)(out, slot->entry);
    if (!node)
        return;
    rdb_output_blob(out, entry_name(node).data, STREAM_ID_RAW_SIZE);
    if (value_is_cold(node)) {
        rdb_output_length(out, slot->weight);
        native_output_cold(out, node);
        return;
    }
    if (out->native)
        rdb_output_length(out, 0);
    rdb_output_blob(out, entry_payload(node), lp_size(entry_payload(node)));
}

static void save_stream(struct rdb_output *out, const struct entry *entry)
{
    const struct stream *stream = entry_box(entry);
    struct tree_cursor cursor;
    rdb_output_length(out, stream->node_count);
    for (struct tree_slot *slot = tree_first(&stream->nodes, &cursor); slot;
         slot = tree_step(&cursor, true))
        put_stream_node(out, slot);
    rdb_output_length(out, stream_length(stream));
    put_id(out, stream->last_id);
    put_id(out, stream->first_id);
    put_id(out, stream->max_deleted);
    rdb_output_length(out, stream->entries_added);
    rdb_output_length(out, stream->groups.weight);
    TREE_EACH (group, &stream->groups, const struct group)
        put_group(out, group);
}

static const struct {
    enum rdb_type type;
    void (*save)(struct rdb_output *out, const struct entry *entry);
} forms[ENTRY_TYPES] = {
    [ENTRY_STRING] = {RDB_STRING, save_string},
    [ENTRY_LIST] = {RDB_LIST_OF_LISTPACKS, save_list},
    [ENTRY_HASH] = {RDB_HASH, save_map},
    [ENTRY_SET] = {RDB_SET, save_map},
    [ENTRY_ZSET] = {RDB_ZSET, save_zset},
    [ENTRY_STREAM] = {RDB_STREAM_WITH_COUNTS, save_stream},
};

static void save_value(struct rdb_output *out, const struct entry *entry)
{
    const struct entry *plain = plain_form(out, entry);
    if (plain)
        forms[plain->type].save(out, plain);
}

static void save_key(struct entry *key, void *context)
{
    struct rdb_output *out = context;
    const struct entry *entry = out->native ? native_form(out, key) : key;
    if (!entry)
        return;
    if (entry->expires) {
        rdb_output_byte(out, RDB_EXPIRE_MS);
        rdb_output_number(out, (uint64_t)entry_deadline(entry), 8);
    }
    unsigned type = out->native ? native_type(entry) : 0;
    rdb_output_byte(out, type ? type : forms[entry->type].type);
    rdb_output_string(out, entry_name(entry));
    if (type)
        native_output_value(out, entry);
    else
        save_value(out, entry);
}

static void put_aux(struct rdb_output *out, const char *name, struct slice value)
{
    rdb_output_byte(out, RDB_AUX);
    rdb_output_string(out, slice_of(name));
    rdb_output_string(out, value);
}

static void put_position(struct rdb_output *out, const struct position *position)
{
    char digits[DECIMAL_SIZE];
    if (*position->id || position->db > 0)
        put_aux(out, RDB_AUX_REPL_DB, number_format_integer(position->db, digits));
    if (*position->id) {
        put_aux(out, RDB_AUX_REPL_ID, slice_of(position->id));
        put_aux(out, RDB_AUX_REPL_OFFSET, number_format_integer((int64_t)position->offset, digits));
    }
}

static void put_libraries(struct rdb_output *out)
{
    for (size_t i = 0; i < out->sink->library_count; i++) {
        rdb_output_byte(out, RDB_FUNCTION);
        rdb_output_string(out, out->sink->libraries[i]);
    }
}

int rdb_dump_libraries(const struct rdb_sink *sink)
{
    struct rdb_output *out = rdb_output_begin(NULL, sink);
    put_libraries(out);
    rdb_output_number(out, RDB_VERSION, 2);
    return rdb_output_end(out);
}

int rdb_save(const struct keyspace *keyspace, int64_t now, const struct rdb_sink *sink)
{
    struct rdb_output *out = rdb_output_begin(keyspace->cold, sink);
    char digits[DECIMAL_SIZE];
    if (sink->is_native)
        native_output_begin(out);
    else
        rdb_output_bytes(out, "REDIS0010", 9);
    put_aux(out, RDB_AUX_CREATED, number_format_integer(now / 1000, digits));
    put_position(out, &sink->position);
    for (size_t i = 0; i < sink->script_count; i++)
        put_aux(out, RDB_AUX_SCRIPT, sink->scripts[i]);
    put_libraries(out);
    if (out->native)
        native_output_shared(out);
    for (int index = 0; index < keyspace->db_count; index++) {
        const struct db *db = &keyspace->dbs[index];
        if (db->keys.table.count == 0)
            continue;
        rdb_output_byte(out, RDB_SELECT_DB);
        rdb_output_length(out, (uint64_t)index);
        rdb_output_byte(out, RDB_RESIZE_DB);
        rdb_output_length(out, db->keys.table.count);
        rdb_output_length(out, db->deadlines.weight);
        spill_order_each(out->cold, &db->keys.table, save_key, out);
    }
    if (out->native)
        native_output_end(out);
    rdb_output_byte(out, RDB_END);
    return rdb_output_end(out);
}

int rdb_dump(struct cold *cold, const struct entry *entry, const struct rdb_sink *sink,
             const struct read_fault **fault)
{
    struct rdb_output *out = rdb_output_begin(cold, sink);
    rdb_output_byte(out, forms[entry->type].type);
    save_value(out, entry);
    rdb_output_number(out, RDB_VERSION, 2);
    *fault = out->fault;
    return rdb_output_end(out);
}
