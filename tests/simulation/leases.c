/* Simulates two queues with schedules, in a database of their own, and keeps a model of each job.
 *
 * Every job must be in exactly one place until it is acknowledged. Only a job's newest receipt may
 * work, on the follower too. A job must not be delivered before it is due, and no client may stay
 * blocked while one is due. */
#include "server/commands/queue/schedule.h"
#include "server/engine/session_end.h"
#include "server/engine/waiting/waiters.h"
#include "tests/simulation/world.h"

#include <stdio.h>
#include <stdlib.h>

enum { QUEUES = 2, MOST_DELIVERIES = 2, MOST_TAKEN = 3, TIMER_SLACK_MS = 2 };

static const char *const lists[QUEUES] = {"ready0", "ready1"};
static const char *const schedules[QUEUES] = {"schedule0", "schedule1"};

static void on_wake(struct session *session)
{
    (void)session;
}

static bool check_alive(struct session *session)
{
    if (!CONTAINER_OF(session, struct lessee, session)->has_left)
        return true;
    session_abandon(session);
    return false;
}

void connect_lessee(struct world *world, struct lessee *lessee)
{
    static const struct session_owner owner = {.wake = on_wake, .check_alive = check_alive};
    *lessee = (struct lessee){0};
    session_init(&lessee->session, &world->primary, &owner);
    lessee->session.db = &world->primary.keyspace.dbs[LEASE_DATABASE];
}

static struct key find(struct engine *engine, const char *name)
{
    return engine_find(engine, LEASE_DATABASE, slice_of(name), 0);
}

static size_t task_in(struct slice text)
{
    return strtoul((const char *)memmem(text.data, text.length, "task:", 5) + 5, NULL, 10);
}

/* Replies */

/* Consumes one reply. Returns the text of a bulk string, or the digits of any other reply. */
static struct slice take_reply(const char **at)
{
    bool is_bulk = **at == '$';
    const char *start = is_bulk ? strchr(*at, '\n') + 1 : *at + 1;
    *at = strchr(start, '\n') + 1;
    return (struct slice){start, (size_t)(*at - 2 - start)};
}

static void note_receipt(struct world *world, size_t task, size_t queue, struct slice text,
                         int64_t delay_ms)
{
    struct given_receipt *receipt = &world->leases.receipts[world->leases.receipt_count++];
    *receipt = (struct given_receipt){.task = task, .queue = queue};
    memcpy(receipt->text, text.data, text.length);
    world->leases.tasks[task].receipt = receipt;
    world->leases.tasks[task].due_ms = world->now_ms + delay_ms;
}

static void note_deliveries(struct world *world, struct lessee *lessee)
{
    struct buffer *reply = &lessee->session.out.bytes;
    *buffer_reserve(reply, 1) = '\0';
    const char *at = reply->data;
    long count = reply->length > 0 && *at == '*' ? strtol(take_reply(&at).data, NULL, 10) : 0;
    for (; count > 0; count--) {
        take_reply(&at);
        size_t queue = slice_is(take_reply(&at), lists[1]);
        struct slice receipt = take_reply(&at);
        int64_t deliveries = strtol(take_reply(&at).data, NULL, 10);
        size_t number = task_in(take_reply(&at));
        struct task *task = &world->leases.tasks[number];
        require(world, !task->is_acknowledged && !task->is_dead, "a finished job stays so");
        require(world, world->now_ms >= task->due_ms, "no job is delivered before it is due");
        require(world, deliveries == ++task->deliveries, "deliveries are counted");
        simulation_totals.redelivered += deliveries > 1;
        note_receipt(world, number, queue, receipt, lessee->lease_ms);
    }
    reply->length = 0;
}

/* Requests */

static void produce(struct world *world, struct session *session, size_t queue)
{
    struct buffer line = {0};
    size_t number = world->leases.task_count++;
    int64_t delay_ms = 40 * (int64_t)choose(world, 4);
    bool is_delayed = choose(world, 3) == 0;
    if (is_delayed)
        buffer_printf(&line, "QDELAY %s %lld", schedules[queue], (long long)delay_ms);
    else
        buffer_printf(&line, "RPUSH %s", lists[queue]);
    buffer_printf(&line, " task:%zu.%0*d", number, choose(world, 2) ? 1 : 70, 0);
    run_line(world, session, &line);
    const char *at = session->out.bytes.data;
    world->leases.tasks[number].is_acknowledged = *at == '-'; /* The push was refused. */
    if (*at == '$')
        note_receipt(world, number, queue, take_reply(&at), delay_ms);
}

static void take(struct world *world, struct lessee *lessee, size_t queue)
{
    struct buffer line = {0};
    size_t named = 1 + choose(world, QUEUES);
    lessee->lease_ms = 1 + 30 * (int64_t)choose(world, 5);
    lessee->queues = named == 1 ? 1u << queue : 3;
    buffer_printf(&line, "QTAKE %zu", named);
    for (size_t i = 0; i < named; i++)
        buffer_printf(&line, " %s %s", lists[queue ^ i], schedules[queue ^ i]);
    buffer_printf(&line, " %s %lld COUNT %zu", choose(world, 2) ? "LEFT" : "RIGHT",
                  (long long)lessee->lease_ms, 1 + choose(world, MOST_TAKEN));
    if (choose(world, 2))
        buffer_printf(&line, " BLOCK %zu", 150 * choose(world, 3));
    if (choose(world, 2))
        buffer_printf(&line, " DEAD dead %d", MOST_DELIVERIES);
    world->shelves[0].fails_in = choose(world, 4);
    run_line(world, &lessee->session, &line);
    world->shelves[0].fails_in = 0;
}

