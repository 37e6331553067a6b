/* COMMAND: the command table, as clients see it. */
#include "core/base/glob.h"
#include "server/commands/inspect/syntax.h"
#include "server/engine/call.h"
#include "server/engine/table/key_flags.h"
#include "server/engine/table/request_keys.h"

static bool is_subcommand(const struct command *command)
{
    return strchr(command->row->name, '|') != NULL;
}

static void reply_flags(struct reply *out, const struct command *command)
{
    const struct command_row *row = command->row;
    unsigned flags = row->flags;
    bool is_script = flags & CMD_SCRIPT;
    /* A container command such as CLIENT has no flags; its subcommands have them. */
    bool is_container = !row->run && !flags;
    const struct {
        const char *name;
        bool applies;
    } shown[] = {
        {"write", flags & CMD_WRITE},
        {"readonly", flags & CMD_READ},
        {"denyoom", flags & CMD_DENY_OOM},
        {"admin", flags & CMD_ADMIN},
        {"pubsub", flags & CMD_PUBSUB},
        {"noscript", flags & CMD_NO_SCRIPT},
        {"blocking", flags & CMD_BLOCKING},
        {"loading", !is_container && !(flags & CMD_USES_DATA)},
        {"stale", !is_container && (is_script || !(flags & (CMD_READ | CMD_WRITE | CMD_NO_STALE)))},
        {"skip_monitor", is_script},
        {"skip_slowlog", command_is_exec(command)},
        {"fast", flags & CMD_FAST},
        {"no_auth", flags & CMD_NO_AUTH},
        {"no_mandatory_keys", is_script},
        {"no_async_loading", flags & CMD_NO_ASYNC_LOADING},
        {"no_multi", flags & CMD_NO_MULTI},
        {"movablekeys", row->keys.counted_at || row->keys.layout == KEYS_AFTER_STREAMS ||
                            row->keys.layout == KEYS_OF_SORT},
        {"allow_busy", flags & CMD_ALLOW_BUSY},
    };
    size_t count = 0;
    for (size_t i = 0; i < COUNT_OF(shown); i++)
        count += shown[i].applies;
    reply_set(out, count);
    for (size_t i = 0; i < COUNT_OF(shown); i++)
        if (shown[i].applies)
            reply_status(out, shown[i].name);
}

static void reply_categories(struct reply *out, const struct command *command)
{
    unsigned categories = command_categories(command);
    reply_set(out, (size_t)__builtin_popcount(categories));
    for (int bit = 0; bit < CATEGORY_COUNT; bit++)
        if (categories & 1u << bit)
            reply_status(out, category_name(bit));
}

static void reply_info(struct reply *out, const struct command *command)
{
    const struct command_row *row = command->row;
    reply_array(out, 10);
    reply_string(out, row->name);
    reply_integer(out, row->arity);
    reply_flags(out, command);
    reply_integer(out, row->keys.first);
    reply_integer(out, row->keys.last);
    reply_integer(out, row->keys.step);
    reply_categories(out, command);
    reply_set(out, 0); /* Tips and key specifications are empty: only clusters need them. */
    reply_set(out, 0);
    reply_array(out, command->subcommand_count);
    for (size_t i = 1; i <= command->subcommand_count; i++)
        reply_info(out, &command[i]);
}

/* Returns the "since" field of COMMAND DOCS. Every command that Redis 7.0 has is reported as
 * 1.0.0. */
static const char *first_version(const struct command_row *row)
{
    if (row->flags & CMD_OURS)
        return row->flags & CMD_FROM_1_2 ? "listpackd 1.2.0" : "listpackd 1.0.0";
    return row->flags & CMD_FROM_REDIS_8 ? "8.2.0" : "1.0.0";
}

/* Replies with one pair of COMMAND DOCS: the command's name, and then the map that describes it. */
static void reply_docs(struct reply *out, const struct command *command)
{
    const struct command_row *row = command->row;
    const char *const fields[][2] = {{"summary", row->summary},
                                     {"since", first_version(row)},
                                     {"group", command->family->group},
                                     {"complexity", *row->complexity ? row->complexity : "varies"}};
    reply_string(out, row->name);
    reply_map(out, COUNT_OF(fields) + (*row->syntax || command->subcommand_count > 0));
    for (size_t i = 0; i < COUNT_OF(fields); i++) {
        reply_string(out, fields[i][0]);
        reply_string(out, fields[i][1]);
    }
    if (*row->syntax) {
        reply_string(out, "arguments");
        syntax_reply(out, row->syntax);
    } else if (command->subcommand_count > 0) {
        reply_string(out, "subcommands");
        reply_map(out, command->subcommand_count);
        for (size_t i = 1; i <= command->subcommand_count; i++)
            reply_docs(out, &command[i]);
    }
}

/* Finds a command, or a subcommand such as "config|get", by the name that clients use for it. */
static const struct command *find_described(const struct command_table *table, struct slice name)
{
    const struct command *command = command_find_in_full(table, name);
    return command && !command->is_renamed ? command : command_find_for_client(table, name);
}

/* Calls `reply` for each command named in the arguments, or for all commands if none is named.
 * Returns the number of replies written. */
