/* Questions that go through many keys or members, a small page at a time. Data that changes
 * meanwhile may be visited twice or not at all. */
#ifndef SERVER_TOOLS_SURVEY_WALKS_H
#define SERVER_TOOLS_SURVEY_WALKS_H

#include "server/tools/survey/database.h"

/* What to do with each item. It must outlast the walk. */
struct walk {
    /* `question` has the walk's queue, key and figures at stake. */
    void (*visit)(struct database *database, const struct question *question, struct slice item);
};

void walk_keys(struct database *database, const struct walk *walk);

/* For the next two, `about` gives the key, and may give a queue and figures at stake. */

/* Visits the members of a set. */
void walk_set(struct database *database, struct question about, const struct walk *walk);
/* Visits the members of a sorted set, from the rank `about.number` on. If that would be over
 * 10,000 members or 16 MiB, gives up the figures at stake instead. */
void walk_sorted_set(struct database *database, struct question about, const struct walk *walk);

#endif
