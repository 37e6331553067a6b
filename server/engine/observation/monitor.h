/* The clients that have asked, with MONITOR, to see every command. */
#ifndef SERVER_ENGINE_OBSERVATION_MONITOR_H
#define SERVER_ENGINE_OBSERVATION_MONITOR_H

#include "server/engine/session.h"

struct call;

struct monitors {
    struct session **sessions;
    size_t count;
};

/* Adding a session twice, or removing one that is not a monitor, does nothing. */
void monitor_add(struct session *session);
void monitor_remove(struct session *session);

/* Sends a command to every monitor. A slow monitor must not delay other clients, so one with over
 * 64 MiB of unsent output is closed. */
void monitor_feed(const struct call *call, const struct request *request, int64_t started_ns);

#endif
