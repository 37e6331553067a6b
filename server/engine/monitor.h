/* The clients that have asked, with MONITOR, to see every command. */
#ifndef SERVER_ENGINE_MONITOR_H
#define SERVER_ENGINE_MONITOR_H

#include "server/engine/session.h"

struct call;

struct monitors {
    struct session **sessions;
    size_t count;
};

/* Both do nothing if the session already is as asked. */
void monitor_add(struct session *session);
void monitor_remove(struct session *session);

/* A monitor cannot hold others back, so one that falls 64 MiB behind is closed. */
void monitor_feed(const struct call *call, const struct request *request, int64_t started_ns);

#endif
