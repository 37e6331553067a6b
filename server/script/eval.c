/* The commands that run and manage scripts, and those that run functions. */
#include "server/script/eval.h"

#include "core/base/number.h"
#include "server/engine/admit.h"
#include "server/script/libraries.h"

static const char no_such_script[] = "NOSCRIPT No matching script. Please use EVAL.";

bool eval_check_enabled(struct call *call)
{
    return call->engine->settings.scripts ||
           call_fail(call, "ERR scripts are turned off; see enable-scripts");
}

static struct script *find_compiled(struct engine *engine, struct slice sha)
{
    return engine->scripts ? cache_find(&engine->scripts->cache, sha) : NULL;
}

/* Returns the compiled script for `text`, or NULL after replying with an error. */
static struct script *compile(struct call *call, struct slice text, bool evictable)
{
    struct scripts *scripts = scripts_of(call->engine);
    return cache_add(&scripts->cache, &scripts->vm, text, evictable, call->out);
}

/* Returns the script with this digest, compiling a kept script on its first use. Returns NULL after
 * replying with an error. */
static struct script *find_by_sha(struct call *call, struct slice sha)
{
    struct script *script = find_compiled(call->engine, sha);
    if (script)
        return script;
    const struct kept_script *kept = kept_scripts_find(&call->engine->kept_scripts, sha);
    if (kept)
        return compile(call, kept->text, false);
    call_fail(call, no_such_script);
    return NULL;
}

static bool parse_key_count(struct call *call, const char *if_no_integer, int64_t *count)
{
    return (number_parse_integer(call_arg(call, 2), count) || call_fail(call, if_no_integer)) &&
           (*count <= (int64_t)call->argc - 3 ||
            call_fail(call, "ERR Number of keys can't be greater than number of args")) &&
           (*count >= 0 || call_fail(call, "ERR Number of keys can't be negative"));
}

/* Returns whether the script may start. A script that declares its flags is refused here, not at
 * its first write. The exception is `maxmemory` for a function: each of its commands is checked
 * instead, so that workers can drain a full server. */
static bool admit_script(struct call *call, const struct script *script)
{
    if (call->engine->role.is_stale && !(script->flags & SCRIPT_ALLOW_STALE))
        return admit_refuse_stale(call);
    if (!(script->flags & SCRIPT_DECLARES) || script->flags & SCRIPT_NO_WRITES)
        return true;
    if (call->command->row->flags & CMD_READ)
        return call_fail(call, "ERR Can not execute a script with write flag using *_ro command.");
    return admit_to_data(call,
                         script->name || script->flags & SCRIPT_ALLOW_OOM ? CMD_WRITE : CMD_GROW);
}

/* Shows the call to MONITOR now, so that it appears before the commands that it runs. */
static void show_to_monitors(struct call *call)
{
    if (call->engine->monitors.count > 0)
        monitor_feed(call, &(struct request){call->argc, call->argv}, engine_now_ns(call->engine));
}

static void evaluate(struct call *call, bool by_sha)
{
    int64_t key_count;
    show_to_monitors(call);
    if (!eval_check_enabled(call) ||
        (by_sha && call->argv[1].length != SCRIPT_SHA_DIGITS && !call_fail(call, no_such_script)) ||
        !parse_key_count(call, CALL_NOT_AN_INTEGER, &key_count))
        return;
    const struct script *script =
        by_sha ? find_by_sha(call, call_arg(call, 1)) : compile(call, call_arg(call, 1), true);
    if (script && admit_script(call, script))
        scripts_run(call, script, (size_t)key_count);
    if (call->engine->scripts)
        vm_tidy_up(&call->engine->scripts->vm);
}

static void cmd_eval(struct call *call)
{
    evaluate(call, false);
}

static void cmd_evalsha(struct call *call)
{
    evaluate(call, true);
}

static void refuse_unknown_function(struct call *call)
{
    const struct library *broken = libraries_find_broken(call->engine);
    if (broken)
        reply_error(call->out,
                    "ERR Function not found, and the library %.*s has failed to load: %s",
                    (int)broken->name.length, broken->name.data, broken->problem.data);
    else
        call_fail(call, "ERR Function not found");
}

