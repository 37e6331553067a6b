/* FUNCTION, which manages libraries. FCALL is in eval.c. */
#include "core/base/glob.h"
#include "core/rdb/load.h"
#include "core/rdb/save.h"
#include "server/engine/admit.h"
#include "server/script/eval.h"
#include "server/script/libraries.h"

/* In the order of enum libraries_policy. */
static const char *const policies[] = {"APPEND", "REPLACE", "FLUSH"};

static struct buffer dump(const struct engine *engine, const struct kept_libraries *libraries)
{
    struct buffer payload = {0}, texts = kept_libraries_texts(libraries);
    rdb_dump_libraries(&(struct rdb_sink){buffer_write, &payload, engine->settings.compress_dumps,
                                          .libraries = (const void *)texts.data,
                                          .library_count = libraries->by_name.count});
    buffer_free(&texts);
    return payload;
}

/* Moves `added` to the engine's libraries, or appends to `error` why not. `quote` surrounds a
 * library's name in that error, since Redis quotes it for LOAD but not for RESTORE. Libraries from
 * the AOF or a primary are kept without being compiled, so that they cannot make the replay fail.
 */
static bool add(struct call *call, struct kept_libraries *added, enum libraries_policy policy,
                const char *quote, struct buffer *error)
{
    struct engine *engine = call->engine;
    struct kept_libraries *kept = &engine->kept_libraries;
    if (call->session->owner->is_replay) {
        if (policy == LIBRARIES_FLUSH)
            kept_libraries_clear(kept);
        kept_libraries_move(kept, added);
        return true;
    }
    size_t staying = policy == LIBRARIES_FLUSH ? 0 : kept->bytes;
    CHAIN_EACH (library, &added->in_order, const struct kept_library, link) {
        const struct kept_library *old = kept_libraries_find(kept, library->name);
        if (old && policy == LIBRARIES_APPEND) {
            buffer_printf(error, "Library %s%.*s%s already exists", quote, (int)old->name.length,
                          old->name.data, quote);
            return false;
        }
        if (old && policy == LIBRARIES_REPLACE)
            staying -= old->text.length;
    }
    if (staying + added->bytes <= engine->settings.script_memory)
        return libraries_add(engine, added, policy, error);
    buffer_printf(error, "the libraries would pass lua-max-memory; see FUNCTION DELETE");
    return false;
}

static bool may_add(struct call *call)
{
    return call->session->owner->is_replay || eval_check_enabled(call);
}

static void cmd_function_load(struct call *call)
{
    for (size_t at = 2; at < call->argc - 1; at++) {
        if (!call_arg_is(call, at, "replace")) {
            reply_error(call->out, "ERR Unknown option given: %.*s", CALL_SHOW(call, at));
            return;
        }
    }
    if (!may_add(call))
        return;
    struct kept_libraries added = {0};
    struct buffer error = {0};
    if (kept_libraries_add(&added, call_arg(call, call->argc - 1), &error) &&
        add(call, &added, call->argc > 3 ? LIBRARIES_REPLACE : LIBRARIES_APPEND, "'", &error)) {
        const struct chain_link *newest = call->engine->kept_libraries.in_order.last;
        call_changed_quietly(call, 1);
        call_reply_slice(call, CONTAINER_OF(newest, const struct kept_library, link)->name);
    } else {
        reply_error(call->out, "ERR %s", error.data);
    }
    kept_libraries_clear(&added);
    buffer_free(&error);
}

struct restoring {
    struct kept_libraries added;
    struct buffer error;
};

static bool take_library(struct slice text, void *context)
{
    struct restoring *restoring = context;
    return kept_libraries_add(&restoring->added, text, &restoring->error);
}

static void restore(struct call *call, enum libraries_policy policy, struct restoring *restoring)
{
    size_t room = call_room(call, ROOM_FOR_WRITE);
    const char *problem = rdb_restore_libraries(call_arg(call, 2), room, take_library, restoring);
    if (problem) {
        call->lacks_room = problem == rdb_no_room;
        reply_error(call->out, "ERR %s", restoring->error.length ? restoring->error.data : problem);
        return;
    }
    /* The payload may be of a version that Redis 7.0 could not replay. */
    struct buffer payload = dump(call->engine, &restoring->added);
    if (add(call, &restoring->added, policy, "", &restoring->error)) {
        call_changed_quietly(call, 1);
        CALL_JOURNAL(call, "FUNCTION", slice_of("RESTORE"), {payload.data, payload.length},
                     slice_of(policies[policy]));
        reply_ok(call->out);
    } else {
        reply_error(call->out, "ERR %s", restoring->error.data);
    }
    buffer_free(&payload);
}

