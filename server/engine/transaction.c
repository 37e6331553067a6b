#include "server/engine/transaction.h"

#include "core/base/mem.h"

struct watch {
    struct watch *next;
    struct interest *interest;
    uint64_t version;
};

void transaction_begin(struct session *session)
{
    session->transaction = mem_alloc_uncounted_zeroed(sizeof *session->transaction);
}

void transaction_queue(struct session *session, struct command *command,
                       const struct request *request)
{
    struct transaction *transaction = session->transaction;
    if (transaction->is_aborted)
        return;
    size_t needed = (transaction->count + 1) * sizeof *transaction->queue;
    if (needed > mem_size(transaction->queue)) {
        MEM_UNCOUNTED_IN_SCOPE();
        transaction->queue = mem_resize(transaction->queue, 4 * needed);
    }
    struct request *kept = session_keep_request(request, command->row->flags & CMD_DENY_OOM);
    transaction->queue[transaction->count++] = (struct queued_command){command, kept};
    transaction->bytes += mem_size(kept);
    unsigned flags = command->row->flags;
    transaction->flags |= flags & CMD_TAKES ? flags & ~(unsigned)CMD_DENY_OOM : flags;
}

void transaction_discard(struct session *session)
{
    transaction_unwatch(session);
    struct transaction *transaction = session->transaction;
    if (!transaction)
        return;
    for (size_t i = 0; i < transaction->count; i++)
        mem_free(transaction->queue[i].request);
    mem_free(transaction->queue);
    mem_free(transaction);
    session->transaction = NULL;
}

void transaction_watch(struct session *session, const struct key *key)
{
    struct interests *interests = &session->engine->interests;
    struct interest *interest = interest_find(interests, key);
    if (interest && interest->last_watcher == session->id)
        return;
    interest = interest_hold(interests, key->db, key->name);
    interest->last_watcher = session->id;
    struct watch *watch = mem_alloc_uncounted(sizeof *watch);
    *watch = (struct watch){session->watches, interest, interest->version};
    session->watches = watch;
}

void transaction_unwatch(struct session *session)
{
    for (struct watch *watch; (watch = session->watches);) {
        session->watches = watch->next;
        watch->interest->last_watcher = 0;
        interest_release(&session->engine->interests, watch->interest);
        mem_free(watch);
    }
}

bool transaction_watches_hold(struct session *session, int64_t now)
{
    for (const struct watch *watch = session->watches; watch; watch = watch->next) {
        /* The lookup deletes the key if it has expired, which counts as a change. */
        engine_find(session->engine, watch->interest->db, entry_name(watch->interest->entry), now);
        if (watch->interest->version != watch->version)
            return false;
    }
    return true;
}
