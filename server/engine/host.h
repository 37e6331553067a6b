/* The host is the program around the engine. Through these callbacks the engine reads the time,
 * writes to the server log, and asks for everything else that it cannot do itself. */
#ifndef SERVER_ENGINE_HOST_H
#define SERVER_ENGINE_HOST_H

#include "core/base/slice.h"

#include <stdint.h>

struct buffer;
struct engine;
struct session;

enum log_level { LOG_DEBUG, LOG_VERBOSE, LOG_NOTICE, LOG_WARNING, LOG_NOTHING };

/* The server's memory use, in bytes. */
struct memory_use {
    size_t total, peak;
    size_t resident;                       /* The resident set size, or 0 if it is unknown. */
    size_t clients, aof, scripts, backlog; /* `backlog` is the replication backlog. */
};

struct host {
    /* Returns the Unix time. Expiry times are Unix times, so one reading of this clock serves both
     * expiry and command statistics. */
    int64_t (*unix_ns)(const struct engine *engine);
    /* Returns the time on a monotonic clock, for timeouts. */
    int64_t (*steady_ms)(const struct engine *engine);
    /* Writes a line to the server log. */
    void (*log)(enum log_level level, const char *format, ...)
        __attribute__((format(printf, 2, 3)));
    /* Called during a long script, while engine->busy_script is set. Handles the requests that
     * other clients have sent, without waiting for more. */
    void (*serve_others)(struct engine *engine);
    /* These two are called before and after a command or transaction that has CMD_CHANGES_ROLE,
     * while no unit of the journal is open. */
    void (*before_role_change)(struct engine *engine);
    void (*after_role_change)(struct engine *engine);
    /* Called when a client has emptied every database. `in_transaction` is true if that was one
     * step of a transaction or script. */
    void (*flushed)(struct engine *engine, bool in_transaction);
    /* Appends the session's CLIENT INFO line to `text`. May be NULL. */
    void (*describe)(struct session *session, struct buffer *text);
    /* Tries to raise storage.aof_room to `bytes`. Returns NULL, or why the disk lacks the space. */
    const char *(*reserve_aof)(struct engine *engine, size_t bytes);
    struct memory_use (*measure_memory)(struct engine *engine);
    /* Called with each message that a client publishes on Sentinel's channel. May be NULL. */
    void (*greeted)(struct engine *engine, struct slice message);
};

#endif
