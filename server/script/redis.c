/* The Lua table `redis`: redis.call() and the other functions through which a script uses the
 * server. */
#include "core/base/number.h"
#include "server/engine/admit.h"
#include "server/engine/invoke.h"
#include "server/engine/version.h"
#include "server/script/convert.h"
#include "server/script/scripts.h"

#include <math.h>

enum { REPL_AOF = 1, REPL_REPLICA = 2, REPL_ALL = 3, MOST_LOGGED_BYTES = 1024 };

static void push_refusal(lua_State *lua, const char *text)
{
    convert_error(lua, slice_of(text));
}

static int raise_error(lua_State *lua, const char *text)
{
    push_refusal(lua, text);
    return lua_error(lua);
}

/* Calling commands */

/* Formats a number as a command argument with all its digits. Lua's own conversion keeps only
 * 14. */
static struct slice format_number(double number, char digits[NUMBER_DOUBLE_SIZE])
{
    int64_t whole = vm_truncate(number);
    bool is_plain =
        (double)whole == number && fabs(number) < 1e17 && (whole != 0 || !signbit(number));
    return is_plain ? number_format_integer(whole, digits) : number_format_double(number, digits);
}

/* Builds a request from the values on the stack, whose strings it borrows. Returns NULL, or an
 * error message. */
static const char *build_request(lua_State *lua, struct scripts *scripts, struct request *request)
{
    size_t argc = (size_t)lua_gettop(lua), bytes = 0;
    if (argc == 0)
        return "ERR Please specify at least one argument for this redis lib call";
    struct request_arg *argv =
        (void *)buffer_reserve(&scripts->arguments, argc * (sizeof *argv + NUMBER_DOUBLE_SIZE));
    char *digits = (char *)(argv + argc);
    for (size_t i = 0; i < argc; i++) {
        int index = (int)i + 1, type = lua_type(lua, index);
        struct slice text;
        if (type == LUA_TSTRING)
            text.data = lua_tolstring(lua, index, &text.length);
        else if (type == LUA_TNUMBER)
            text = format_number(lua_tonumber(lua, index), digits + i * NUMBER_DOUBLE_SIZE);
        else
            return "ERR Lua redis lib command arguments must be strings or integers";
        if (text.length > scripts->session.engine->settings.longest_string)
            return "ERR string exceeds maximum allowed size (proto-max-bulk-len)";
        bytes += text.length;
        argv[i] = (struct request_arg){text.data, text.length};
    }
    *request = (struct request){argc, argv};
    return bytes > scripts->vm.limit ? "ERR the command is larger than lua-max-memory" : NULL;
}

/* A script that fails keeps its writes, so it would lose the jobs that it has taken. From its first
 * change on, Lua may therefore use more of the free memory, and enough for the job at hand. */
static void make_room_for_job(struct scripts *scripts, size_t job_bytes)
{
    size_t wanted = scripts->run.budget.room / ROOM_FOR_VALUE + ROOM_FOR_WRITE * job_bytes;
    scripts->vm.limit =
        MIN(MAX(scripts->vm.limit, wanted), scripts->session.engine->settings.script_memory);
}

static bool only_sets_expiry(const struct command *command)
{
    return strstr(command->row->name, "expire") || strcmp(command->row->name, "persist") == 0;
}

/* Runs a command for the script. The reply goes to scripts->session.out. */
static void run_command(struct scripts *scripts, const struct request *request)
{
    struct script_run *run = &scripts->run;
    struct command *command = command_for(&run->call->engine->commands, request);
    struct call call = call_for(&scripts->session, command, request, run->call->now);
    if (admit(&call, PATH_SCRIPT) != ADMIT_RUN || !budget_admit(&run->budget, &call))
        return;
    run->call->flags |= call.flags & (CMD_WRITE | CMD_READ | CMD_SHOWS_WRITES);
    run->now_ns = invoke_nested(&call, request);
    run->terms.has_written |= call.flags & CMD_WRITE && (call.changed || !(call.flags & CMD_TAKES));
    run->terms.may_grow |= call.changed && !only_sets_expiry(command);
    if (call.changed)
        make_room_for_job(scripts, call.out->bytes.length);
}

/* Runs the command whose arguments are on the stack, and pushes its reply. Returns false if the
 * reply is an error. */
static bool call_command(lua_State *lua)
{
    struct scripts *scripts = scripts_in(lua);
    struct buffer *reply = &scripts->session.out.bytes;
    struct request request;
    const char *error = build_request(lua, scripts, &request);
    if (error) {
        push_refusal(lua, error);
        return false;
    }
    reply->length = 0;
    scripts->session.reply_limit = scripts->vm.limit;
    run_command(scripts, &request);
    lua_settop(lua, 0);
    convert_reply(lua, &(const char *){reply->data});
    bool worked = reply->data[0] != '-';
    buffer_clear(reply, BUFFER_KEPT_FOR_STREAM);
    /* A few slow commands can take the script past busy-reply-threshold before Lua's count hook
     * next runs the pulse (see vm.h). */
    if (scripts->run.now_ns >= scripts->run.serve_others_at_ns)
        vm_take_pulse(lua);
    return worked;
}

static int redis_call(lua_State *lua)
{
    return call_command(lua) ? 1 : lua_error(lua);
}

static int redis_pcall(lua_State *lua)
{
    call_command(lua);
    return 1;
}

/* Other functions */

static bool has_one_string(lua_State *lua)
{
    if (lua_gettop(lua) == 1 && lua_type(lua, 1) == LUA_TSTRING)
        return true;
    push_refusal(lua, "ERR wrong number or type of arguments");
    return false;
}

