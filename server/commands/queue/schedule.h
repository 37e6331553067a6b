/* A schedule: the sorted set that holds a queue's delayed and leased jobs.
 *
 *     score:    when the job is due, in Unix milliseconds
 *     member:   id ":" deliveries ":" job
 *     receipt:  score ":" id
 *
 * A job gets a new id whenever it is scheduled, so no old receipt can match it. An id has two
 * parts. An increasing number keeps jobs with the same due time in order. A random tag, chosen once
 * per process, keeps the id distinct from those of earlier runs and other servers.
 *
 * After changing a schedule, the caller must call call_changed(). */
#ifndef SERVER_COMMANDS_QUEUE_SCHEDULE_H
#define SERVER_COMMANDS_QUEUE_SCHEDULE_H

#include "core/types/zset.h"
#include "server/engine/call.h"

enum { SCHEDULE_ID_SIZE = 17 };

struct scheduled_job {
    int64_t deliveries; /* How many times the job has been delivered so far. */
    struct slice text;
};

struct receipt {
    size_t length;
    char text[DECIMAL_SIZE + 1 + SCHEDULE_ID_SIZE];
};

/* Parses argument `index` as a delay of at least `least` milliseconds, and sets *due_ms to the Unix
 * time at which it ends. A nonzero delay is lengthened by 1 ms, so that it never ends early.
 * Returns false after replying with an error. */
bool schedule_arg_due(struct call *call, size_t index, int64_t least, int64_t *due_ms);

/* Parses a member into *job, whose text then points into the item. Returns false for a foreign
 * member: one that is not in the format that the queue commands write. */
bool schedule_read(const struct map_item *item, struct scheduled_job *job);
/* Replies with the error for a foreign member, and returns false. */
bool schedule_fail_foreign(struct call *call, const struct key *schedule);

/* Returns the number of jobs that are due at `now_ms`. The key may be missing. */
size_t schedule_count_due(const struct key *schedule, int64_t now_ms);

enum receipt_state { RECEIPT_STALE, RECEIPT_VALID, RECEIPT_FAILED };
/* Looks up a receipt. If it is valid, sets *rank to the rank of its job. Text that matches no
 * member, or is not a receipt at all, is RECEIPT_STALE. RECEIPT_FAILED means that the call has
 * failed, because the member is foreign or a read has failed. The key may be missing. */
enum receipt_state schedule_find(struct call *call, const struct key *schedule,
                                 struct slice receipt, size_t *rank);

/* Adds a job with a new id, and fills in *receipt and *change. Creates the key if it is missing.
 * The job's text must not point into the schedule. Returns false if a read fails. */
bool schedule_add(struct call *call, struct key *schedule, struct scheduled_job job, int64_t due_ms,
                  struct receipt *receipt, struct zset_change *change);
/* Journals what schedule_add() has done. Call it once the command can no longer fail. */
void schedule_journal_add(struct call *call, struct slice schedule, struct scheduled_job job,
                          const struct receipt *receipt);
/* Removes `count` jobs, starting at `rank`, and journals that. To replace a job, add the new one
 * first: otherwise replaying the removal could empty the key, which deletes it and its expiry
 * time. */
void schedule_remove(struct call *call, struct key *schedule, size_t rank, size_t count);

#endif
