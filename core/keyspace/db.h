/* The keyspace: the numbered databases, their keys, and key expiry. In identifiers, a key's
 * "deadline" is its expiry time.
 *
 * `now` is in Unix milliseconds. A key has expired once `now` is greater than its expiry time. A
 * lookup then deletes it, and keyspace_expire_some() deletes expired keys that are never looked
 * up. */
#ifndef CORE_KEYSPACE_DB_H
#define CORE_KEYSPACE_DB_H

#include "core/keyspace/trash.h"
#include "core/list/list.h"
#include "core/stream/stream.h"
#include "core/types/map.h"

#define DB_BEFORE_ALL_DEADLINES INT64_MIN /* A `now` at which nothing expires. */

struct db {
    /* The keys, and the holder of the values for which db_compresses_whole_value() is true. */
    struct held_table keys;
    /* The expiry index, sorted by time. It refers to keys by hash, so that entries can be
     * reallocated without updating it. */
    struct tree deadlines;
    long double deadline_sum; /* The sum of all expiry times, for their average. */
    struct keyspace *keyspace;
    int index;
    /* Identifies the contents, and moves with them in db_swap(). db_clear() assigns a new one. */
    uint32_t generation;
};

struct keyspace {
    struct db *dbs;
    int db_count;
    uint32_t next_generation;
    int expiring_db; /* The database that keyspace_expire_some() visited last. */
    int64_t soonest; /* A lower bound on the expiry times of all keys. */
    /* How many expiry times have been set. The caller uses this to pace expiry, and resets it. */
    size_t deadlines_set;
    /* If true, lookups treat an expired key as missing, but delete it only in order to write to it.
     * Set on a replica and during a pause. */
    bool only_hides_expired;
    struct trash trash;
    struct cold *cold;
    struct list_limits list_limits; /* Set with keyspace_limit_lists(). */
    struct stream_limits stream_limits;
    struct map_limits map_limits[ENTRY_TYPES];
    /* If not NULL, called just before an expired key is deleted. */
    void (*on_expiry)(struct db *db, struct slice name, void *context);
    void *context;
};

/* The result of looking up a name in a database. `name` is borrowed from the caller. Adding or
 * removing any other key in that database makes `ref` stale until db_refresh() is called. Note that
 * a lookup can remove an expired key. AddressSanitizer reports the use of a stale `ref`, in a
 * database of up to a few hundred keys. */
struct key {
    struct db *db;
    struct slice name;
    uint64_t hash;
    struct entry **ref; /* NULL if there is no such key. */
};

/* Returns whether a key's value goes cold (is compressed or spilled) as a single piece, which is
 * true of strings and of hashes stored as listpacks. */
static inline bool db_compresses_whole_value(const struct entry *entry)
{
    return entry->type == ENTRY_STRING || (entry->type == ENTRY_HASH && !entry->boxed);
}

/* Creates `db_count` empty databases. The caller must then set the limits, and may set
 * `on_expiry`. */
void keyspace_init(struct keyspace *keyspace, int db_count);
/* Sets `list_limits` from the value of list-max-listpack-size. */
void keyspace_limit_lists(struct keyspace *keyspace, int64_t setting);
void keyspace_free(struct keyspace *keyspace);
/* Returns the number of keys in all databases. */
size_t keyspace_count(const struct keyspace *keyspace);
/* Deletes up to `most` expired keys, and returns true if more may remain. Successive calls rotate
 * through the databases. Does nothing while `only_hides_expired` is set. */
bool keyspace_expire_some(struct keyspace *keyspace, int64_t now, size_t most);

/* Calls cold_seek_victim(). Sets *key to the victim, for db_evict(), or else its `ref` to NULL. */
bool keyspace_seek_victim(struct keyspace *keyspace, struct key *key, size_t *work);

/* Looks up a key. `hash` must be hash_of(name). An expired key is reported as missing, and is
 * deleted unless `only_hides_expired` is set. */
struct key db_find(struct db *db, struct slice name, uint64_t hash, int64_t now);
/* Like db_find(). With `will_write`, an expired key is deleted even if `only_hides_expired` is set,
 * so that the write cannot add a second entry with the same name. */
struct key db_find_for(struct db *db, struct slice name, uint64_t hash, int64_t now,
                       bool will_write);
/* Looks up the key again to update `ref`, without checking for expiry. */
void db_refresh(struct key *key);

/* Stores `entry` as the key's value, and takes ownership of it. The entry must have the key's name,
 * and supplies the expiry time. Any previous value goes to the trash. */
void db_put(struct key *key, struct entry *entry);
/* Call after storing or changing a key's value, so that the value can later go cold. */
static inline void db_note_write(const struct key *key)
{
    if (db_compresses_whole_value(*key->ref))
        holder_note_write(&key->db->keys.holder, *key->ref, tag_of_hash(key->hash));
}

/* Puts off the eviction of an existing key, as reading its value does. */
void db_note_use(const struct key *key);

/* Removes an existing key and returns its entry, which the caller then owns. */
struct entry *db_take(struct key *key);
/* Removes an existing key. A large value is put in the trash, to be freed incrementally. */
void db_delete(struct key *key);
/* Like db_delete(), for the key that keyspace_seek_victim() has found. */
void db_evict(struct key *key);
/* Sets the expiry time of an existing key. ENTRY_NO_DEADLINE removes the expiry time. */
void db_set_deadline(struct key *key, int64_t deadline);

/* Returns the entry of a random key, or NULL if the database is empty. Expired keys that it picks
 * are deleted. If `only_hides_expired` is set, they are not deleted, and one may be returned if 100
 * tries find no other key. */
const struct entry *db_random(struct db *db, int64_t now);
/* Empties the database by moving every key to the trash. */
void db_clear(struct db *db);
/* Exchanges the contents of two databases, as SWAPDB does. Each keeps its index. */
void db_swap(struct db *a, struct db *b);

#endif
