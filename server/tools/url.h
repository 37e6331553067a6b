/* Parses a URL of the form redis://[[user]:password@]host[:port][/db], or rediss:// for TLS. The
 * database number is accepted and ignored. */
#ifndef SERVER_TOOLS_URL_H
#define SERVER_TOOLS_URL_H

#include "proto/buffer.h"

#include <stdbool.h>

/* Must be zeroed before url_parse(). */
struct url {
    bool has_tls;
    struct buffer user, password; /* Percent-decoded. Either may be empty. */
    char host[256], port[6];
    const char *socket_path; /* If set, a Unix socket to use instead. url_parse() never sets it. */
};

/* Returns NULL on success, or else a static error message. The message never quotes the URL, which
 * may hold a password. Call url_free() in either case. */
const char *url_parse(struct url *url, const char *text);
void url_free(struct url *url);

#endif
