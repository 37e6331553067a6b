#include "server/engine/waiting/waiters.h"

#include "core/base/hash.h"
#include "core/base/mem.h"
#include "core/types/zset.h"
#include "server/engine/admit.h"
#include "server/engine/invoke.h"

enum { MOST_SCHEDULE_RETRY_MS = 1000 };

/* A waiter's place in the queue of one key. */
struct wait_link {
    struct chain_link queue_link;
    struct interest *interest;
    struct waiter *waiter;
    struct chain *queue; /* The queue of `interest` that this link is in. */
    /* The key's version when the waiter last "declined" it: the command ran, found too little
     * there, and blocked. */
    uint64_t declined_version;
};

struct waiter {
    int64_t timeout;  /* When the wait ends, on the monotonic clock. 0 for never. */
    int64_t deadline; /* The earlier of `timeout` and the next retry. 0 for neither. */
    struct session *session;
    struct command *command;
    struct request *request;
    enum entry_type type;
    /* `silent`: CLIENT REPLY suppresses the reply. `is_over`: the wait is ending, so the command
     * must not block again. */
    bool silent, in_order, is_over;
    bool seeks_retry, has_schedules; /* As in struct wait_terms. */
    bool has_retry;                  /* A retry is scheduled. */
    /* The last run changed data but blocked again, having done the maximum work for one call. The
     * command continues at its retry. */
    bool has_yielded;
    bool (*is_worth_waking)(const struct key *key, struct slice hint);
    size_t hint;
    struct chain_link keyless_link;
    size_t link_count;
    struct wait_link links[];
};

static struct wait_link *link_at(const struct chain_link *link)
{
    return CHAIN_ITEM(link, struct wait_link, queue_link);
}

static bool is_for_schedule(const struct wait_link *link)
{
    return link->queue == &link->interest->for_schedule;
}

/* Orders engine->timeouts by deadline, and waiters with equal deadlines by address. */
static bool is_sooner(const struct tree_slot *slot, const void *target)
{
    const struct waiter *waiter = target;
    return slot->deadline != waiter->deadline ? slot->deadline < waiter->deadline
                                              : (uintptr_t)slot->item < (uintptr_t)waiter;
}

/* Adds the waiter to engine->timeouts, or removes it. Does nothing if it has no deadline. */
static void index_deadline(struct waiter *waiter, bool add)
{
    if (waiter->deadline == 0)
        return;
    struct tree *timeouts = &waiter->session->engine->timeouts;
    size_t rank = tree_search(timeouts, is_sooner, waiter);
    MEM_UNCOUNTED_IN_SCOPE();
    struct tree_cursor cursor;
    if (add) {
        tree_insert(timeouts, rank,
                    (struct tree_slot){1, .item = waiter, .deadline = waiter->deadline});
    } else {
        tree_seek(timeouts, rank, &cursor);
        tree_remove(timeouts, &cursor);
    }
}

/* Returns the monotonic time `milliseconds` from now, or 0 if `milliseconds` is 0. */
static int64_t time_after(const struct engine *engine, int64_t milliseconds)
{
    if (milliseconds == 0)
        return 0;
    /* Add 1 because the clock rounds down to milliseconds, and a timeout must never come early. */
    int64_t now = engine->host->steady_ms(engine) + 1;
    return now + MIN(milliseconds, INT64_MAX - now);
}

/* Sets the waiter's next retry, or cancels it if `retry_ms` is 0, and updates its deadline. */
static void schedule(struct waiter *waiter, int64_t retry_ms)
{
    int64_t retry = time_after(waiter->session->engine, retry_ms);
    waiter->has_retry = retry_ms > 0;
    int64_t deadline =
        retry && (!waiter->timeout || retry < waiter->timeout) ? retry : waiter->timeout;
    if (deadline == waiter->deadline)
        return;
    index_deadline(waiter, false);
    waiter->deadline = deadline;
    index_deadline(waiter, true);
}

static void join_queue(struct waiter *waiter, struct slice name, bool is_schedule)
{
    struct interests *interests = &waiter->session->engine->interests;
    struct interest *interest = interest_hold(interests, waiter->session->db, name);
    struct chain *queue =
        is_schedule ? &interest->for_schedule : interest_queue(interest, waiter->type);
    if (queue->last && link_at(queue->last)->waiter == waiter) {
        interest_release(interests, interest); /* The key was named twice. */
        return;
    }
    struct wait_link *link = &waiter->links[waiter->link_count++];
    *link = (struct wait_link){.interest = interest,
                               .waiter = waiter,
                               .queue = queue,
                               .declined_version = interest->version};
    interest->list_waiters += queue == &interest->for_list;
    chain_append(queue, &link->queue_link);
}

