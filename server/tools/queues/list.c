/* Any list that belongs to no library. */
#include "server/tools/queues/library.h"
#include "server/tools/queues/parts.h"
#include "server/tools/queues/walks.h"

static void measure(struct database *database, struct queue *queue)
{
    static const struct part list = {"", "", LIST_TAKEN_RIGHT, WAITING};
    parts_measure(database, queue, &list, 1);
}

static void visit_key(struct database *database, const struct question *question, struct slice key)
{
    (void)question;
    for (const struct library *const *at = libraries; *at; at++)
        if ((*at)->owns_list && (*at)->owns_list(database, key))
            return;
    if (!database_is_claimed(database, key))
        database_add(database, &library_list, key, key);
}

static void search(struct database *database)
{
    static const struct walk lists = {visit_key, "*", "list"};
    walk_keys(database, &lists);
}

const struct library library_list = {"list", .search = search, .measure = measure};
