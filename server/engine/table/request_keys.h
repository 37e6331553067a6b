/* Finds the keys and channels that a request names, from its command's row and without running
 * it. */
#ifndef SERVER_ENGINE_TABLE_REQUEST_KEYS_H
#define SERVER_ENGINE_TABLE_REQUEST_KEYS_H

#include "server/engine/table/command.h"

enum key_use {
    KEY_READ,         /* The command leaves this key as it is. */
    KEY_WRITTEN,      /* The command may change this key, and may read it too. */
    KEY_READ_PATTERN, /* The command reads keys whose names it builds from this, as in SORT BY. */
    KEY_CHANNEL,
    KEY_CHANNEL_PATTERN,
};

typedef void key_visitor(struct slice name, enum key_use use, void *context);

/* Returns whether any request for this command can name a key. Channels do not count. */
bool request_keys_possible(const struct command *command);

/* Calls `visit` for each key, pattern and channel of a request, which must satisfy the command's
 * arity. Returns false if the request is too malformed to locate them all; some may have been
 * visited by then. */
bool request_keys_each(const struct command *command, const struct request *request,
                       key_visitor *visit, void *context);

#endif
