/* SAVE, BGSAVE, LASTSAVE, BGREWRITEAOF and SHUTDOWN. */
#include "server/config/shutdown_options.h"
#include "server/engine/admit.h"
#include "server/engine/call.h"
#include "server/server.h"

static const char already_saving[] = "ERR Background save already in progress";

static struct store *store_of(const struct call *call)
{
    return &server_of(call->engine)->store;
}

static void reply_outcome(struct call *call, int error, const char *success)
{
    if (error)
        reply_error(call->out, "ERR The data could not be written: %s", files_explain(error));
    else
        reply_status(call->out, success);
}

static void cmd_save(struct call *call)
{
    if (store_of(call)->child.job == CHILD_SNAPSHOT)
        call_fail(call, already_saving);
    else
        reply_outcome(call, snapshots_save(store_of(call)), "OK");
}

static void cmd_bgsave(struct call *call)
{
    struct store *store = store_of(call);
    bool may_wait = call->argc == 2 && call_arg_is(call, 1, "schedule");
    if (call->argc > 1 && !may_wait) {
        call_fail_syntax(call);
    } else if (store->child.job == CHILD_SNAPSHOT) {
        call_fail(call, already_saving);
    } else if (store->child.job == CHILD_NONE && !call->in_transaction) {
        reply_outcome(call, snapshots_save_in_background(store), "Background saving started");
    } else if (may_wait || call->in_transaction) {
        store->snapshots.scheduled = true;
        reply_status(call->out, "Background saving scheduled");
    } else {
        call_fail(call,
                  "ERR Another child process is active (AOF?): can't BGSAVE right now. Use BGSAVE "
                  "SCHEDULE in order to schedule a BGSAVE whenever possible.");
    }
}

static void cmd_lastsave(struct call *call)
{
    reply_integer(call->out, store_of(call)->snapshots.saved_ms / 1000);
}

static void cmd_bgrewriteaof(struct call *call)
{
    struct store *store = store_of(call);
    if (store->child.job == CHILD_REWRITE) {
        call_fail(call, "ERR Background append only file rewriting already in progress");
    } else if (store->child.job == CHILD_NONE && !call->in_transaction) {
        reply_outcome(call, aof_rewrite(store), "Background append only file rewriting started");
    } else {
        aof_schedule_rewrite(&store->aof);
        reply_status(call->out, "Background append only file rewriting scheduled");
    }
}

/* The server runs no commands while a shutdown waits for replicas, so SHUTDOWN ABORT never finds a
 * shutdown in progress. */
static void cmd_shutdown(struct call *call)
{
    unsigned options = 0;
    bool aborts = false;
    for (size_t at = 1; at < call->argc; at++) {
        if (call_arg_is(call, at, "abort"))
            aborts = true;
        else
            options |= shutdown_option_of(call_arg(call, at));
    }
    if (shutdown_options_problem(options) || (aborts && options))
        call_fail_syntax(call);
    else if (aborts)
        call_fail(call, "ERR No shutdown in progress.");
    else if (call->engine->busy_script && !(options & SHUTDOWN_NOSAVE))
        admit_refuse_busy(call);
    else if (!server_stop(server_of(call->engine), options))
        call_fail(call, "ERR Errors trying to SHUTDOWN. Check logs.");
}

#define SAVES (CMD_ADMIN | CMD_NEEDS_DATA | CMD_NO_ASYNC_LOADING | CMD_NO_SCRIPT)

/* clang-format off */
const struct command_family persistence_commands = {"server", (const struct command_row[]){
    {"save", cmd_save, 1, SAVES | CMD_NO_MULTI, NO_KEYS, "",
     "O(data)", "Write a snapshot, blocking all clients until it is done"},
    {"bgsave", cmd_bgsave, -1, SAVES, NO_KEYS, "[SCHEDULE]",
     "One fork", "Write a snapshot in the background"},
    {"lastsave", cmd_lastsave, 1, CMD_FAST | CMD_AFTER_START, NO_KEYS, "",
     "O(1)", "Return the Unix time in seconds of the last successful snapshot",
     .categories = CATEGORY_ADMIN | CATEGORY_DANGEROUS},
    {"bgrewriteaof", cmd_bgrewriteaof, 1, SAVES, NO_KEYS, "",
     "One fork", "Rewrite the AOF in the background"},
    {"shutdown", cmd_shutdown, -1, CMD_ADMIN | CMD_NO_MULTI | CMD_NO_SCRIPT | CMD_ALLOW_BUSY,
     NO_KEYS, "[NOSAVE|SAVE] [NOW] [FORCE] [ABORT]",
     "O(data)", "Stop the server, after saving a snapshot if so configured"},
    {0},
}};
/* clang-format on */
