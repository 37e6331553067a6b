#include "core/keyspace/db.h"

#include "core/base/checks.h"
#include "core/base/hash.h"
#include "core/base/mem.h"
#include "core/cold/evictions.h"
#include "core/types/value.h"

#include <assert.h>

void keyspace_init(struct keyspace *keyspace, int db_count)
{
    *keyspace = (struct keyspace){.db_count = db_count, .soonest = INT64_MAX};
    keyspace->dbs = mem_alloc((size_t)db_count * sizeof(struct db));
    keyspace->cold = keyspace->trash.cold = cold_new();
    for (int index = 0; index < db_count; index++)
        keyspace->dbs[index] =
            (struct db){held_table_new_for_keys(keyspace->cold), .keyspace = keyspace,
                        .index = index, .generation = keyspace->next_generation++};
}

void keyspace_limit_lists(struct keyspace *keyspace, int64_t setting)
{
    keyspace->list_limits = list_limits(setting);
    keyspace->list_limits.cold = keyspace->cold;
}

void keyspace_free(struct keyspace *keyspace)
{
    for (int index = 0; index < keyspace->db_count; index++)
        db_clear(&keyspace->dbs[index]);
    trash_empty(&keyspace->trash, SIZE_MAX);
    cold_free(keyspace->cold);
    mem_free(keyspace->dbs);
}

size_t keyspace_count(const struct keyspace *keyspace)
{
    size_t count = 0;
    for (int index = 0; index < keyspace->db_count; index++)
        count += keyspace->dbs[index].keys.table.count;
    return count;
}

static bool expires_before(const struct tree_slot *slot, const void *target)
{
    const struct tree_slot *other = target;
    return slot->deadline != other->deadline ? slot->deadline < other->deadline
                                             : slot->hash < other->hash;
}

/* Adds the key to the expiry index, or removes it. Does nothing for a key without an expiry
 * time. */
static void index_deadline(const struct key *key, bool add)
{
    if (!(*key->ref)->expires)
        return;
    struct db *db = key->db;
    struct tree_slot slot = {.weight = 1, .hash = key->hash, .deadline = entry_deadline(*key->ref)};
    size_t rank = tree_search(&db->deadlines, expires_before, &slot);
    if (add) {
        tree_insert(&db->deadlines, rank, slot);
        db->deadline_sum += (long double)slot.deadline;
        db->keyspace->soonest = MIN(db->keyspace->soonest, slot.deadline);
        db->keyspace->deadlines_set++;
    } else {
        struct tree_cursor cursor;
        tree_seek(&db->deadlines, rank, &cursor);
        tree_remove(&db->deadlines, &cursor);
        db->deadline_sum = db->deadlines.root ? db->deadline_sum - (long double)slot.deadline : 0;
    }
}

__attribute__((noinline)) static void expire(struct key *key, bool will_write)
{
    struct keyspace *keyspace = key->db->keyspace;
    if (keyspace->only_hides_expired && !will_write) {
        key->ref = NULL;
        return;
    }
    if (keyspace->on_expiry)
        keyspace->on_expiry(key->db, key->name, keyspace->context);
    db_delete(key);
}

struct key db_find_for(struct db *db, struct slice name, uint64_t hash, int64_t now,
                       bool will_write)
{
    struct key key = {db, name, hash, table_find(&db->keys.table, name, hash)};
    if (key.ref && entry_has_expired(*key.ref, now))
        expire(&key, will_write);
    return key;
}

struct key db_find(struct db *db, struct slice name, uint64_t hash, int64_t now)
{
    return db_find_for(db, name, hash, now, false);
}

void db_refresh(struct key *key)
{
    key->ref = table_find(&key->db->keys.table, key->name, key->hash);
}

/* Call after adding or removing a key. That makes other keys' refs stale, but seldom moves what
 * they point to. So a build with checks moves it every time, and any use of a stale ref is
 * reported. */
static inline void expose_stale_refs(struct key *key)
{
    if (!CHECKS_ARE_ON)
        return;
    table_move_if_small(&key->db->keys.table);
    db_refresh(key);
}

void db_note_use(const struct key *key)
{
    if (value_is_settled(*key->ref))
        evictions_note_use(&key->db->keys.holder, *key->ref, tag_of_hash(key->hash));
}

void db_put(struct key *key, struct entry *entry)
{
    bool is_rewrite = key->ref && value_is_settled(*key->ref);
    if (is_rewrite)
        db_note_use(key);
    if (key->ref) {
        index_deadline(key, false);
        trash_add_value(&key->db->keyspace->trash, *key->ref);
        *key->ref = entry;
    } else {
        key->ref = table_add(&key->db->keys.table, entry, key->hash);
        expose_stale_refs(key);
    }
    index_deadline(key, true);
    if (!db_compresses_whole_value(entry))
        return;
    if (entry->state != VALUE_PLAIN)
        holder_adopt(&key->db->keys.holder, entry, tag_of_hash(key->hash));
    else if (is_rewrite)
        holder_note_rewrite(&key->db->keys.holder, entry, tag_of_hash(key->hash));
}

