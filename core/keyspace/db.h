/* The keyspace: numbered databases of keys, some with deadlines.
 *
 * `now` is Unix milliseconds. A key is gone once `now` is past its deadline: a lookup frees it
 * then, and keyspace_expire_some() frees those that nobody looks up. */
#ifndef CORE_KEYSPACE_DB_H
#define CORE_KEYSPACE_DB_H

#include "core/keyspace/trash.h"
#include "core/list/list.h"
#include "core/stream/stream.h"
#include "core/types/map.h"

#define DB_BEFORE_ALL_DEADLINES INT64_MIN /* A `now` at which nothing expires. */

struct db {
    struct held_table keys; /* See db_compresses_whole_value(). */
    struct tree deadlines;  /* Sorted. It knows keys by hash, so that they are free to move. */
    long double deadline_sum;
    struct keyspace *keyspace;
    int index;
};

struct keyspace {
    struct db *dbs;
    int db_count;
    int expiring_db;      /* The last one whose keys were expired. */
    int64_t soonest;      /* No key has an earlier deadline. */
    size_t deadlines_set; /* Each is a key to expire some time. For the caller to reset. */
    bool only_hides;      /* A key past its deadline is not found, but stays until it is written. */
    struct trash trash;
    struct cold *cold;
    struct list_limits list_limits; /* Set them with keyspace_limit_lists(). */
    struct stream_limits stream_limits;
    struct map_limits map_limits[ENTRY_TYPES];
    /* Told of a key just before it is freed for being past its deadline. */
    void (*on_expiry)(struct db *db, struct slice name, void *context);
    void *context;
};

/* A name looked up in a database. It borrows the name. Adding or removing any other key there, as
 * a lookup may, leaves `ref` stale until db_refresh(). */
struct key {
    struct db *db;
    struct slice name;
    uint64_t hash;
    struct entry **ref; /* NULL if there is no such key. */
};

/* Whether a key's entry is one that goes cold as a whole. */
static inline bool db_compresses_whole_value(const struct entry *entry)
{
    return entry->type == ENTRY_STRING || (entry->type == ENTRY_HASH && !entry->boxed);
}

/* The caller sets the limits and the callback. */
void keyspace_init(struct keyspace *keyspace, int db_count);
void keyspace_limit_lists(struct keyspace *keyspace, int64_t setting);
void keyspace_free(struct keyspace *keyspace);
/* The keys of all databases. */
size_t keyspace_count(const struct keyspace *keyspace);
/* The sum of value_items() over those keys. It visits each. */
size_t keyspace_items(const struct keyspace *keyspace);
/* Free up to `most` keys that are past their deadline. True if there are more. From call to call
 * the databases take turns. */
bool keyspace_expire_some(struct keyspace *keyspace, int64_t now, size_t most);

/* `hash` is hash_of(name). */
struct key db_find(struct db *db, struct slice name, uint64_t hash, int64_t now);
/* With `will_write`, an overdue key is freed even under `only_hides`, so that a new value cannot
 * end up beside it. */
struct key db_find_for(struct db *db, struct slice name, uint64_t hash, int64_t now,
                       bool will_write);
void db_refresh(struct key *key);

/* Make an entry of the key's name its value, with the entry's deadline, in place of any other. */
void db_put(struct key *key, struct entry *entry);
/* Call once a key's value has been put there or changed, so that it can go cold. */
static inline void db_note_write(const struct key *key)
{
    if (db_compresses_whole_value(*key->ref))
        holder_note_write(&key->db->keys.holder, *key->ref, tag_of_hash(key->hash));
}

/* Remove an existing key, and give its entry to the caller. */
struct entry *db_take(struct key *key);
/* Remove an existing key. A large value is left in the trash. */
void db_delete(struct key *key);
/* For an existing key. ENTRY_NO_DEADLINE removes the deadline. */
void db_set_deadline(struct key *key, int64_t deadline);

/* NULL if the database is empty. */
const struct entry *db_random(struct db *db, int64_t now);
/* Move every key to the trash. */
void db_clear(struct db *db);
void db_swap(struct db *a, struct db *b);

#endif