bool waiters_block(struct call *call, const struct wait_terms *terms)
{
    if (call->in_transaction || !call->session->owner->wake ||
        (call->session->waiter && call->session->waiter->is_over))
        return false;
    call->blocked = true;
    struct session *session = call->session;
    if (session->waiter) { /* A woken command is blocking again. */
        session->waiter->has_yielded = call->changed;
        schedule(session->waiter, terms->retry_ms);
        return true;
    }

    struct waiter *waiter =
        mem_alloc_uncounted(sizeof *waiter + terms->key_count * sizeof(struct wait_link));
    *waiter = (struct waiter){
        .timeout = time_after(call->engine, terms->timeout_ms),
        .session = session,
        .command = call->command,
        .request = session_keep_request(
            terms->again ? terms->again : &(struct request){call->argc, call->argv}, false),
        .type = terms->type,
        .in_order = terms->in_order,
        .has_schedules = terms->has_schedules,
        .seeks_retry = terms->seeks_retry,
        .is_worth_waking = terms->is_worth_waking,
        .hint = terms->hint,
        .silent = session->silent || session->replies_to_skip > 0,
    };
    for (size_t i = 0; i < terms->key_count; i++)
        join_queue(waiter, call_arg(call, terms->first_key + i),
                   terms->has_schedules && i % 2 == 1);
    if (terms->key_count == 0)
        chain_append(&call->engine->keyless_waiters, &waiter->keyless_link);
    schedule(waiter, terms->retry_ms);
    session->waiter = waiter;
    call->engine->blocked_clients++;
    return true;
}

bool waiters_find_or_block(struct call *call, enum entry_type type, struct key *key)
{
    struct wait_terms terms = {.first_key = 1, .key_count = call->argc - 2, .type = type};
    if (!call_timeout(call, call->argc - 1, &terms.timeout_ms) ||
        !call_find_first(call, terms.first_key, terms.key_count, type, key))
        return false;
    if (!key->ref && !waiters_block(call, &terms))
        reply_null_array(call->out);
    return key->ref != NULL;
}

void waiters_cancel(struct session *session)
{
    struct waiter *waiter = session->waiter;
    if (!waiter)
        return;
    for (size_t i = 0; i < waiter->link_count; i++) {
        struct wait_link *link = &waiter->links[i];
        bool was_first = link->queue->first == &link->queue_link;
        chain_remove(link->queue, &link->queue_link);
        link->interest->list_waiters -= link->queue == &link->interest->for_list;
        /* The next waiter in the queue must take over the timer: see serve_schedule(). */
        if (was_first && is_for_schedule(link) && link->queue->first)
            interest_make_ready(&session->engine->interests, link->interest);
        interest_release(&session->engine->interests, link->interest);
    }
    if (waiter->link_count == 0)
        chain_remove(&session->engine->keyless_waiters, &waiter->keyless_link);
    mem_free(waiter->request);
    index_deadline(waiter, false);
    mem_free(waiter);
    session->waiter = NULL;
    session->engine->blocked_clients--;
}

/* Ends the wait of a session whose reply has been written from offset `reply_start` on. */
static void resume(struct session *session, size_t reply_start)
{
    if (session->waiter->silent)
        reply_rewind(&session->out, reply_start);
    unsigned flags = session->waiter->command->row->flags;
    waiters_cancel(session);
    session_end_reply(session, reply_start, flags);
    session->owner->wake(session);
}

enum outcome {
    ANSWERED,
    STILL_BLOCKED, /* The command ran, but blocked again. */
    HELD_BACK,     /* Admission told the command to wait, because of a pause. */
};

static enum outcome run_again(struct waiter *waiter, struct slice key, int64_t now_ns)
{
    struct call call =
        call_for(waiter->session, waiter->command, waiter->request, now_ns / NS_PER_MS);
    call.woken_for = &key;
    enum admission admission = admit(&call, PATH_WOKEN);
    if (admission == ADMIT_RUN)
        invoke_woken(&call, waiter->request);
    return admission == ADMIT_WAIT ? HELD_BACK : call.blocked ? STILL_BLOCKED : ANSWERED;
}

