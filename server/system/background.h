/* Runs work that may block for a long time on another thread: an fsync, closing a large file, or
 * resolving a host name.
 *
 * libuv's thread pool is not used, because it aborts the process if it cannot start its threads. If
 * a limit on processes allows this module no thread, background_start() does the work on the
 * calling thread. */
#ifndef SERVER_SYSTEM_BACKGROUND_H
#define SERVER_SYSTEM_BACKGROUND_H

#include "core/base/chain.h"

#include <stdbool.h>
#include <uv.h>

struct background_job;

typedef void background_step(struct background_job *job);

struct background_job {
    uv_async_t finished;
    background_step *work, *on_done;
    struct chain_link link;
};

/* Runs `work` on a background thread, and then `on_done` on the event loop.
 *
 * `work` must not use mem.h or anything else that belongs to the loop's thread. `on_done` is never
 * called before this function returns. `job` must stay valid until `on_done`, which may free it.
 * The job keeps the loop alive until then. */
void background_start(uv_loop_t *loop, struct background_job *job, background_step *work,
                      background_step *on_done);

/* Returns whether a libuv handle belongs to a job. A job closes its own handle, so the caller must
 * not. */
static inline bool background_owns(const uv_handle_t *handle)
{
    return handle->type == UV_ASYNC;
}

#endif
