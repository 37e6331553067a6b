/* Blocked clients. A waiter keeps its command and stands in the queue of each key that it names.
 * When one of those changes, the command simply runs again, told which key it was woken for. */
#ifndef SERVER_ENGINE_WAITERS_H
#define SERVER_ENGINE_WAITERS_H

#include "server/engine/call.h"

struct wait_terms {
    size_t first_key, key_count; /* Among the arguments. */
    enum entry_type type;        /* A list, a sorted set or a stream. */
    int64_t timeout_ms;          /* 0 for none. */
    int64_t retry_ms; /* Run it again after so long, even if no key has changed. 0 for never. */
    bool seeks_retry; /* While it has no `retry_ms`, any change to a stream is worth waking for. */
    bool in_order; /* It is never woken for a list while one that it names before has elements. */
    bool has_schedules;          /* Each list among the keys is followed by its schedule. */
    const struct request *again; /* What is to run when it is woken, if not the same request. */
    /* For a stream, a quick look at a key that has changed: false if running again would be in
     * vain. `hint` is the argument of that number. May be NULL. */
    bool (*is_worth_waking)(const struct key *key, struct slice hint);
    size_t hint;
};

/* Block the caller, which gives no reply then. False where it may not wait, as in a transaction. */
bool waiters_block(struct call *call, const struct wait_terms *terms);

/* The `retry_ms` after which a schedule's first member is due, or 0 if it is due now. It is at most
 * a second, so that a jump of the clock is soon noticed. */
int64_t waiters_retry_for(const struct entry *schedule, int64_t now_ms);

/* For a command of the form "key... timeout": find the first key that exists. False if there is
 * none, and the caller has been blocked or answered. */
bool waiters_find_or_block(struct call *call, enum entry_type type, struct key *key);

/* Serve those who wait for the keys that have changed, and for those that this changes. */
void waiters_serve(struct engine *engine, int64_t now_ns);

/* Have those who wait for a stream look again, without counting that as a change. With
 * `hasten`, those that have a retry to come run at once. */
void waiters_wake_readers(const struct call *call, struct slice key, bool hasten);

/* Run the commands again that wait for no key. They also run when their time is up, and then cannot
 * block. */
void waiters_serve_keyless(struct engine *engine);

#define WAITERS_NO_TIMEOUT INT64_MAX
/* End the waits whose time is up, and serve those whose retry is due. Gives the milliseconds until
 * the next of either. */
int64_t waiters_time_out(struct engine *engine);

/* End a session's wait with an error, or if that is NULL as a timeout would. */
void waiters_unblock(struct session *session, const char *error);
/* End it, if there is one, without a reply. */
void waiters_cancel(struct session *session);

#endif
