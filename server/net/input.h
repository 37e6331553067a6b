/* Reading from a connection and running its commands.
 *
 * Input normally goes straight to the parser. It waits in the connection's `unparsed` buffer only
 * while the connection cannot run: when it is blocked or held, has too many unsent replies, or has
 * used its share of this event loop iteration. */
#ifndef SERVER_NET_INPUT_H
#define SERVER_NET_INPUT_H

#include "core/base/slice.h"
#include "server/net/connection.h"

/* A connection runs no commands while its unsent replies exceed its input by more than this. */
enum { INPUT_MOST_UNSENT = 256 * 1024 };

/* Starts reading from the socket. Returns 0 or a libuv error. */
int input_start(struct connection *connection);
/* Reads from the socket once, bypassing libuv, and runs the commands that arrive. */
void input_read_now(struct connection *connection);
/* Stops or resumes reading from the socket. */
void input_pause(struct connection *connection, bool pause);
/* Handles input that has just arrived, after decryption if the connection uses TLS. */
void input_take(struct connection *connection, struct slice text);
/* Handles the end of input: the client will send no more. */
void input_end(struct connection *connection);
/* Returns whether the connection may run commands: it is not finished, blocked or held, and does
 * not have too many unsent replies. */
bool input_can_run(const struct connection *connection);
/* Runs as many commands as possible from the buffered input and then from `fresh`, which was just
 * read. Copies what is left of `fresh` to the buffer. */
void input_run(struct connection *connection, struct slice fresh);
/* Returns how many bytes of input have not yet been parsed into a request. */
size_t input_waiting(const struct connection *connection);
/* Frees the connection's parser and buffered input. */
void input_drop(struct connection *connection);

#endif
