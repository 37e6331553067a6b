/* Synchronous replication: applies the rules of team/team.h to this server. It tells them what
 * happens, and makes the engine, the connections and the replication stream obey them.
 *
 * A primary speaks to its replicas through the stream, in arguments that Redis ignores:
 *
 *     REPLCONF GETACK <offset> [JOINED <token> | DROPPED <token>]
 *
 * Replies to writes beyond the offset are still waiting. It is "*" if replies do not wait. */
#ifndef SERVER_REPLICATION_SYNC_H
#define SERVER_REPLICATION_SYNC_H

#include "server/base/texts.h"
#include "server/net/connection.h"
#include "server/replication/inquests.h"
#include "server/replication/repl_backlog.h"
#include "server/replication/team_file.h"

struct sync {
    struct store *store;
    struct connections *connections;
    struct repl_backlog *backlog;
    struct team team;
    struct team_file file;
    struct inquests inquests;
    struct texts news;     /* For the stream: pairs of JOINED or DROPPED, and a token. */
    uint64_t asked_offset; /* The replicas have been asked to acknowledge the writes up to here. */
    bool told_of_waiting;  /* The last GETACK has said that replies wait. */
    uint64_t saved_ms;     /* When the file was last brought up to date. */
};

void sync_init(struct sync *sync, struct store *store, struct connections *connections,
               struct repl_backlog *backlog);
void sync_free(struct sync *sync);

/* Call once the data has loaded, with the server in its role. */
void sync_start(struct sync *sync, bool has_config_file);
/* Call with each message that a client publishes on __sentinel__:hello. */
void sync_hear(struct sync *sync, struct slice message);
/* Call on becoming a replica, or the replica of another primary. */
void sync_follow(struct sync *sync, const struct address *primary);
/* Call on becoming a primary. */
void sync_lead(struct sync *sync);
void sync_note_ack(struct sync *sync, uint64_t link, uint64_t offset);
/* Call when a replica's link has closed. */
void sync_note_unlinked(struct sync *sync, uint64_t link);

/* Decides which replies may be sent and whether writes may run. Call it in each event loop
 * iteration, before replicas are fed and replies are sent. `is_linked` is as for team_review().
 * Returns true if clients can now go on that had to wait. */
bool sync_review(struct sync *sync, bool is_linked);
/* Appends REPLCONF GETACK to the replication backlog, which must be up to date: if `is_wanted`, if
 * there is news, or if a reply waits for a write that no GETACK follows. Returns whether it has. */
bool sync_ask_for_acks(struct sync *sync, bool is_wanted);

/* Returns how many connections have replies that wait for replicas. */
size_t sync_count_waiting(const struct sync *sync);
/* Returns the word for the doubt in INFO. */
const char *sync_doubt_name(enum doubt doubt);

#endif
