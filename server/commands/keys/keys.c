/* Commands for keys of any type. */
#include "core/base/number.h"
#include "core/rdb/load.h"
#include "core/rdb/save.h"
#include "core/types/value.h"
#include "server/engine/call.h"

#include <errno.h>

static const char same_objects[] = "ERR source and destination objects are the same";

/* Deletes the keys. Unless `at_once` is set, large values go to the trash to be freed later. */
static void delete_keys(struct call *call, bool at_once)
{
    size_t deleted = 0;
    for (size_t i = 1; i < call->argc; i++) {
        struct key key = call_find(call, i);
        if (!key.ref)
            continue;
        if (at_once)
            value_free(call_cold(call), db_take(&key));
        else
            db_delete(&key);
        call_changed(call, &key, 1);
        deleted++;
    }
    reply_count(call->out, deleted);
}

static void cmd_del(struct call *call)
{
    delete_keys(call, true);
}

static void cmd_unlink(struct call *call)
{
    delete_keys(call, false);
}

static void cmd_touch(struct call *call)
{
    size_t found = 0;
    for (size_t i = 1; i < call->argc; i++) {
        struct key key = call_find(call, i);
        if (key.ref)
            db_note_use(&key);
        found += key.ref != NULL;
    }
    reply_count(call->out, found);
}

static void cmd_exists(struct call *call)
{
    size_t found = 0;
    for (size_t i = 1; i < call->argc; i++)
        found += call_find(call, i).ref != NULL;
    reply_count(call->out, found);
}

static void cmd_type(struct call *call)
{
    struct key key = call_find(call, 1);
    reply_status(call->out, key.ref ? value_type_name(*key.ref) : "none");
}

static void cmd_object_encoding(struct call *call)
{
    struct key key = call_find(call, 2);
    if (key.ref)
        reply_string(call->out, value_encoding_name(*key.ref));
    else
        reply_null(call->out);
}

static void cmd_randomkey(struct call *call)
{
    const struct entry *entry = db_random(call->session->db, call_now_for_expiry(call));
    if (entry)
        call_reply_slice(call, entry_name(entry));
    else
        reply_null(call->out);
}

/* Moves an existing key's value and expiry time to another key, replacing any value there. */
static void transfer(struct call *call, struct key *source, struct key *destination)
{
    db_refresh(source);
    struct entry *entry = db_take(source);
    entry_rename(&entry, destination->name);
    db_refresh(destination);
    db_put(destination, entry);
    call_changed(call, source, 1);
    call_changed(call, destination, 1);
}

static void rename_key(struct call *call, bool replacing)
{
    struct key source = call_find(call, 1);
    if (!source.ref) {
        call_fail(call, "ERR no such key");
        return;
    }
    struct key destination = call_find(call, 2);
    bool renamed = !destination.ref || (replacing && !slice_equal(source.name, destination.name));
    if (renamed)
        transfer(call, &source, &destination);
    if (replacing)
        reply_ok(call->out);
    else
        reply_count(call->out, renamed);
}

static void cmd_rename(struct call *call)
{
    rename_key(call, true);
}

static void cmd_renamenx(struct call *call)
{
    rename_key(call, false);
}

static void cmd_move(struct call *call)
{
    struct db *db;
    if (!call_database(call, 2, &db) || !(db != call->session->db || call_fail(call, same_objects)))
        return;
    struct key source = call_find(call, 1), destination = call_find_in(call, db, source.name);
    bool moved = source.ref && !destination.ref;
    if (moved)
        transfer(call, &source, &destination);
    reply_count(call->out, moved);
}

static void cmd_copy(struct call *call)
{
    struct db *db = call->session->db;
    bool replacing = false;
    for (size_t at = 3; at < call->argc; at++) {
        if (call_arg_is(call, at, "replace"))
            replacing = true;
        else if (!((call_arg_is(call, at, "db") && at + 1 < call->argc) ||
                   call_fail_syntax(call)) ||
                 !call_database(call, ++at, &db))
            return;
    }
    if (db == call->session->db && slice_equal(call_arg(call, 1), call_arg(call, 2))) {
        call_fail(call, same_objects);
        return;
    }
    struct key source = call_find(call, 1);
    const struct entry *original = source.ref ? *source.ref : NULL;
    struct key destination = call_find_in(call, db, call_arg(call, 2));
    bool copied = original && (!destination.ref || replacing);
    if (copied) {
        enum { SAMPLES = 64 };
        struct entry *copy;
        if (!call_check_room(call, value_memory(original, SAMPLES), ROOM_FOR_VALUE) ||
            !call_check_read(call, value_copy(call_cold(call), original, destination.name, &copy)))
            return;
        db_put(&destination, copy);
        call_changed(call, &destination, 1);
    }
    reply_count(call->out, copied);
}