void waiters_wake_readers(const struct call *call, struct slice key, bool retry_now)
{
    struct interests *interests = &call->engine->interests;
    struct interest *interest =
        interest_find(interests, &(struct key){call->session->db, key, hash_of(key)});
    if (!interest || !interest->for_stream.first)
        return;
    if (retry_now)
        CHAIN_EACH (link, &interest->for_stream, struct wait_link, queue_link)
            schedule(link->waiter, 0);
    interest_make_ready(interests, interest);
}

/* Reruns a waiter that has no keys. Returns true if it has been answered. */
static bool run_keyless(struct waiter *waiter)
{
    return run_again(waiter, slice_of(""), engine_now_ns(waiter->session->engine)) == ANSWERED;
}

void waiters_serve_keyless(struct engine *engine)
{
    for (struct chain_link *link = engine->keyless_waiters.first, *next; link; link = next) {
        struct waiter *waiter = CHAIN_ITEM(link, struct waiter, keyless_link);
        size_t reply_start = waiter->session->out.bytes.length;
        next = link->next;
        if (run_keyless(waiter))
            resume(waiter->session, reply_start);
    }
}

void waiters_unblock(struct session *session, const char *error)
{
    size_t reply_start = session->out.bytes.length;
    session->waiter->is_over = true;
    session->waiter->command->stats.failed += error != NULL;
    if (error)
        reply_error(&session->out, "%s", error);
    else if (session->waiter->link_count == 0)
        run_keyless(session->waiter);
    else
        reply_null_array(&session->out);
    /* Even a timeout can reveal a write, such as another client's pop of the element. */
    session_await_aof(session, CMD_SHOWS_WRITES);
    resume(session, reply_start);
}

static void retry(struct engine *engine, struct waiter *waiter)
{
    schedule(waiter, 0);
    waiter->has_yielded = false;
    for (size_t i = 0; i < (waiter->has_schedules ? waiter->link_count : 1); i++)
        interest_make_ready(&engine->interests, waiter->links[i].interest);
}

int64_t waiters_time_out(struct engine *engine)
{
    for (struct tree_cursor cursor;;) {
        /* Serve the ready keys first, since that may schedule a retry. */
        if (engine->interests.ready.first && !engine->loading)
            waiters_serve(engine, engine_now_ns(engine));
        if (!engine->timeouts.root)
            return WAITERS_NO_TIMEOUT;
        struct waiter *soonest = tree_edge(&engine->timeouts, false, &cursor)->item;
        int64_t left = soonest->deadline - engine->host->steady_ms(engine);
        if (left > 0)
            return left;
        if (soonest->deadline == soonest->timeout)
            waiters_unblock(soonest->session, NULL);
        else
            retry(engine, soonest);
    }
}

static struct key look_at(struct engine *engine, const struct interest *interest, int64_t now_ns)
{
    return engine_find(engine, interest->db, entry_name(interest->entry), now_ns / NS_PER_MS);
}

/* Runs the waiter's command again for the link's key. Returns false if admission holds it back. */
static bool serve(struct wait_link *link, int64_t now_ns)
{
    struct waiter *waiter = link->waiter;
    struct session *session = waiter->session;
    /* Popping an element for a client that has disconnected would lose the job. */
    if (!session->owner->check_alive(session))
        return true;
    size_t reply_start = session->out.bytes.length;
    enum outcome outcome = run_again(waiter, entry_name(link->interest->entry), now_ns);
    if (outcome == ANSWERED)
        resume(session, reply_start);
    else if (outcome == STILL_BLOCKED)
        link->declined_version = link->interest->version;
    return outcome != HELD_BACK;
}

/* Returns the link to serve next, which is usually `link`. But if the link's waiter also waits for
 * a non-empty list of higher priority, that list must be served first. The result is then a link in
 * that list's queue: the first waiter ahead that has not yet declined the list's current version,
 * or else the same waiter. */
static struct wait_link *whose_turn(struct engine *engine, struct wait_link *link, int64_t now_ns)
{
    for (struct wait_link *source = link->waiter->links; link->waiter->in_order && source < link;) {
        struct key key = look_at(engine, source->interest, now_ns);
        if (!key.ref || (*key.ref)->type != ENTRY_LIST || is_for_schedule(source)) {
            source++;
            continue;
        }
        link = link_at(source->interest->for_list.first);
        while (link != source && link->declined_version == link->interest->version)
            link = link_at(link->queue_link.next);
        source = link->waiter->links;
    }
    return link;
}

/* Returns whether the waiter must let an earlier one go first. A waiter with schedules takes from
 * any of its keys, whichever it was woken for. So it must not run while one of those keys has a
 * change that an earlier waiter has yet to see. This does not apply during a pause: no waiter runs
 * then, so giving way to a postponed key would loop for ever. */
