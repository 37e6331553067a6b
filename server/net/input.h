/* Reading from a connection and running its commands.
 *
 * Input goes straight to the parser, and waits in the backlog only while the connection cannot run:
 * it is blocked or held, has too many unsent replies, or has had its share of this turn of the
 * loop. */
#ifndef SERVER_NET_INPUT_H
#define SERVER_NET_INPUT_H

#include "core/base/slice.h"
#include "server/net/connection.h"

enum { INPUT_MOST_UNSENT = 256 * 1024 }; /* With more replies unsent, commands wait. */

/* Start reading. Gives 0 or a libuv error. */
int input_start(struct connection *connection);
/* Read once without libuv, and run that. */
void input_read_now(struct connection *connection);
/* Stop reading, or go on. */
void input_pause(struct connection *connection, bool pause);
/* Plain text has arrived, or the client will send no more. */
void input_take(struct connection *connection, struct slice text);
void input_end(struct connection *connection);
bool input_can_run(const struct connection *connection);
/* Run what can be run of the backlog and of `fresh`, which was just read, and keep the rest. */
void input_run(struct connection *connection, struct slice fresh);
/* The bytes that have not yet become a request. */
size_t input_waiting(const struct connection *connection);
void input_drop(struct connection *connection);

#endif
