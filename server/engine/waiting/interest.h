/* An interest is the record of a key that some client watches (WATCH) or is blocked on. Every write
 * looks its key up here once, and skips even that if the database has no interests. */
#ifndef SERVER_ENGINE_WAITING_INTEREST_H
#define SERVER_ENGINE_WAITING_INTEREST_H

#include "core/base/chain.h"
#include "core/keyspace/db.h"

struct interest {
    /* The table entry that holds the key's name. Its box points to this interest. */
    struct entry *entry;
    int db;
    size_t holders;   /* The reference count. */
    uint64_t version; /* Incremented by every change to the key. */
    /* The id of the last session to watch the key, so that a second WATCH by it adds nothing. */
    uint64_t last_watcher;
    /* Queues of waiters, by the type that they wait for. */
    struct chain for_list, for_zset, for_stream;
    struct chain for_schedule; /* Waiters for a member of a schedule to become due. */
    size_t list_waiters;       /* The length of `for_list`. */
    bool ready;                /* The interest is in the `ready` or the `postponed` queue. */
    struct chain_link ready_link;
};

struct interests {
    struct table *by_db;
    /* Changed keys whose waiters have yet to be served. Holds a reference to each. */
    struct chain ready;
    /* Keys whose waiters cannot be served during a pause. Holds a reference to each. */
    struct chain postponed;
};

void interests_init(struct interests *interests, int db_count);
/* Frees all interests. No session may still be watching or waiting. */
void interests_free(struct interests *interests, int db_count);

/* Returns the interest for a key, creating it if necessary, and takes a reference to it. Drop the
 * reference with interest_release(), which frees the interest along with the last one. */
struct interest *interest_hold(struct interests *interests, const struct db *db, struct slice name);
void interest_release(struct interests *interests, struct interest *interest);

/* Returns the key's interest, or NULL if it has none. Takes no reference. */
struct interest *interest_find(const struct interests *interests, const struct key *key);
/* Returns the queue of waiters for `type`, or NULL if no command can block on that type. */
struct chain *interest_queue(struct interest *interest, enum entry_type type);
/* Invalidates WATCH on a key. If the change may let one of the key's waiters run, also adds the key
 * to the `ready` queue. */
void interest_key_changed(struct interests *interests, const struct key *key);
/* Queues a key for waiters_serve(), unless it is already ready or postponed. */
void interest_make_ready(struct interests *interests, struct interest *interest);
/* Removes and returns the first interest in the `ready` queue, which must not be empty. The caller
 * takes over the queue's reference to it. */
struct interest *interest_take_ready(struct interests *interests);
/* Queues a key whose waiters cannot be served until a pause ends. */
void interest_postpone(struct interests *interests, struct interest *interest);
/* Moves all postponed keys to the `ready` queue. */
void interest_ready_postponed(struct interests *interests);
/* Call before `db` is emptied (`other` is NULL) or gets the keys of `other`. Every key that exists
 * in either database counts as changed. */
void interest_db_replaced(struct interests *interests, const struct db *db, const struct db *other);

#endif
