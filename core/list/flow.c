#include "core/list/flow.h"

#include "core/base/mem.h"

#include <string.h>

void flow_restart(struct flow *flow, size_t length)
{
    mem_free(flow->marks);
    *flow = (struct flow){.added = length, .inherited = length, .timed = length};
}

/* Returns the number of marks at or before the oldest element. */
static size_t marks_reached(const struct flow *flow, size_t length)
{
    size_t count = 0;
    while (count < flow->mark_count && flow->marks[count].first <= flow->added - length)
        count++;
    return count;
}

static void drop_marks(struct flow *flow, size_t first, size_t count)
{
    flow->mark_count -= count;
    memmove(flow->marks + first, flow->marks + first + count,
            (flow->mark_count - first) * sizeof *flow->marks);
}

/* Returns the index of the mark whose removal causes the smallest error in the elements' ages. The
 * first and the last mark are never chosen. */
static size_t least_useful_mark(const struct flow *flow)
{
    const struct flow_mark *marks = flow->marks;
    size_t least = 1;
    for (size_t i = 2; i + 1 < flow->mark_count; i++)
        if (marks[i + 1].ms - marks[i - 1].ms < marks[least + 1].ms - marks[least - 1].ms)
            least = i;
    return least;
}

void flow_add_mark(struct flow *flow, size_t length, int64_t now_ms)
{
    /* Marks do not count towards `maxmemory`: they are not data, and their number depends on
     * timing. */
    MEM_UNCOUNTED_IN_SCOPE();
    size_t reached = marks_reached(flow, length);
    if (reached > 1)
        drop_marks(flow, 0, reached - 1);
    else if (flow->mark_count == FLOW_MOST_MARKS)
        drop_marks(flow, least_useful_mark(flow), 1);
    else
        flow->marks = mem_resize(flow->marks, (flow->mark_count + 1) * sizeof *flow->marks);
    flow->marks[flow->mark_count++] = (struct flow_mark){flow->timed, now_ms};
    flow->begun_ms = flow->begun_ms ? flow->begun_ms : now_ms;
    flow->marked_ms = now_ms;
}

bool flow_oldest_ms(const struct flow *flow, size_t length, int64_t *ms)
{
    size_t reached = marks_reached(flow, length);
    if (reached > 0)
        *ms = flow->marks[reached - 1].ms;
    return reached > 0;
}
