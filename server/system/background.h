/* Work that may block for long, done on another thread: a sync, closing a large file, looking up a
 * host. libuv's thread pool is not used, since it aborts the process if it cannot start its
 * threads. Here, where a limit on processes allows no thread, the caller does the work itself. */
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

/* `work` must not use mem.h or anything else that belongs to the loop. `on_done` runs on the loop,
 * in a later step, and may free the job. The loop does not end before then. */
void background_start(uv_loop_t *loop, struct background_job *job, background_step *work,
                      background_step *on_done);

/* Whether a handle belongs to a job, which closes it by itself. */
static inline bool background_owns(const uv_handle_t *handle)
{
    return handle->type == UV_ASYNC;
}

#endif
