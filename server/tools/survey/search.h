/* Finds the queues that no registry names, in one pass over a database's keys. */
#ifndef SERVER_TOOLS_SURVEY_SEARCH_H
#define SERVER_TOOLS_SURVEY_SEARCH_H

#include "server/tools/survey/database.h"

/* Gives each library the keys that it looks for, one library after the other, so that each sees the
 * claims of those before it. Leaves no question open.
 *
 * With `skips_short_lists`, a list is kept only if it reaches a length that doubles with every
 * 5,000 that are kept. */
void search_keys(struct database *database, bool skips_short_lists);

#endif
