/* QTAKE, which works in three phases. Planning reads the jobs, and may fail. Adding the leases may
 * fail too, and is then undone. The rest of the plan is carried out and journaled last, and cannot
 * fail. */
#include "core/base/number.h"
#include "server/base/texts.h"
#include "server/commands/list/list.h"
#include "server/commands/queue/schedule.h"
#include "server/engine/admit.h"
#include "server/engine/waiting/waiters.h"

enum { FIRST_LIST = 2 }; /* The index of the first list among the arguments. */
/* Limits on what one call moves to the dead-letter list. */
enum { MOST_DEAD_JOBS = 100, MOST_DEAD_BYTES = 1 << 20 };

enum { BYTES_PER_LEASE = 100 }; /* The approximate memory of a lease, without its job's text. */
/* The most that a job adds to the reply, besides its own text and the name of its list. */
enum { REPLY_BYTES_PER_JOB = 128 };
/* A reply may use a quarter of its room. The rest is for the leases and the journal and, in a
 * script, for the larger form that the reply has in Lua. */
enum { REPLY_SHARE = 4 };

/* QTAKE's parsed arguments. */
struct take {
    size_t queues;
    enum list_end end;
    int64_t due_ms; /* The end of the lease. */
    int64_t count, timeout_ms, most_deliveries;
    bool blocks;
    size_t dead_at; /* The argument index of the dead-letter list, or 0 without DEAD. */
};

static size_t list_at(size_t queue)
{
    return FIRST_LIST + 2 * queue;
}

static size_t schedule_at(size_t queue)
{
    return list_at(queue) + 1;
}

/* Arguments */

static bool parse_options(struct call *call, size_t at, struct take *take)
{
    while (at < call->argc) {
        bool is_valid, is_dead = call_arg_is(call, at, "dead");
        size_t next = at + (is_dead ? 3 : 2);
        if (next > call->argc)
            return call_fail_syntax(call);
        if (is_dead) {
            take->dead_at = at + 1;
            is_valid =
                call_integer_from(call, at + 2, 1, "ERR max-deliveries should be greater than 0",
                                  &take->most_deliveries);
        } else if (call_arg_is(call, at, "block")) {
            take->blocks = true;
            is_valid = call_timeout_ms(call, at + 1, &take->timeout_ms);
        } else {
            is_valid = (call_arg_is(call, at, "count") || call_fail_syntax(call)) &&
                       call_positive_count(call, at + 1, &take->count);
        }
        if (!is_valid)
            return false;
        at = next;
    }
    return true;
}

/* Rejects a key that is named as both a list and a schedule. If that key were missing, it would
 * pass both type checks. */
static bool check_names(struct call *call, const struct take *take)
{
    for (size_t queue = 0; queue < take->queues; queue++) {
        struct slice schedule = call_arg(call, schedule_at(queue));
        if (slice_equal(schedule, call_arg(call, list_at(queue))) ||
            (take->dead_at && slice_equal(schedule, call_arg(call, take->dead_at))))
            return call_fail(call, "ERR a list and a schedule must be different keys");
    }
    return true;
}

static bool parse(struct call *call, struct take *take)
{
    int64_t queues;
    if (!call_integer_from(call, 1, 1, "ERR numqueues should be greater than 0", &queues))
        return false;
    if ((uint64_t)queues > (call->argc - FIRST_LIST - 2) / 2)
        return call_fail_syntax(call);
    *take = (struct take){(size_t)queues, .count = 1, .most_deliveries = INT64_MAX};
    size_t at = list_at(take->queues);
    return list_arg_end(call, at, &take->end) && schedule_arg_due(call, at + 1, 1, &take->due_ms) &&
           parse_options(call, at + 2, take) && check_names(call, take);
}

/* The plan */

/* A planned removal of the first `count` members of a queue's schedule. */
struct removal {
    size_t queue, count;
};

struct plan {
    const struct call *call;
    const struct take *take;
    bool may_add_leases;
    size_t room, lease_bytes; /* The memory that new leases may take, and what they do take. */
    size_t queue;             /* The queue that supplies the jobs, if there are any. */
    struct texts jobs;        /* The jobs to lease: first the due ones, then those from the list. */
    struct buffer deliveries; /* The delivery count of each due job, as an int64_t. */
    size_t from_list;         /* How many of `jobs` come from the list. */
    struct texts dead;        /* The jobs to move to the dead-letter list. */
    /* Planning stops at the first queue with a live job. So every removal but the last includes a
     * dead job, and there are at most MOST_DEAD_JOBS of those. */
    struct removal removals[MOST_DEAD_JOBS + 1];
    size_t removal_count;
    int64_t retry_ms; /* Milliseconds until the schedules must be checked again, or 0 for never. */
    bool is_short_of_memory;
    bool is_reply_full; /* A job was left out to keep the reply within its size limit. */
};

