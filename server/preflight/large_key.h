/* Weighing a key that is too large to be fetched in one piece. */
#ifndef SERVER_PREFLIGHT_LARGE_KEY_H
#define SERVER_PREFLIGHT_LARGE_KEY_H

#include "server/preflight/remote.h"
#include "server/preflight/scales.h"

struct large_key {
    struct slice name, type; /* `type` is TYPE's reply. */
    double bytes;            /* As MEMORY USAGE gives them. */
};

bool large_key_knows_type(struct slice type);
/* The bytes that it would take, judged from about `most_read` bytes of it. Negative if it cannot
 * be read, as when it has gone. */
double large_key_weigh(struct remote *remote, struct scales *scales, struct large_key key,
                       double most_read);

#endif
