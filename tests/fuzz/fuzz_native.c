/* Fuzzes the native format. Cold data is only checked when it is opened, so this uses all that
 * loads. Whatever can be saved, before or after that, must load again.
 *
 *     input: the spill file's size (u16 LE) | the spill file | the records of a base
 *
 * The header and the file's checksum are supplied. So is a stub's checksum, where "SUM!" follows a
 * start and a size that are each written as a length of 14 bits. */
#include "fuzz.h"

#include "core/list/list_search.h"
#include "core/rdb/crc64.h"
#include "core/rdb/format.h"
#include "core/rdb/load.h"
#include "core/rdb/save.h"
#include "core/types/text.h"
#include "core/types/value.h"
#include "core/types/zset.h"
#include "proto/buffer.h"
#include "tests/simulation/shelf.h"

#include <stdlib.h>

enum {
    /* A load may keep this much memory, plus so many bytes for each byte of the file. */
    MOST_KEPT = 64 << 10,
    MOST_KEPT_PER_BYTE = 256,
    MOST_USED_BYTES = 2 << 20, /* More data than this is only loaded, which keeps runs short. */
    MOST_KEYS = 32,
};

static struct shelf shelf;

/* Strings that the seeds have as an element, a field and a member. */
static const struct slice known = {"job-c", 5};
static const struct slice known_long = {
    "A member of more than 64 bytes is found by its digest, and can go cold.", 71};

static const char *use_shelf(void *context, struct rdb_spill_file file)
{
    (void)context;
    (void)file;
    return NULL;
}

static void open_keyspace(struct keyspace *keyspace)
{
    keyspace_init(keyspace, 2);
    keyspace_limit_lists(keyspace, 5);
    keyspace->stream_limits = (struct stream_limits){4096, 4};
    keyspace->cold->block_bytes = 64;
    for (int type = 0; type < ENTRY_TYPES; type++)
        keyspace->map_limits[type] =
            (struct map_limits){4, 16, type == ENTRY_SET ? NULL : keyspace->cold};
    cold_set_spill_file(keyspace->cold, &shelf.file);
}

static bool load(struct keyspace *keyspace, const struct buffer *file)
{
    struct slice bytes = {file->data, file->length};
    struct rdb_source source = rdb_source_of(&bytes);
    struct rdb_result checked = rdb_check(keyspace, &source);
    source.use_spill_file = use_shelf;
    struct rdb_result result = rdb_load(keyspace, &source, DB_BEFORE_ALL_DEADLINES);
    assert(checked.error || (!result.error && checked.keys == result.keys));
    return !result.error;
}

/* Saves as a snapshot, a full sync and a base. Only a base may not need to read anything. */
static void save_and_load(const struct keyspace *keyspace)
{
    for (int kind = 0; kind < 3; kind++) {
        struct buffer file = {0};
        struct rdb_sink sink = {buffer_write, &file, .is_native = kind > 0, {kind > 1, shelf.end}};
        if (rdb_save(keyspace, 0, &sink) == 0) {
            struct keyspace other;
            open_keyspace(&other);
            bool has_loaded = load(&other, &file);
            assert(has_loaded && keyspace_count(&other) == keyspace_count(keyspace));
            keyspace_free(&other);
        }
        buffer_free(&file);
    }
}

/* Using values. Any read may fail, as it may in a command. */

static void ignore(const struct read_fault *fault)
{
    (void)fault;
}

/* Reads every byte, for the sanitizer to see, and counts the call. */
static void touch(struct slice text, void *count)
{
    crc64(0, text.data, text.length);
    ++*(size_t *)count;
}

static void touch_item(const struct map_item *item, void *count)
{
    struct slice value;
    touch(item->name, count);
    if (!map_read_value(item, &value))
        touch(value, &(size_t){0});
}

static bool go_on(size_t index, void *length)
{
    assert(index < *(size_t *)length);
    return true;
}

static void use_list(struct entry **list, const struct list_limits *limits)
{
    size_t length = list_length(*list), count = 0;
    assert(list_each(*list, 0, length, true, touch, &count) || count == length);
    list_will_read(*list, 0, length);
    ignore(list_each(*list, length - 1, length, false, touch, &count));
    ignore(
        list_find(*list, &(struct list_search){known, LIST_TAIL, true}, SIZE_MAX, go_on, &length));
    if (!list_fetch(*list, length / 2))
        list_set(list, length / 2, known_long, limits);
    if (!list_fetch(*list, length / 3))
        list_insert(list, length / 3, known, limits);
    for (int end = LIST_HEAD; end <= LIST_TAIL; end++) {
        struct list_search search = {known, (enum list_end)end};
        if (list_length(*list) > 0)
            ignore(list_pop(list, search.from, touch, &count, limits));
        if (list_length(*list) > 0)
            ignore(list_remove(list, &search, end == LIST_HEAD ? 1 : SIZE_MAX, limits, &count));
    }
    length = list_length(*list);
    if (!list_fetch_for_cut(*list, length / 4))
        list_delete(list, 0, length / 4, limits);
}

