/* Sidekiq keeps whole jobs, as JSON, in a list for each queue. Its scheduled, retrying and dead
 * jobs are in three sorted sets that all queues share, so each has to be read to find its queue. */
#include "server/tools/survey/library.h"
#include "server/tools/survey/parts.h"
#include "server/tools/survey/walks.h"

#include <jansson.h>

static json_t *parse(struct slice text)
{
    return json_loadb(text.data, text.length, JSON_DECODE_INT_AS_REAL | JSON_ALLOW_NUL, NULL);
}

static bool read_time(const struct answer *job, double *ms)
{
    json_t *fields = parse(remote_text(job));
    double time = json_number_value(json_object_get(fields, "enqueued_at"));
    json_decref(fields);
    *ms = time < 1e11 ? time * 1000 : time; /* Seconds until Sidekiq 8, and then milliseconds. */
    return time > 0;
}

static const struct job_format JOBS = {.read_time = read_time};
static const struct part LIST = {"queue:", "", LIST_TAKEN_RIGHT, WAITING, &JOBS};

static void claim(struct database *database, const struct queue *queue)
{
    parts_claim(database, queue, &LIST, 1);
}

static struct queue *add(struct database *database, struct slice name)
{
    return database_add(database, &library_sidekiq, name, name);
}

/* Adds 1 to the figure at stake in the named queue. */
static void count_in(struct database *database, const struct question *question, const json_t *name)
{
    if (!json_is_string(name)) {
        database_give_up(database, question);
        return;
    }
    struct queue *queue =
        add(database, (struct slice){json_string_value(name), json_string_length(name)});
    queue_count(queue, (enum figure)__builtin_ctz(question->at_stake), 1);
}

static void visit_job(struct database *database, const struct question *question, struct slice job)
{
    json_t *fields = parse(job);
    count_in(database, question, json_object_get(fields, "queue"));
    json_decref(fields);
}

static void take_running_jobs(struct database *database, const struct question *question,
                              const struct answer *answer)
{
    for (size_t i = 0; i < answer_count(answer); i++)
        visit_job(database, question, remote_text(answer_at(answer, i)));
}

static void take_process(struct database *database, const struct question *question,
                         const struct answer *answer)
{
    if (slice_is(remote_text(answer_at(answer, 1)), "true"))
        return; /* A quiet process takes no more jobs. */
    json_t *info =
        parse(remote_text(answer_at(answer, 0))); /* Empty once a dead one's key has expired. */
    const json_t *names = json_object_get(info, "queues");
    for (size_t i = 0; i < json_array_size(names); i++)
        count_in(database, question, json_array_get(names, i));
    json_decref(info);
}

static void visit_process(struct database *database, const struct question *question,
                          struct slice id)
{
    (void)question;
    database_ask(database, (struct question){take_process, NULL, FIGURE(WORKERS), id},
                 "HMGET %% info quiet");
    static const char *const suffixes[] = {":workers", ":work"}; /* By Sidekiq's version. */
    struct buffer name = {0};
    for (size_t i = 0; i < COUNT_OF(suffixes); i++)
        database_ask(database,
                     (struct question){take_running_jobs, NULL, FIGURE(ACTIVE),
                                       name_join(&name, "", id, suffixes[i])},
                     "HVALS %%");
    buffer_free(&name);
}

static void measure_shared(struct database *database)
{
    static const struct walk jobs = {visit_job}, processes = {visit_process};
    static const struct {
        const char *key;
        enum figure figure;
    } sets[] = {{"schedule", DELAYED}, {"retry", DELAYED}, {"dead", FAILED}};
    for (size_t i = 0; i < COUNT_OF(sets); i++)
        walk_sorted_set(
            database,
            (struct question){.at_stake = FIGURE(sets[i].figure), .key = slice_of(sets[i].key)},
            &jobs);
    walk_set(database,
             (struct question){.at_stake = FIGURE(ACTIVE) | FIGURE(WORKERS),
                               .key = slice_of("processes")},
             &processes);
}

static void measure(struct database *database, struct queue *queue)
{
    queue->begun |= FIGURE(DELAYED) | FIGURE(ACTIVE) | FIGURE(FAILED) | FIGURE(WORKERS);
    parts_measure(database, queue, &LIST, 1);
}

static void visit_name(struct database *database, const struct question *question,
                       struct slice name)
{
    (void)question;
    add(database, name);
}

/* A queue is not registered until a job is pushed to it. So that a database with only scheduled
 * jobs is measured too, the first of those names a queue. */
static void take_first_scheduled(struct database *database, const struct question *question,
                                 const struct answer *answer)
{
    (void)question;
    json_t *job = parse(remote_text(answer_at(answer, 0)));
    const json_t *name = json_object_get(job, "queue");
    if (json_is_string(name) && json_object_get(job, "jid"))
        add(database, (struct slice){json_string_value(name), json_string_length(name)});
    json_decref(job);
}

static void read_registry(struct database *database)
{
    static const struct walk names = {visit_name};
    walk_set(database, (struct question){.key = slice_of("queues")}, &names);
    database_ask(database, (struct question){take_first_scheduled, .key = slice_of("schedule")},
                 "ZRANGE %% 0 0");
}

const struct library library_sidekiq = {"sidekiq", .read_registry = read_registry, .claim = claim,
                                        .measure_shared = measure_shared, .measure = measure};
