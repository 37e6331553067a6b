#include "server/tools/survey/parts.h"

#include "server/tools/survey/library.h"

#include <inttypes.h>

/* The sample is the jobs that are next in line, which are the least likely to be spilled. */
enum { SAMPLE_SIZE = 5 };

static const unsigned AGE = FIGURE(OLDEST_AGE_MS);

static bool is_list(const struct part *part)
{
    return part->shape == LIST_TAKEN_LEFT || part->shape == LIST_TAKEN_RIGHT;
}

void parts_take_count(struct database *database, const struct question *question,
                      const struct answer *answer)
{
    (void)database;
    for (enum figure figure = 0; figure < FIGURE_COUNT; figure++)
        if (question->at_stake & FIGURE(figure))
            queue_count(question->queue, figure, (double)answer_integer(answer));
}

void parts_weigh(struct database *database, struct queue *queue, struct slice key)
{
    database_ask(database, (struct question){parts_take_count, queue, FIGURE(BYTES), key},
                 "MEMORY USAGE %%");
}

/* The job is one of a sample of `number`, which stands for `total` jobs. */
static void take_job_bytes(struct database *database, const struct question *question,
                           const struct answer *answer)
{
    (void)database;
    queue_count(question->queue, BYTES,
                (double)answer_integer(answer) * (double)question->total /
                    (double)question->number);
}

static void take_list_figures(struct database *database, const struct question *question,
                              const struct answer *answer)
{
    (void)database;
    struct queue *queue = question->queue;
    queue_count(queue, BYTES, (double)answer_integer(answer_field(answer, "memory-bytes")));
    if (!(question->at_stake & FIGURE(ADDED)))
        return;
    queue_count(queue, COUNTED_SINCE,
                (double)answer_integer(answer_field(answer, "counted-since")));
    const struct answer *pushes = answer_field(answer, "pushes");
    if (answer_is_integer(pushes))
        queue_count(queue, ADDED, (double)answer_integer(pushes));
    else
        queue->missing |= FIGURE(ADDED);
}

static void take_list_age(struct database *database, const struct question *question,
                          const struct answer *answer)
{
    const struct answer *age = answer_field(answer, "oldest-age-ms");
    if (answer_is_integer(age))
        queue_count(question->queue, OLDEST_AGE_MS, (double)answer_integer(age));
    else
        database_give_up(database, question);
}

/* For a part whose oldest job has no timestamp. */
static void ask_server_for_age(struct database *database, struct queue *queue,
                               const struct part *part)
{
    struct buffer name = {0};
    struct slice key = name_join(&name, part->prefix, queue->stem, part->suffix);
    if (database->has_qinfo && is_list(part))
        database_ask(database, (struct question){take_list_age, queue, AGE, key}, "QINFO %%");
    else
        queue->missing |= AGE;
    buffer_free(&name);
}

static void take_time(struct database *database, const struct question *question,
                      const struct answer *answer)
{
    const struct part *part = question->detail;
    double ms;
    if (part->jobs->read_time(answer, &ms))
        queue_count(question->queue, OLDEST_AGE_MS, (double)database->now_ms - ms);
    else
        ask_server_for_age(database, question->queue, part);
}

static void ask_time(struct database *database, struct queue *queue, const struct part *part,
                     struct slice job_key)
{
    database_ask(database, (struct question){take_time, queue, AGE, job_key, part}, "HMGET %% %s",
                 part->jobs->time_fields);
}

/* Takes the ID at a list's far end. That job is the oldest if newer ones have jumped the line. */
static void take_last_in_line(struct database *database, const struct question *question,
                              const struct answer *answer)
{
    const struct part *part = question->detail;
    struct buffer name = {0};
    part->jobs->name_key(&name, question->queue, remote_text(answer));
    if (remote_text(answer).length > 0)
        ask_time(database, question->queue, part, (struct slice){name.data, name.length});
    buffer_free(&name);
}

