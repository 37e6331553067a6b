#include "server/engine/admit.h"

#include "server/engine/ceilings.h"
#include "server/engine/greeting.h"
#include "server/engine/transaction.h"

#include <ctype.h>

enum { SHOWN_BYTES = 128 };

/* Refuses a request with an error, and returns false. Inside MULTI, this makes the later EXEC fail.
 * Refusing EXEC itself discards the transaction. */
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
    if (command_is_exec(call->command)) {
        transaction_discard(call->session);
        reply_error(call->out, "EXECABORT Transaction discarded because of: %s",
                    error.data + (strncmp(error.data, "ERR ", 4) == 0 ? 4 : 0));
    } else {
        if (call->session->transaction)
            call->session->transaction->is_aborted = true;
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
    const struct command *parent =
        command_find_for_client(&call->engine->commands, call_arg(call, 0));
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

static bool reject_for_aof(struct call *call, const char *cause)
{
    return reject(call, "MISCONF Errors writing to the AOF file: %s", cause);
}

static bool reject_for_disk(struct call *call)
{
    const struct storage *storage = &call->engine->storage;
    if (storage_aof_problem(storage))
        return reject_for_aof(call, storage_aof_problem(storage));
    return reject(call,
                  "MISCONF Snapshots cannot be saved (%s), so writes are refused until they can "
                  "be; see stop-writes-on-bgsave-error",
                  storage->snapshot_failure);
}

/* Under "appendfsync always", refuse reads while the AOF cannot be written. Their replies would
 * have to wait for the AOF, and would block a later INFO on the same connection. */
static bool admit_read(struct call *call)
{
    const struct storage *storage = &call->engine->storage;
    return !storage->aof_failure || !storage->fsync_always || storage_has_stored_all(storage) ||
           reject_for_disk(call);
}

bool admit_refuse_for_memory(struct call *call)
{
    const char *obstacle = cold_stats(call->engine->keyspace.cold)->spill_obstacle;
    if (!call->engine->settings.spills)
        return reject(call, "OOM command not allowed when used memory > 'maxmemory'.");
    return reject(call, "OOM command not allowed when used memory > 'maxmemory'. Cannot spill: %s",
                  obstacle ? obstacle
                           : "what is left has to stay in memory, such as keys, sets, short lists "
                             "and the counts and filters of spilled jobs");
}

static bool has_memory_for(const struct call *call, unsigned flags)
{
    if (!engine_make_room(call->engine))
        return ceilings_admit(call, flags);
    call->engine->had_room_at = call->now;
    return true;
}

/* Returns about how many bytes the request, with its transaction or script, will journal. */
static size_t journal_estimate(const struct call *call)
{
    enum { BYTES_PER_WORD = 16 };
    const struct session *session = call->session;
    size_t bytes = session->transaction ? session->transaction->bytes
                   : session->script    ? session->script->argument_bytes
                                        : 0;
    for (size_t i = 0; i < call->argc; i++)
        bytes += call->argv[i].length + BYTES_PER_WORD;
    return bytes;
}

/* Returns how much of the AOF's reserve a write must leave. Taking and adding jobs stop first, so
 * that the jobs already taken can be recorded, also on other connections. */
static size_t slack_to_leave(const struct call *call, unsigned flags)
{
    const struct session *session = call->session;
    bool is_alone = !session->transaction && !session->script;
    if (session->transaction && !command_is_exec(call->command))
        return 0; /* EXEC is checked for all the commands together. */
    if (flags & CMD_TAKES && is_alone)
        return STORAGE_SLACK;
    if (session->script || (flags & CMD_ADDS_JOBS && !(flags & CMD_TAKES)))
        return ceilings_is_worker(call) ? STORAGE_SLACK / 2 : STORAGE_SLACK;
    return ceilings_is_worker(call) ? STORAGE_SLACK / 16 : STORAGE_SLACK / 4;
}

/* Meets a full disk before the write runs, so that the client can safely send it again. */
static bool admit_to_aof(struct call *call, unsigned flags)
{
    struct engine *engine = call->engine;
    size_t needed = journal_estimate(call);
    if (needed + STORAGE_SLACK <= engine->storage.aof_room)
        return true;
    needed += slack_to_leave(call, flags);
    const char *obstacle =
        needed > engine->storage.aof_room ? engine->host->reserve_aof(engine, needed) : NULL;
    return !obstacle || reject_for_aof(call, obstacle);
}

static bool admit_write(struct call *call, unsigned flags)
{
    struct engine *engine = call->engine;
    if (engine->role.is_replica) {
        struct session *client = session_client(call->session);
        client->finished |= client->took_for_primary;
        return reject(call, "READONLY You can't write against a read only replica.");
    }
    if (engine->role.refusal)
        return reject(call, "%s", engine->role.refusal);
    if (flags & CMD_DENY_OOM && !has_memory_for(call, flags))
        return admit_refuse_for_memory(call);
    /* Deleting a key whose spilled data cannot be read lets snapshots succeed again. */
    bool may_fix_snapshots = engine->storage.snapshot_met_bad_block && !(flags & CMD_DENY_OOM);
    if (engine->storage.aof_failure || (engine_snapshots_have_failed(engine) && !may_fix_snapshots))
        return reject_for_disk(call);
    if (engine->storage.aof_is_on && !admit_to_aof(call, flags))
        return false;
    return !engine->role.lacks_replicas ||
           reject(call, "NOREPLICAS Not enough good replicas to write.");
}

bool admit_to_data(struct call *call, unsigned flags)
{
    if (flags & CMD_WRITE)
        return call->session->owner->is_replay || admit_write(call, flags);
    return !(flags & (CMD_READ | CMD_SHOWS_WRITES)) || admit_read(call);
}

bool admit_refuse_busy(struct call *call)
{
    bool is_function = strstr(call->engine->busy_script->command->row->name, "fcall");
    return reject(
        call, "BUSY Redis is busy running a script. You can only call %s KILL or SHUTDOWN NOSAVE.",
        is_function ? "FUNCTION" : "SCRIPT");
}

bool admit_refuse_stale(struct call *call)
{
    return reject(
        call, "MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'.");
}

static bool reject_for_loading(struct call *call)
{
    return reject(call, "LOADING Redis is loading the dataset in memory");
}

/* Admission while the server is loading or is a stale replica. Scripts are not refused for
 * staleness here, since their own flags decide that. */
__attribute__((cold)) static bool admit_without_data(struct call *call)
{
    const struct engine *engine = call->engine;
    bool is_script = call->command->row->flags & CMD_SCRIPT;
    if (call->session->owner->is_replay)
        return true;
    if (engine->role.is_stale && call->flags & (CMD_READ | CMD_NO_STALE) && !is_script)
        return admit_refuse_stale(call);
    return !engine->loading || !(call->flags & CMD_USES_DATA) || reject_for_loading(call);
}

/* Fails PING while the disk is failing or data has been lost, so that Sentinel replaces this
 * server. That helps only if another server could take over. A standalone server would just be
 * restarted by its supervisor, and lose what it could not store. */
static bool admit_probe(struct call *call)
{
    const struct engine *engine = call->engine;
    if (engine->role.gives_way)
        return reject(call, "MISCONF This primary has lost data, and waits for Sentinel to promote "
                            "its replica");
    return !engine_disk_has_failed(engine) || call->session->owner->is_replay ||
           !(engine->role.is_replica || engine->role.has_replicas) || reject_for_disk(call);
}

/* Refuses a call that an ACL rule denies, and adds it to ACL LOG. As in Redis, the error text
 * depends on `path`. */
__attribute__((cold)) static bool reject_for_rights(struct call *call, enum call_path path,
                                                    struct denial denial)
{
    static const char *const to_script[] = {
        [DENIED_COMMAND] = "can't run this command or subcommand",
        [DENIED_KEY] = "can't access at least one of the keys mentioned in the command arguments",
        [DENIED_CHANNEL] = "can't publish to the channel mentioned in the command"};
    static const char *const to_exec[] = {[DENIED_COMMAND] = "execute the command or subcommand",
                                          [DENIED_KEY] = "touch the specified keys",
                                          [DENIED_CHANNEL] =
                                              "access one of the channels used as arguments"};
    denial_log_add(call, denial, slice_of(call->session->user->name));
    if (path == PATH_SCRIPT)
        return reject(call, "ERR The user executing the script %s", to_script[denial.reason]);
    if (path == PATH_EXEC)
        return reject(
            call,
            "NOPERM ACLs rules changed between the moment the transaction was accumulated "
            "and the EXEC call. This command is no longer allowed for the following "
            "reason: no permission to %s",
            to_exec[denial.reason]);
    if (denial.reason == DENIED_COMMAND)
        return reject(call, "NOPERM this user has no permissions to run the '%s' command",
                      call->command->row->name);
    return reject(call,
                  "NOPERM this user has no permissions to access one of the %s used as arguments",
                  denial.reason == DENIED_KEY ? "keys" : "channels");
}

static inline bool passes_user_checks(struct call *call, enum call_path path)
{
    const struct user *user = call->session->user;
    if (user->is_unrestricted)
        return true;
    struct denial denial = rights_check(user, &call->engine->commands, call->command,
                                        &(struct request){call->argc, call->argv});
    return !denial.reason || reject_for_rights(call, path, denial);
}

/* Returns whether the request is well formed, and its session may send it. */
static bool passes_session_checks(struct call *call)
{
    struct session *session = call->session;
    if (!call->command)
        return reject_unknown(call);
    const struct command_row *row = call->command->row;
    if (!command_arity_ok(call->command, call->argc))
        return reject(call, "ERR wrong number of arguments for '%s' command", row->name);
    /* Checked before authentication, so that a health check without a password sees -LOADING. */
    if (call->engine->loading && row->flags & CMD_PROBE && !session->owner->is_replay &&
        !session->transaction)
        return reject_for_loading(call);
    if (call->engine->role.is_unready && row->flags & CMD_PROBE &&
        call_arg_is(call, 1, ADMIT_HEALTH_CHECK) && !session->owner->is_replay)
        return reject(call, "LOADING This server has not yet caught up with its primary, or may "
                            "have been replaced");
    if (session_lacks_password(session) && !(row->flags & CMD_NO_AUTH))
        return reject(call, "NOAUTH Authentication required.");
    if (session->transaction && row->flags & CMD_NO_MULTI)
        return reject(call, "ERR Command not allowed inside a transaction");
    if (!passes_user_checks(call, PATH_REQUEST))
        return false;
    if (session_is_resp2_subscriber(session) && !(row->flags & CMD_SUBSCRIBED))
        return reject(call,
                      "ERR Can't execute '%s': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / "
                      "QUIT / RESET are allowed in this context",
                      row->name);
    if ((session->monitoring && row->flags & (CMD_READ | CMD_WRITE | CMD_MAY_REPLICATE)) ||
        (session->is_replica && !(row->flags & CMD_REPLICA_OK)))
        return reject(call, "ERR Replica can't interact with the keyspace");
    return true;
}

/* Returns whether the server's state allows the request to run. */
static bool passes_server_checks(struct call *call)
{
    const struct engine *engine = call->engine;
    unsigned own_flags = call->command->row->flags;
    if (engine->stopped && !(own_flags & (CMD_PROBE | CMD_REPLICA_OK)) &&
        !call->session->owner->is_replay)
        return reject(call, "ERR The server is shutting down");
    if (engine->busy_script) {
        /* Use the script's time, or WATCH could expire a key while the script is using it. */
        call->now = engine->busy_script->now;
        return own_flags & CMD_ALLOW_BUSY || admit_refuse_busy(call);
    }
    return (!(own_flags & CMD_PROBE) || admit_probe(call)) && admit_to_data(call, call->flags) &&
           (!(engine->loading || engine->role.is_stale) || admit_without_data(call));
}

static bool admit_from_script(struct call *call)
{
    const struct script_terms *terms = call->session->script;
    unsigned flags = call->flags;
    if (!call->command)
        return reject(call, "ERR Unknown Redis command called from script");
    if (!command_arity_ok(call->command, call->argc))
        return reject(call, "ERR Wrong number of args calling Redis command from script");
    if (flags & CMD_NO_SCRIPT)
        return reject(call, "ERR This Redis command is not allowed from script");
    if (!passes_user_checks(call, PATH_SCRIPT))
        return false;
    if (terms->read_only && flags & (CMD_WRITE | CMD_MAY_REPLICATE))
        return reject(call, "ERR Write commands are not allowed from read-only scripts.");
    if (call->engine->role.is_stale && flags & (CMD_READ | CMD_NO_STALE))
        return reject(call, "ERR Can not execute the command on a stale replica");
    /* A script that has written must be able to finish, whatever happens to memory or the disk. But
     * while it has neither added nor removed anything, stopping it loses no job. */
    if (terms->has_written)
        return terms->may_grow || !(flags & CMD_DENY_OOM) || engine_make_room(call->engine) ||
               (!(flags & CMD_ADDS_JOBS) && ceilings_is_below_middle(call->engine)) ||
               ceilings_admit(call, flags) || admit_refuse_for_memory(call);
    return admit_to_data(call, terms->may_grow ? flags & ~(unsigned)CMD_DENY_OOM : flags);
}

/* Returns whether a request could change the data or add to the replication stream. */
static bool may_write(struct engine *engine, const struct command *command,
                      const struct request *request)
{
    const struct command_row *row = command->row;
    return row->flags & (CMD_WRITE | CMD_MAY_REPLICATE) &&
           !(row->is_no_op && row->is_no_op(engine, request));
}

/* Returns whether the current pause makes this call wait. */
__attribute__((cold)) static bool pause_holds(const struct call *call)
{
    const struct session *session = call->session;
    const struct transaction *transaction = session->transaction;
    if (session->owner->is_replay || session->is_replica || call->engine->busy_script)
        return false;
    if (call->engine->pause.level == PAUSE_ALL)
        return true;
    /* Sentinel publishes here, and would take a server that holds its messages for dead. */
    if (call->flags & CMD_PUBSUB && !transaction &&
        (!pause_is_for_a_switch(&call->engine->pause) || call_is_greeting(call)))
        return false;
    if (!transaction || !command_is_exec(call->command))
        return may_write(call->engine, call->command, &(struct request){call->argc, call->argv});
    for (size_t i = 0; i < transaction->count; i++)
        if (may_write(call->engine, transaction->queue[i].command, transaction->queue[i].request))
            return true;
    return false;
}

static enum admission run_unless_paused(const struct call *call)
{
    return call->engine->pause.level != PAUSE_NONE && pause_holds(call) ? ADMIT_WAIT : ADMIT_RUN;
}

static enum admission admit_request(struct call *call)
{
    const struct session *session = call->session;
    if (!passes_session_checks(call))
        return ADMIT_REFUSE;
    if (session->transaction && command_is_exec(call->command)) {
        call->flags |= session->transaction->flags;
        session->transaction->must_take = false; /* An EXEC that has waited is judged afresh. */
    }
    if (call->engine->starting && !session->owner->is_replay &&
        call->flags & (CMD_USES_DATA | CMD_AFTER_START))
        return ADMIT_WAIT;
    return passes_server_checks(call) ? run_unless_paused(call) : ADMIT_REFUSE;
}

static enum admission admit_woken(struct call *call)
{
    /* WAIT and WAITAOF touch no data, so nothing holds or refuses them. */
    if (!(call->flags & (CMD_READ | CMD_WRITE)))
        return ADMIT_RUN;
    if (!passes_user_checks(call, PATH_WOKEN))
        return ADMIT_REFUSE;
    if (run_unless_paused(call) == ADMIT_WAIT)
        return ADMIT_WAIT;
    /* A timer can wake QTAKE or XREADGROUP while the server refuses writes. Running them would use
     * up deliveries of jobs that no worker can acknowledge. Memory is not checked again, so that
     * workers can drain a full server. */
    bool is_refused =
        call->flags & CMD_WRITE && !admit_write(call, call->flags & ~(unsigned)CMD_DENY_OOM);
    return is_refused ? ADMIT_REFUSE : ADMIT_RUN;
}

enum admission admit(struct call *call, enum call_path path)
{
    call->flags = call->command ? call->command->row->flags : 0;
    switch (path) {
    case PATH_REQUEST: return admit_request(call);
    case PATH_SCRIPT: return admit_from_script(call) ? ADMIT_RUN : ADMIT_REFUSE;
    case PATH_WOKEN: return admit_woken(call);
    case PATH_EXEC: break;
    }
    /* EXEC was admitted for all its commands together, so that the transaction runs completely.
     * Only the user's rights are checked again, since they may have changed. */
    return passes_user_checks(call, path) ? ADMIT_RUN : ADMIT_REFUSE;
}
