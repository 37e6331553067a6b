/* The columns of the table of queues. */
#ifndef SERVER_TOOLS_QUEUES_COLUMNS_H
#define SERVER_TOOLS_QUEUES_COLUMNS_H

#include "proto/buffer.h"
#include "server/tools/survey/queue.h"

enum column {
    COLUMN_DATABASE,
    COLUMN_LIBRARY,
    COLUMN_NAME,
    COLUMN_WAITING,
    COLUMN_DELAYED,
    COLUMN_ACTIVE,
    COLUMN_FAILED,
    COLUMN_OLDEST,
    COLUMN_BYTES,
    COLUMN_WORKERS,
    /* The rest need the queue's trend. */
    COLUMN_IN,
    COLUMN_OUT,
    COLUMN_PLOT,
    COLUMN_EMPTY_IN,
    COLUMN_COUNT
};

const char *column_title(enum column column);
/* Appends a queue's cell, which is empty where its figure is unknown. */
void column_fill(enum column column, const struct queue *queue, struct buffer *cell);
/* Appends how long it takes until a trend's level is 0. Appends nothing if it is not falling, or
 * would take over two days. */
void column_fill_time_left(const struct trend *trend, struct buffer *cell);

#endif
