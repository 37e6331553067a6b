#include "server/engine/invoke.h"

#include "core/base/checks.h"
#include "core/base/histogram.h"
#include "core/base/mem.h"
#include "server/engine/ceilings.h"
#include "server/engine/change_check.h"

/* A call of an O(1) command is "small" if its reply bytes, changes and freed bytes are within the
 * first three limits, and it has not used the spill file. Such a call should take far less than
 * SMALL_MICROSECONDS, so small calls are timed in batches unless the slowlog's threshold is lower
 * than that. */
enum { SMALL_REPLY = 1024, SMALL_CHANGES = 32, SMALL_FREED = 64 << 10, SMALL_MICROSECONDS = 1000 };

/* Journals the request as the client sent it, but under the command's original name. */
__attribute__((flatten, noinline)) static void journal_as_sent(struct call *call)
{
    call_journal_begin(call, call->argc);
    bool is_renamed = call->command->is_renamed;
    if (is_renamed)
        call_journal_word(call, command_own_word(call->command));
    for (size_t i = is_renamed; i < call->argc; i++)
        call_journal_word(call, call_arg(call, i));
}

__attribute__((noinline)) static void reply_with_fault(struct call *call)
{
    const struct read_fault *fault = call->fault;
    reply_rewind(call->out, call->reply_start);
    if (fault->count == 0)
        reply_error(call->out, "IOERR a spilled value cannot be read: %s", fault->cause);
    else
        reply_error(call->out,
                    "IOERR elements %zu to %zu lie in a spilled block that cannot be read: %s",
                    fault->first, fault->first + fault->count - 1, fault->cause);
}

/* Runs the handler, and replaces its reply with an error if it has lacked room or spilled data. */
static inline void run_within_room(struct call *call)
{
    const struct command_row *row = call->command->row;
    struct reply *out = call->out;
    call->reply_start = out->bytes.length;
    if (row->flags & CMD_READ)
        call_limit_reply(call, ROOM_FOR_REPLY);
    if (CHECKS_ARE_ON)
        change_check_run(call);
    else
        row->run(call);
    if (call->lacks_room || out->is_truncated || call->fault == &read_fault_no_room)
        call_fail_for_room(call);
    else if (call->fault)
        reply_with_fault(call);
    out->most = 0;
}

static inline void run_handler(void *context)
{
    struct call *call = context;
    size_t used = mem_used(), counted = mem_counted();
    cold_set_access(call_cold(call),
                    call->command->row->flags & CMD_WRITE ? COLD_WRITES : COLD_READS);
    run_within_room(call);
    cold_end_command(call_cold(call));
    trash_empty_down_to(&call->engine->keyspace.trash, used);
    if (call->changed) {
        call->engine->stats.peak_memory = MAX(call->engine->stats.peak_memory, mem_used());
        cold_keep_up(call_cold(call));
        cold_offset_growth(call_cold(call), counted);
        if (call->command->row->flags & CMD_TAKES)
            ceilings_note_take(call);
    } else if (mem_counted() > counted && call->flags & (CMD_READ | CMD_WRITE)) {
        cold_keep_up(call_cold(call)); /* The call has decompressed a cold value. */
        cold_offset_growth(call_cold(call), counted);
    }
    if (call_is_journaling(call) && call->changed && !call->journaled)
        journal_as_sent(call);
    /* SHUTDOWN has interrupted a script, whose partial effects must not be journaled. */
    if (call->engine->stopped && call->flags & CMD_SCRIPT)
        journal_drop_unit(&call->engine->journal);
}

/* Even a write that has changed nothing waits, since its reply may depend on an earlier one. */
static inline void await_replicas(const struct call *call)
{
    struct role *role = &call->engine->role;
    if (role->replies_wait && call->flags & CMD_WRITE && !call->command->row->is_plain_pop)
        call->session->awaited_offset = role->awaited = role->written;
}

/* Runs the handler as a unit, then records what the reply has to wait for, and what a later
 * WAIT or WAITAOF has to. */
static inline void run_and_journal(struct call *call)
{
    const struct storage *storage = &call->engine->storage;
    uint64_t units_before = storage->units_journaled;
    journal_unit(&call->engine->journal, run_handler, call);
    if (storage->units_journaled != units_before)
        call->session->last_unit = storage->units_journaled;
    session_await_aof(call->session, call->flags);
    if (call->blocked)
        return;
    await_replicas(call);
    call->session->last_offset = call->engine->role.offset;
}

static void track(struct command_stats *stats, uint64_t nanoseconds, uint64_t calls)
{
    if (!stats->durations)
        stats->durations = mem_alloc_uncounted_zeroed(sizeof *stats->durations);
    histogram_add(stats->durations, calls == 1 ? nanoseconds : nanoseconds / calls, calls);
}