static void cmd_fcall(struct call *call)
{
    int64_t key_count;
    show_to_monitors(call);
    if (!eval_check_enabled(call))
        return;
    const struct function *function = libraries_find_function(call->engine, call_arg(call, 1));
    if (!function) {
        refuse_unknown_function(call);
    } else if (parse_key_count(call, "ERR Bad number of keys provided", &key_count) &&
               admit_script(call, &function->script)) {
        struct scripts *scripts = scripts_for_functions(call->engine);
        scripts_run(call, &function->script, (size_t)key_count);
        vm_tidy_up(&scripts->vm);
    }
}

/* Marks the command as a change, so that it is journaled. Its reply waits for the AOF as a write's
 * reply does, unless the AOF has failed: a client that only reads must still be able to load its
 * scripts then. */
static void note_scripts_changed(struct call *call)
{
    call_changed_quietly(call, 1);
    if (!call->engine->storage.aof_failure)
        call->flags |= CMD_WRITE;
}

/* Returns whether loading this script again would add nothing to the AOF, snapshots or replicas. */
static bool is_known_everywhere(const struct engine *engine, const struct kept_script *kept)
{
    return kept && (kept->is_replicated || engine->role.is_replica);
}

static bool check_new_script(struct call *call, struct slice text, bool is_kept)
{
    struct engine *engine = call->engine;
    if (!eval_check_enabled(call))
        return false;
    if (!is_kept && engine->kept_scripts.bytes + text.length > engine->settings.script_memory)
        return call_fail(call,
                         "ERR the loaded scripts would pass lua-max-memory; see SCRIPT FLUSH");
    bool compiles = compile(call, text, false) != NULL;
    vm_tidy_up(&engine->scripts->vm);
    return compiles;
}

/* A script from the AOF or a primary is kept without being compiled, so that it cannot make the
 * replay fail. */
static void cmd_script_load(struct call *call)
{
    struct engine *engine = call->engine;
    struct slice text = call_arg(call, 2);
    char sha[SCRIPT_SHA_DIGITS + 1];
    script_digest(text, sha);
    const struct kept_script *kept = kept_scripts_find(&engine->kept_scripts, slice_of(sha));
    if (!call->session->owner->is_replay && !check_new_script(call, text, kept != NULL))
        return;
    if (!is_known_everywhere(engine, kept)) {
        kept_scripts_add(&engine->kept_scripts, text)->is_replicated =
            !engine->role.is_replica && !engine->loading;
        note_scripts_changed(call);
    }
    reply_string(call->out, sha);
}

static void cmd_script_exists(struct call *call)
{
    struct engine *engine = call->engine;
    reply_array(call->out, call->argc - 2);
    for (size_t at = 2; at < call->argc; at++)
        reply_count(call->out, find_compiled(engine, call_arg(call, at)) ||
                                   kept_scripts_find(&engine->kept_scripts, call_arg(call, at)));
}

static void cmd_script_flush(struct call *call)
{
    if (call->argc > 3 ||
        (call->argc == 3 && !call_arg_is(call, 2, "sync") && !call_arg_is(call, 2, "async"))) {
        call_fail(call, "ERR SCRIPT FLUSH only support SYNC|ASYNC option");
        return;
    }
    if (call->engine->kept_scripts.by_sha.count > 0)
        note_scripts_changed(call);
    kept_scripts_clear(&call->engine->kept_scripts);
    scripts_free(call->engine);
    reply_ok(call->out);
}

void eval_kill(struct call *call, struct scripts *scripts)
{
    const struct engine *engine = call->engine;
    const struct scripts *running =
        engine->functions && engine->functions->run.call ? engine->functions : engine->scripts;
    if (!engine->busy_script) {
        call_fail(call, "NOTBUSY No scripts in execution right now.");
    } else if (running->run.terms.has_written) {
        call_fail(call, "UNKILLABLE Sorry the script already executed write commands against the "
                        "dataset. You can either wait the script termination or kill the server in "
                        "a hard way using the SHUTDOWN NOSAVE command.");
    } else if (running != scripts) {
        admit_refuse_busy(call);
    } else {
        scripts->vm.stop = "Script killed by user with SCRIPT KILL...";
        reply_ok(call->out);
    }
}

