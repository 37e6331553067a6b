/* redis://[[user]:password@]host[:port][/db], or rediss:// for TLS. */
#ifndef SERVER_PREFLIGHT_URL_H
#define SERVER_PREFLIGHT_URL_H

#include "proto/buffer.h"

#include <stdbool.h>

/* All zeroes to begin with. */
struct url {
    bool has_tls;
    struct buffer user, password; /* Decoded. Either may be empty. */
    char host[256], port[6];
};

/* Gives NULL or what is wrong, which never quotes the text. */
const char *url_parse(struct url *url, const char *text);
void url_free(struct url *url);

#endif
