/* Blocked clients. A waiter keeps a copy of its request, and is queued on each key that it waits
 * for. When one of those keys changes, the command's handler simply runs again, with
 * call->woken_for set to that key. */
#ifndef SERVER_ENGINE_WAITING_WAITERS_H
#define SERVER_ENGINE_WAITING_WAITERS_H

#include "server/engine/call.h"

/* What a command waits for, and for how long. */
struct wait_terms {
    size_t first_key, key_count; /* The arguments that are the keys to wait for. */
    enum entry_type type;        /* A list, a sorted set or a stream. */
    int64_t timeout_ms;          /* 0 to wait for ever. */
    /* Run the command again after this long, even if no key has changed. 0 for never. */
    int64_t retry_ms;
    /* If set, then while no retry is scheduled, any change to a stream wakes the waiter, whatever
     * `is_worth_waking` says. The command can then choose a `retry_ms`. */
    bool seeks_retry;
    /* The lists are in order of priority: the waiter is never woken for one list while an earlier
     * one has elements. */
    bool in_order;
    bool has_schedules; /* The keys are pairs of a list and its schedule. */
    /* The request to run when woken. NULL for the original request. */
    const struct request *again;
    /* For streams: a cheap test of a key that has changed. Returns false if running the command
     * again would be pointless. */
    bool (*is_worth_waking)(const struct key *key, struct slice hint);
    size_t hint; /* The index of the argument to pass to `is_worth_waking`. */
};

/* Blocks the call's session; the handler must then return without a reply. Returns false if the
 * call cannot block, as in a transaction or script, and the handler must then reply. */
bool waiters_block(struct call *call, const struct wait_terms *terms);

/* Returns the milliseconds until a schedule's first member is due, or 0 if it is due now. The
 * result is capped at one second, so that a jump of the clock is soon noticed. */
int64_t waiters_retry_for(const struct entry *schedule, int64_t now_ms);

/* For a command of the form "key... timeout": finds the first key that exists. Returns false if the
 * call has instead been blocked, or answered with null or an error. */
bool waiters_find_or_block(struct call *call, enum entry_type type, struct key *key);

/* Serves the waiters of all ready keys, including keys that become ready as a result. */
void waiters_serve(struct engine *engine, int64_t now_ns);

/* Makes the waiters on a stream check it again, without counting that as a change to the key. With
 * `retry_now`, their scheduled retries are cancelled, so that waiters with `seeks_retry` run at
 * once. */
void waiters_wake_readers(const struct call *call, struct slice key, bool retry_now);

/* Reruns the blocked commands that wait for no key (WAIT and WAITAOF). Such a command also runs
 * when it times out, and waiters_block() then returns false. */
void waiters_serve_keyless(struct engine *engine);

#define WAITERS_NO_TIMEOUT INT64_MAX
/* Ends the waits that have timed out, and serves the waiters whose retry is due. Returns the
 * milliseconds until the next timeout or retry, or WAITERS_NO_TIMEOUT. */
int64_t waiters_time_out(struct engine *engine);

/* Ends the wait of a blocked session. Replies with `error` or, if that is NULL, as for a
 * timeout. */
void waiters_unblock(struct session *session, const char *error);
/* Ends the session's wait without a reply. Does nothing if the session is not blocked. */
void waiters_cancel(struct session *session);

#endif