static struct entry *take(struct key *key)
{
    index_deadline(key, false);
    struct entry *entry = held_table_take(&key->db->keys, key->ref, key->hash);
    key->ref = NULL;
    expose_stale_refs(key);
    return entry;
}

struct entry *db_take(struct key *key)
{
    db_note_use(key);
    return take(key);
}

bool keyspace_seek_victim(struct keyspace *keyspace, struct key *key, size_t *work)
{
    struct cold_victim victim;
    bool has_worked = cold_seek_victim(keyspace->cold, &victim, work);
    key->ref = NULL;
    if (victim.entry) {
        struct slice name = entry_name(victim.entry);
        *key = db_find(CONTAINER_OF(victim.holder, struct db, keys.holder), name, hash_of(name),
                       DB_BEFORE_ALL_DEADLINES);
    }
    return has_worked;
}

void db_evict(struct key *key)
{
    trash_add_value(&key->db->keyspace->trash, take(key));
}

void db_delete(struct key *key)
{
    trash_add_value(&key->db->keyspace->trash, db_take(key));
}

void db_set_deadline(struct key *key, int64_t deadline)
{
    bool had_one = (*key->ref)->expires;
    index_deadline(key, false);
    entry_set_deadline(key->ref, deadline);
    index_deadline(key, true);
    db_note_use(key);
    if (!had_one && value_is_settled(*key->ref))
        evictions_offer(&key->db->keys.holder, *key->ref, tag_of_hash(key->hash));
}

const struct entry *db_random(struct db *db, int64_t now)
{
    /* With `only_hides_expired`, all keys might be expired. So after this many tries, return an
     * expired key. */
    enum { MOST_HIDDEN = 100 };
    for (size_t tries = 0; db->keys.table.count > 0; tries += db->keyspace->only_hides_expired) {
        const struct entry *entry = table_random(&db->keys.table);
        if (db_find(db, entry_name(entry), hash_of(entry_name(entry)), now).ref ||
            tries == MOST_HIDDEN)
            return entry;
    }
    return NULL;
}

struct due {
    int64_t deadline;
    const struct entry *entry;
};

static void pick_due(struct entry *entry, void *context)
{
    struct due *due = context;
    if (entry_deadline(entry) == due->deadline)
        due->entry = entry;
}

/* Deletes expired keys, subtracting one from *budget for each. Returns the earliest expiry time
 * that remains, or INT64_MAX if there is none. */
static int64_t expire_in(struct db *db, int64_t now, size_t *budget)
{
    for (; db->deadlines.root; --*budget) {
        struct tree_cursor cursor;
        const struct tree_slot *soonest = tree_edge(&db->deadlines, false, &cursor);
        if (soonest->deadline >= now || *budget == 0)
            return soonest->deadline;
        /* This may pick another key in the bucket with the same expiry time, which has expired
         * too. */
        struct due due = {soonest->deadline, NULL};
        table_scan(&db->keys.table, soonest->hash, pick_due, &due);
        assert(due.entry);
        db_find(db, entry_name(due.entry), hash_of(entry_name(due.entry)), now);
    }
    return INT64_MAX;
}

bool keyspace_expire_some(struct keyspace *keyspace, int64_t now, size_t most)
{
    if (keyspace->soonest >= now || keyspace->only_hides_expired)
        return false;
    int64_t soonest = INT64_MAX;
    for (int seen = 0; seen < keyspace->db_count; seen++) {
        keyspace->expiring_db = (keyspace->expiring_db + 1) % keyspace->db_count;
        int64_t left = expire_in(&keyspace->dbs[keyspace->expiring_db], now, &most);
        if (left < now)
            return true;
        soonest = MIN(soonest, left);
    }
    keyspace->soonest = soonest;
    return false;
}

void db_clear(struct db *db)
{
    holder_close(&db->keys.holder);
    trash_add_keys(&db->keyspace->trash, &db->keys.table, &db->deadlines);
    db->deadline_sum = 0;
    db->generation = db->keyspace->next_generation++;
}

void db_swap(struct db *a, struct db *b)
{
    struct db was_a = *a, was_b = *b;
    *a = was_b;
    *b = was_a;
    a->index = was_a.index;
    b->index = was_b.index;
    holder_moved(&a->keys.holder);
    holder_moved(&b->keys.holder);
}
