#ifndef SERVER_ADMIN_CONFIG_H
#define SERVER_ADMIN_CONFIG_H

#include "proto/buffer.h"

#include <stdbool.h>

struct server;

/* Does CONFIG REWRITE, on a server that has a configuration file. On failure, writes to the server
 * log and returns false with the reason in `error`. */
bool config_save_running(struct server *server, struct buffer *error);

#endif
