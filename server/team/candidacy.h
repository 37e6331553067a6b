/* A replica's knowledge of whether it has every acknowledged write, and so may be promoted.
 *
 * A replica that is able to take over is a *candidate*, and tells its primary a random token. When
 * the primary adds it to the in-sync replicas, it puts that token into the replication stream. A
 * replica that reads its token there has every earlier write, and every later one waits for it.
 *
 * A replica that restarts, or that is unable to take over for a while, loses its token. So its
 * primary can stop waiting for it at once, and no token still in the stream can mislead it. */
#ifndef SERVER_TEAM_CANDIDACY_H
#define SERVER_TEAM_CANDIDACY_H

#include "core/base/slice.h"

enum { TOKEN_DIGITS = 16 };

/* What the server that a replica follows has turned out to be. */
enum upstream {
    UPSTREAM_FOREIGN, /* Redis, Valkey or an earlier release, which knows nothing of tokens. */
    UPSTREAM_PRIMARY,
    UPSTREAM_REPLICA, /* No write waits for a replica's replica. */
};

/* A zeroed struct is that of a server which has just become a replica. */
struct candidacy {
    char token[TOKEN_DIGITS + 1]; /* "" while the replica is no candidate. */
    enum upstream upstream;
    bool is_in_sync;
    bool has_followed; /* Its data has come from the primary that it now has. */
};

/* Makes the replica a candidate, unless it is one. */
void candidacy_stand(struct candidacy *candidacy);
void candidacy_resign(struct candidacy *candidacy);
/* Call when the replica starts to apply its primary's stream. */
void candidacy_note_link_up(struct candidacy *candidacy);
/* Call when the stream goes on under another id. If a replica passes it on, there is a new primary,
 * which does not wait for this server. Under the old id there is none: the primary has restarted as
 * the replica of its own replica, and an in-sync one has to take over. */
void candidacy_note_new_stream(struct candidacy *candidacy);
/* Call when the stream says that the replica with this token has joined or has been dropped. */
void candidacy_note_token(struct candidacy *candidacy, struct slice token, bool has_joined);
/* Makes a candidate count as in sync without a token in the stream: because its primary has lost
 * data and gives way, or because that primary is foreign and the link is up. */
void candidacy_presume_in_sync(struct candidacy *candidacy);

/* Copies `text` to `token`, and returns true, if it is a token or is empty. */
bool token_parse(struct slice text, char token[TOKEN_DIGITS + 1]);

#endif
