/* RQ keeps a hash for each job, and for each queue a list and several sorted sets of job IDs. */
#include "server/tools/survey/library.h"
#include "server/tools/survey/parts.h"
#include "server/tools/survey/walks.h"

#include <stdlib.h>
#include <time.h>

static void name_key(struct buffer *into, const struct queue *queue, struct slice id)
{
    (void)queue;
    name_join(into, "rq:job:", id, "");
}

/* Reads a time such as 2026-12-24T17:00:00.250000Z. An answer's text ends with a NUL. */
static bool read_time(const struct answer *fields, double *ms)
{
    struct slice text = remote_text(answer_at(fields, 0));
    struct tm time = {0};
    const char *rest = strptime(text.data, "%Y-%m-%dT%H:%M:%S", &time);
    if (!rest)
        return false;
    *ms = ((double)timegm(&time) + (*rest == '.' ? strtod(rest, NULL) : 0)) * 1000;
    return true;
}

static const struct job_format JOBS = {name_key, "enqueued_at", read_time};
static const struct part PARTS[] = {
    {"rq:queue:", "", LIST_TAKEN_LEFT, WAITING, &JOBS},
    {"rq:scheduled:", "", SORTED_SET, DELAYED, &JOBS},
    {"rq:deferred:", "", SORTED_SET, DELAYED, &JOBS},
    {"rq:wip:", "", EXPIRING_SET, ACTIVE, &JOBS},
    {"rq:failed:", "", EXPIRING_SET, FAILED, &JOBS},
    {"rq:finished:", "", EXPIRING_SET, BYTES, &JOBS},
    {"rq:queue:", ":intermediate", LIST_TAKEN_LEFT, BYTES, &JOBS},
};

/* A dead worker stays in the set, but its own key expires. */
static void visit_worker(struct database *database, const struct question *question,
                         struct slice key)
{
    database_ask(database,
                 (struct question){parts_take_count, question->queue, FIGURE(WORKERS), key},
                 "EXISTS %%");
}

static void measure(struct database *database, struct queue *queue)
{
    static const struct walk workers = {visit_worker};
    parts_measure(database, queue, PARTS, COUNT_OF(PARTS));
    struct buffer name = {0};
    queue_count(queue, WORKERS, 0);
    walk_set(database,
             (struct question){NULL, queue, FIGURE(WORKERS),
                               name_join(&name, "rq:workers:", queue->stem, "")},
             &workers);
    buffer_free(&name);
}

static void claim(struct database *database, const struct queue *queue)
{
    parts_claim(database, queue, PARTS, COUNT_OF(PARTS));
}

static void visit_key(struct database *database, const struct question *question, struct slice name)
{
    (void)question;
    if (slice_take_prefix(&name, "rq:queue:"))
        database_add(database, &library_rq, name, name);
}

static void read_registry(struct database *database)
{
    static const struct walk keys = {visit_key};
    walk_set(database, (struct question){.key = slice_of("rq:queues")}, &keys);
}

const struct library library_rq = {"rq", .read_registry = read_registry, .job_keys = "rq:job:*",
                                   .claim = claim, .measure = measure};
