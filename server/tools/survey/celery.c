/* Celery keeps whole jobs in a list for each priority of a queue. A set for each exchange names the
 * queues that are bound to it. Jobs have no timestamp, and only the workers know which they run or
 * hold for later. */
#include "server/tools/survey/library.h"
#include "server/tools/survey/parts.h"
#include "server/tools/survey/walks.h"

#define SEPARATOR "\x06\x16"
#define PRIORITY(digit)                                                                            \
    {                                                                                              \
        "", SEPARATOR digit, LIST_TAKEN_RIGHT, WAITING                                             \
    }

/* Four priorities are the default, and `priority_steps` allows up to ten. */
static const struct part PARTS[] = {
    {"", "", LIST_TAKEN_RIGHT, WAITING},
    PRIORITY("1"),
    PRIORITY("2"),
    PRIORITY("3"),
    PRIORITY("4"),
    PRIORITY("5"),
    PRIORITY("6"),
    PRIORITY("7"),
    PRIORITY("8"),
    PRIORITY("9"),
};

static void claim(struct database *database, const struct queue *queue)
{
    parts_claim(database, queue, PARTS, COUNT_OF(PARTS));
}

static void measure(struct database *database, struct queue *queue)
{
    parts_measure(database, queue, PARTS, COUNT_OF(PARTS));
}

/* A binding is a routing key, a pattern and a queue's name, with separators between them. */
static void visit_binding(struct database *database, const struct question *question,
                          struct slice name)
{
    (void)question;
    for (int skipped = 0; skipped < 2; skipped++) {
        const char *at = memmem(name.data, name.length, SEPARATOR, strlen(SEPARATOR));
        if (!at)
            return;
        at += strlen(SEPARATOR);
        name = (struct slice){at, (size_t)(name.data + name.length - at)};
    }
    database_add(database, &library_celery, name, name);
}

static void visit_exchange(struct database *database, struct slice key)
{
    static const struct walk bindings = {visit_binding};
    /* These two carry remote control and events, not jobs. */
    struct slice rest = key;
    if (!name_take_suffix(&rest, ".pidbox") && !name_take_suffix(&rest, ".celeryev"))
        walk_set(database, (struct question){.key = key}, &bindings);
}

const struct library library_celery = {
    "celery", .sought = {"_kombu.binding.*", "set", visit_exchange},
    .job_keys = "celery-task-meta-*", .claim = claim, .measure = measure};
