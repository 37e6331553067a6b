#include "server/system/background.h"

#include <pthread.h>
#include <semaphore.h>
#include <signal.h>

enum { MOST_THREADS = 4 };

/* The thread pool. Threads start on demand and never exit. */
static struct {
    pthread_mutex_t lock;
    pthread_cond_t has_jobs;
    struct chain queue;
    unsigned threads;
    unsigned jobs; /* The number of jobs that are queued or running. */
} pool = {PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER};

/* Waits for a job and removes it from the queue. The caller holds pool.lock. */
static struct background_job *await_job(void)
{
    while (!pool.queue.first)
        pthread_cond_wait(&pool.has_jobs, &pool.lock);
    struct background_job *job = CONTAINER_OF(pool.queue.first, struct background_job, link);
    chain_remove(&pool.queue, &job->link);
    return job;
}

_Noreturn static void *serve(void *running)
{
    sem_post(running);
    pthread_mutex_lock(&pool.lock);
    for (;;) {
        struct background_job *job = await_job();
        pthread_mutex_unlock(&pool.lock);
        job->work(job);
        pthread_mutex_lock(&pool.lock);
        pool.jobs--;
        uv_async_send(&job->finished);
    }
}

/* Starts a thread, and returns whether that succeeded. The thread inherits a mask that blocks every
 * signal, so that all signals go to the event loop's thread.
 *
 * Waits until the thread is running. A starting thread holds the sanitizers' locks, and a child
 * process forked at that moment would deadlock on them. */
static bool start_thread(void)
{
    pthread_t thread;
    sigset_t all, mask;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &mask);
    static sem_t running;
    sem_init(&running, 0, 0);
    bool has_started = pthread_create(&thread, NULL, serve, &running) == 0;
    if (has_started)
        sem_wait(&running);
    pthread_sigmask(SIG_SETMASK, &mask, NULL);
    return has_started;
}

/* Queues a job. Returns false if there is no thread to run it and none can be started. */
static bool enqueue(struct background_job *job)
{
    pthread_mutex_lock(&pool.lock);
    if (pool.jobs >= pool.threads && pool.threads < MOST_THREADS)
        pool.threads += start_thread();
    bool has_thread = pool.threads > 0;
    if (has_thread) {
        chain_append(&pool.queue, &job->link);
        pool.jobs++;
        pthread_cond_signal(&pool.has_jobs);
    }
    pthread_mutex_unlock(&pool.lock);
    return has_thread;
}

static void on_closed(uv_handle_t *handle)
{
    struct background_job *job = handle->data;
    job->on_done(job);
}

static void on_finished(uv_async_t *finished)
{
    /* The thread holds the lock during uv_async_send(). Taking the lock ensures that the call has
     * returned before the handle is closed. */
    pthread_mutex_lock(&pool.lock);
    pthread_mutex_unlock(&pool.lock);
    uv_close((uv_handle_t *)finished, on_closed);
}

void background_start(uv_loop_t *loop, struct background_job *job, background_step *work,
                      background_step *on_done)
{
    *job = (struct background_job){.finished.data = job, .work = work, .on_done = on_done};
    uv_async_init(loop, &job->finished, on_finished);
    if (!enqueue(job)) {
        work(job);
        uv_async_send(&job->finished);
    }
}