/* Sends a command with one of the last few receipts, whichever client received it. */
static void settle(struct world *world, struct session *session)
{
    struct leases *leases = &world->leases;
    const struct given_receipt *receipt =
        &leases->receipts[leases->receipt_count - 1 - choose(world, MIN(leases->receipt_count, 6))];
    struct task *task = &leases->tasks[receipt->task];
    struct buffer line = {0};
    bool defers = choose(world, 2), is_valid = task->receipt == receipt;
    int64_t delay_ms = 50 * (int64_t)choose(world, 3);
    buffer_printf(&line, "%s %s %s", defers ? "QDEFER" : "QACK", schedules[receipt->queue],
                  receipt->text);
    if (defers)
        buffer_printf(&line, " %lld", (long long)delay_ms);
    run_line(world, session, &line);
    const char *at = session->out.bytes.data;
    bool has_worked = memcmp(at, defers ? "$-" : ":0", 2) != 0;
    require(world, *at != '-' && has_worked == is_valid, "only a job's newest receipt works");
    simulation_totals.stale += !is_valid;
    if (is_valid && defers) {
        note_receipt(world, receipt->task, receipt->queue, take_reply(&at), delay_ms);
    } else if (is_valid) {
        *task = (struct task){.is_acknowledged = true};
        simulation_totals.acknowledged++;
    }
}

void take_lease_step(struct world *world)
{
    struct leases *leases = &world->leases;
    size_t number = choose(world, LESSEES), kind = choose(world, 16), queue = choose(world, QUEUES);
    struct lessee *lessee = &leases->lessees[number];
    buffer_printf(&world->steps, "\nlessee %zu: ", number);
    if (lessee->has_left) {
        buffer_printf(&world->steps, "is missed, and comes back");
        session_free(&lessee->session);
        connect_lessee(world, lessee);
    } else if (kind == 0) {
        buffer_printf(&world->steps, "dies");
        lessee->has_left = true;
    } else if (kind == 1) {
        /* Simulate a failover. The follower has the same data, so only `job_ids` would differ. */
        buffer_printf(&world->steps, "sees a new primary");
        world->primary.job_ids = (struct job_ids){0};
    } else if (lessee->session.waiter || leases->task_count == MOST_TASKS ||
               leases->receipt_count + 2 * LESSEES * MOST_TAKEN > MOST_RECEIPTS) {
        return;
    } else if (kind < 7) {
        produce(world, &lessee->session, queue);
    } else if (kind < 13 || leases->receipt_count == 0) {
        take(world, lessee, queue);
    } else {
        settle(world, &lessee->session);
    }
    waiters_time_out(&world->primary);
}

/* Checks */

static void count_element(struct slice element, void *counts)
{
    ((uint8_t *)counts)[task_in(element)]++;
}

static void count_member(const struct map_item *item, void *counts)
{
    count_element(item->name, counts);
}

static void count_in(struct world *world, const char *name, uint8_t *counts)
{
    struct entry **ref = find(&world->primary, name).ref;
    if (ref && (*ref)->type == ENTRY_ZSET)
        require(world, !map_each(*ref, count_member, counts), "a schedule can be read");
    else if (ref)
        require(world, !list_each(*ref, 0, list_length(*ref), true, count_element, counts),
                "a list can be read");
}

static void check_places(struct world *world)
{
    uint8_t waiting[MOST_TASKS] = {0}, dead[MOST_TASKS] = {0};
    for (size_t queue = 0; queue < QUEUES; queue++) {
        count_in(world, lists[queue], waiting);
        count_in(world, schedules[queue], waiting);
    }
    count_in(world, "dead", dead);
    for (size_t i = 0; i < world->leases.task_count; i++) {
        struct task *task = &world->leases.tasks[i];
        require(world, waiting[i] + dead[i] == !task->is_acknowledged, "a job is in one place");
        if (dead[i] && !task->is_dead) {
            require(world, task->deliveries >= MOST_DELIVERIES && world->now_ms >= task->due_ms,
                    "only a job that is due, and has had its deliveries, dies");
            *task = (struct task){.is_dead = true};
            simulation_totals.dead++;
        }
    }
}

static void check_receipts_on_follower(struct world *world)
{
    const struct leases *leases = &world->leases;
    for (size_t i = leases->receipt_count - MIN(leases->receipt_count, 8);
         i < leases->receipt_count; i++) {
        const struct given_receipt *receipt = &leases->receipts[i];
        struct key schedule = find(&world->follower, schedules[receipt->queue]);
        bool works = schedule_find(&(struct call){0}, &schedule, slice_of(receipt->text),
                                   &(size_t){0}) == RECEIPT_VALID;
        require(world, works == (leases->tasks[receipt->task].receipt == receipt),
                "the same receipts work on the follower");
    }
}

static void check_waiting(struct world *world, const struct lessee *lessee)
{
    for (size_t queue = 0; lessee->session.waiter && queue < QUEUES; queue++) {
        struct key schedule = find(&world->primary, schedules[queue]);
        require(world,
                !(lessee->queues & 1u << queue) ||
                    (!find(&world->primary, lists[queue]).ref &&
                     schedule_count_due(&schedule, world->now_ms - TIMER_SLACK_MS) == 0),
                "nobody waits for a job that is ready or due");
    }
}

void check_leases(struct world *world)
{
    for (size_t i = 0; i < LESSEES; i++) {
        note_deliveries(world, &world->leases.lessees[i]);
        check_waiting(world, &world->leases.lessees[i]);
    }
    check_places(world);
    check_receipts_on_follower(world);
}
