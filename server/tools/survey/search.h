/* Finds the queues that no registry names, in one pass over a database's keys. */
#ifndef SERVER_TOOLS_SURVEY_SEARCH_H
#define SERVER_TOOLS_SURVEY_SEARCH_H

#include "server/tools/survey/database.h"

/* Gives each library the keys that it looks for, one library after the other, so that each sees the
 * claims of those before it. Leaves no question open. */
void search_keys(struct database *database);

#endif