/* Adds a job to lease, unless the reply would then be too large. The first job is always added. */
static void add_job(struct slice text, void *context)
{
    struct plan *plan = context;
    size_t per_job = REPLY_BYTES_PER_JOB + call_arg(plan->call, list_at(plan->queue)).length;
    size_t reply_bytes = plan->jobs.bytes.length + text.length + (plan->jobs.count + 1) * per_job;
    plan->is_reply_full |= plan->jobs.count > 0 &&
                           reply_bytes > call_reply_room(plan->call, ROOM_FOR_VALUE) / REPLY_SHARE;
    if (!plan->is_reply_full)
        texts_add(text, &plan->jobs);
}

static bool wants_more(const struct plan *plan)
{
    return plan->jobs.count < (size_t)plan->take->count && !plan->is_reply_full;
}

enum verdict { PICKED, FOREIGN, LIMIT_REACHED };

struct picking {
    struct plan *plan;
    enum verdict verdict;
    bool is_spilled; /* Of the member that pick() is given. */
};

/* Adds a due member to the plan: as a job to lease, or as a dead job if it has reached the maximum
 * number of deliveries. */
static void pick(const struct map_item *item, void *context)
{
    struct picking *picking = context;
    struct plan *plan = picking->plan;
    struct scheduled_job job;
    if (!schedule_read(item, &job)) {
        picking->verdict = FOREIGN;
    } else if (job.deliveries < plan->take->most_deliveries) {
        add_job(job.text, plan);
        plan->lease_bytes += picking->is_spilled ? job.text.length : 0;
        if (plan->is_reply_full)
            picking->verdict = LIMIT_REACHED;
        else
            buffer_append(&plan->deliveries, &job.deliveries, sizeof job.deliveries);
    } else if (plan->dead.count < MOST_DEAD_JOBS && plan->dead.bytes.length < MOST_DEAD_BYTES) {
        texts_add(job.text, &plan->dead);
    } else {
        picking->verdict = LIMIT_REACHED;
    }
}

/* Returns whether the plan already removes members of this schedule. One call may name a schedule
 * twice. */
static bool is_planned_for(const struct call *call, const struct plan *plan, struct slice schedule)
{
    for (size_t i = 0; i < plan->removal_count; i++)
        if (slice_equal(schedule, call_arg(call, schedule_at(plan->removals[i].queue))))
            return true;
    return false;
}

/* Returns whether the plan may bring another job into memory. */
static bool has_room_for_lease(const struct plan *plan)
{
    return !plan->is_reply_full && plan->lease_bytes <= plan->room;
}

/* Returns whether the plan may take a due job that is spilled. Such a job needs room, as one from
 * the list does. But a call's first job is served while the machine has any memory free: if leases
 * have filled the server and their workers have died, nothing else can drain it. */
static bool has_room_for_spilled_job(const struct plan *plan)
{
    return (plan->may_add_leases && has_room_for_lease(plan)) ||
           (plan->jobs.count == 0 && room_free(plan->call->engine, 0) > 0);
}

static bool plan_due_jobs(struct call *call, struct plan *plan, const struct key *schedule)
{
    if (!schedule->ref || is_planned_for(call, plan, schedule->name))
        return true;
    int64_t retry_ms = MAX(waiters_retry_for(*schedule->ref, call->now), 1);
    plan->retry_ms = plan->retry_ms ? MIN(plan->retry_ms, retry_ms) : retry_ms;

    struct picking picking = {plan, PICKED};
    size_t due = schedule_count_due(schedule, call->now), picked = 0;
    for (; picked < due && wants_more(plan); picked++) {
        picking.is_spilled = zset_is_spilled(*schedule->ref, picked);
        if (picking.is_spilled && !has_room_for_spilled_job(plan)) {
            plan->is_short_of_memory = true;
            break;
        }
        if (!call_check_read(call, zset_each(*schedule->ref, picked, 1, true, pick, &picking)))
            return false;
        if (picking.verdict != PICKED)
            break;
    }
    if (picked > 0)
        plan->removals[plan->removal_count++] = (struct removal){plan->queue, picked};
    return picking.verdict != FOREIGN || schedule_fail_foreign(call, schedule);
}

