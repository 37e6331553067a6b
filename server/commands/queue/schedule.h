/* A schedule: the sorted set that holds a queue's delayed and leased jobs.
 *
 *     score:    when the job is due, in Unix milliseconds
 *     member:   id ":" deliveries ":" job
 *     receipt:  score ":" id
 *
 * A job gets a new id whenever it is scheduled, so no old receipt can match it. An id is a rising
 * number, which keeps jobs that are due at once in order, and then a random tag of this process,
 * which keeps it apart from the ids of earlier runs and other servers.
 *
 * The functions that change a schedule also log that. The caller then calls call_changed(). */
#ifndef SERVER_COMMANDS_QUEUE_SCHEDULE_H
#define SERVER_COMMANDS_QUEUE_SCHEDULE_H

#include "core/types/zset.h"
#include "server/engine/call.h"

enum { SCHEDULE_ID_SIZE = 17 };

struct scheduled_job {
    int64_t deliveries; /* So far. */
    struct slice text;
};

struct receipt {
    size_t length;
    char text[DECIMAL_SIZE + 1 + SCHEDULE_ID_SIZE];
};

/* Parse a delay of at least `least` milliseconds, and set *due_ms to its end. */
bool schedule_arg_due(struct call *call, size_t index, int64_t least, int64_t *due_ms);

/* False if these commands did not write that member. The text lies in the item. */
bool schedule_read(const struct map_item *item, struct scheduled_job *job);
bool schedule_fail_foreign(struct call *call, const struct key *schedule);

/* The key may be missing, in this function and the next two. */
size_t schedule_count_due(const struct key *schedule, int64_t now_ms);

enum receipt_state { RECEIPT_STALE, RECEIPT_VALID, RECEIPT_OF_FOREIGN_MEMBER };
/* For a valid one, *rank is its job's. Any other text is stale. */
enum receipt_state schedule_find(const struct key *schedule, struct slice receipt, size_t *rank);

/* The job's text must not lie in the schedule. */
struct receipt schedule_add(struct call *call, struct key *schedule, struct scheduled_job job,
                            int64_t due_ms);
/* To replace a job, add the new one first. On a replica an emptied key would lose its deadline. */
void schedule_remove(struct call *call, struct key *schedule, size_t rank, size_t count);

#endif