static size_t describe(struct call *call, void (*reply)(struct reply *, const struct command *),
                       bool null_if_unknown)
{
    const struct command_table *table = &call->engine->commands;
    size_t count = 0;
    for (size_t i = 0; call->argc <= 2 && i < table->count;
         i += 1 + table->commands[i].subcommand_count) {
        if (command_is_off(table, &table->commands[i]))
            continue;
        reply(call->out, &table->commands[i]);
        count++;
    }
    for (size_t at = 2; at < call->argc; at++) {
        const struct command *command = find_described(table, call_arg(call, at));
        if (command)
            reply(call->out, command);
        else if (null_if_unknown)
            reply_null(call->out);
        count += command || null_if_unknown;
    }
    return count;
}

static void cmd_command_info(struct call *call)
{
    size_t start = call->out->bytes.length;
    call_limit_reply(call, ROOM_FOR_REPLY);
    reply_wrap_array(call->out, start, describe(call, reply_info, true));
}

static void cmd_command_docs(struct call *call)
{
    size_t start = call->out->bytes.length;
    call_limit_reply(call, ROOM_FOR_REPLY);
    reply_wrap_map(call->out, start, describe(call, reply_docs, false));
}

static void cmd_command_count(struct call *call)
{
    const struct command_table *table = &call->engine->commands;
    size_t count = 0;
    for (size_t i = 0; i < table->count; i++)
        count += !is_subcommand(&table->commands[i]) && !command_is_off(table, &table->commands[i]);
    reply_count(call->out, count);
}

static bool passes_filter(const struct call *call, const struct command *command)
{
    if (command_is_off(&call->engine->commands, command))
        return false;
    if (call->argc == 2)
        return true;
    if (call_arg_is(call, 3, "pattern"))
        return glob_match_any_case(call_arg(call, 4), slice_of(command->row->name));
    return call_arg_is(call, 3, "aclcat") &&
           command_categories(command) & category_find(call_arg(call, 4));
}

static void cmd_command_list(struct call *call)
{
    bool filtered = call->argc == 5 && call_arg_is(call, 2, "filterby") &&
                    (call_arg_is(call, 3, "pattern") || call_arg_is(call, 3, "aclcat") ||
                     call_arg_is(call, 3, "module"));
    if (call->argc != 2 && !filtered) {
        call_fail_syntax(call);
        return;
    }
    const struct command_table *table = &call->engine->commands;
    size_t start = call->out->bytes.length, count = 0;
    for (size_t i = 0; i < table->count; i++) {
        if (passes_filter(call, &table->commands[i])) {
            reply_string(call->out, table->commands[i].row->name);
            count++;
        }
    }
    reply_wrap_array(call->out, start, count);
}

struct key_list {
    struct reply *out;
    bool with_flags;
    struct key_flags flags;
    size_t count;
};

static void list_key(struct slice name, enum key_use use, void *context)
{
    struct key_list *list = context;
    if (use != KEY_READ && use != KEY_WRITTEN)
        return;
    unsigned flags = list->count++ == 0 ? list->flags.first : list->flags.others;
    if (list->with_flags)
        reply_array(list->out, 2);
    reply_bulk(list->out, name.data, name.length);
    if (!list->with_flags)
        return;
    reply_set(list->out, (size_t)__builtin_popcount(flags));
    for (int bit = 0; bit < KEY_FLAG_COUNT; bit++)
        if (flags & 1u << bit)
            reply_status(list->out, key_flag_name(bit));
}

static void reply_keys(struct call *call, const struct command *command,
                       const struct request *request)
{
    struct key_list list = {call->out, call_arg_is(call, 1, "getkeysandflags"),
                            command_key_flags(command, request)};
    size_t start = call->out->bytes.length;
    if (request_keys_each(command, request, list_key, &list)) {
        reply_wrap_array(call->out, start, list.count);
    } else {
        call->out->bytes.length = start;
        call_fail(call, "ERR Invalid arguments specified for command");
    }
}

static void cmd_command_getkeys(struct call *call)
{
    struct request request = {call->argc - 2, call->argv + 2};
    const struct command *command = command_for(&call->engine->commands, &request);
    if (!command)
        call_fail(call, "ERR Invalid command specified");
    else if (!request_keys_possible(command))
        call_fail(call, "ERR The command has no key arguments");
    else if (!command_arity_ok(command, request.argc))
        call_fail(call, "ERR Invalid number of arguments specified for command");
    else
        reply_keys(call, command, &request);
}

/* clang-format off */
const struct command_family introspection_commands = {"server", (const struct command_row[]){
    {"command", cmd_command_info, -1, 0, NO_KEYS, "", "O(commands)", "Describe every command"},
    {"command|count", cmd_command_count, 2, 0, NO_KEYS, "",
     "O(1)", "Return the number of commands"},
    {"command|info", cmd_command_info, -2, 0, NO_KEYS, "[name]...",
     "O(commands)", "Return the arity, flags and key positions of commands"},
    {"command|docs", cmd_command_docs, -2, 0, NO_KEYS, "[name]...",
     "O(commands)", "Return the summaries and arguments of commands"},
    {"command|list", cmd_command_list, -2, 0, NO_KEYS,
     "[FILTERBY <MODULE name|ACLCAT category|PATTERN pattern>]",
     "O(commands)", "Return the names of commands"},
    {"command|getkeys", cmd_command_getkeys, -4, 0, NO_KEYS, "command arg...",
     "O(k)", "Return the keys among a command's arguments"},
    {"command|getkeysandflags", cmd_command_getkeys, -4, 0, NO_KEYS, "command arg...",
     "O(k)", "Return the keys among a command's arguments, with their access flags"},
    HELP_ROW("command"),
    {0},
}, CATEGORY_CONNECTION};
/* clang-format on */
