#include "core/rdb/load.h"

#include "core/base/hash.h"
#include "core/base/mem.h"
#include "core/base/number.h"
#include "core/rdb/crc64.h"
#include "core/rdb/decode.h"
#include "core/rdb/decode_native.h"
#include "core/rdb/format.h"
#include "core/rdb/seen.h"
#include "core/types/value.h"

enum { HEADER_SIZE = 9, LATEST_REDIS_VERSION = 15, VALKEY_VERSION = 80 };

const char rdb_wrong_checksum[] = "its checksum is wrong";

struct loader {
    struct rdb_input in;
    struct db *db;
    int64_t now;
    int64_t expiry_ms; /* The expiry time of the next key. */
    struct rdb_string name, aux_value;
    bool has_repl_db, has_offset;
    /* An expired key was skipped, so the data cannot match a replication position. */
    bool has_skipped_expired;
    struct rdb_result result;
    struct seen keys; /* For rdb_check(). */
};

static bool read_slice(void *context, uint64_t offset, void *bytes, size_t size)
{
    memcpy(bytes, ((struct slice *)context)->data + offset, size);
    return true;
}

struct rdb_source rdb_source_of(struct slice *bytes)
{
    return (struct rdb_source){read_slice, bytes, bytes->length};
}

static size_t magic_length(struct slice start)
{
    size_t length = start.length;
    bool has_magic = slice_take_prefix(&start, "REDIS") || slice_take_prefix(&start, "VALKEY");
    return has_magic ? length - start.length : 0;
}

bool rdb_has_magic(struct slice start)
{
    return magic_length(start) > 0;
}

static int read_version(struct rdb_input *in)
{
    char header[HEADER_SIZE];
    rdb_input_bytes(in, header, sizeof header);
    size_t at = magic_length((struct slice){header, sizeof header});
    in->is_from_valkey = at == strlen("VALKEY");
    int version = 0;
    for (; at > 0 && at < sizeof header && header[at] >= '0' && header[at] <= '9'; at++)
        version = version * 10 + header[at] - '0';
    if (at < sizeof header || version == 0)
        rdb_input_fail(in, "it is not an RDB file");
    return version;
}

int64_t rdb_creation_ms(struct slice start)
{
    struct rdb_source source = rdb_source_of(&start);
    struct rdb_input in;
    struct rdb_string storage = {0};
    int64_t seconds = 0;
    rdb_input_init(&in, &source);
    if (read_version(&in) == RDB_NATIVE_VERSION && rdb_input_number(&in, 1) == RDB_NATIVE_NOTICE)
        rdb_input_skip_string(&in);
    while (seconds == 0 && rdb_input_number(&in, 1) == RDB_AUX) {
        bool is_time = slice_is(rdb_input_string(&in, &storage), RDB_AUX_CREATED);
        struct slice value = rdb_input_string(&in, &storage);
        if (is_time && !number_parse_integer(value, &seconds))
            seconds = 0;
    }
    mem_free(storage.data);
    rdb_input_free(&in);
    return seconds > 0 && seconds < INT64_MAX / 1000 ? seconds * 1000 : 0;
}

/* Adds a loaded value to its database. `before` is mem_counted() from before the value was read. */
static void add_key(struct key *key, struct entry *entry, size_t before)
{
    db_put(key, entry);
    db_note_write(key);
    cold_keep_up(key->db->keyspace->cold);
    cold_offset_growth(key->db->keyspace->cold, before);
}

static void load_key(struct loader *loader, uint64_t type)
{
    struct slice name = rdb_input_string(&loader->in, &loader->name);
    uint64_t hash = hash_of(name);
    table_prefetch_bucket(&loader->db->keys.table, hash);
    size_t before = mem_counted();
    struct entry *entry = rdb_decode(&loader->in, type, name, loader->db->keyspace);
    struct key key = db_find(loader->db, name, hash, DB_BEFORE_ALL_DEADLINES);
    bool only_checks = loader->in.only_checks;
    if (loader->in.flaw && entry) {
        rdb_input_report_flaw(&loader->in,
                              (struct rdb_flaw){.place = RDB_FLAW_IN_KEY, .key = name});
        value_free(loader->db->keyspace->cold, entry);
        return;
    }
    if (only_checks ? !seen_add(&loader->keys, key.hash + 2 * (uint64_t)key.db->index)
                    : key.ref != NULL)
        rdb_input_fail(&loader->in, "a key is there twice");
    if (loader->in.error) {
        loader->result.key_length = MIN(name.length, sizeof loader->result.key);
        memcpy(loader->result.key, name.data, loader->result.key_length);
    }
    if (!entry)
        return;
    loader->result.keys++;
    entry_set_deadline(&entry, loader->expiry_ms);
    bool has_expired = entry_has_expired(entry, loader->now);
    loader->has_skipped_expired |= has_expired;
    if (only_checks || loader->in.error || value_is_empty(entry) || has_expired)
        value_free(loader->db->keyspace->cold, entry);
    else
        add_key(&key, entry, before);
}

