/* Any list that belongs to no library. */
#include "server/tools/survey/library.h"
#include "server/tools/survey/parts.h"

static void measure(struct database *database, struct queue *queue)
{
    static const struct part list = {"", "", LIST_TAKEN_RIGHT, WAITING};
    parts_measure(database, queue, &list, 1);
}

static void visit_key(struct database *database, struct slice key)
{
    for (const struct library *const *at = libraries; *at; at++)
        if ((*at)->owns_list && (*at)->owns_list(database, key))
            return;
    if (!database_is_claimed(database, key))
        database_add(database, &library_list, key, key);
}

const struct library library_list = {"list", .sought = {"*", "list", visit_key},
                                     .measure = measure};
