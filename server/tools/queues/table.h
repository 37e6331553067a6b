/* Lays out the table of queues, and the server's headroom below it. The functions append lines. */
#ifndef SERVER_TOOLS_QUEUES_TABLE_H
#define SERVER_TOOLS_QUEUES_TABLE_H

#include "server/tools/survey/survey.h"
#include "server/tools/survey/trend.h"

enum { TABLE_HEADROOM_LINES = 2 + RESOURCE_COUNT };

/* Appends a line of titles, and one for each queue. Queues with trends get more columns. To fit
 * `width`, which may be SIZE_MAX, it shortens names and leaves out columns. */
void table_queues(struct buffer *into, struct queue *const *queues, size_t count, size_t width);
/* Appends TABLE_HEADROOM_LINES lines. With `trends`, one of the bytes left for each resource, they
 * also say when it will be full. */
void table_headroom(struct buffer *into, const struct survey *survey, const struct trend *trends);

#endif
