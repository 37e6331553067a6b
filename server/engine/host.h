/* All that the engine asks of the program around it. */
#ifndef SERVER_ENGINE_HOST_H
#define SERVER_ENGINE_HOST_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct buffer;
struct engine;
struct session;

enum log_level { LOG_DEBUG, LOG_VERBOSE, LOG_NOTICE, LOG_WARNING, LOG_NOTHING };

/* In bytes. */
struct memory_use {
    size_t total, peak;
    size_t resident; /* 0 if that is not known. */
    size_t clients, aof, scripts, backlog;
};

struct host {
    /* Keys' deadlines are in Unix time, so one reading serves them and the statistics. */
    int64_t (*unix_ns)(const struct engine *engine);
    /* For timeouts: a clock that nobody can set. */
    int64_t (*steady_ms)(const struct engine *engine);
    void (*log)(enum log_level level, const char *format, ...)
        __attribute__((format(printf, 2, 3)));
    /* `overdue` is set: let the other sessions speak, without waiting for any. */
    void (*attend)(struct engine *engine);
    /* Called around a command or transaction with CMD_CHANGES_ROLE, while no unit is under way. */
    void (*before_role_change)(struct engine *engine);
    void (*after_role_change)(struct engine *engine);
    /* A client has emptied every database, perhaps as one step of several. */
    void (*flushed)(struct engine *engine, bool in_transaction);
    /* Append what CLIENT INFO says of a client. May be NULL. */
    void (*describe)(struct session *session, struct buffer *text);
    struct memory_use (*measure_memory)(struct engine *engine);
};

#endif