/* Returns a number that changes whenever the spill file is read or written. */
static inline uint64_t spill_activity(const struct engine *engine)
{
    const struct cold_stats *stats = cold_stats(engine->keyspace.cold);
    return (stats->reads << 32) + stats->spilled_bytes + stats->spilled_value_bytes;
}

/* Reads the clock, and adds the time since the last reading to the statistics of `command`. Returns
 * that time in microseconds. */
static int64_t charge(struct stopwatch *watch, struct command *command)
{
    struct engine *engine = watch->session->engine;
    int64_t started = watch->now;
    watch->now = engine_now_ns(engine);
    watch->running = NULL;
    engine->timed_spill_activity = spill_activity(engine);
    int64_t took = MAX(watch->now - started, 0);
    command->stats.nanoseconds += (uint64_t)took;
    if (engine->settings.tracks_durations && watch->calls > 0)
        track(&command->stats, (uint64_t)took, watch->calls);
    watch->calls = 0;
    if (took >= NS_PER_MS)
        latency_record(
            engine, command->row->flags & CMD_FAST ? LATENCY_FAST_COMMAND : LATENCY_COMMAND, took);
    return took / NS_PER_US;
}

/* Returns whether a duration belongs in the slowlog. The casts turn a negative threshold into one
 * that is never reached. */
static bool is_slow(const struct session *session, int64_t microseconds)
{
    return (uint64_t)microseconds >= (uint64_t)session->engine->settings.slowlog_slower_than &&
           session->owner->address;
}

/* Like is_slow(), but false if the threshold is 0. At that setting every command is already in the
 * slowlog, so an entry for EXEC or for a woken command would be a duplicate. */
static bool is_slow_unless_logging_all(const struct session *session, int64_t microseconds)
{
    return session->engine->settings.slowlog_slower_than > 0 && is_slow(session, microseconds);
}

void stopwatch_flush(struct stopwatch *watch)
{
    struct command *command = watch->running;
    if (!command)
        return;
    int64_t microseconds = charge(watch, command);
    if (is_slow(watch->session, microseconds)) {
        struct call last =
            call_for(watch->session, command, watch->request, watch->now / NS_PER_MS);
        slowlog_add(&last, watch->request, microseconds);
    }
}

/* Times a call and reports it to SLOWLOG and MONITOR. `entries` is the slowlog's `next_id` from
 * before the call. */
static void time_and_report(const struct call *call, const struct request *request,
                            struct stopwatch *watch, int64_t entries)
{
    const struct engine *engine = call->engine;
    int64_t started = watch->now, microseconds = charge(watch, call->command);
    /* EXEC enters the slowlog only if none of its commands did. */
    if (command_is_exec(call->command) ? entries == engine->slowlog.next_id &&
                                             is_slow_unless_logging_all(call->session, microseconds)
                                       : is_slow(call->session, microseconds))
        slowlog_add(call, request, microseconds);
    if (engine->monitors.count > 0 && call->session->owner->address &&
        !(call->command->row->flags & (CMD_ADMIN | CMD_SCRIPT)))
        monitor_feed(call, request, started);
}

void invoke(struct call *call, const struct request *request, struct stopwatch *watch)
{
    const struct engine *engine = call->engine;
    struct command *command = call->command;
    uint64_t errors = call->out->errors, changes = engine->changes;
    size_t freed = mem_freed_ever();
    int64_t entries = engine->slowlog.next_id;
    run_and_journal(call);
    command->stats.calls++;
    watch->calls++;
    command->stats.failed += call->out->errors != errors && !command_is_exec(command);

    bool was_small = watch->small_requests &&
                     (command->row->flags & (CMD_FAST | CMD_MAY_REPLICATE)) == CMD_FAST &&
                     call->out->bytes.length - call->reply_start <= SMALL_REPLY &&
                     engine->changes - changes <= SMALL_CHANGES &&
                     mem_freed_ever() - freed <= SMALL_FREED &&
                     spill_activity(engine) == engine->timed_spill_activity;
    if (was_small && engine->monitors.count == 0 &&
        (uint64_t)engine->settings.slowlog_slower_than >= SMALL_MICROSECONDS) {
        watch->running = command;
        watch->request = request;
    } else {
        time_and_report(call, request, watch, entries);
    }
}

int64_t invoke_nested(struct call *call, const struct request *request)
{
    struct stopwatch watch = {call->session, .now = engine_now_ns(call->engine)};
    call->in_transaction = true;
    invoke(call, request, &watch);
    return watch.now;
}

void invoke_woken(struct call *call, const struct request *request)
{
    struct stopwatch watch = {call->session, .now = engine_now_ns(call->engine)};
    uint64_t errors = call->out->errors;
    run_and_journal(call);
    call->command->stats.failed += call->out->errors != errors;
    int64_t microseconds = charge(&watch, call->command);
    if (is_slow_unless_logging_all(call->session, microseconds))
        slowlog_add(call, request, microseconds);
}
