/* The server that a tool's command line names, and how to log in to it: a URL, the password in
 * REDISCLI_AUTH if the URL has none, and settings such as those of TLS. */
#ifndef SERVER_TOOLS_TARGET_H
#define SERVER_TOOLS_TARGET_H

#include "server/config/config.h"
#include "server/tools/url.h"

struct target {
    struct url url;
    struct config config;
};

/* Parses a URL and the settings in argv, and overwrites the passwords in both, so that the process
 * list does not show them. Returns false after reporting a problem. Call target_free() in either
 * case. */
bool target_parse(struct target *target, char *url, int argc, char **argv);
void target_free(struct target *target);

#endif
