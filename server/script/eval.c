/* The commands that run and manage scripts. */
#include "server/engine/admit.h"
#include "server/script/mathlib.h"
#include "server/script/scripts.h"

static const char no_such_script[] = "NOSCRIPT No matching script. Please use EVAL.";

static bool check_enabled(struct call *call)
{
    if (!call->engine->settings.scripts)
        return call_fail(call, "ERR scripts are turned off; see enable-scripts");
    return mathlib_load() || call_fail(call, "ERR scripts need libm.so.6, which cannot be loaded");
}

static struct script *find(struct call *call, size_t at)
{
    struct scripts *scripts = call->engine->scripts;
    return scripts ? cache_find(&scripts->cache, call_arg(call, at)) : NULL;
}

static struct script *add(struct call *call, size_t at, bool evictable)
{
    struct scripts *scripts = scripts_of(call->engine);
    return cache_add(&scripts->cache, &scripts->vm, call_arg(call, at), evictable, call->out);
}

static bool parse_key_count(struct call *call, int64_t *count)
{
    return call_integer(call, 2, count) &&
           (*count <= (int64_t)call->argc - 3 ||
            call_fail(call, "ERR Number of keys can't be greater than number of args")) &&
           (*count >= 0 || call_fail(call, "ERR Number of keys can't be negative"));
}

/* A script that declares its flags is refused before it starts, not at its first write. */
static bool admit_script(struct call *call, const struct script *script)
{
    if (call->engine->role.is_stale && !(script->flags & SCRIPT_ALLOW_STALE))
        return admit_refuse_stale(call);
    if (!(script->flags & SCRIPT_DECLARES) || script->flags & SCRIPT_NO_WRITES)
        return true;
    if (call->command->row->flags & CMD_READ)
        return call_fail(call, "ERR Can not execute a script with write flag using *_ro command.");
    return admit_declared(call, script->flags & SCRIPT_ALLOW_OOM ? CMD_WRITE : CMD_GROW);
}

static void evaluate(struct call *call, bool by_sha)
{
    int64_t key_count;
    if (call->engine->monitors.count > 0) /* Before the commands that it runs. */
        monitor_feed(call, &(struct request){call->argc, call->argv}, engine_now_ns(call->engine));
    if (!check_enabled(call) ||
        (by_sha && call->argv[1].length != CACHE_SHA_DIGITS && !call_fail(call, no_such_script)) ||
        !parse_key_count(call, &key_count))
        return;
    const struct script *script = by_sha ? find(call, 1) : add(call, 1, true);
    if (!script && by_sha) {
        call_fail(call, no_such_script);
        return;
    }
    if (script && admit_script(call, script))
        scripts_run(call, script, 3, (size_t)key_count);
    vm_rest(&call->engine->scripts->vm);
}

static void cmd_eval(struct call *call)
{
    evaluate(call, false);
}

static void cmd_evalsha(struct call *call)
{
    evaluate(call, true);
}

static void cmd_script_load(struct call *call)
{
    if (!check_enabled(call))
        return;
    const struct script *script = add(call, 2, false);
    if (script)
        reply_string(call->out, script->sha);
    vm_rest(&call->engine->scripts->vm);
}

static void cmd_script_exists(struct call *call)
{
    reply_array(call->out, call->argc - 2);
    for (size_t at = 2; at < call->argc; at++)
        reply_count(call->out, find(call, at) != NULL);
}

static void cmd_script_flush(struct call *call)
{
    if (call->argc > 3 ||
        (call->argc == 3 && !call_arg_is(call, 2, "sync") && !call_arg_is(call, 2, "async"))) {
        call_fail(call, "ERR SCRIPT FLUSH only support SYNC|ASYNC option");
        return;
    }
    scripts_free(call->engine);
    reply_ok(call->out);
}

static void cmd_script_kill(struct call *call)
{
    struct scripts *scripts = call->engine->scripts;
    if (!call->engine->overdue) {
        call_fail(call, "NOTBUSY No scripts in execution right now.");
    } else if (scripts->run.terms.has_written) {
        call_fail(call, "UNKILLABLE Sorry the script already executed write commands against the "
                        "dataset. You can either wait the script termination or kill the server in "
                        "a hard way using the SHUTDOWN NOSAVE command.");
    } else {
        scripts->vm.stop = "Script killed by user with SCRIPT KILL...";
        reply_ok(call->out);
    }
}

static bool text_declares_no_writes(struct engine *engine, const struct request *request)
{
    (void)engine;
    return cache_declared_flags(command_word(request, 1)) & SCRIPT_NO_WRITES;
}

static bool sha_declares_no_writes(struct engine *engine, const struct request *request)
{
    const struct script *script =
        engine->scripts ? cache_find(&engine->scripts->cache, command_word(request, 1)) : NULL;
    return script && script->flags & SCRIPT_NO_WRITES;
}

#define RUNS (CMD_SCRIPT | CMD_NO_SCRIPT | CMD_SPREADS)
#define READS (CMD_SCRIPT | CMD_NO_SCRIPT | CMD_READ)

/* clang-format off */
const struct command_family eval_commands = {"scripting", (const struct command_row[]){
    {"eval", cmd_eval, -3, RUNS, {.counted_at = 2}, "script numkeys [key]... [arg]...",
     "that of the script", "Run a Lua script, atomically", text_declares_no_writes},
    {"evalsha", cmd_evalsha, -3, RUNS, {.counted_at = 2}, "sha1 numkeys [key]... [arg]...",
     "that of the script", "EVAL, for a script that the server has", sha_declares_no_writes},
    {"eval_ro", cmd_eval, -3, READS, {.counted_at = 2},
     "script numkeys [key]... [arg]...", "that of the script", "EVAL, without writes"},
    {"evalsha_ro", cmd_evalsha, -3, READS, {.counted_at = 2},
     "sha1 numkeys [key]... [arg]...", "that of the script", "EVALSHA, without writes"},
    {"script", NULL, -2, 0, NO_KEYS, "", "", "Manage scripts"},
    {"script|load", cmd_script_load, 3, CMD_NO_SCRIPT | CMD_NO_LOADING | CMD_REPLAYED, NO_KEYS,
     "script", "O(n)", "Compile and keep a script, and give its SHA-1"},
    {"script|exists", cmd_script_exists, -3, CMD_NO_SCRIPT | CMD_NEEDS_DATA, NO_KEYS, "sha1...",
     "O(m)", "Whether the server has these scripts"},
    {"script|flush", cmd_script_flush, -2, CMD_NO_SCRIPT | CMD_NEEDS_DATA | CMD_REPLAYED, NO_KEYS,
     "[ASYNC|SYNC]", "O(scripts)", "Forget all scripts"},
    {"script|kill", cmd_script_kill, 2, CMD_NO_SCRIPT | CMD_ALLOW_BUSY, NO_KEYS, "",
     "O(1)", "End a script that is past its time and has not written"},
    HELP_ROW("script"),
    {0},
}};
/* clang-format on */
