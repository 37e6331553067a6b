#include "server/engine/waiting/interest.h"

#include "core/base/hash.h"
#include "core/base/mem.h"

void interests_init(struct interests *interests, int db_count)
{
    interests->by_db = mem_alloc_zeroed((size_t)db_count * sizeof(struct table));
}

void interests_free(struct interests *interests, int db_count)
{
    interest_ready_postponed(interests);
    while (interests->ready.first)
        interest_release(interests, interest_take_ready(interests));
    for (int db = 0; db < db_count; db++)
        table_release(&interests->by_db[db], &(size_t){SIZE_MAX}, NULL, NULL);
    mem_free(interests->by_db);
}

struct interest *interest_find(const struct interests *interests, const struct key *key)
{
    struct entry **ref = table_find(&interests->by_db[key->db->index], key->name, key->hash);
    return ref ? entry_box(*ref) : NULL;
}

struct interest *interest_hold(struct interests *interests, const struct db *db, struct slice name)
{
    struct table *table = &interests->by_db[db->index];
    uint64_t hash = hash_of(name);
    struct entry **ref = table_find(table, name, hash);
    if (!ref) {
        MEM_UNCOUNTED_IN_SCOPE();
        struct interest *fresh = mem_alloc(sizeof *fresh);
        *fresh = (struct interest){entry_new_boxed(name, ENTRY_STRING, fresh), .db = db->index};
        ref = table_add(table, fresh->entry, hash);
    }
    struct interest *interest = entry_box(*ref);
    interest->holders++;
    return interest;
}

void interest_release(struct interests *interests, struct interest *interest)
{
    if (--interest->holders > 0)
        return;
    mem_free(table_take_named(&interests->by_db[interest->db], entry_name(interest->entry)));
    mem_free(interest);
}

struct chain *interest_queue(struct interest *interest, enum entry_type type)
{
    return type == ENTRY_LIST     ? &interest->for_list
           : type == ENTRY_ZSET   ? &interest->for_zset
           : type == ENTRY_STREAM ? &interest->for_stream
                                  : NULL;
}

static void enqueue(struct chain *queue, struct interest *interest)
{
    if (interest->ready)
        return;
    interest->ready = true;
    interest->holders++;
    chain_append(queue, &interest->ready_link);
}

void interest_make_ready(struct interests *interests, struct interest *interest)
{
    enqueue(&interests->ready, interest);
}

/* Records a change to the interest's key. `value` is the new value, or NULL if the key is gone. */
static void changed(struct interests *interests, struct interest *interest, struct entry **value)
{
    interest->version++;
    const struct chain *queue = value ? interest_queue(interest, (*value)->type) : NULL;
    /* Stream waiters are woken by any change, since XREADGROUP must fail if its stream is gone. */
    if ((queue && queue->first) || interest->for_stream.first ||
        (value && interest->for_schedule.first))
        interest_make_ready(interests, interest);
}

void interest_key_changed(struct interests *interests, const struct key *key)
{
    if (interests->by_db[key->db->index].count == 0)
        return;
    struct interest *interest = interest_find(interests, key);
    if (interest)
        changed(interests, interest, key->ref);
}

struct interest *interest_take_ready(struct interests *interests)
{
    struct interest *interest = CONTAINER_OF(interests->ready.first, struct interest, ready_link);
    chain_remove(&interests->ready, &interest->ready_link);
    interest->ready = false;
    return interest;
}

void interest_postpone(struct interests *interests, struct interest *interest)
{
    enqueue(&interests->postponed, interest);
}

void interest_ready_postponed(struct interests *interests)
{
    for (struct chain_link *link; (link = interests->postponed.first);) {
        chain_remove(&interests->postponed, link);
        chain_append(&interests->ready, link);
    }
}

struct replacement {
    struct interests *interests;
    const struct db *db, *other;
};

static void change_if_present(struct entry *entry, void *context)
{
    const struct replacement *replacement = context;
    struct slice name = entry_name(entry);
    uint64_t hash = hash_of(name);
    struct entry **next =
        replacement->other ? table_find(&replacement->other->keys.table, name, hash) : NULL;
    if (next || table_find(&replacement->db->keys.table, name, hash))
        changed(replacement->interests, entry_box(entry), next);
}

void interest_db_replaced(struct interests *interests, const struct db *db, const struct db *other)
{
    table_each(&interests->by_db[db->index], change_if_present,
               &(struct replacement){interests, db, other});
}
