/* How many elements have passed through a long list, and about when they came.
 *
 * Elements are numbered as they are added. A few marks give the times at which some of those
 * numbers were reached. In a queue the oldest elements leave first, so the count of those that
 * have left is the oldest one's index. All zeroes is a list that has had no element. */
#ifndef CORE_LIST_FLOW_H
#define CORE_LIST_FLOW_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { FLOW_MS_PER_MARK = 100, FLOW_MOST_MARKS = 32 };

struct flow_mark {
    uint64_t first; /* The elements from this one up to the next mark's came at `ms` or later. */
    int64_t ms;
};

struct flow {
    uint64_t added;     /* The list counts these. */
    uint64_t inherited; /* The first so many were not pushed here, but loaded or copied. */
    uint64_t timed;     /* Those that flow_note_time() has seen. */
    int64_t marked_ms;
    struct flow_mark *marks;
    size_t mark_count;
};

/* Start again, for a list whose elements have come at times that are not known. */
void flow_restart(struct flow *flow, size_t length);
void flow_add_mark(struct flow *flow, size_t length, int64_t now_ms);

/* Call after each change to the list. */
static inline void flow_note_time(struct flow *flow, size_t length, int64_t now_ms)
{
    if ((uint64_t)(now_ms - flow->marked_ms) >= FLOW_MS_PER_MARK && flow->added != flow->timed)
        flow_add_mark(flow, length, now_ms);
    flow->timed = flow->added;
}

/* When the oldest element came, if the list is a queue. False if that is not known. */
bool flow_oldest_ms(const struct flow *flow, size_t length, int64_t *ms);

#endif
