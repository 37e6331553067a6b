/* The keys that some client watches or waits for. Every write looks here, once, and at no cost if
 * nobody is interested in anything in its database. */
#ifndef SERVER_ENGINE_INTEREST_H
#define SERVER_ENGINE_INTEREST_H

#include "core/base/chain.h"
#include "core/keyspace/db.h"

struct interest {
    struct entry *entry; /* Holds the name, and boxes this. */
    int db;
    size_t holders;
    uint64_t version;      /* Goes up with every change to the key. */
    uint64_t last_watcher; /* A session's id, so that watching again costs nothing. */
    struct chain for_list, for_zset, for_stream;
    struct chain for_schedule; /* They wait for a member of a sorted set to fall due. */
    size_t list_waiters;
    bool ready;
    struct chain_link ready_link;
};

struct interests {
    struct table *by_db;
    struct chain ready;     /* Changed keys that have waiters. It holds each of them. */
    struct chain postponed; /* The same, for keys whose waiters a pause is holding back. */
};

void interests_init(struct interests *interests, int db_count);
/* No session may watch or wait any more. */
void interests_free(struct interests *interests, int db_count);

/* Every hold is paired with a release. */
struct interest *interest_hold(struct interests *interests, const struct db *db, struct slice name);
void interest_release(struct interests *interests, struct interest *interest);

/* NULL if nobody is interested. */
struct interest *interest_find(const struct interests *interests, const struct key *key);
/* NULL for a type that nobody can wait for. */
struct chain *interest_queue(struct interest *interest, enum entry_type type);
void interest_key_changed(struct interests *interests, const struct key *key);
/* Put a key in line to have its waiters served, unless it is there. */
void interest_make_ready(struct interests *interests, struct interest *interest);
/* Remove the first ready key, which must exist. The caller takes over the hold on it. */
struct interest *interest_take_ready(struct interests *interests);
/* Remember that a key's waiters have yet to be served. */
void interest_postpone(struct interests *interests, struct interest *interest);
/* Move the postponed keys back among the ready ones. */
void interest_ready_postponed(struct interests *interests);
/* Call before `db` loses its keys and, unless that is NULL, gets those of `other`. */
void interest_db_replaced(struct interests *interests, const struct db *db, const struct db *other);

#endif
