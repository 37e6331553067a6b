/* What the commands of one client share. A connection has one, and so has the replay of the log. */
#ifndef SERVER_ENGINE_SESSION_H
#define SERVER_ENGINE_SESSION_H

#include "proto/reply.h"
#include "proto/request.h"

struct session {
    struct engine *engine;
    struct db *db;
    struct reply out;
    struct transaction *transaction; /* From MULTI to EXEC. */
    struct watch *watches;
    struct waiter *waiter; /* While it is blocked. */
    struct command *last_command;
    uint64_t id;
    uint64_t last_logged; /* Its replies may leave once the log has stored this write. */
    size_t marked;        /* One past the index of a marker: see list_edit.c. 0 for none. */
    char *name, *library_name, *library_version; /* Each may be NULL. */
    bool authenticated, monitoring;
    bool replaying;          /* It runs the log: nothing expires, nothing is refused or counted. */
    bool finished;           /* It runs no more commands, and ends once its replies are sent. */
    bool silent;             /* CLIENT REPLY OFF. */
    uint8_t replies_to_skip; /* CLIENT REPLY SKIP, counting that command's own. */
};

void session_init(struct session *session, struct engine *engine);
/* Leave any transaction, watch, wait and monitoring. */
void session_abandon(struct session *session);
void session_free(struct session *session);

/* Have its replies wait for what is logged by now, if a command with these flags could show that.
 */
void session_await_log(struct session *session, unsigned flags);

/* Whether it has yet to log in. */
bool session_lacks_password(const struct session *session);

/* A request that outlives the parser's, in one allocation. Free it with mem_free(). */
struct request *session_keep_request(const struct request *request);

#endif