static void add_ready_job(struct slice text, void *context)
{
    struct plan *plan = context;
    if (!has_room_for_lease(plan))
        return;
    add_job(text, plan);
    plan->from_list += !plan->is_reply_full;
    plan->lease_bytes += text.length + BYTES_PER_LEASE;
}

/* Adds jobs from the list to the plan. Reads them in growing batches. Stops when the reply is
 * full, or with the lease that reaches the top ceiling. */
static bool plan_ready_jobs(struct call *call, struct plan *plan, const struct entry *list)
{
    enum { LARGEST_BATCH = 64 };
    if (!plan->may_add_leases) {
        plan->is_short_of_memory = true;
        return true;
    }
    bool from_head = plan->take->end == LIST_HEAD;
    size_t length = list_length(list);
    size_t wanted = MIN((size_t)plan->take->count - plan->jobs.count, length);
    while (plan->from_list < wanted && has_room_for_lease(plan)) {
        size_t batch = MIN(MIN(plan->from_list + 1, LARGEST_BATCH), wanted - plan->from_list);
        size_t first = from_head ? plan->from_list : length - 1 - plan->from_list;
        if (!call_check_read(call, list_each(list, first, batch, from_head, add_ready_job, plan)))
            return false;
    }
    return plan->from_list == 0 ||
           list_load_for_end_cut(call, list, plan->take->end, plan->from_list);
}

/* Plans to take jobs from the first queue that has any, and sets *list and *schedule to that
 * queue's keys. The plan may have no jobs. Returns false after replying with an error. */
static bool make_plan(struct call *call, struct plan *plan, struct key *list, struct key *schedule)
{
    const struct take *take = plan->take;
    if (take->dead_at && !call_find_typed(call, take->dead_at, ENTRY_LIST, &(struct key){0}))
        return false;
    for (; plan->queue < take->queues; plan->queue++) {
        if (!call_find_typed(call, schedule_at(plan->queue), ENTRY_ZSET, schedule) ||
            !plan_due_jobs(call, plan, schedule) ||
            !call_find_typed(call, list_at(plan->queue), ENTRY_LIST, list) ||
            (list->ref && !plan_ready_jobs(call, plan, *list->ref)))
            return false;
        if (plan->jobs.count > 0)
            return true;
    }
    /* A transaction or script has been admitted whole, so there the list just seems empty. */
    return !plan->is_short_of_memory || call->in_transaction || admit_refuse_for_memory(call);
}

/* Carrying out the plan */

static void pop_from_list(struct call *call, const struct plan *plan, struct key *list)
{
    char digits[DECIMAL_SIZE];
    enum list_end end = plan->take->end;
    list_delete(list->ref, list_end_start(*list->ref, end, plan->from_list), plan->from_list,
                call_list_limits(call));
    CALL_JOURNAL(call, list_pop_name(end), list->name,
                 number_format_integer((int64_t)plan->from_list, digits));
    call_changed(call, list, plan->from_list);
}

/* Returns one of the plan's jobs, with this delivery counted. */
static struct scheduled_job job_to_lease(const struct plan *plan, size_t index)
{
    struct scheduled_job job = {0, texts_at(&plan->jobs, index)};
    if (index < plan->jobs.count - plan->from_list)
        memcpy(&job.deliveries, plan->deliveries.data + index * sizeof(int64_t), sizeof(int64_t));
    job.deliveries++;
    return job;
}

/* Adds a lease for each job, and fills in `receipts`. Returns false, with the schedule unchanged,
 * if a read fails. The leases end in the future, so they sort after the due members, and
 * remove_picked() can still remove those by rank. */
static bool add_leases(struct call *call, const struct plan *plan, struct key *schedule,
                       struct receipt *receipts)
{
    struct scratch room;
    struct zset_change *changes = mem_scratch(&room, plan->jobs.count * sizeof *changes);
    size_t added = 0;
    while (added < plan->jobs.count &&
           schedule_add(call, schedule, job_to_lease(plan, added), plan->take->due_ms,
                        &receipts[added], &changes[added]))
        added++;
    if (added < plan->jobs.count)
        zset_undo(schedule->ref, changes, added);
    mem_free(room.heap);
    return added == plan->jobs.count;
}

