/* Scans every key of the remote server, to find types that listpackd lacks and to estimate how much
 * memory the data would take in listpackd.
 *
 * TYPE and MEMORY USAGE are run on every key. A sample of the keys is copied into a local engine,
 * and the ratio of its local size to its remote size is applied to the rest. Small keys are sampled
 * uniformly. A large key is sampled with a probability proportional to its size, and always if it
 * takes over 1/200 of the server's memory. */
#ifndef SERVER_TOOLS_PREFLIGHT_ESTIMATE_H
#define SERVER_TOOLS_PREFLIGHT_ESTIMATE_H

#include "server/tools/preflight/report.h"
#include "server/tools/preflight/scales.h"
#include "server/tools/remote.h"

struct estimate {
    bool is_known; /* False if the server refused a command; the report says which. */
    uint64_t keys, sampled_keys;
    double bytes; /* The estimated size of all the data in listpackd. */
};

/* Scans the server and returns the estimate, adding any findings to `report`. `info` is the reply
 * to INFO ALL. Prints progress to standard error. The result is meaningless if remote_has_failed()
 * afterwards. */
struct estimate estimate_memory(struct remote *remote, struct slice info, struct scales *scales,
                                struct report *report);

#endif