/* A DUMP payload that is being built. */
struct payload {
    struct buffer bytes;
    size_t most; /* The maximum size in bytes. */
    const struct read_fault *fault;
};

static int append_to_payload(void *context, const void *data, size_t size)
{
    struct payload *payload = context;
    if (size > payload->most - payload->bytes.length)
        return EFBIG;
    buffer_append(&payload->bytes, data, size);
    return 0;
}

/* Serializes a value into `payload`. Returns false if the payload would exceed its maximum size, or
 * if the value cannot be read, in which case payload->fault says why. */
static bool dump(const struct call *call, const struct entry *entry, struct payload *payload)
{
    bool compress = call->engine->settings.compress_dumps;
    return rdb_dump(call_cold(call), entry,
                    &(struct rdb_sink){append_to_payload, payload, compress}, &payload->fault) == 0;
}

static void cmd_dump(struct call *call)
{
    struct key key = call_find(call, 1);
    if (!key.ref) {
        reply_null(call->out);
        return;
    }
    call_limit_reply(call, ROOM_FOR_WRITE); /* The payload is built first, and then copied. */
    struct payload payload = {.most = call->out->most};
    if (dump(call, *key.ref, &payload))
        reply_bulk(call->out, payload.bytes.data, payload.bytes.length);
    else if (call_check_read(call, payload.fault))
        call->out->is_truncated = true;
    buffer_free(&payload.bytes);
}

struct restore_options {
    bool replacing, absolute;
    /* IDLETIME and FREQ, or -1 if not given. They are validated but unused, since a key has no
     * access time or count. */
    int64_t idle, frequency;
};

static bool parse_restore_option(struct call *call, size_t *at, struct restore_options *options)
{
    bool has_value = *at + 1 < call->argc;
    if (call_arg_is(call, *at, "replace"))
        return options->replacing = true;
    if (call_arg_is(call, *at, "absttl"))
        return options->absolute = true;
    if (call_arg_is(call, *at, "idletime") && has_value && options->frequency < 0)
        return call_integer(call, ++*at, &options->idle) &&
               (options->idle >= 0 || call_fail(call, "ERR Invalid IDLETIME value, must be >= 0"));
    if (call_arg_is(call, *at, "freq") && has_value && options->idle < 0)
        return call_integer(call, ++*at, &options->frequency) &&
               ((options->frequency >= 0 && options->frequency <= 255) ||
                call_fail(call, "ERR Invalid FREQ value, must be >= 0 and <= 255"));
    return call_fail_syntax(call);
}

/* Decodes RESTORE's payload into a new entry with its expiry time, which the caller owns. Returns
 * NULL after replying with an error. */
static struct entry *restored_value(struct call *call, const struct restore_options *options)
{
    int64_t ttl;
    struct slice payload = call_arg(call, 3);
    if (!call_integer(call, 2, &ttl) ||
        !(ttl >= 0 || call_fail(call, "ERR Invalid TTL value, must be >= 0")))
        return NULL;
    if (!rdb_payload_is_intact(payload)) {
        call_fail(call, "ERR DUMP payload version or checksum are wrong");
        return NULL;
    }
    const char *cause;
    struct entry *entry = rdb_restore(payload, call_arg(call, 1), &call->engine->keyspace,
                                      call_room(call, ROOM_FOR_REPLY), &cause);
    if (cause == rdb_no_room) {
        call->lacks_room = true;
    } else if (!entry) {
        /* Redis accepts some streams that listpackd rejects. Redis's error text alone would not
         * explain that, so add the cause. */
        bool explain = strncmp(cause, "a stream", strlen("a stream")) == 0;
        reply_error(call->out, "ERR Bad data format%s%s", explain ? ": " : "",
                    explain ? cause : "");
    }
    if (entry && ttl > 0)
        entry_set_deadline(&entry,
                           options->absolute ? ttl : MIN(ttl, INT64_MAX - call->now) + call->now);
    return entry;
}

