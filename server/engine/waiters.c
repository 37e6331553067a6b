#include "server/engine/waiters.h"

#include "core/base/mem.h"
#include "server/engine/dispatch.h"
#include "server/net/connection.h"
#include "server/net/peer.h"
#include "server/server.h"

struct wait_link {
    struct chain_link queue_link;
    struct interest *interest;
    struct waiter *waiter;
    uint64_t declined; /* The key's version when the waiter last found too little there. */
};

struct waiter {
    uv_timer_t timer; /* Its `data` is the waiter if it was started, and NULL otherwise. */
    struct session *session;
    struct command *command;
    struct request *request;
    enum entry_type type;
    bool silent, in_order;
    size_t link_count;
    struct wait_link links[];
};

static struct wait_link *link_at(const struct chain_link *link)
{
    return CHAIN_ITEM(link, struct wait_link, queue_link);
}

static void on_timeout(uv_timer_t *timer)
{
    waiters_unblock(((struct waiter *)timer->data)->session, NULL);
}

static void join_queue(struct waiter *waiter, struct slice name)
{
    struct interests *interests = &waiter->session->engine->interests;
    struct interest *interest = interest_hold(interests, waiter->session->db, name);
    struct chain *queue = interest_queue(interest, waiter->type);
    if (queue->last && link_at(queue->last)->waiter == waiter) {
        interest_release(interests, interest); /* The key was named twice. */
        return;
    }
    struct wait_link *link = &waiter->links[waiter->link_count++];
    *link =
        (struct wait_link){.interest = interest, .waiter = waiter, .declined = interest->version};
    chain_append(queue, &link->queue_link);
}

bool waiters_block(struct call *call, const struct wait_terms *terms)
{
    if (call->in_transaction || call->session->replaying)
        return false;
    call->blocked = true;
    if (call->woken_for)
        return true;

    struct session *session = call->session;
    struct waiter *waiter =
        mem_set_aside(mem_alloc(sizeof *waiter + terms->key_count * sizeof(struct wait_link)));
    *waiter = (struct waiter){
        .session = session,
        .command = call->command,
        .request = mem_set_aside(session_keep_request(&(struct request){call->argc, call->argv})),
        .type = terms->type,
        .in_order = terms->in_order,
        .silent = session->silent || session->replies_to_skip > 0,
    };
    for (size_t i = 0; i < terms->key_count; i++)
        join_queue(waiter, call_arg(call, terms->first_key + i));
    if (terms->timeout_ms > 0) {
        uv_update_time(&server_of(call->engine)->loop);
        uv_timer_init(&server_of(call->engine)->loop, &waiter->timer);
        waiter->timer.data = waiter;
        /* The loop's clock drops the fraction, and a timeout must never come early. */
        uv_timer_start(&waiter->timer, on_timeout, (uint64_t)terms->timeout_ms + 1, 0);
    }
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

static void on_timer_closed(uv_handle_t *timer)
{
    mem_free_aside(timer->data);
}

void waiters_cancel(struct session *session)
{
    struct waiter *waiter = session->waiter;
    if (!waiter)
        return;
    for (size_t i = 0; i < waiter->link_count; i++) {
        struct wait_link *link = &waiter->links[i];
        chain_remove(interest_queue(link->interest, waiter->type), &link->queue_link);
        interest_release(&session->engine->interests, link->interest);
    }
    mem_free_aside(waiter->request);
    if (waiter->timer.data)
        uv_close((uv_handle_t *)&waiter->timer, on_timer_closed);
    else
        mem_free_aside(waiter);
    session->waiter = NULL;
    session->engine->blocked_clients--;
}

/* The session has been given its reply, from `reply_start` on. */
static void resume(struct session *session, size_t reply_start)
{
    if (session->waiter->silent)
        session->out.bytes.length = reply_start;
    waiters_cancel(session);
    connection_wake(connection_of(session));
}

void waiters_unblock(struct session *session, const char *error)
{
    size_t reply_start = session->out.bytes.length;
    if (error)
        reply_error(&session->out, "%s", error);
    else
        reply_null_array(&session->out);
    session_await_log(session, CMD_REVEALS); /* That another has taken the element, say. */
    resume(session, reply_start);
}

static struct key look_at(struct engine *engine, const struct interest *interest, int64_t now_ns)
{
    return engine_find(engine, interest->db, entry_name(interest->entry), now_ns / NS_PER_MS);
}

static void serve(struct wait_link *link, int64_t now_ns)
{
    struct waiter *waiter = link->waiter;
    struct session *session = waiter->session;
    /* The loop may not have heard yet, and an element handed to a dead client is a lost job. */
    if (peer_has_left(&connection_of(session)->handle)) {
        connection_finish(connection_of(session));
        return;
    }
    size_t reply_start = session->out.bytes.length;
    if (dispatch_woken(session, waiter->command, waiter->request, entry_name(link->interest->entry),
                       now_ns))
        resume(session, reply_start);
    else
        link->declined = link->interest->version;
}

/* Whose turn it is before `link` may be served. If its waiter prefers another source that has
 * elements, that is whoever is first in line there: the waiter itself, or one who came earlier. */
static struct wait_link *whose_turn(struct engine *engine, struct wait_link *link, int64_t now_ns)
{
    for (struct wait_link *source = link->waiter->links; link->waiter->in_order && source < link;) {
        struct key key = look_at(engine, source->interest, now_ns);
        if (!key.ref || (*key.ref)->type != ENTRY_LIST) {
            source++;
            continue;
        }
        link = link_at(source->interest->for_list.first);
        while (link != source && link->declined == link->interest->version)
            link = link_at(link->queue_link.next);
        source = link->waiter->links;
    }
    return link;
}

static void serve_key(struct engine *engine, struct interest *interest, int64_t now_ns)
{
    struct key key = look_at(engine, interest, now_ns);
    struct chain *queue = key.ref ? interest_queue(interest, (*key.ref)->type) : NULL;
    for (struct wait_link *link = queue ? link_at(queue->first) : NULL; link && key.ref;) {
        /* Serving removes no waiter who came later than this one, so the next link stays. */
        struct wait_link *turn = whose_turn(engine, link, now_ns);
        if (turn->waiter == link->waiter)
            link = link_at(link->queue_link.next);
        serve(turn, now_ns);
        db_refresh(&key);
    }
}

void waiters_serve(struct engine *engine, int64_t now_ns)
{
    struct interests *interests = &engine->interests;
    while (interests->ready.first) {
        struct interest *interest = CHAIN_ITEM(interests->ready.first, struct interest, ready_link);
        chain_remove(&interests->ready, &interest->ready_link);
        interest->ready = false;
        serve_key(engine, interest, now_ns);
        interest_release(interests, interest);
    }
}
