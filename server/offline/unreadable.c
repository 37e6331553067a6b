#include "server/offline/unreadable.h"

#include "core/base/hash.h"
#include "core/base/mem.h"
#include "core/cold/spill_order.h"
#include "core/rdb/save.h"
#include "core/types/value.h"
#include "core/types/zset.h"
#include "server/base/texts.h"
#include "server/system/signals.h"

#include <inttypes.h>

/* Asking for signals takes a system call, so it is not done for each small key. */
enum { ATTEND_EVERY_BYTES = 256 << 10 };

struct search {
    struct offline *offline;
    struct cold *cold;
    const char *label;
    uint64_t bytes, attended_bytes;
    bool is_stopped;
    /* The names of one database's damaged keys. A table must not change while it is visited. */
    struct texts keys;
    struct key key; /* The one being repaired. */
    size_t losses;
};

/* Reports the part of the current key that `part` describes, and frees `part`. */
static void report(struct search *search, struct buffer *part, const char *cause)
{
    buffer_printf(part, "the %s ", value_type_name(*search->key.ref));
    buffer_append_quoted(part, search->key.name.data, search->key.name.length);
    printf("%s: %.*s in database %d (%s)\n", search->label, (int)part->length, part->data,
           search->key.db->index, cause);
    buffer_free(part);
    search->losses++;
}

struct gap {
    size_t first, count;
};

struct list_walk {
    struct search *search;
    size_t index;
    struct buffer gaps; /* An array of struct gap. */
};

static void try_chunk(const struct entry *chunk, void *context)
{
    struct list_walk *walk = context;
    struct gap gap = {walk->index, block_is(chunk) ? block_count(chunk) : packed_count(chunk)};
    struct entry *plain = NULL;
    const struct read_fault *fault = block_is(chunk) ? block_decompress(chunk, &plain) : NULL;
    walk->index += gap.count;
    if (!fault) {
        mem_free(plain);
        return;
    }
    struct buffer part = {0};
    buffer_printf(&part, "elements %zu to %zu of ", gap.first, walk->index - 1);
    report(walk->search, &part, fault->cause);
    buffer_append(&walk->gaps, &gap, sizeof gap);
}

static void repair_list(struct search *search)
{
    struct list_walk walk = {search};
    struct gap gap;
    list_each_chunk(*search->key.ref, try_chunk, &walk);
    for (size_t at = walk.gaps.length; at > 0; at -= sizeof gap) {
        memcpy(&gap, walk.gaps.data + at - sizeof gap, sizeof gap);
        list_delete(search->key.ref, gap.first, gap.count, &search->key.db->keyspace->list_limits);
    }
    buffer_free(&walk.gaps);
}

struct hash_walk {
    struct search *search;
    struct texts fields; /* Those with unreadable values. */
};

static void try_field(const struct map_item *item, void *context)
{
    struct hash_walk *walk = context;
    const struct read_fault *fault = map_read_value(item, &(struct slice){0});
    if (!fault)
        return;
    struct buffer part = {0};
    buffer_printf(&part, "the field ");
    buffer_append_quoted(&part, item->name.data, item->name.length);
    buffer_printf(&part, " of ");
    report(walk->search, &part, fault->cause);
    texts_add(item->name, &walk->fields);
}

static void repair_hash(struct search *search)
{
    struct hash_walk walk = {search};
    if (!map_each_in_bulk(*search->key.ref, try_field, &walk))
        for (size_t at = 0; at < walk.fields.count; at++)
            map_delete(search->key.ref, texts_at(&walk.fields, at));
    texts_free(&walk.fields);
}

static void pass_over(const struct map_item *item, void *context)
{
    (void)item, (void)context;
}

static void repair_zset(struct search *search)
{
    struct entry **zset = search->key.ref;
    for (size_t rank = 0, removed = 0; rank < map_length(*zset);) {
        const struct read_fault *fault = zset_each(*zset, rank, 1, true, pass_over, NULL);
        if (!fault) {
            rank++;
            continue;
        }
        struct tree_cursor cursor;
        struct buffer part = {0};
        tree_seek(zset_order(*zset), rank, &cursor);
        buffer_printf(&part, "the member with rank %zu and score %.17g of ", rank + removed++,
                      tree_slot(&cursor)->score);
        report(search, &part, fault->cause);
        zset_delete_ranks(zset, rank, 1);
    }
}

static void report_node(struct stream_id base, size_t live, const char *cause, void *search)
{
    struct buffer part = {0};
    buffer_printf(&part, "%zu entries from the ID %" PRIu64 "-%" PRIu64 " on of ", live, base.ms,
                  base.seq);
    report(search, &part, cause);
}

static int count_bytes(void *context, const void *data, size_t size)
{
    (void)data;
    struct search *search = context;
    search->bytes += size;
    if (search->bytes - search->attended_bytes >= ATTEND_EVERY_BYTES) {
        search->attended_bytes = search->bytes;
        progress_note(&search->offline->progress, search->bytes, 0);
        search->is_stopped = signals_stop_is_pending();
    }
    return search->is_stopped ? ECANCELED : 0;
}

/* Reads a value just as a save does. */
static const struct read_fault *read_whole(struct search *search, const struct entry *key)
{
    const struct read_fault *fault = NULL;
    struct rdb_sink sink = {count_bytes, search};
    bool is_unreadable =
        !search->is_stopped && rdb_dump(search->cold, key, &sink, &fault) == RDB_UNREADABLE;
    return is_unreadable ? fault : NULL;
}

static void note_if_unreadable(struct entry *key, void *context)
{
    struct search *search = context;
    if (read_whole(search, key))
        texts_add(entry_name(key), &search->keys);
}

static void repair_key(struct search *search)
{
    struct entry **value = search->key.ref;
    if ((*value)->boxed) {
        switch ((*value)->type) {
        case ENTRY_LIST: repair_list(search); break;
        case ENTRY_HASH: repair_hash(search); break;
        case ENTRY_ZSET: repair_zset(search); break;
        case ENTRY_STREAM: stream_drop_unreadable(entry_box(*value), report_node, search); break;
        default: break;
        }
    }
    const struct read_fault *fault = value_is_empty(*value) ? NULL : read_whole(search, *value);
    if (fault)
        report(search, &(struct buffer){0}, fault->cause);
    if (fault || value_is_empty(*value))
        db_delete(&search->key);
}

size_t unreadable_remove(struct offline *offline, const char *label)
{
    struct keyspace *keyspace = &offline->engine.keyspace;
    struct search search = {offline, keyspace->cold, label};
    offline->progress = progress_begin("Verifying");
    for (struct db *db = keyspace->dbs; db < keyspace->dbs + keyspace->db_count; db++) {
        spill_order_each(search.cold, &db->keys.table, note_if_unreadable, &search);
        for (size_t at = 0; at < search.keys.count && !search.is_stopped; at++) {
            struct slice name = texts_at(&search.keys, at);
            search.key = db_find(db, name, hash_of(name), DB_BEFORE_ALL_DEADLINES);
            repair_key(&search);
        }
        texts_free(&search.keys);
    }
    return search.losses;
}
