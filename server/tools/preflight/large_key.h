/* Estimates the size in listpackd of a remote key that is too large to fetch in one request, by
 * copying some pages of it into the local engine. */
#ifndef SERVER_TOOLS_PREFLIGHT_LARGE_KEY_H
#define SERVER_TOOLS_PREFLIGHT_LARGE_KEY_H

#include "server/tools/preflight/scales.h"
#include "server/tools/remote.h"

struct large_key {
    struct slice name, type; /* `type` is TYPE's reply. */
    double bytes;            /* The key's MEMORY USAGE on the remote server. */
};

/* Returns whether listpackd supports this type, which is a reply to TYPE. */
bool large_key_knows_type(struct slice type);
/* Returns how many bytes the key would take in listpackd, extrapolated from about `most_read` bytes
 * of it. Returns a negative number if the key cannot be read, for example because it has been
 * deleted. The key's type must pass large_key_knows_type(). */
double large_key_estimate(struct remote *remote, struct scales *scales, struct large_key key,
                          double most_read);

#endif