static int redis_error_reply(lua_State *lua)
{
    if (!has_one_string(lua))
        return 1;
    const char *text = lua_tostring(lua, 1);
    text += *text == '-';
    text = lua_pushfstring(lua, strchr(text, ' ') ? "%s" : "ERR %s", text);
    size_t length = strlen(text);
    while (strchr("\r\n", text[length - 1]))
        length--;
    convert_error(lua, (struct slice){text, length});
    return 1;
}

static int redis_status_reply(lua_State *lua)
{
    if (!has_one_string(lua))
        return 1;
    lua_newtable(lua);
    lua_pushvalue(lua, 1);
    lua_setfield(lua, -2, "ok");
    return 1;
}

static int redis_sha1hex(lua_State *lua)
{
    char sha[SCRIPT_SHA_DIGITS + 1];
    if (lua_gettop(lua) != 1)
        return raise_error(lua, "ERR wrong number of arguments");
    vm_take_pulse(lua); /* The text may be long. */
    script_digest(lua_isstring(lua, 1) ? vm_check_slice(lua, 1) : slice_of(""), sha);
    lua_pushstring(lua, sha);
    return 1;
}

static int redis_log(lua_State *lua)
{
    if (lua_gettop(lua) < 2)
        return raise_error(lua, "ERR redis.log() requires two arguments or more.");
    if (!lua_isnumber(lua, 1))
        return raise_error(lua, "ERR First argument must be a number (log level).");
    int64_t level = vm_truncate(lua_tonumber(lua, 1));
    if (level < LOG_DEBUG || level > LOG_WARNING)
        return raise_error(lua, "ERR Invalid debug level.");
    struct buffer *line = &vm_of(lua)->scratch;
    line->length = 0;
    buffer_printf(line, "Script:");
    for (int at = 2; at <= lua_gettop(lua) && line->length < MOST_LOGGED_BYTES; at++)
        if (lua_isstring(lua, at))
            buffer_printf(line, " %.*s", MOST_LOGGED_BYTES, lua_tostring(lua, at));
    scripts_in(lua)->session.engine->host->log((enum log_level)level, "%s", line->data);
    return 0;
}

static int redis_setresp(lua_State *lua)
{
    if (lua_gettop(lua) != 1)
        return raise_error(lua, "ERR redis.setresp() requires one argument.");
    int64_t version = vm_truncate(lua_tonumber(lua, 1));
    if (version != 2 && version != 3)
        return raise_error(lua, "ERR RESP version must be 2 or 3.");
    scripts_in(lua)->session.out.resp3 = version == 3;
    return 0;
}

/* redis.set_repl() only checks its argument. Every write is journaled regardless, because otherwise
 * a restart would not restore the same data. */
static int redis_set_repl(lua_State *lua)
{
    if (lua_gettop(lua) != 1)
        return raise_error(lua, "ERR redis.set_repl() requires two arguments.");
    if (vm_truncate(lua_tonumber(lua, 1)) & ~(int64_t)REPL_ALL)
        return raise_error(
            lua,
            "ERR Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.");
    return 0;
}

static int redis_replicate_commands(lua_State *lua)
{
    lua_pushboolean(lua, true);
    return 1;
}

static int redis_acl_check_cmd(lua_State *lua)
{
    struct scripts *scripts = scripts_in(lua);
    struct request request;
    const char *error = build_request(lua, scripts, &request);
    const struct command_table *table = &scripts->session.engine->commands;
    const struct command *command = error ? NULL : command_for(table, &request);
    if (!command)
        return raise_error(lua,
                           error ? error : "ERR Invalid command passed to redis.acl_check_cmd()");
    const struct user *user = scripts->session.user;
    lua_pushboolean(lua, command_arity_ok(command, request.argc)
                             ? !rights_check(user, table, command, &request).reason
                             : command_rules_allow(&user->commands, table, command, &request));
    return 1;
}

int scripts_open_redis(lua_State *lua)
{
    static const luaL_Reg functions[] = {
        {"call", redis_call},
        {"pcall", redis_pcall},
        {"error_reply", redis_error_reply},
        {"status_reply", redis_status_reply},
        {"sha1hex", redis_sha1hex},
        {"log", redis_log},
        {"setresp", redis_setresp},
        {"set_repl", redis_set_repl},
        {"replicate_commands", redis_replicate_commands},
        {"acl_check_cmd", redis_acl_check_cmd},
        {0},
    };
    static const struct {
        const char *name;
        int value;
    } constants[] = {
        {"LOG_DEBUG", LOG_DEBUG},
        {"LOG_VERBOSE", LOG_VERBOSE},
        {"LOG_NOTICE", LOG_NOTICE},
        {"LOG_WARNING", LOG_WARNING},
        {"REPL_NONE", 0},
        {"REPL_AOF", REPL_AOF},
        {"REPL_SLAVE", REPL_REPLICA},
        {"REPL_REPLICA", REPL_REPLICA},
        {"REPL_ALL", REPL_ALL},
        {"REDIS_VERSION_NUM", VERSION_REDIS_NUMBER},
    };
    lua_newtable(lua);
    luaL_register(lua, NULL, functions);
    for (size_t i = 0; i < COUNT_OF(constants); i++) {
        lua_pushinteger(lua, constants[i].value);
        lua_setfield(lua, -2, constants[i].name);
    }
    lua_pushliteral(lua, VERSION_REDIS);
    lua_setfield(lua, -2, "REDIS_VERSION");
    return 1;
}
