/* Going over every key of a server, to find types that listpackd lacks and to estimate the memory
 * that the data would take.
 *
 * Every key is asked for its type and its size there. A sample is copied into an engine here, and
 * the ratio of the two sizes is applied to the rest. Small keys are sampled evenly. A large key's
 * chance grows with its size, and one with over a 200th of the memory is always sampled. */
#ifndef SERVER_PREFLIGHT_ESTIMATE_H
#define SERVER_PREFLIGHT_ESTIMATE_H

#include "server/preflight/remote.h"
#include "server/preflight/report.h"
#include "server/preflight/scales.h"

struct estimate {
    bool is_known; /* If not, the report says why. */
    uint64_t keys, sampled_keys;
    double bytes;
};

/* `info` is the text of INFO ALL. Progress goes to standard error. */
struct estimate estimate_memory(struct remote *remote, struct slice info, struct scales *scales,
                                struct report *report);

#endif