static bool must_give_way(const struct engine *engine, const struct waiter *waiter)
{
    if (!waiter->has_schedules || engine->pause.level != PAUSE_NONE)
        return false;
    for (const struct wait_link *own = waiter->links; own < waiter->links + waiter->link_count;
         own++)
        for (const struct wait_link *ahead = link_at(own->queue->first);
             own->interest->ready && ahead != own; ahead = link_at(ahead->queue_link.next))
            if (ahead->declined_version != own->interest->version)
                return true;
    return false;
}

/* Serves the waiters on a stream. Reading removes nothing, so every waiter gets a chance, whatever
 * the key now holds. Returns false if admission held one back. */
static bool serve_readers(struct interest *interest, struct key *key, int64_t now_ns)
{
    bool all_ran = true;
    for (struct wait_link *link = link_at(interest->for_stream.first), *next; link; link = next) {
        const struct waiter *waiter = link->waiter;
        next = link_at(link->queue_link.next);
        if (!(waiter->seeks_retry && !waiter->has_retry) &&
            !waiter->is_worth_waking(key, command_word(waiter->request, waiter->hint)))
            continue;
        all_ran &= serve(link, now_ns);
        db_refresh(key);
    }
    return all_ran;
}

int64_t waiters_retry_for(const struct entry *schedule, int64_t now_ms)
{
    double left = zset_lowest_score(schedule) - (double)now_ms;
    return left <= 0 ? 0 : (int64_t)MIN(MAX(left, 1), MOST_SCHEDULE_RETRY_MS);
}

/* Serves the waiters on a schedule. Only the first in the queue needs a timer for the next due job,
 * so a change to a schedule costs the same however many clients wait. When the first waiter leaves,
 * waiters_cancel() makes the key ready for the next. Returns false if admission held a waiter
 * back. */
static bool serve_schedule(struct engine *engine, struct interest *interest, struct key *key,
                           int64_t now_ns)
{
    for (struct wait_link *link; key->ref && (link = link_at(interest->for_schedule.first));) {
        struct waiter *waiter = link->waiter;
        const struct session *session = waiter->session;
        int64_t retry_ms =
            (*key->ref)->type == ENTRY_ZSET ? waiters_retry_for(*key->ref, now_ns / NS_PER_MS) : 0;
        if (retry_ms > 0 &&
            (waiter->deadline == 0 || time_after(engine, retry_ms) < waiter->deadline))
            schedule(waiter, retry_ms);
        if (retry_ms > 0 || waiter->has_yielded)
            break;
        if (must_give_way(engine, waiter)) {
            interest_make_ready(&engine->interests, interest);
            break;
        }
        if (!serve(link, now_ns))
            return false;
        db_refresh(key);
        if (session->waiter)
            break;
    }
    return true;
}

/* Serves the waiters on one key, in the order in which they blocked. Returns false if admission
 * held one back. */
static bool serve_key(struct engine *engine, struct interest *interest, int64_t now_ns)
{
    struct key key = look_at(engine, interest, now_ns);
    bool all_ran = serve_readers(interest, &key, now_ns);
    all_ran &= serve_schedule(engine, interest, &key, now_ns);
    struct chain *queue = key.ref && (*key.ref)->type != ENTRY_STREAM
                              ? interest_queue(interest, (*key.ref)->type)
                              : NULL;
    for (struct wait_link *link = queue ? link_at(queue->first) : NULL; link && key.ref;) {
        /* Serving never removes a waiter that blocked after this one, so the next link stays
         * valid. */
        struct wait_link *turn = whose_turn(engine, link, now_ns);
        if (must_give_way(engine, turn->waiter)) {
            interest_make_ready(&engine->interests, interest);
            break;
        }
        if (turn->waiter == link->waiter)
            link = link_at(link->queue_link.next);
        if (!serve(turn, now_ns))
            return false;
        db_refresh(&key);
    }
    return all_ran;
}

void waiters_serve(struct engine *engine, int64_t now_ns)
{
    struct interests *interests = &engine->interests;
    while (interests->ready.first) {
        struct interest *interest = interest_take_ready(interests);
        /* Serve no waiter during a shutdown: its reply could reveal the writes of an interrupted
         * script, which are never stored. */
        if (!engine->stopped && !serve_key(engine, interest, now_ns))
            interest_postpone(interests, interest);
        interest_release(interests, interest);
    }
}