static void cmd_script_kill(struct call *call)
{
    eval_kill(call, call->engine->scripts);
}

static bool function_declares_no_writes(struct engine *engine, const struct request *request)
{
    const struct function *function = libraries_find_function(engine, command_word(request, 1));
    return function && function->script.flags & SCRIPT_NO_WRITES;
}

static bool text_declares_no_writes(struct engine *engine, const struct request *request)
{
    (void)engine;
    return cache_declared_flags(command_word(request, 1)) & SCRIPT_NO_WRITES;
}

static bool sha_declares_no_writes(struct engine *engine, const struct request *request)
{
    const struct script *script = find_compiled(engine, command_word(request, 1));
    const struct kept_script *kept =
        kept_scripts_find(&engine->kept_scripts, command_word(request, 1));
    return (script ? script->flags
            : kept ? cache_declared_flags(kept->text)
                   : 0) &
           SCRIPT_NO_WRITES;
}

static bool loads_nothing_new(struct engine *engine, const struct request *request)
{
    return is_known_everywhere(
        engine, kept_scripts_find_text(&engine->kept_scripts, command_word(request, 2)));
}

#define RUNS (CMD_SCRIPT | CMD_NO_SCRIPT | CMD_MAY_REPLICATE)
#define MANAGES (CMD_CHANGES_SCRIPTS | CMD_NO_SCRIPT | CMD_MAY_REPLICATE | CMD_REPLAYED)
#define READS (CMD_SCRIPT | CMD_NO_SCRIPT | CMD_READ)

/* clang-format off */
const struct command_family eval_commands = {"scripting", (const struct command_row[]){
    {"eval", cmd_eval, -3, RUNS, {.counted_at = 2}, "script numkeys [key]... [arg]...",
     "Depends on the script", "Run a Lua script, atomically", text_declares_no_writes},
    {"evalsha", cmd_evalsha, -3, RUNS, {.counted_at = 2}, "sha1 numkeys [key]... [arg]...",
     "Depends on the script", "Run a script that the server has, by its SHA-1",
     sha_declares_no_writes},
    {"eval_ro", cmd_eval, -3, READS, {.counted_at = 2},
     "script numkeys [key]... [arg]...", "Depends on the script", "Like EVAL, but refuse writes"},
    {"evalsha_ro", cmd_evalsha, -3, READS, {.counted_at = 2},
     "sha1 numkeys [key]... [arg]...", "Depends on the script", "Like EVALSHA, but refuse writes"},
    {"fcall", cmd_fcall, -3, RUNS, {.counted_at = 2}, "function numkeys [key]... [arg]...",
     "Depends on the function", "Run a function of a library, atomically",
     function_declares_no_writes},
    {"fcall_ro", cmd_fcall, -3, READS, {.counted_at = 2}, "function numkeys [key]... [arg]...",
     "Depends on the function", "Like FCALL, for a function that declares no-writes"},
    {"script", NULL, -2, 0, NO_KEYS, "", "", "Manage scripts"},
    {"script|load", cmd_script_load, 3, MANAGES | CMD_NO_LOADING, NO_KEYS, "script",
     "O(n)", "Compile and keep a script, and return its SHA-1", loads_nothing_new},
    {"script|exists", cmd_script_exists, -3, CMD_NO_SCRIPT | CMD_NEEDS_DATA, NO_KEYS, "sha1...",
     "O(m)", "Check whether the server has these scripts"},
    {"script|flush", cmd_script_flush, -2, MANAGES | CMD_NEEDS_DATA, NO_KEYS,
     "[ASYNC|SYNC]", "O(scripts)", "Remove all scripts"},
    {"script|kill", cmd_script_kill, 2, CMD_NO_SCRIPT | CMD_NEEDS_DATA | CMD_ALLOW_BUSY, NO_KEYS,
     "", "O(1)", "Stop a script that has run too long, unless it has written"},
    HELP_ROW("script"),
    {0},
}};
/* clang-format on */