static void cmd_function_restore(struct call *call)
{
    size_t policy = call->argc > 3 ? call_arg_among(call, 3, policies, COUNT_OF(policies)) : 0;
    struct restoring restoring = {0};
    if (call->argc > 4)
        call_fail_subcommand(call);
    else if (policy == COUNT_OF(policies))
        call_fail(call, "ERR Wrong restore policy given, value should be either FLUSH, APPEND or "
                        "REPLACE.");
    else if (!rdb_payload_is_intact(call_arg(call, 2)))
        call_fail(call, "ERR DUMP payload version or checksum are wrong");
    else if (may_add(call))
        restore(call, (enum libraries_policy)policy, &restoring);
    kept_libraries_clear(&restoring.added);
    buffer_free(&restoring.error);
}

static void cmd_function_dump(struct call *call)
{
    if (!call_check_room(call, call->engine->kept_libraries.bytes, ROOM_FOR_REPLY))
        return;
    struct buffer payload = dump(call->engine, &call->engine->kept_libraries);
    reply_bulk(call->out, payload.data, payload.length);
    buffer_free(&payload);
}

static void cmd_function_delete(struct call *call)
{
    struct kept_libraries *kept = &call->engine->kept_libraries;
    struct kept_library *library = kept_libraries_find(kept, call_arg(call, 2));
    if (!library) {
        call_fail(call, "ERR Library not found");
        return;
    }
    kept_libraries_remove(kept, library);
    if (kept->by_name.count == 0)
        libraries_free(call->engine);
    call_changed_quietly(call, 1);
    reply_ok(call->out);
}

static void cmd_function_flush(struct call *call)
{
    if (call->argc > 3) {
        call_fail_subcommand(call);
    } else if (call->argc == 3 && !call_arg_is(call, 2, "sync") && !call_arg_is(call, 2, "async")) {
        call_fail(call, "ERR FUNCTION FLUSH only supports SYNC|ASYNC option");
    } else {
        kept_libraries_clear(&call->engine->kept_libraries);
        libraries_free(call->engine);
        call_changed_quietly(call, 1);
        reply_ok(call->out);
    }
}

static void reply_function(struct call *call, const struct function *function)
{
    struct reply *out = call->out;
    unsigned flags = function->script.flags / SCRIPT_NO_WRITES;
    reply_map(out, 3);
    reply_string(out, "name");
    reply_string(out, function->script.name);
    reply_string(out, "description");
    if (function->description.data)
        call_reply_slice(call, function->description);
    else
        reply_null(out);
    reply_string(out, "flags");
    reply_set(out, (size_t)__builtin_popcount(flags));
    for (size_t which = 0; which < SCRIPT_FLAG_COUNT; which++)
        if (flags & 1u << which)
            reply_status(out, script_flag_names[which]);
}

static void reply_library(struct call *call, const struct kept_library *kept, bool with_code)
{
    struct reply *out = call->out;
    const struct library *library = libraries_find(call->engine, kept->name);
    reply_map(out, with_code ? 4 : 3);
    reply_string(out, "library_name");
    call_reply_slice(call, kept->name);
    reply_string(out, "engine");
    reply_string(out, "LUA");
    reply_string(out, "functions");
    reply_array(out, library ? library->function_count : 0);
    if (library)
        CHAIN_EACH (function, &library->functions, const struct function, link)
            reply_function(call, function);
    if (with_code) {
        reply_string(out, "library_code");
        call_reply_slice(call, kept->text);
    }
}

