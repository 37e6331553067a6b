/* One queue and its figures. A figure is a sum of parts, and is known only if it has at least one
 * part and none is missing. */
#ifndef SERVER_TOOLS_SURVEY_QUEUE_H
#define SERVER_TOOLS_SURVEY_QUEUE_H

#include "core/base/slice.h"

#include <stdint.h>

enum figure {
    WAITING,
    DELAYED,
    ACTIVE,
    FAILED,
    OLDEST_AGE_MS,
    BYTES,
    WORKERS,
    ADDED,         /* Counts the jobs that arrive, from an arbitrary start. */
    COUNTED_SINCE, /* Changes when ADDED starts again, if that can be told. Not for showing. */
    FIGURE_COUNT
};

/* The bit for a figure in a set of figures. */
#define FIGURE(figure) (1U << (figure))

struct queue {
    const struct library *library;
    int64_t database;
    struct slice name; /* Any bytes. */
    struct slice stem; /* The queue's key, or the start of its keys. */
    int64_t figures[FIGURE_COUNT];
    unsigned begun, missing; /* The figures that have a part, and those that lack one. */
    int64_t seen_ms;         /* When it was last found or had jobs, by the steady clock. */
    struct trend *trend;     /* Its recent figures, if a tracker follows it. Owned. */
};

static inline bool queue_knows(const struct queue *queue, enum figure figure)
{
    return queue->begun & ~queue->missing & FIGURE(figure);
}

/* Returns a figure, or -1 if it is unknown. */
static inline int64_t queue_figure(const struct queue *queue, enum figure figure)
{
    return queue_knows(queue, figure) ? queue->figures[figure] : -1;
}

/* Adds a part to a figure. For OLDEST_AGE_MS, keeps the largest part instead. A negative part
 * counts as 0, and a figure stops at 2^53, which JSON's readers still hold exactly. */
static inline void queue_count(struct queue *queue, enum figure figure, double part)
{
    double before = (double)queue->figures[figure];
    double after = figure == OLDEST_AGE_MS ? part : before + part;
    if (after > before)
        queue->figures[figure] = (int64_t)MIN(after, 0x1p53);
    queue->begun |= FIGURE(figure);
}

#endif
