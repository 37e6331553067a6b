/* A session is the state of anything that runs commands: its user, database, transaction, replies
 * and so on. Its owner, such as a connection or the replay of the AOF, passes requests to
 * dispatch() and takes the replies from `out`. */
#ifndef SERVER_ENGINE_SESSION_H
#define SERVER_ENGINE_SESSION_H

#include "core/base/chain.h"
#include "proto/reply.h"
#include "proto/request.h"

enum { SESSION_ADDRESS_SIZE = 128 };

struct session;

/* What the engine knows about a session's owner. */
struct session_owner {
    /* The session replays commands from the AOF or a primary. No key expires for it, and admission
     * does not refuse it because of the server's state or ACL rules. */
    bool is_replay;
    bool confirms_handouts; /* The owner learns which replies have arrived: see handouts.h. */
    /* Returns the address to show in SLOWLOG and MONITOR. NULL keeps the session out of both. */
    const char *(*address)(struct session *session, char text[SESSION_ADDRESS_SIZE]);

    /* The remaining callbacks are for sessions that can get output between their own commands, such
     * as a message or the reply to a blocked command. A session without them never blocks. */

    /* Tells the owner that the session has new output, or may be able to run again. */
    void (*wake)(struct session *session);
    /* Returns how many bytes of replies the owner has not yet sent. */
    size_t (*unsent)(struct session *session);
    /* Returns whether the client is still there. If not, the callback has called
     * session_abandon(). */
    bool (*check_alive)(struct session *session);
    /* Ends the session, and discards its unsent replies. */
    void (*close)(struct session *session);
    /* Ends the session once its replies are sent, because they have reached `reply_limit`. Only an
     * owner that sets that limit needs this callback. */
    void (*overflow)(struct session *session);
};

/* What a running script may do. */
struct script_terms {
    struct session *caller; /* The session that started the script. */
    size_t argument_bytes;
    bool read_only;
    /* The script's commands skip the memory check: it was made before the script started, or the
     * script has added or removed data and must be allowed to finish. */
    bool may_grow;
    bool has_written; /* The script has run a write, other than a take that found no job. */
};

struct session {
    const struct session_owner *owner;
    struct engine *engine;
    const struct user *user;
    struct db *db;
    struct reply out;
    size_t reply_limit; /* The owner's limit on the size of `out`, or 0: see call_limit_reply(). */
    struct transaction *transaction; /* NULL except between MULTI and EXEC. */
    struct watch *watches;
    struct subscriptions *subscriptions; /* NULL if there are none. */
    struct waiter *waiter;               /* NULL unless the session is blocked. */
    struct handouts *handouts;           /* NULL unless the session has popped lately. */
    /* NULL unless this is the session through which scripts call commands. */
    const struct script_terms *script;
    struct command *last_command;
    struct chain_link held_link;
    uint64_t id;
    /* Replies may be sent once the AOF has stored the unit with this number, and the in-sync
     * replicas have confirmed this replication offset. */
    uint64_t awaited_unit, awaited_offset;
    /* How many bytes of replies the owner has taken out of `out`, and where in all of them the last
     * reply to a write ends. */
    uint64_t out_taken, write_reply_end;
    uint64_t last_offset; /* The replication offset after the session's last command, for WAIT. */
    uint64_t last_unit;   /* The AOF's number for the session's last write, for WAITAOF. */
    int64_t worker_until; /* Unix time in milliseconds: see ceilings.h. */
    /* During a replay, the list index at which LSET has just put a marker, plus one. 0 for none.
     * See commands/list/list_edit.c. */
    size_t marked;
    char *name, *library_name, *library_version; /* Each may be NULL. */
    bool authenticated, monitoring;
    bool has_overflowed; /* A command of the current request has failed at `reply_limit`. */
    bool is_held;        /* The next request has to wait: see hold.h. */
    /* The client is a replica: it gets the replication stream, and no replies. */
    bool is_replica;
    /* The server has demoted itself since the client connected. Its first -READONLY ends the
     * session, because some clients ask Sentinel for the primary only when they reconnect. */
    bool took_for_primary;
    bool finished; /* The session runs no more commands, and ends once its replies are sent. */
    bool silent;   /* CLIENT REPLY OFF. */
    bool leaves_untouched;   /* CLIENT NO-TOUCH: a read of a key does not count as a use of it. */
    bool is_spared;          /* CLIENT NO-EVICT. */
    uint8_t replies_to_skip; /* For CLIENT REPLY SKIP. Includes that command's own reply. */
};

/* Returns the session that has started a script, for the script's session, and otherwise the same.
 */
static inline struct session *session_client(struct session *session)
{
    return session->script ? session->script->caller : session;
}

/* Initializes a session in database 0. `owner` must outlive it. Free it with session_free(), from
 * session_end.h. */
void session_init(struct session *session, struct engine *engine,
                  const struct session_owner *owner);

/* Makes the session's replies wait until the AOF has stored everything journaled so far, if `flags`
 * are those of a write. Under "appendfsync always", this also applies to any command whose reply
 * can reveal a write. */
void session_await_aof(struct session *session, unsigned flags);

/* Returns how many bytes of replies the session has had in all. */
static inline uint64_t session_output_end(const struct session *session)
{
    return session->out_taken + session->out.bytes.length;
}

/* Call when the reply to a request, which starts at this offset of `out`, is complete. `flags` are
 * those of all the commands that it has run. A reply that reaches `reply_limit` ends the session.
 * It is dropped only if the request was no write: otherwise it may hold jobs that are nowhere else.
 */
void session_end_reply(struct session *session, size_t reply_start, unsigned flags);

/* Call before adding `bytes` of output that the session has not asked for, such as a message. If
 * they and its unsent output lack room (see room.h), closes the session. Returns false if the
 * session is ending, for this or any other reason. */
bool session_admit_output(struct session *session, size_t bytes);

/* Returns whether the session is a RESP2 subscriber. Such a client cannot tell replies from
 * messages, so it may send only commands with CMD_SUBSCRIBED. */
static inline bool session_is_resp2_subscriber(const struct session *session)
{
    return session->subscriptions && !session->out.resp3;
}

/* Returns whether the session is blocked in a command or held before one, and so cannot run its
 * next request. */
static inline bool session_is_waiting(const struct session *session)
{
    return session->waiter || session->is_held;
}

/* Returns whether the client has named itself as a Sentinel does. */
bool session_is_sentinel(const struct session *session);

/* Switches to the default user, authenticated only if that user is on and needs no password. A
 * session that replays gets the superuser instead. */
void session_log_out(struct session *session);
/* Returns whether the session still has to authenticate. */
bool session_lacks_password(const struct session *session);

/* Copies a request into one allocation, so that it outlives the parser's buffer. The copy counts
 * towards `maxmemory` only if `will_be_data`. Free it with mem_free(). */
struct request *session_keep_request(const struct request *request, bool will_be_data);

#endif
