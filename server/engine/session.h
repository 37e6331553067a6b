/* Anything that runs commands, and what its commands share. Its owner, such as a connection or the
 * replay of the log, gives it requests through dispatch() and takes the replies from `out`. */
#ifndef SERVER_ENGINE_SESSION_H
#define SERVER_ENGINE_SESSION_H

#include "core/base/chain.h"
#include "proto/reply.h"
#include "proto/request.h"

enum { SESSION_ADDRESS_SIZE = 128 };

struct session;

struct session_owner {
    /* It repeats what has already happened: nothing expires for it, and nothing is refused. */
    bool repeats;
    /* Who it is, in SLOWLOG and MONITOR. NULL keeps it out of both. */
    const char *(*address)(struct session *session, char text[SESSION_ADDRESS_SIZE]);

    /* The rest is for sessions that are given replies between their own commands. Without it, a
     * session never blocks. */
    void (*wake)(struct session *session);     /* It has been given one, and may be able to run. */
    size_t (*unsent)(struct session *session); /* The bytes of replies that it has not passed on. */
    bool (*check_alive)(struct session *session); /* If not, it has abandoned the session. */
    void (*close)(struct session *session);       /* Finish it, and drop its replies. */
};

/* What a running script may do. */
struct script_terms {
    struct session *caller;
    bool read_only;
    bool may_grow; /* Memory was checked before it started, so its commands skip that check. */
    bool has_written;
};

struct session {
    const struct session_owner *owner;
    struct engine *engine;
    const struct user *user;
    struct db *db;
    struct reply out;
    struct transaction *transaction; /* From MULTI to EXEC. */
    struct watch *watches;
    struct subscriptions *subscriptions; /* NULL while it has none. */
    struct waiter *waiter;               /* While it is blocked. */
    const struct script_terms *script;   /* NULL unless scripts call commands through it. */
    struct command *last_command;
    struct chain_link held_link;
    uint64_t id;
    uint64_t last_logged; /* Its replies may leave once the log has stored this write. */
    uint64_t last_offset; /* The role's, after its last command. */
    size_t marked;        /* One past the index of a marker: see list_edit.c. 0 for none. */
    char *name, *library_name, *library_version; /* Each may be NULL. */
    bool authenticated, monitoring;
    bool is_held;            /* Its next request has to wait: see hold.h. */
    bool is_replica;         /* It gets the stream, and no replies. */
    bool finished;           /* It runs no more commands, and ends once its replies are sent. */
    bool silent;             /* CLIENT REPLY OFF. */
    uint8_t replies_to_skip; /* CLIENT REPLY SKIP, counting that command's own. */
};

/* session_end.h has the way to free it. */
void session_init(struct session *session, struct engine *engine,
                  const struct session_owner *owner);

/* Have its replies wait for what is logged by now, if a command with these flags shows it. */
void session_await_log(struct session *session, unsigned flags);

/* In RESP2 a subscriber's replies could not be told from messages, so it has few commands. */
static inline bool session_only_listens(const struct session *session)
{
    return session->subscriptions && !session->out.resp3;
}

/* Whether it is blocked in a command or held before one, and so cannot run its next request. */
static inline bool session_is_waiting(const struct session *session)
{
    return session->waiter || session->is_held;
}

/* Make it the default user's, and logged in only if that needs no password. */
void session_log_out(struct session *session);
/* Whether it has yet to log in. */
bool session_lacks_password(const struct session *session);

/* A request that outlives the parser's, in one allocation. Free it with mem_free(). */
struct request *session_keep_request(const struct request *request, bool will_be_data);

#endif
