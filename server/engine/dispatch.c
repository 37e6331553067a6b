#include "server/engine/dispatch.h"

#include "core/base/mem.h"
#include "server/engine/transaction.h"
#include "server/engine/waiters.h"

#include <ctype.h>

enum { SHOWN_BYTES = 128 };
/* An O(1) call within the first three bounds should take far less than the last. */
enum { SMALL_REPLY = 1024, SMALL_CHANGES = 32, SMALL_FREED = 64 << 10, SMALL_MICROSECONDS = 1000 };

static inline struct call call_for(struct session *session, struct command *command,
                                   const struct request *request, int64_t now_ms)
{
    return (struct call){.engine = session->engine,
                         .session = session,
                         .command = command,
                         .out = &session->out,
                         .argc = request->argc,
                         .argv = request->argv,
                         .now = now_ms};
}

static bool is_exec(const struct command *command)
{
    return command && command->row->flags & CMD_UNQUEUED && strcmp(command->row->name, "exec") == 0;
}

/* Turn a request down before it runs, which dooms a transaction. Gives false. */
__attribute__((format(printf, 2, 3), cold)) static bool reject(struct call *call,
                                                               const char *format, ...)
{
    struct buffer error = {0};
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(&error, format, arguments);
    va_end(arguments);
    if (call->command)
        call->command->stats.rejected++;
    if (is_exec(call->command)) {
        transaction_discard(call->session);
        reply_error(call->out, "EXECABORT Transaction discarded because of: %s",
                    error.data + (strncmp(error.data, "ERR ", 4) == 0 ? 4 : 0));
    } else {
        if (call->session->transaction)
            call->session->transaction->doomed = true;
        call_fail(call, error.data);
    }
    buffer_free(&error);
    return false;
}

__attribute__((cold)) static bool reject_unknown(struct call *call)
{
    if (call_arg_is(call, 0, "post") || call_arg_is(call, 0, "host:")) {
        call->engine->host->log(LOG_VERBOSE,
                                "Closing a connection that sent HTTP; a web page may be behind it");
        call->out->bytes.length = 0;
        call->session->finished = true;
        return false;
    }
    const struct command *parent = command_find(&call->engine->commands, call_arg(call, 0));
    struct buffer text = {0};
    buffer_printf(&text, "%s", parent ? parent->row->name : "");
    if (parent) {
        for (size_t i = 0; i < text.length; i++)
            text.data[i] = (char)toupper(text.data[i]);
        reject(call, "ERR unknown subcommand '%.*s'. Try %s HELP.", CALL_SHOW(call, 1), text.data);
    } else {
        for (size_t i = 1; i < call->argc && text.length < SHOWN_BYTES; i++)
            buffer_printf(&text, "'%.*s' ",
                          (int)MIN(call->argv[i].length, SHOWN_BYTES - text.length),
                          call->argv[i].data);
        reject(call, "ERR unknown command '%.*s', with args beginning with: %s", CALL_SHOW(call, 0),
               text.data);
    }
    buffer_free(&text);
    return false;
}

static bool reject_for_log(struct call *call)
{
    return reject(call, "MISCONF Errors writing to the AOF file: %s",
                  call->engine->storage.log_failure);
}

/* Its reply could only wait, and would hold back those that can tell why. */
static bool admit_read(struct call *call)
{
    const struct storage *storage = &call->engine->storage;
    return !storage->log_failure || !storage->always ||
           storage->units_stored == storage->units_logged || reject_for_log(call);
}

static bool admit_write(struct call *call, unsigned flags)
{
    struct engine *engine = call->engine;
    if (flags & CMD_DENY_OOM && engine_is_full(engine))
        return reject(call, "OOM command not allowed when used memory > 'maxmemory'.");
    if (engine->storage.log_failure)
        return reject_for_log(call);
    if (engine->storage.snapshot_failure && engine->settings.needs_snapshots)
        return reject(
            call,
            "MISCONF Snapshots cannot be saved (%s), so writes are refused until they can "
            "be; see stop-writes-on-bgsave-error",
            engine->storage.snapshot_failure);
    return true;
}

static bool admit(struct call *call)
{
    struct session *session = call->session;
    if (!call->command)
        return reject_unknown(call);
    const struct command_row *row = call->command->row;
    if (!command_takes(call->command, call->argc))
        return reject(call, "ERR wrong number of arguments for '%s' command", row->name);
    if (session_lacks_password(session) && !(row->flags & CMD_NO_AUTH))
        return reject(call, "NOAUTH Authentication required.");
    if (session->monitoring && row->flags & (CMD_READ | CMD_WRITE))
        return reject(call, "ERR Replica can't interact with the keyspace");

    unsigned flags = call->flags = row->flags;
    if (session->transaction) {
        if (flags & CMD_NO_MULTI)
            return reject(call, "ERR Command not allowed inside a transaction");
        if (is_exec(call->command))
            call->flags = flags |= session->transaction->flags;
    }
    if (flags & CMD_WRITE)
        return session->owner->repeats || admit_write(call, flags);
    return !(flags & (CMD_READ | CMD_REVEALS)) || admit_read(call);
}

static void run_handler(void *context)
{
    struct call *call = context;
    size_t used = mem_used();
    call->command->row->run(call);
    trash_empty_down_to(&call->engine->keyspace.trash, used);
    if (!call->changed || call->logged || !call_is_logging(call))
        return;
    call_log_begin(call, call->argc);
    for (size_t i = 0; i < call->argc; i++)
        call_log_word(call, call_arg(call, i));
}

