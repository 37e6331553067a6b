/* A server's queues, headroom and health in Prometheus's text format. docs/monitoring.md lists the
 * metrics. */
#ifndef SERVER_TOOLS_QUEUES_METRICS_H
#define SERVER_TOOLS_QUEUES_METRICS_H

#include "server/tools/survey/tracker.h"

/* Appends the results of the tracker's last refresh. What is unknown has no series. */
void metrics_write(struct buffer *page, const struct tracker *tracker);

#endif