static void cmd_function_list(struct call *call)
{
    bool with_code = false;
    struct slice pattern = {0};
    for (size_t at = 2; at < call->argc; at++) {
        if (!with_code && call_arg_is(call, at, "withcode")) {
            with_code = true;
        } else if (pattern.data || !call_arg_is(call, at, "libraryname")) {
            reply_error(call->out, "ERR Unknown argument %.*s", CALL_SHOW(call, at));
            return;
        } else if (++at == call->argc) {
            call_fail(call, "ERR library name argument was not given");
            return;
        } else {
            pattern = call_arg(call, at);
        }
    }
    size_t start = call->out->bytes.length, count = 0;
    call_limit_reply(call, ROOM_FOR_REPLY);
    CHAIN_EACH (kept, &call->engine->kept_libraries.in_order, const struct kept_library, link) {
        if (!pattern.data || glob_match_any_case(pattern, kept->name)) {
            reply_library(call, kept, with_code);
            count++;
        }
    }
    reply_wrap_array(call->out, start, count);
}

static void reply_running(struct call *call, const struct script_run *run)
{
    struct reply *out = call->out;
    reply_map(out, 3);
    reply_string(out, "name");
    reply_string(out, run->script->name);
    reply_string(out, "command");
    reply_array(out, run->call->argc);
    for (size_t at = 0; at < run->call->argc; at++)
        call_reply_slice(call, call_arg(run->call, at));
    reply_string(out, "duration_ms");
    reply_integer(out, engine_now_ns(call->engine) / NS_PER_MS - run->call->now);
}

static void cmd_function_stats(struct call *call)
{
    struct engine *engine = call->engine;
    struct reply *out = call->out;
    const struct script_run *run = engine->functions ? &engine->functions->run : NULL;
    if (engine->busy_script && !(run && run->call)) {
        admit_refuse_busy(call);
        return;
    }
    call_limit_reply(call, ROOM_FOR_REPLY);
    reply_map(out, 2);
    reply_string(out, "running_script");
    if (run && run->call)
        reply_running(call, run);
    else
        reply_null(out);
    reply_string(out, "engines");
    reply_map(out, 1);
    reply_string(out, "LUA");
    reply_map(out, 2);
    reply_string(out, "libraries_count");
    reply_count(out, engine->kept_libraries.by_name.count);
    reply_string(out, "functions_count");
    reply_count(out, libraries_count_functions(engine));
}

static void cmd_function_kill(struct call *call)
{
    eval_kill(call, call->engine->functions);
}

#define ADDS (CMD_GROW | CMD_NO_SCRIPT | CMD_CHANGES_SCRIPTS)
#define SHOWS (CMD_NO_SCRIPT | CMD_NEEDS_DATA | CMD_SHOWS_WRITES)
#define WHILE_BUSY (CMD_NO_SCRIPT | CMD_NEEDS_DATA | CMD_ALLOW_BUSY)

/* clang-format off */
const struct command_family function_commands = {"scripting", (const struct command_row[]){
    {"function", NULL, -2, 0, NO_KEYS, "", "", "Manage libraries of functions"},
    {"function|load", cmd_function_load, -3, ADDS, NO_KEYS, "[REPLACE] code",
     "O(n)", "Compile and keep a library, and return its name"},
    {"function|delete", cmd_function_delete, 3, CMD_WRITE | CMD_NO_SCRIPT, NO_KEYS, "library",
     "O(libraries)", "Remove a library"},
    {"function|flush", cmd_function_flush, -2, CMD_WRITE | CMD_NO_SCRIPT, NO_KEYS, "[ASYNC|SYNC]",
     "O(functions)", "Remove all libraries"},
    {"function|list", cmd_function_list, -2, SHOWS, NO_KEYS, "[LIBRARYNAME pattern] [WITHCODE]",
     "O(functions)", "List the libraries and their functions"},
    {"function|dump", cmd_function_dump, 2, SHOWS, NO_KEYS, "",
     "O(n)", "Serialize all libraries"},
    {"function|restore", cmd_function_restore, -3, ADDS, NO_KEYS, "payload [FLUSH|APPEND|REPLACE]",
     "O(n)", "Load the libraries that FUNCTION DUMP has serialized"},
    {"function|stats", cmd_function_stats, 2, WHILE_BUSY, NO_KEYS, "",
     "O(1)", "Show the running function, and count the libraries and functions"},
    {"function|kill", cmd_function_kill, 2, WHILE_BUSY, NO_KEYS, "",
     "O(1)", "Stop a function that has run too long, unless it has written"},
    HELP_ROW("function"),
    {0},
}};
/* clang-format on */