/* The reply depends on the unit. */
static inline void run_and_log(struct call *call)
{
    journal_unit(&call->engine->journal, run_handler, call);
    session_await_log(call->session, call->flags);
}

/* Give the time since the last reading to a command. Gives that time in microseconds. */
static int64_t charge(struct stopwatch *watch, struct command *command)
{
    int64_t started = watch->now;
    watch->now = engine_now_ns(watch->session->engine);
    watch->running = NULL;
    int64_t took = MAX(watch->now - started, 0);
    command->stats.nanoseconds += (uint64_t)took;
    return took / NS_PER_US;
}

static bool is_slow(const struct session *session, int64_t microseconds)
{
    return (uint64_t)microseconds >= (uint64_t)session->engine->settings.slowlog_slower_than &&
           session->owner->address;
}

/* For what a threshold of 0, which asks for every command once, would show twice. */
static bool is_truly_slow(const struct session *session, int64_t microseconds)
{
    return session->engine->settings.slowlog_slower_than > 0 && is_slow(session, microseconds);
}

void dispatch_settle(struct stopwatch *watch)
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

/* `entries` is the slowlog's next id from before the call. */
static void time_and_show(const struct call *call, const struct request *request,
                          struct stopwatch *watch, int64_t entries)
{
    const struct engine *engine = call->engine;
    int64_t started = watch->now, microseconds = charge(watch, call->command);
    /* A transaction is shown only where none of its commands takes the blame. */
    if (is_exec(call->command)
            ? entries == engine->slowlog.next_id && is_truly_slow(call->session, microseconds)
            : is_slow(call->session, microseconds))
        slowlog_add(call, request, microseconds);
    if (engine->monitors.count > 0 && call->session->owner->address &&
        !(call->command->row->flags & CMD_ADMIN))
        monitor_feed(call, request, started);
}

static inline void run_and_count(struct call *call, const struct request *request,
                                 struct stopwatch *watch)
{
    const struct engine *engine = call->engine;
    struct command *command = call->command;
    uint64_t errors = call->out->errors, changes = engine->changes;
    size_t reply_start = call->out->bytes.length, freed = mem_freed_ever();
    int64_t entries = engine->slowlog.next_id;
    run_and_log(call);
    command->stats.calls++;
    command->stats.failed += call->out->errors != errors && !is_exec(command);

    bool was_small = watch->small_requests && command->row->flags & CMD_FAST &&
                     call->out->bytes.length - reply_start <= SMALL_REPLY &&
                     engine->changes - changes <= SMALL_CHANGES &&
                     mem_freed_ever() - freed <= SMALL_FREED;
    if (was_small && engine->monitors.count == 0 &&
        (uint64_t)engine->settings.slowlog_slower_than >= SMALL_MICROSECONDS) {
        watch->running = command;
        watch->request = request;
    } else {
        time_and_show(call, request, watch, entries);
    }
}

/* A client tends to repeat itself. */
static inline struct command *look_up(const struct session *session, const struct request *request)
{
    struct command *last = session->last_command;
    struct slice name = {request->argv[0].data, request->argv[0].length};
    if (last && last->row->keys.first == 1 && command_is_named(last, name))
        return last;
    return command_for(&session->engine->commands, request);
}

void dispatch(struct session *session, const struct request *request, const uint64_t *first_hash,
              struct stopwatch *watch)
{
    struct engine *engine = session->engine;
    struct command *command = look_up(session, request);
    if (command != watch->running)
        dispatch_settle(watch);
    struct call call = call_for(session, command, request, watch->now / NS_PER_MS);
    call.first_hash = first_hash;
    session->last_command = command;
    size_t reply_start = session->out.bytes.length;
    uint64_t errors = session->out.errors;

    if (admit(&call)) {
        if (session->transaction && !(command->row->flags & CMD_UNQUEUED)) {
            transaction_queue(session, command, request);
            reply_status(call.out, "QUEUED");
        } else {
            run_and_count(&call, request, watch);
        }
    }

    engine->stats.error_replies += session->out.errors - errors;
    if (session->silent || session->replies_to_skip > 0) {
        session->out.bytes.length = MIN(session->out.bytes.length, reply_start);
        session->replies_to_skip = (uint8_t)MAX(session->replies_to_skip - 1, 0);
    }
    if (engine->interests.ready.first) {
        dispatch_settle(watch);
        waiters_serve(engine, watch->now);
        watch->now = engine_now_ns(watch->session->engine);
    }
}

void dispatch_queued(struct call *exec, struct command *command, const struct request *request)
{
    struct call call = call_for(exec->session, command, request, exec->now);
    call.in_transaction = true;
    run_and_count(&call, request,
                  &(struct stopwatch){exec->session, .now = engine_now_ns(exec->engine)});
}

bool dispatch_woken(struct session *session, struct command *command, const struct request *request,
                    struct slice key, int64_t now_ns)
{
    struct call call = call_for(session, command, request, now_ns / NS_PER_MS);
    call.woken_for = &key;
    call.flags = command->row->flags;
    struct stopwatch watch = {session, .now = engine_now_ns(session->engine)};
    run_and_log(&call);
    int64_t microseconds = charge(&watch, command);
    if (is_truly_slow(session, microseconds))
        slowlog_add(&call, request, microseconds);
    return !call.blocked;
}