static void select_db(struct loader *loader)
{
    struct keyspace *keyspace = loader->db->keyspace;
    uint64_t index = rdb_input_length(&loader->in);
    if (index < (uint64_t)keyspace->db_count) {
        loader->db = &keyspace->dbs[index];
    } else {
        rdb_input_fail(&loader->in, "it uses more databases than the 'databases' setting allows");
        loader->result.missing_db = index;
    }
    loader->in.db = loader->db->index;
}

static void read_aux(struct loader *loader)
{
    struct position *position = &loader->result.position;
    struct slice name = rdb_input_string(&loader->in, &loader->name);
    struct slice value = rdb_input_string(&loader->in, &loader->aux_value);
    int64_t number = 0;
    bool is_count = number_parse_integer(value, &number) && number >= 0;
    const struct rdb_source *source = loader->in.source;
    if (loader->in.flaw) {
        rdb_input_report_flaw(&loader->in, (struct rdb_flaw){.place = RDB_FLAW_IN_OTHER_RECORD});
    } else if (slice_is(name, RDB_AUX_SCRIPT) && source->take_script && !loader->in.error) {
        source->take_script(value, source->scripts);
    } else if (slice_is(name, RDB_AUX_REPL_DB) && is_count) {
        position->db = (int)MIN(number, INT32_MAX);
        loader->has_repl_db = true;
    } else if (slice_is(name, RDB_AUX_REPL_OFFSET) && is_count && number <= POSITION_MOST_OFFSET) {
        position->offset = (uint64_t)number;
        loader->has_offset = true;
    } else if (slice_is(name, RDB_AUX_REPL_ID) && position_is_id(value) &&
               !loader->has_skipped_expired) {
        memcpy(position->id, value.data, value.length);
        loader->now = DB_BEFORE_ALL_DEADLINES;
    }
}

static void read_library(struct loader *loader)
{
    struct rdb_input *in = &loader->in;
    const struct rdb_source *source = in->source;
    struct slice text = rdb_input_string(in, &loader->aux_value);
    if (!in->error && !in->flaw && source->take_library &&
        !source->take_library(text, source->libraries))
        rdb_input_spoil(in, "a library of functions has an invalid first line, or is there twice");
    rdb_input_report_flaw(in, (struct rdb_flaw){.place = RDB_FLAW_IN_OTHER_RECORD});
}

static void skip_lengths(struct rdb_input *in, int count)
{
    while (count-- > 0)
        rdb_input_length(in);
}

static void load_opcode(struct loader *loader, uint64_t opcode)
{
    struct rdb_input *in = &loader->in;
    switch (opcode) {
    case RDB_SELECT_DB: select_db(loader); break;
    case RDB_EXPIRE_MS: loader->expiry_ms = (int64_t)rdb_input_number(in, 8); break;
    case RDB_EXPIRE_SECONDS: loader->expiry_ms = (int64_t)rdb_input_number(in, 4) * 1000; break;
    case RDB_FREQUENCY: rdb_input_number(in, 1); break;
    case RDB_IDLE: skip_lengths(in, 1); break;
    case RDB_RESIZE_DB:
        loader->keys.announced += rdb_input_length(in);
        skip_lengths(in, 1);
        break;
    case RDB_SLOT_INFO: skip_lengths(in, 3); break;
    case RDB_AUX: read_aux(loader); break;
    case RDB_FUNCTION: read_library(loader); break;
    case RDB_FUNCTION_OLD:
        rdb_input_fail(in, "it holds functions in the format of a release candidate of Redis 7.0");
        break;
    case RDB_MODULE_AUX:
        rdb_input_fail(in, "it holds a module's data, which listpackd lacks");
        break;
    default: rdb_input_fail(in, "it holds a record of an unknown kind");
    }
}