static void use_map(struct entry **map, const struct map_limits *limits)
{
    struct map_item item;
    size_t length = map_length(*map), count = 0;
    assert(map_each(*map, touch_item, &count) || count == length);
    if (!map_random(*map, &item))
        touch_item(&item, &count);
    if (map_get(*map, known, &item))
        touch_item(&item, &count);
    if ((*map)->type != ENTRY_ZSET) {
        map_set(map, known_long, known_long, limits);
        map_delete(map, known);
        return;
    }
    for (int i = 0; i < 4; i++) /* Enough reads to bring members back into plain form. */
        ignore(zset_each(*map, length - 1, length, false, touch_item, &count));
    ignore(zset_rank(*map, &(struct zset_bound){.member = known, .any_score = true}, &count));
    ignore(zset_set(map, known_long, zset_lowest_score(*map), limits, &(struct zset_change){0}));
    zset_delete_ranks(map, 0, 1);
    zset_delete(map, known);
}

/* Reads a whole stream, and returns the last ID that it could read among the first half. */
static struct stream_id read_stream(struct stream *stream)
{
    struct stream_reader reader;
    struct stream_id previous = STREAM_ID_ZERO, middle = stream->first_id;
    size_t count = 0;
    for (stream_read(stream, stream_from(previous, true), &reader); stream_next(&reader);) {
        assert(stream_id_less(previous, reader.entry.id));
        assert(count > 0 || stream_id_equal(reader.entry.id, stream->first_id));
        previous = reader.entry.id;
        middle = count++ <= stream_length(stream) / 2 ? previous : middle;
        for (size_t i = 0; i < reader.entry.field_count; i++) {
            char digits[DECIMAL_SIZE];
            const uint8_t *name, *value;
            node_field(&reader.entry, &name, &value);
            touch(packed_text(value, digits), &(size_t){0});
        }
    }
    assert(!stream_id_less(stream->last_id, previous));
    assert(reader.fault || count == stream_length(stream));
    ignore(stream_edge_id(stream, true, &previous));
    return middle;
}

static void use_stream(struct stream *stream, const struct keyspace *keyspace)
{
    const struct slice fields[] = {known, known_long};
    struct stream_id middle = read_stream(stream), next = stream->last_id;
    const struct stream_id deleted[] = {middle, stream->first_id};
    if (stream_id_step(&next, true) &&
        !stream_fetch_to_add(stream, fields, 2, &keyspace->stream_limits))
        stream_add(stream, next, fields, 2, &keyspace->stream_limits);
    for (size_t i = 0; i < COUNT_OF(deleted); i++) {
        cold_end_command(keyspace->cold);
        if (!stream_fetch_to_delete(stream, deleted[i], 1))
            stream_delete(stream, deleted[i]);
    }
    const struct stream_trim trims[] = {{.by_id = true, .id = middle}, {.length = 3}};
    for (size_t i = 0; i < COUNT_OF(trims); i++) {
        cold_end_command(keyspace->cold);
        if (!stream_fetch_to_trim(stream, &trims[i], 0))
            stream_trim(stream, &trims[i]);
    }
}

static void use(struct key *key)
{
    struct keyspace *keyspace = key->db->keyspace;
    enum entry_type type = (*key->ref)->type;
    if (db_compresses_whole_value(*key->ref) &&
        holder_make_writable(&key->db->keys.holder, key->ref, tag_of_hash(key->hash)))
        return;
    if (type == ENTRY_STRING)
        text_write(key->ref, text_get(*key->ref).length, known);
    else if (type == ENTRY_LIST)
        use_list(key->ref, &keyspace->list_limits);
    else if (type == ENTRY_STREAM)
        use_stream(entry_box(*key->ref), keyspace);
    else
        use_map(key->ref, &keyspace->map_limits[type]);
    if (value_is_empty(*key->ref))
        db_delete(key);
    else
        db_note_write(key);
}

