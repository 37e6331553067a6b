/* The queue commands QDELAY, QACK, QDEFER and QINFO. QTAKE is in queue_take.c, and schedule.h
 * describes how delayed and leased jobs are stored. */
#include "core/list/figures.h"
#include "core/types/value.h"
#include "server/commands/queue/schedule.h"

#include <stdlib.h>

enum { MEMBERS_SAMPLED = 64 }; /* For QINFO's estimate of a schedule's memory. */

static void cmd_qdelay(struct call *call)
{
    struct key schedule;
    int64_t due_ms;
    if (!schedule_arg_due(call, 2, 0, &due_ms) || !call_find_typed(call, 1, ENTRY_ZSET, &schedule))
        return;
    struct scheduled_job job = {0, call_arg(call, 3)};
    struct receipt receipt;
    if (!schedule_add(call, &schedule, job, due_ms, &receipt, &(struct zset_change){0}))
        return;
    schedule_journal_add(call, schedule.name, job, &receipt);
    call_changed(call, &schedule, 1);
    reply_bulk(call->out, receipt.text, receipt.length);
}

static int highest_first(const void *one, const void *other)
{
    const size_t *a = one, *b = other;
    return (*a < *b) - (*a > *b);
}

/* Removes the jobs at these ranks, which may repeat, and returns how many there were. Starts from
 * the highest, so that the other ranks stay valid. */
static size_t remove_ranks(struct call *call, struct key *schedule, size_t *ranks, size_t count)
{
    size_t removed = 0;
    if (count > 1)
        qsort(ranks, count, sizeof *ranks, highest_first);
    for (size_t i = 0; i < count; i++) {
        if (i == 0 || ranks[i] != ranks[i - 1]) {
            schedule_remove(call, schedule, ranks[i], 1);
            removed++;
        }
    }
    return removed;
}

/* Finds all the jobs before it removes any, because finding one can fail. */
static void cmd_qack(struct call *call)
{
    struct key schedule;
    if (!call_find_typed(call, 1, ENTRY_ZSET, &schedule))
        return;
    struct scratch room;
    size_t *ranks = mem_scratch(&room, call->argc * sizeof *ranks), found = 0;
    enum receipt_state state = RECEIPT_STALE;
    for (size_t at = 2; at < call->argc && state != RECEIPT_FAILED; at++) {
        state = schedule_find(call, &schedule, call_arg(call, at), &ranks[found]);
        found += state == RECEIPT_VALID;
    }
    if (state != RECEIPT_FAILED) {
        size_t removed = remove_ranks(call, &schedule, ranks, found);
        call_changed(call, &schedule, removed);
        reply_count(call->out, removed);
    }
    mem_free(room.heap);
}

/* A map visitor that parses a member into a struct scheduled_job and copies the job's text. The
 * member must not be foreign. The caller frees the copy. */
static void copy_job(const struct map_item *item, void *context)
{
    struct scheduled_job *job = context;
    if (schedule_read(item, job))
        job->text.data = mem_copy(job->text.data, job->text.length);
}

static void cmd_qdefer(struct call *call)
{
    struct key schedule;
    int64_t due_ms;
    size_t rank;
    if (!schedule_arg_due(call, 3, 0, &due_ms) || !call_find_typed(call, 1, ENTRY_ZSET, &schedule))
        return;
    enum receipt_state state = schedule_find(call, &schedule, call_arg(call, 2), &rank);
    if (state == RECEIPT_STALE)
        reply_null(call->out);
    if (state != RECEIPT_VALID)
        return;

    struct scheduled_job job = {0};
    struct receipt receipt;
    struct zset_change added;
    if (call_check_read(call, zset_each(*schedule.ref, rank, 1, true, copy_job, &job)) &&
        schedule_add(call, &schedule, job, due_ms, &receipt, &added)) {
        schedule_journal_add(call, schedule.name, job, &receipt);
        schedule_remove(call, &schedule, rank + (added.rank <= rank), 1);
        call_changed(call, &schedule, 1);
        reply_bulk(call->out, receipt.text, receipt.length);
    }
    mem_free((char *)job.text.data);
}

static void check_member(const struct map_item *item, void *is_ours)
{
    *(bool *)is_ours = schedule_read(item, &(struct scheduled_job){0});
}

/* Finds a schedule for QINFO. Fails if the first member is foreign (see schedule.h), because the
 * reply reports that member's score. */
