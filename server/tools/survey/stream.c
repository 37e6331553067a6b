/* Each consumer group of a stream is a queue, named "KEY/GROUP". Its stem is the key. */
#include "core/base/number.h"
#include "server/tools/survey/library.h"
#include "server/tools/survey/parts.h"

/* An ID from before 2001 was chosen by the producer, and is no time. */
static const int64_t EARLIEST_MS = 1000000000000;

static void take_next_entry(struct database *database, const struct question *question,
                            const struct answer *answer)
{
    struct slice id = remote_text(answer_at(answer_at(answer, 0), 0));
    int64_t ms;
    if (number_parse_integer((struct slice){id.data, strcspn(id.data, "-")}, &ms) &&
        ms >= EARLIEST_MS)
        queue_count(question->queue, OLDEST_AGE_MS, (double)database->now_ms - (double)ms);
}

static void measure_group(struct database *database, struct queue *queue,
                          const struct answer *group)
{
    const struct answer *lag = answer_field(group, "lag"); /* Null after some deletions. */
    if (answer_is_integer(lag))
        queue_count(queue, WAITING, (double)answer_integer(lag));
    const struct answer *read = answer_field(group, "entries-read");
    if (answer_is_integer(lag) && answer_is_integer(read))
        queue_count(queue, ADDED, (double)answer_integer(lag) + (double)answer_integer(read));
    queue_count(queue, ACTIVE, (double)answer_integer(answer_field(group, "pending")));
    struct slice last = remote_text(answer_field(group, "last-delivered-id"));
    /* XRANGE refuses to start after the largest ID, which has 41 characters. */
    if (last.length > 0 && last.length < 41 && strspn(last.data, "0123456789-") == last.length)
        database_ask(database,
                     (struct question){take_next_entry, queue, FIGURE(OLDEST_AGE_MS), queue->stem},
                     "XRANGE %% (%s + COUNT 1", last.data);
}

static void take_figures(struct database *database, const struct question *question,
                         const struct answer *answer)
{
    struct queue *queue = question->queue;
    size_t skipped = queue->stem.length + strlen("/");
    struct slice name = {queue->name.data + skipped, queue->name.length - skipped};
    for (size_t i = 0; i < answer_count(answer); i++)
        if (slice_equal(remote_text(answer_field(answer_at(answer, i), "name")), name))
            measure_group(database, queue, answer_at(answer, i));
}

static void measure(struct database *database, struct queue *queue)
{
    database_ask(database, (struct question){take_figures, queue, 0, queue->stem},
                 "XINFO GROUPS %%");
    parts_weigh(database, queue, queue->stem);
}

static void take_groups(struct database *database, const struct question *question,
                        const struct answer *answer)
{
    struct buffer name = {0};
    for (size_t i = 0; i < answer_count(answer); i++) {
        struct slice group = remote_text(answer_field(answer_at(answer, i), "name"));
        name_join(&name, "", question->key, "/");
        buffer_append(&name, group.data, group.length);
        database_add(database, &library_stream, (struct slice){name.data, name.length},
                     question->key);
    }
    buffer_free(&name);
}

static void visit_key(struct database *database, struct slice key)
{
    database_ask(database, (struct question){take_groups, .key = key}, "XINFO GROUPS %%");
}

const struct library library_stream = {"stream", .sought = {"*", "stream", visit_key},
                                       .measure = measure};