/* Copies a value to a key whose name has one more byte, and uses the copy. */
static void copy_and_use(struct key *key)
{
    char *name = mem_copy(key->name.data, key->name.length);
    struct slice longer = {name, key->name.length + 1};
    struct entry *copy;
    if (!value_copy(key->db->keyspace->cold, *key->ref, longer, &copy)) {
        struct key other = db_find(key->db, longer, hash_of(longer), DB_BEFORE_ALL_DEADLINES);
        db_put(&other, copy);
        use(&other);
    }
    mem_free(name);
}

struct names {
    size_t count;
    struct slice all[MOST_KEYS];
};

static void add_name(struct entry *entry, void *context)
{
    struct names *names = context;
    struct slice name = entry_name(entry);
    if (names->count < MOST_KEYS)
        names->all[names->count++] = (struct slice){mem_copy(name.data, name.length), name.length};
}

static void for_each_key(struct keyspace *keyspace, void (*command)(struct key *key))
{
    for (struct db *db = keyspace->dbs; db < keyspace->dbs + keyspace->db_count; db++) {
        struct names names = {0};
        table_each(&db->keys.table, add_name, &names);
        for (const struct slice *name = names.all; name < names.all + names.count; name++) {
            struct key key = db_find(db, *name, hash_of(*name), DB_BEFORE_ALL_DEADLINES);
            cold_set_access(keyspace->cold, COLD_WRITES);
            if (key.ref)
                command(&key);
            cold_end_command(keyspace->cold);
            mem_free((char *)name->data);
        }
    }
}

static void use_all(struct keyspace *keyspace)
{
    struct cold *cold = keyspace->cold;
    for_each_key(keyspace, copy_and_use);
    save_and_load(keyspace);
    /* With no memory to spare, everything is spilled, and pops cut blocks where they lie. */
    cold_configure(cold, &(struct cold_settings){true, true, .memory_limit = 1});
    shelf_squeeze(cold, 0, true);
    cold_cache_empty(cold);
    for_each_key(keyspace, use);
    save_and_load(keyspace);
}

/* The input */

static size_t length14_at(const char *at)
{
    return ((size_t)at[0] & 0x3F) << 8 | (uint8_t)at[1];
}

static void fill_in_checksums(struct buffer *file, struct slice spilled)
{
    for (char *at = file->data + 4; at + 4 <= file->data + file->length; at++) {
        size_t start = length14_at(at - 4), size = length14_at(at - 2);
        if (memcmp(at, "SUM!", 4) == 0 && start + size <= spilled.length)
            lp_store_le((uint8_t *)at,
                        stub_for((struct slice){spilled.data + start, size}, 0).checksum, 4);
    }
}

static struct buffer make_file(struct slice records, struct slice spilled)
{
    struct buffer file = {0};
    uint8_t crc[8];
    buffer_append(&file, "REDIS9004", 9);
    buffer_append(&file, (uint8_t[]){RDB_NATIVE_NOTICE, 0}, 2);
    buffer_append(&file, records.data, records.length);
    buffer_append(&file, (uint8_t[]){RDB_END}, 1);
    fill_in_checksums(&file, spilled);
    lp_store_le(crc, crc64(0, file.data, file.length), sizeof crc);
    buffer_append(&file, crc, sizeof crc);
    return file;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < 2)
        return 0;
    struct slice spilled = {(const char *)data + 2, MIN(lp_load_le(data, 2), size - 2)};
    struct buffer file = make_file(
        (struct slice){spilled.data + spilled.length, size - 2 - spilled.length}, spilled);
    struct keyspace keyspace;
    hash_seed((uint64_t[3]){0});
    open_keyspace(&keyspace);
    shelf_attach(&shelf, keyspace.cold);
    shelf.keeps_dropped = true;
    shelf.end = shelf.capacity = spilled.length;
    shelf.bytes = memcpy(malloc(MAX(spilled.length, 1)), spilled.data, spilled.length);

    size_t before = mem_counted();
    load(&keyspace, &file); /* The keys before an error are used too. */
    assert(mem_counted() <= before + MOST_KEPT + MOST_KEPT_PER_BYTE * size);
    const struct cold_stats *stats = cold_stats(keyspace.cold);
    if (stats->plain_bytes + stats->value_plain_bytes <= MOST_USED_BYTES)
        use_all(&keyspace);

    keyspace_free(&keyspace);
    assert(shelf.used == 0);
    free(shelf.bytes);
    buffer_free(&file);
    return 0;
}
