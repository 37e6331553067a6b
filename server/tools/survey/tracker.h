/* Follows a server's queues over time, through restarts and lost connections, for a live view.
 *
 * A refresh measures only the queues that are known, so it is quick however many keys there are.
 * New ones come from a search on a second connection. Searches take a tenth of the time, and the
 * view goes on while one runs. */
#ifndef SERVER_TOOLS_SURVEY_TRACKER_H
#define SERVER_TOOLS_SURVEY_TRACKER_H

#include "server/tools/survey/survey.h"
#include "server/tools/survey/trend.h"
#include "server/tools/target.h"

enum { TRACKER_MOST_QUEUES = 2000 };

struct tracker {
    /* The caller sets these, and zeroes the rest. */
    const struct target *target;
    /* Does the view's work that is due, and waits up to `wait_ms` for more. */
    void (*attend)(void *view, int64_t wait_ms);
    void *view;

    /* The results of the last refresh. Each queue has a trend. */
    struct survey survey;
    struct trend trends[RESOURCE_COUNT];
    struct buffer problem; /* Why something is missing. Empty if nothing is. */

    bool has_searched;
    size_t found; /* The queues of the last search, before they were cut to TRACKER_MOST_QUEUES. */

    struct remote remote;
    struct buffer search_problem;
    int64_t searched_ms; /* When the last finished search began. */
    int64_t attended_ms;
};

/* Searches for queues from time to time, and otherwise attends to the view. Never returns. */
_Noreturn void tracker_run(struct tracker *tracker);
/* For `attend` to call. Measures the known queues. */
void tracker_refresh(struct tracker *tracker);

#endif
