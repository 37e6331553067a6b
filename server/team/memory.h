/* What a server that Sentinels watch must remember across a restart, as lines of text:
 *
 *     sentinels <how many>
 *     primary <host> <port> <epoch>     what they last named
 *     own <host> <port>                 how they name this server, if it is a primary
 *     predecessor <host> <port>         instead, if they have yet to name it after its promotion
 *     in-sync <host> <port> <token>     for each in-sync replica; the token of a foreign one is ""
 *     followed <host> <port>            the primary that a replica's data has come from
 *
 * Words are quoted as in a configuration file. */
#ifndef SERVER_TEAM_MEMORY_H
#define SERVER_TEAM_MEMORY_H

#include "proto/buffer.h"
#include "server/team/team.h"

/* Appends the text, which is empty unless Sentinels watch. */
void memory_write(const struct team *team, struct buffer *text);
/* Call before team_start(), with the server's role already set. Returns false if the text is
 * damaged. The team then knows only that a Sentinel has watched it. */
bool memory_read(struct team *team, struct slice text, uint64_t now);

#endif