/* Takes the first few IDs of a part that has `total` jobs. */
static void take_sample(struct database *database, const struct question *question,
                        const struct answer *answer)
{
    const struct part *part = question->detail;
    struct queue *queue = question->queue;
    size_t count = answer_count(answer);
    /* A sorted set is not in order of age, so its oldest job is known only if all were read. */
    bool wants_age = part->figure == WAITING;
    if (wants_age && !is_list(part) && question->total > (int64_t)count) {
        queue->missing |= AGE;
        wants_age = false;
    }
    size_t oldest = part->shape == LIST_TAKEN_RIGHT ? count - 1 : 0;
    struct buffer name = {0};
    for (size_t i = 0; i < count; i++) {
        part->jobs->name_key(&name, queue, remote_text(answer_at(answer, i)));
        struct slice key = {name.data, name.length};
        database_ask(database,
                     (struct question){take_job_bytes, queue, FIGURE(BYTES), key,
                                       .number = (int64_t)count, .total = question->total},
                     "MEMORY USAGE %%");
        if (wants_age && (i == oldest || !is_list(part)))
            ask_time(database, queue, part, key);
    }
    buffer_free(&name);
}

static void take_length(struct database *database, const struct question *question,
                        const struct answer *answer)
{
    const struct part *part = question->detail;
    struct queue *queue = question->queue;
    int64_t length = answer_integer(answer);
    queue_count(queue, BYTES, 0);
    queue_count(queue, part->figure, 0);
    if (length <= 0)
        return;
    bool waits = part->figure == WAITING, from_right = part->shape == LIST_TAKEN_RIGHT;
    unsigned added = waits && !queue->library->counts_created_jobs ? FIGURE(ADDED) : 0;
    /* In listpackd, MEMORY USAGE would visit every chunk of a list. */
    if (is_list(part) && database->has_qinfo)
        database_ask(
            database,
            (struct question){take_list_figures, queue, FIGURE(BYTES) | added, question->key},
            "QINFO %%");
    else
        parts_weigh(database, queue, question->key);
    if (part->figure != BYTES && part->shape == EXPIRING_SET)
        database_ask(
            database,
            (struct question){parts_take_count, queue, FIGURE(part->figure), question->key},
            "ZCOUNT %% (%" PRId64 " +inf", database->now_ms / 1000);
    else if (part->figure != BYTES)
        queue_count(queue, part->figure, (double)length);

    struct question next = {take_sample,   queue, waits ? AGE : 0,
                            question->key, part,  .total = length};
    if (part->jobs && part->jobs->name_key) {
        next.at_stake |= FIGURE(BYTES);
        database_ask(database, next, "%s %% %d %d", is_list(part) ? "LRANGE" : "ZRANGE",
                     from_right ? -SAMPLE_SIZE : 0, from_right ? -1 : SAMPLE_SIZE - 1);
        next.handle = take_last_in_line;
        if (waits && is_list(part) && length > 1)
            database_ask(database, next, "LINDEX %% %d", from_right ? 0 : -1);
    } else if (waits && part->jobs) {
        next.handle = take_time;
        database_ask(database, next, "LINDEX %% %d", from_right ? -1 : 0);
    } else if (waits) {
        ask_server_for_age(database, queue, part);
    }
}

void parts_measure(struct database *database, struct queue *queue, const struct part *parts,
                   size_t count)
{
    struct buffer name = {0};
    for (const struct part *part = parts; part < parts + count; part++) {
        unsigned at_stake =
            FIGURE(part->figure) | FIGURE(BYTES) | (part->figure == WAITING ? AGE : 0);
        struct slice key = name_join(&name, part->prefix, queue->stem, part->suffix);
        database_ask(database, (struct question){take_length, queue, at_stake, key, part}, "%s %%",
                     is_list(part) ? "LLEN" : "ZCARD");
    }
    buffer_free(&name);
}

void parts_claim(struct database *database, const struct queue *queue, const struct part *parts,
                 size_t count)
{
    struct buffer name = {0};
    for (const struct part *part = parts; part < parts + count; part++)
        database_claim(database, name_join(&name, part->prefix, queue->stem, ""), part->suffix);
    buffer_free(&name);
}
