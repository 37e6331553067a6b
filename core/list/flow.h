/* Tracks how many elements have passed through a long list, and roughly when they arrived.
 *
 * Elements are numbered in the order in which they are added. A few *marks* record the times at
 * which some of those numbers were reached. In a queue the oldest elements leave first, so the
 * number of the oldest remaining element equals the count of those that have left.
 *
 * A struct flow of all zeroes stands for a list that has never had an element. */
#ifndef CORE_LIST_FLOW_H
#define CORE_LIST_FLOW_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* The minimum time between marks, and the maximum number of marks. */
enum { FLOW_MS_PER_MARK = 100, FLOW_MOST_MARKS = 32 };

struct flow_mark {
    /* The elements from this number up to the next mark's `first` arrived at `ms` or later. */
    uint64_t first;
    int64_t ms;
};

struct flow {
    uint64_t added; /* How many elements have been added. The list increments this. */
    /* How many of the `added` elements were loaded or copied rather than pushed. */
    uint64_t inherited;
    uint64_t timed; /* The value of `added` at the last flow_note_time(). */
    /* The times of the first mark that there has been, or 0, and of the latest. */
    int64_t begun_ms, marked_ms;
    struct flow_mark *marks;
    size_t mark_count;
};

/* Frees the marks and starts again with `length` elements whose arrival times are unknown. */
void flow_restart(struct flow *flow, size_t length);
/* The slow path of flow_note_time(): adds a mark for the elements that have been added since the
 * previous flow_note_time(). */
void flow_add_mark(struct flow *flow, size_t length, int64_t now_ms);

/* Call after each change to the list, with its new length. */
static inline void flow_note_time(struct flow *flow, size_t length, int64_t now_ms)
{
    if ((uint64_t)(now_ms - flow->marked_ms) >= FLOW_MS_PER_MARK && flow->added != flow->timed)
        flow_add_mark(flow, length, now_ms);
    flow->timed = flow->added;
}

/* Sets *ms to the time at which the oldest element arrived, assuming that the list is used as a
 * queue. Returns false if the time is not known. */
bool flow_oldest_ms(const struct flow *flow, size_t length, int64_t *ms);

#endif
