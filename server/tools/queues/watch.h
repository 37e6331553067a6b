/* `--queues --watch`, which redraws the table each second. */
#ifndef SERVER_TOOLS_QUEUES_WATCH_H
#define SERVER_TOOLS_QUEUES_WATCH_H

#include "server/tools/target.h"

/* Runs until a signal ends the process. Exits with QUEUES_FAILED, after a message, if the server
 * does not answer at first or the output cannot be written. */
_Noreturn void watch_queues(const struct target *target);

#endif