static void journal_and_reply(struct call *call, const struct plan *plan,
                              const struct receipt *receipts)
{
    reply_array(call->out, plan->jobs.count);
    for (size_t i = 0; i < plan->jobs.count; i++) {
        struct scheduled_job job = job_to_lease(plan, i);
        schedule_journal_add(call, call_arg(call, schedule_at(plan->queue)), job, &receipts[i]);
        reply_array(call->out, 4);
        call_reply_slice(call, call_arg(call, list_at(plan->queue)));
        reply_bulk(call->out, receipts[i].text, receipts[i].length);
        reply_integer(call->out, job.deliveries);
        call_reply_slice(call, job.text);
    }
}

/* Leases the plan's jobs, pops those that come from the list, and writes the reply. Returns false,
 * with nothing changed, if a read fails. */
static bool lease(struct call *call, const struct plan *plan, struct key *list,
                  struct key *schedule)
{
    struct scratch room;
    struct receipt *receipts = mem_scratch(&room, plan->jobs.count * sizeof *receipts);
    db_refresh(schedule);
    bool is_leased = add_leases(call, plan, schedule, receipts);
    if (is_leased && plan->from_list > 0) {
        db_refresh(list);
        pop_from_list(call, plan, list);
        db_refresh(schedule);
    }
    if (is_leased) {
        journal_and_reply(call, plan, receipts);
        call_changed(call, schedule, plan->jobs.count);
    }
    mem_free(room.heap);
    return is_leased;
}

static void remove_picked(struct call *call, const struct plan *plan)
{
    for (size_t i = 0; i < plan->removal_count; i++) {
        struct key schedule = call_find(call, schedule_at(plan->removals[i].queue));
        schedule_remove(call, &schedule, 0, plan->removals[i].count);
        call_changed(call, &schedule, plan->removals[i].count);
    }
}

static void push_dead(struct call *call, const struct plan *plan)
{
    struct key list = call_find(call, plan->take->dead_at);
    struct journal_batch batch = {call, "RPUSH", list.name, plan->dead.count};
    call_create(call, &list, ENTRY_LIST, call->argc);
    for (size_t i = 0; i < plan->dead.count; i++) {
        list_push(list.ref, LIST_TAIL, texts_at(&plan->dead, i), call_list_limits(call));
        call_journal_element(texts_at(&plan->dead, i), &batch);
    }
    call_changed(call, &list, plan->dead.count);
}

static bool block(struct call *call, const struct plan *plan)
{
    return plan->take->blocks &&
           waiters_block(call, &(struct wait_terms){FIRST_LIST, 2 * plan->take->queues, ENTRY_LIST,
                                                    plan->take->timeout_ms, plan->retry_ms,
                                                    .in_order = true, .has_schedules = true});
}

/* Returns whether there is memory for more leases. Even a spilled lease keeps some memory, and the
 * spill file may be full. So on a full server, workers that never acknowledge must not be able to
 * lease the whole list. Due jobs that are in memory are always served. */
static bool may_add_leases(struct engine *engine)
{
    return engine_make_room(engine) || engine_room_below_top(engine) > 0;
}

static void cmd_qtake(struct call *call)
{
    struct take take = {0};
    if (!parse(call, &take))
        return;
    struct key list, schedule;
    struct plan plan = {call, &take, may_add_leases(call->engine)};
    plan.room = engine_room_below_top(call->engine);
    if (make_plan(call, &plan, &list, &schedule) &&
        (plan.jobs.count == 0 || lease(call, &plan, &list, &schedule))) {
        remove_picked(call, &plan);
        if (plan.dead.count > 0)
            push_dead(call, &plan);
        if (plan.jobs.count == 0 && !block(call, &plan))
            reply_null_array(call->out);
    }
    texts_free(&plan.jobs);
    texts_free(&plan.dead);
    buffer_free(&plan.deliveries);
}

/* clang-format off */
const struct command_family queue_take_commands = {"list", (const struct command_row[]){
    {"qtake", cmd_qtake, -6, CMD_WRITE | CMD_TAKES | CMD_BLOCKING | CMD_OURS | CMD_FROM_1_2,
     {.counted_at = 1, .layout = KEYS_OF_QTAKE},
     "numqueues <list schedule>... <LEFT|RIGHT> lease-ms [COUNT count] [BLOCK milliseconds] "
     "[DEAD <dead-list max-deliveries>]",
     "O(k + m log n)", "Lease jobs from the first queue that has a due or ready job"},
    {0},
}};
/* clang-format on */