/* Journals a RESTORE. The client's payload may have an RDB version that Redis 7.0 cannot read, so
 * the value is serialized again. The new payload can be far larger than the client's. If it is both
 * larger than the client's and over MOST_REENCODED_BYTES, the client's payload is journaled
 * instead, because only that one is sure to load again. */
static void record_restore(struct call *call, const struct entry *entry)
{
    enum { MOST_REENCODED_BYTES = 512 << 20 };
    char digits[DECIMAL_SIZE];
    struct slice payload = call_arg(call, 3);
    struct payload ours = {.most = MAX(payload.length, MOST_REENCODED_BYTES)};
    if (dump(call, entry, &ours))
        payload = (struct slice){ours.bytes.data, ours.bytes.length};
    CALL_JOURNAL(call, "RESTORE", entry_name(entry),
                 number_format_integer(MAX(entry_deadline(entry), 0), digits), payload,
                 slice_of("REPLACE"), slice_of("ABSTTL"));
    buffer_free(&ours.bytes);
}

static void cmd_restore(struct call *call)
{
    struct restore_options options = {.idle = -1, .frequency = -1};
    for (size_t at = 4; at < call->argc; at++)
        if (!parse_restore_option(call, &at, &options))
            return;
    struct key key = call_find(call, 1);
    if (key.ref && !options.replacing) {
        call_fail(call, "BUSYKEY Target key name already exists.");
        return;
    }
    struct entry *entry = restored_value(call, &options);
    if (!entry)
        return;
    db_put(&key, entry);
    if (entry->expires && entry_deadline(entry) <= call_now_for_expiry(call))
        call_expire_at(call, &key, entry_deadline(entry));
    else if (call_is_journaling(call))
        record_restore(call, entry);
    call_changed(call, &key, 1);
    reply_ok(call->out);
}

/* clang-format off */
const struct command_family keys_commands = {"generic", (const struct command_row[]){
    {"del", cmd_del, -2, CMD_WRITE, ALL_KEYS, "key...",
     "O(n) per key", "Delete keys and free their memory"},
    {"unlink", cmd_unlink, -2, CMD_WRITE | CMD_FAST, ALL_KEYS, "key...",
     "O(k)", "Delete keys and free their memory later, in steps"},
    {"exists", cmd_exists, -2, CMD_READ | CMD_FAST, ALL_KEYS, "key...",
     "O(k)", "Return how many of the given keys exist"},
    {"touch", cmd_touch, -2, CMD_READ | CMD_FAST, ALL_KEYS, "key...",
     "O(k)", "Put off the eviction of keys, and return how many of them exist"},
    {"type", cmd_type, 2, CMD_READ | CMD_FAST, ONE_KEY, "key",
     "O(1)", "Return the type of a key's value"},
    {"object", NULL, -2, 0, NO_KEYS, "", "", "Inspect how a key is stored"},
    {"object|encoding", cmd_object_encoding, 3, CMD_READ, SECOND_KEY, "key",
     "O(1)", "Return the internal encoding of a key's value"},
    HELP_ROW("object"),
    {"randomkey", cmd_randomkey, 1, CMD_READ, NO_KEYS, "",
     "O(1), plus any expired keys that it finds", "Return a random key"},
    {"rename", cmd_rename, 3, CMD_WRITE, TWO_KEYS, "key newkey",
     "O(1); may copy a string value if the name grows by over 100 bytes",
     "Rename a key, replacing any key that has the new name"},
    {"renamenx", cmd_renamenx, 3, CMD_WRITE | CMD_FAST, TWO_KEYS, "key newkey",
     "O(1); may copy a string value if the name grows by over 100 bytes",
     "Rename a key only if no key has the new name"},
    {"move", cmd_move, 3, CMD_WRITE | CMD_FAST, ONE_KEY, "key db",
     "O(1)", "Move a key to another database"},
    {"copy", cmd_copy, -3, CMD_GROW, {1, 2, 1, .written_key = 2},
     "source destination [DB db] [REPLACE]", "O(n)", "Copy a key"},
    {"dump", cmd_dump, 2, CMD_READ, ONE_KEY, "key",
     "O(n)", "Serialize a key's value as an RDB payload"},
    {"restore", cmd_restore, -4, CMD_GROW, ONE_KEY,
     "key ttl payload [REPLACE] [ABSTTL] [IDLETIME seconds] [FREQ frequency]",
     "O(n)", "Create a key from an RDB payload",
     .categories = CATEGORY_KEYSPACE | CATEGORY_DANGEROUS},
    {0},
}};
/* clang-format on */
