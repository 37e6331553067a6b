#include "server/engine/change_check.h"

#include "core/base/hash.h"
#include "core/types/value.h"
#include "server/engine/table/request_keys.h"

#include <stdio.h>
#include <stdlib.h>

enum { MOST_KEYS = 8, MOST_GROUPS = 8, MOST_HASHED_BYTES = 1024 };

/* Hashes of a key's state, which compressing or spilling the value does not change. */
struct fingerprint {
    uint64_t outline;      /* The type, the expiry time and the length. 0 for a missing key. */
    uint64_t contents;     /* 0 unless the value is small and plain. */
    uint64_t stream_state; /* What WATCH ignores in a stream. */
};

/* A key is watched as WATCH does it, so its interest's version shows whether call_changed() was
 * called. Expiry changes the version too. */
struct watched_key {
    struct interest *interest;
    uint64_t version;
    struct fingerprint before;
};

struct check {
    struct call *call;
    const struct db *db;
    struct watched_key keys[MOST_KEYS];
    size_t count;
};

static uint64_t hash_bytes(const void *bytes, size_t size)
{
    return hash_of((struct slice){bytes, size});
}

static uint64_t hash_stream_state(const struct stream *stream)
{
    const uint64_t counters[] = {stream->last_id.ms,     stream->last_id.seq,
                                 stream->max_deleted.ms, stream->max_deleted.seq,
                                 stream->entries_added,  stream->groups.weight};
    uint64_t hash = hash_bytes(counters, sizeof counters);
    if (stream->groups.weight > MOST_GROUPS)
        return hash;
    TREE_EACH (group, &stream->groups, const struct group) {
        const uint64_t progress[] = {hash,
                                     group->last_delivered.ms,
                                     group->last_delivered.seq,
                                     (uint64_t)group->entries_read,
                                     group->pending.weight,
                                     group->consumers.weight,
                                     group->last_sequence};
        hash = hash_bytes(progress, sizeof progress);
    }
    return hash;
}

static struct fingerprint fingerprint_of(const struct db *db, struct slice name)
{
    struct entry **ref = table_find(&db->keys.table, name, hash_of(name));
    if (!ref)
        return (struct fingerprint){0};
    const struct entry *entry = *ref;
    const uint64_t outline[] = {entry->type, (uint64_t)entry_deadline(entry),
                                entry->boxed ? value_items(entry) : cold_value_plain_size(entry)};
    struct fingerprint print = {hash_bytes(outline, sizeof outline)};
    if (entry->type == ENTRY_STREAM)
        print.stream_state = hash_stream_state(entry_box(entry));
    if (!entry->boxed && !value_is_cold(entry) && cold_value_plain_size(entry) <= MOST_HASHED_BYTES)
        print.contents = hash_bytes(entry_payload(entry), cold_value_plain_size(entry));
    return print;
}

static void watch_key(struct slice name, enum key_use use, void *context)
{
    struct check *check = context;
    if ((use != KEY_READ && use != KEY_WRITTEN) || check->count == MOST_KEYS)
        return;
    struct interest *interest = interest_hold(&check->call->engine->interests, check->db, name);
    check->keys[check->count++] =
        (struct watched_key){interest, interest->version, fingerprint_of(check->db, name)};
}

static void verify_key(const struct check *check, const struct watched_key *key)
{
    if (key->interest->version != key->version)
        return;
    struct slice name = entry_name(key->interest->entry);
    struct fingerprint before = key->before, after = fingerprint_of(check->db, name);
    if (before.outline == after.outline &&
        (before.contents == after.contents || !before.contents || !after.contents) &&
        (before.stream_state == after.stream_state || check->call->changed))
        return;
    fprintf(stderr, "The handler of '%s' has changed the key '%.*s' without call_changed()\n",
            check->call->command->row->name, (int)name.length, name.data);
    abort();
}

void change_check_run(struct call *call)
{
    struct check check = {call, call->session->db};
    /* A script's commands are checked one by one. */
    if (!(call->command->row->flags & CMD_SCRIPT))
        request_keys_each(call->command, &(struct request){call->argc, call->argv}, watch_key,
                          &check);
    call->command->row->run(call);
    for (size_t i = 0; i < check.count; i++) {
        verify_key(&check, &check.keys[i]);
        interest_release(&call->engine->interests, check.keys[i].interest);
    }
}