static bool find_schedule(struct call *call, size_t index, struct key *schedule)
{
    bool is_ours = true;
    if (!call_find_typed(call, index, ENTRY_ZSET, schedule))
        return false;
    if (schedule->ref &&
        !call_check_read(call, zset_each(*schedule->ref, 0, 1, true, check_member, &is_ours)))
        return false;
    return is_ours || schedule_fail_foreign(call, schedule);
}

/* Returns the time until the first job is due, without the extra millisecond that
 * schedule_arg_due() adds. Returns 0 only if the job is already due. */
static int64_t ms_until_due(const struct entry *schedule, int64_t now_ms)
{
    int64_t left = (int64_t)zset_lowest_score(schedule) - now_ms;
    return left <= 0 ? 0 : MAX(left - 1, 1);
}

static void cmd_qinfo(struct call *call)
{
    struct key list, schedule = {0};
    bool has_schedule = call->argc == 3;
    if (!(call->argc <= 3 || call_fail_arity(call)) ||
        !call_find_typed(call, 1, ENTRY_LIST, &list) ||
        (has_schedule && !find_schedule(call, 2, &schedule)))
        return;
    /* Looking up the schedule may have deleted it as expired, which moves other keys' slots. */
    db_refresh(&list);
    const struct interest *interest = interest_find(&call->engine->interests, &list);
    struct list_figures figures = list.ref ? list_figures(*list.ref) : LIST_NO_FIGURES;
    size_t scheduled = schedule.ref ? map_length(*schedule.ref) : 0;
    size_t schedule_memory = schedule.ref ? value_memory(*schedule.ref, MEMBERS_SAMPLED) : 0;
    const struct {
        const char *name;
        int64_t value;
    } fields[] = {
        {"ready", list.ref ? (int64_t)list_length(*list.ref) : 0},
        {"scheduled", has_schedule ? (int64_t)scheduled : LIST_UNKNOWN},
        {"due", has_schedule ? (int64_t)schedule_count_due(&schedule, call->now) : LIST_UNKNOWN},
        {"blocked", interest ? (int64_t)interest->list_waiters : 0},
        {"next-due-ms", schedule.ref ? ms_until_due(*schedule.ref, call->now) : LIST_UNKNOWN},
        {"memory-bytes", (int64_t)(figures.memory + schedule_memory)},
        {"disk-bytes", (int64_t)figures.spilled_bytes},
        {"pushes", figures.added},
        {"pops", figures.removed},
        {"oldest-age-ms",
         figures.oldest_ms == LIST_UNKNOWN ? LIST_UNKNOWN : MAX(call->now - figures.oldest_ms, 0)},
        {"counted-since", figures.counted_since_ms},
    };
    reply_map(call->out, COUNT_OF(fields));
    for (size_t i = 0; i < COUNT_OF(fields); i++) {
        reply_string(call->out, fields[i].name);
        if (fields[i].value == LIST_UNKNOWN)
            reply_null(call->out);
        else
            reply_integer(call->out, fields[i].value);
    }
}

/* clang-format off */
const struct command_family queue_commands = {"list", (const struct command_row[]){
    {"qack", cmd_qack, -3, CMD_WRITE | CMD_TAKES | CMD_FAST | CMD_OURS | CMD_FROM_1_2, ONE_KEY,
     "schedule receipt...", "O(log n) per receipt",
     "Acknowledge leased jobs, or cancel delayed ones, which removes them permanently"},
    {"qdefer", cmd_qdefer, 4, CMD_WRITE | CMD_TAKES | CMD_FAST | CMD_OURS | CMD_FROM_1_2, ONE_KEY,
     "schedule receipt delay-ms",
     "O(log n)", "Change when a leased or delayed job is due, and return its new receipt"},
    {"qdelay", cmd_qdelay, 4, CMD_PUSH | CMD_FAST | CMD_OURS | CMD_FROM_1_2, ONE_KEY,
     "schedule delay-ms job",
     "O(log n)", "Add a job that becomes due after a delay, and return its receipt"},
    {"qinfo", cmd_qinfo, -2, CMD_READ | CMD_OURS | CMD_FROM_1_2, ALL_KEYS, "list [schedule]",
     "O(log n)",
     "Return a queue's job counts, blocked workers, size, pushes, pops and oldest job's age"},
    {0},
}};
/* clang-format on */
