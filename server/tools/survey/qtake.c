/* QTAKE's queues. The server does not record which list a schedule belongs to, so only the names in
 * docs/queues.md join them: NAME, NAME:due and NAME:dead. Any other schedule gets a row of its own.
 * A queue's stem is its list's key, or empty if that is unknown. */
#include "core/base/number.h"
#include "server/tools/survey/library.h"
#include "server/tools/survey/parts.h"
#include "server/tools/survey/walks.h"

#include <inttypes.h>

/* A member is an ID, the number of deliveries and the job: see commands/queue/schedule.h. */
enum { ID_SIZE = 17 };

static const unsigned NOT_DUE = FIGURE(DELAYED) | FIGURE(ACTIVE);

static bool is_scheduled_job(struct slice member)
{
    if (member.length < ID_SIZE + strlen(":0:") || member.data[ID_SIZE] != ':' ||
        memchr(member.data, ':', ID_SIZE))
        return false;
    const char *deliveries = member.data + ID_SIZE + 1;
    size_t digits = strspn(deliveries, "0123456789"); /* An answer's text ends with a NUL. */
    return digits > 0 && deliveries[digits] == ':';
}

static void visit_job(struct database *database, const struct question *question,
                      struct slice member)
{
    if (is_scheduled_job(member))
        queue_count(question->queue, member.data[ID_SIZE + 1] == '0' ? DELAYED : ACTIVE, 1);
    else
        database_give_up(database, question);
}

/* A due job has been waiting since its score. */
static void take_first_due(struct database *database, const struct question *question,
                           const struct answer *answer)
{
    double due_ms;
    if (number_parse_double(remote_text(answer_at(answer, 1)), &due_ms))
        queue_count(question->queue, OLDEST_AGE_MS, (double)database->now_ms - due_ms);
}

static void take_due(struct database *database, const struct question *question,
                     const struct answer *answer)
{
    static const struct walk jobs = {visit_job};
    struct queue *queue = question->queue;
    int64_t due = answer_integer(answer);
    queue_count(queue, WAITING, (double)due);
    if (due > 0) {
        queue->missing |= FIGURE(ADDED); /* Nothing counts the jobs that become due. */
        database_ask(database,
                     (struct question){take_first_due, queue, FIGURE(OLDEST_AGE_MS), question->key},
                     "ZRANGE %% 0 0 WITHSCORES");
    }
    queue->begun |= NOT_DUE;
    walk_sorted_set(database, (struct question){NULL, queue, NOT_DUE, question->key, .number = due},
                    &jobs);
}

/* Without such a list, the dead letters may be in one of any other name. */
static void take_dead(struct database *database, const struct question *question,
                      const struct answer *answer)
{
    static const struct part dead = {"", ":dead", LIST_TAKEN_LEFT, FAILED};
    if (answer_integer(answer) > 0)
        parts_measure(database, question->queue, &dead, 1);
}

static void measure(struct database *database, struct queue *queue)
{
    static const struct part list = {"", "", LIST_TAKEN_RIGHT, WAITING};
    const unsigned due = FIGURE(WAITING) | FIGURE(OLDEST_AGE_MS);
    bool has_list = queue->stem.length > 0;
    struct buffer name = {0};
    struct slice schedule = name_join(&name, "", queue->name, has_list ? ":due" : "");
    parts_weigh(database, queue, schedule);
    database_ask(database, (struct question){take_due, queue, due | NOT_DUE, schedule},
                 "ZCOUNT %% -inf %" PRId64, database->now_ms);
    if (has_list) {
        parts_measure(database, queue, &list, 1);
        struct slice dead = name_join(&name, "", queue->stem, ":dead");
        database_ask(database, (struct question){take_dead, queue, FIGURE(FAILED), dead},
                     "LLEN %%");
    }
    buffer_free(&name);
}

static void take_first_member(struct database *database, const struct question *question,
                              const struct answer *answer)
{
    if (!is_scheduled_job(remote_text(answer_at(answer, 0))))
        return;
    struct slice list = question->key;
    if (name_take_suffix(&list, ":due") && list.length > 0)
        database_add(database, &library_qtake, list, list);
    else
        database_add(database, &library_qtake, question->key, slice_of(""));
}

static void claim(struct database *database, const struct queue *queue)
{
    if (queue->stem.length == 0)
        return;
    database_claim(database, queue->stem, "");
    database_claim(database, queue->stem, ":dead");
}

static void visit_key(struct database *database, struct slice key)
{
    if (!database_is_claimed(database, key))
        database_ask(database, (struct question){take_first_member, .key = key}, "ZRANGE %% 0 0");
}

const struct library library_qtake = {"qtake", .sought = {"*", "zset", visit_key}, .claim = claim,
                                      .measure = measure};