static struct rdb_result load(struct keyspace *keyspace, const struct rdb_source *source,
                              int64_t now, bool only_checks)
{
    struct loader loader = {.db = keyspace->dbs, .now = now, .expiry_ms = ENTRY_NO_DEADLINE};
    struct rdb_input *in = &loader.in;
    rdb_input_init(in, source);
    in->only_checks = only_checks;
    int version = read_version(in);
    if (version == RDB_NATIVE_VERSION)
        native_input_begin(in, keyspace);
    else if (version >= RDB_NATIVE_BASE)
        rdb_input_fail(
            in, "it was written by a later release of listpackd, whose --export converts it");
    for (uint64_t first; (first = rdb_input_number(in, 1)) != RDB_END && !in->error;) {
        if (first == RDB_DICTIONARY && in->native) {
            native_input_dictionary(in);
        } else if (first == RDB_SPILL_FILE && in->native) {
            native_input_spill_file(in);
        } else if (first >= RDB_FIRST_OPCODE) {
            load_opcode(&loader, first);
        } else {
            load_key(&loader, first);
            loader.expiry_ms = ENTRY_NO_DEADLINE;
        }
    }
    if (version >= RDB_FIRST_WITH_CHECKSUM) {
        uint64_t actual = rdb_input_crc(in), stated = rdb_input_number(in, 8);
        if (stated != actual && stated != 0) /* A server with "rdbchecksum no" writes 0. */
            rdb_input_fail(in, rdb_wrong_checksum);
    }
    loader.result.error = in->error;
    loader.result.offset = in->offset;
    if (!loader.has_repl_db || !loader.has_offset)
        loader.result.position.id[0] = '\0';
    native_input_end(in);
    mem_free(loader.name.data);
    mem_free(loader.aux_value.data);
    rdb_input_free(in);
    mem_free(loader.keys.hashes);
    return loader.result;
}

struct rdb_result rdb_load(struct keyspace *keyspace, const struct rdb_source *source, int64_t now)
{
    return load(keyspace, source, now, false);
}

struct rdb_result rdb_check(struct keyspace *keyspace, const struct rdb_source *source)
{
    return load(keyspace, source, DB_BEFORE_ALL_DEADLINES, true);
}

bool rdb_payload_is_intact(struct slice payload)
{
    if (payload.length < RDB_PAYLOAD_FOOTER)
        return false;
    const uint8_t *footer = (const uint8_t *)payload.data + payload.length - RDB_PAYLOAD_FOOTER;
    uint64_t version = lp_load_le(footer, 2);
    return (version <= LATEST_REDIS_VERSION || version == VALKEY_VERSION) &&
           lp_load_le(footer + 2, 8) == crc64(0, payload.data, payload.length - 8);
}

const char *rdb_restore_libraries(struct slice payload, size_t room,
                                  bool (*take)(struct slice text, void *context), void *context)
{
    payload.length -= RDB_PAYLOAD_FOOTER;
    struct rdb_source source = rdb_source_of(&payload);
    struct rdb_input in;
    struct rdb_string storage = {0};
    rdb_input_init(&in, &source);
    while (!in.error && in.offset < payload.length) {
        if (rdb_input_number(&in, 1) != RDB_FUNCTION)
            rdb_input_fail(&in, "given type is not a function");
        in.most_used = mem_used() + room;
        struct slice text = rdb_input_string(&in, &storage);
        if (text.length > room)
            rdb_input_fail(&in, rdb_no_room);
        if (!in.error && !take(text, context))
            rdb_input_fail(&in, "a library is invalid");
        room -= MIN(room, text.length);
    }
    const char *error = in.error;
    mem_free(storage.data);
    rdb_input_free(&in);
    return error;
}

struct entry *rdb_restore(struct slice payload, struct slice name, const struct keyspace *keyspace,
                          size_t room, const char **error)
{
    payload.length -= RDB_PAYLOAD_FOOTER;
    struct rdb_source source = rdb_source_of(&payload);
    struct rdb_input in;
    rdb_input_init(&in, &source);
    in.most_used = mem_used() + room;
    in.is_from_valkey =
        lp_load_le((const uint8_t *)payload.data + payload.length, 2) == VALKEY_VERSION;
    struct entry *entry = rdb_decode(&in, rdb_input_number(&in, 1), name, keyspace);
    if (entry && (value_is_empty(entry) || in.offset < payload.length)) {
        rdb_input_fail(&in, "it is empty, or there are bytes after its end");
        value_free(keyspace->cold, entry);
        entry = NULL;
    }
    *error = in.error;
    rdb_input_free(&in);
    return entry;
}
