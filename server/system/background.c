#include "server/system/background.h"

#include <signal.h>

static void *run(void *context)
{
    struct background_job *job = context;
    job->work(job);
    uv_async_send(&job->finished);
    return NULL;
}

static void on_closed(uv_handle_t *handle)
{
    struct background_job *job = handle->data;
    job->on_done(job);
}

static void on_finished(uv_async_t *finished)
{
    struct background_job *job = finished->data;
    if (job->has_thread)
        pthread_join(job->thread, NULL);
    uv_close((uv_handle_t *)finished, on_closed);
}

void background_start(uv_loop_t *loop, struct background_job *job, background_step *work,
                      background_step *on_done)
{
    *job = (struct background_job){.finished.data = job, .work = work, .on_done = on_done};
    uv_async_init(loop, &job->finished, on_finished);

    /* The thread inherits this mask, so that every signal goes to the loop's thread. */
    sigset_t all, mask;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &mask);
    job->has_thread = pthread_create(&job->thread, NULL, run, job) == 0;
    pthread_sigmask(SIG_SETMASK, &mask, NULL);
    if (!job->has_thread)
        run(job);
}
