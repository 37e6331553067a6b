#include "server/script/scripts.h"

#include "core/base/mem.h"
#include "server/engine/session_end.h"
#include "server/script/convert.h"
#include "server/script/sandbox.h"

enum { SERVE_OTHERS_EVERY_NS = 2 * NS_PER_MS, BYTES_PER_ARGUMENT = 40 };
enum { FIRST_KEY = 3 }; /* The index of the argument after `numkeys`. */
/* Limits the chunk name in errors: loadstring() names a Lua chunk by its whole source. */
enum { MOST_SHOWN_SOURCE = 4096 };

/* The indexes of the values that stay at the bottom of Lua's stack. */
enum { GLOBALS = 1, ERROR_HANDLER, KEYS_NAME, ARGV_NAME, FIXED_SLOTS = ARGV_NAME };

static const char *own_address(struct session *session, char text[SESSION_ADDRESS_SIZE])
{
    (void)session;
    return memcpy(text, "lua", sizeof "lua");
}

static const char *name_of(const struct script *script)
{
    return script->name ? script->name : script->sha;
}

/* Called regularly during a script. Once the script is past busy-reply-threshold, this has the host
 * handle other clients, which get -BUSY but can send SCRIPT KILL or SHUTDOWN NOSAVE. */
static void pulse(struct vm *vm)
{
    struct scripts *scripts = CONTAINER_OF(vm, struct scripts, vm);
    struct script_run *run = &scripts->run;
    if (scripts->loading && engine_now_ns(scripts->session.engine) > scripts->loading_until_ns)
        vm->stop = "FUNCTION LOAD timeout";
    struct engine *engine = run->call ? run->call->engine : NULL;
    if (engine && !engine->stopped && engine_now_ns(engine) >= run->serve_others_at_ns) {
        if (!engine->busy_script)
            engine->host->log(LOG_WARNING,
                              "Script %s is past busy-reply-threshold, so other clients get -BUSY",
                              name_of(run->script));
        engine->busy_script = run->call;
        engine->host->serve_others(engine);
        run->serve_others_at_ns = engine_now_ns(engine) + SERVE_OTHERS_EVERY_NS;
    }
    if (engine && engine->stopped)
        vm->stop = "The server is shutting down";
}

/* The error handler, which Lua calls before it unwinds the stack. Records where the error was
 * raised. As in Redis, that is the function that raised it or, if that is a C function, its
 * caller. */
static int note_error_place(lua_State *lua)
{
    struct buffer *place = &scripts_in(lua)->error_place;
    lua_Debug frame;
    for (int level = 1; level <= 2 && lua_getstack(lua, level, &frame); level++) {
        lua_getinfo(lua, "Sl", &frame);
        if (level == 2 || strcmp(frame.what, "C") != 0) {
            place->length = 0;
            buffer_printf(place, ", on %.*s:%d.", MOST_SHOWN_SOURCE, frame.source,
                          frame.currentline);
            break;
        }
    }
    return 1;
}

static struct scripts *prepare(struct engine *engine, struct scripts **state,
                               lua_CFunction open_redis)
{
    static const struct session_owner owner = {.address = own_address};
    struct scripts *scripts = *state;
    if (!scripts) {
        scripts = *state = mem_alloc_uncounted_zeroed(sizeof *scripts);
        session_init(&scripts->session, engine, &owner);
        scripts->session.script = &scripts->run.terms;
        vm_open(&scripts->vm, engine->settings.script_memory);
        scripts->vm.pulse = pulse;
        sandbox_open(scripts->vm.lua, open_redis);
        lua_pushcfunction(scripts->vm.lua, note_error_place);
        lua_pushliteral(scripts->vm.lua, "KEYS");
        lua_pushliteral(scripts->vm.lua, "ARGV");
    }
    /* Workers need their scripts on a full server too, so Lua always has a share of the memory. */
    size_t room = MAX(room_for(engine, ROOM_FOR_REPLY), engine->settings.machine_memory / 16);
    scripts->vm.limit = MIN(engine->settings.script_memory, room);
    return scripts;
}

struct scripts *scripts_of(struct engine *engine)
{
    return prepare(engine, &engine->scripts, scripts_open_redis);
}

static int open_redis_for_functions(lua_State *lua)
{
    scripts_open_redis(lua);
    lua_pushnil(lua);
    lua_setfield(lua, -2, "replicate_commands");
    return 1;
}

struct scripts *scripts_for_functions(struct engine *engine)
{
    return prepare(engine, &engine->functions, open_redis_for_functions);
}

void scripts_close(struct scripts **state)
{
    struct scripts *scripts = *state;
    if (!scripts)
        return;
    cache_free(&scripts->cache);
    vm_close(&scripts->vm);
    session_free(&scripts->session);
    buffer_free(&scripts->arguments);
    buffer_free(&scripts->error_place);
    mem_free(scripts);
    *state = NULL;
}

void scripts_free(struct engine *engine)
{
    scripts_close(&engine->scripts);
}

size_t scripts_count(const struct engine *engine)
{
    size_t count = engine->kept_scripts.by_sha.count;
    if (!engine->scripts)
        return count;
    CHAIN_EACH (script, &engine->scripts->cache.evictable, const struct script, link)
        count += !kept_scripts_find(&engine->kept_scripts, slice_of(script->sha));
    return count;
}

/* Pushes an array of the call's arguments from `first` up to, but not including, `end`. */
static void push_arguments(lua_State *lua, const struct call *call, size_t first, size_t end)
{
    lua_createtable(lua, (int)(end - first), 0);
    for (size_t at = first; at < end; at++) {
        lua_pushlstring(lua, call->argv[at].data, call->argv[at].length);
        lua_rawseti(lua, -2, (int)(at - first + 1));
    }
}

/* Sets a global to such an array. `name` is the stack index of the global's name. */
static void set_arguments(lua_State *lua, int name, const struct call *call, size_t first,
                          size_t end)
{
    lua_pushvalue(lua, name);
    push_arguments(lua, call, first, end);
    lua_rawset(lua, GLOBALS);
}

static void clear_global(lua_State *lua, int name)
{
    lua_pushvalue(lua, name);
    lua_pushboolean(lua, false);
    lua_rawset(lua, GLOBALS);
}

static void reply_error_value(lua_State *lua, const char *suffix, struct reply *out)
{
    if (lua_istable(lua, -1) && convert_failure(lua, suffix, out))
        return;
    const char *text = lua_istable(lua, -1)     ? "unknown error"
                       : lua_isstring(lua, -1)  ? lua_tostring(lua, -1)
                       : lua_isboolean(lua, -1) ? (lua_toboolean(lua, -1) ? "true" : "false")
                                                : luaL_typename(lua, -1);
    reply_error(out, "ERR %s%s", text, suffix);
}

/* Replies with the script's error. `error_place` is empty if Lua ran out of memory, since Lua calls
 * no error handler then. */
static void reply_failure(struct scripts *scripts, struct reply *out)
{
    struct buffer suffix = {0}, *place = &scripts->error_place;
    buffer_printf(&suffix, " script: %s%s", name_of(scripts->run.script),
                  place->length > 0 ? place->data : "");
    reply_error_value(scripts->vm.lua, suffix.data, out);
    buffer_free(&suffix);
    buffer_free(place);
}

static void begin(struct scripts *scripts, struct call *call, const struct script *script)
{
    int64_t allowed_ms = call->engine->settings.script_busy_ms;
    scripts->run = (struct script_run){
        call,
        script,
        .serve_others_at_ns = allowed_ms == 0 || allowed_ms > INT32_MAX
                                  ? INT64_MAX
                                  : engine_now_ns(call->engine) + allowed_ms * NS_PER_MS,
        .terms.caller = call->session,
        .terms.read_only = call->command->row->flags & CMD_READ || script->flags & SCRIPT_NO_WRITES,
        .terms.may_grow = script->flags & (script->name ? SCRIPT_ALLOW_OOM : SCRIPT_DECLARES),
    };
    scripts->session.user = call->session->user;
    scripts->session.db = call->session->db;
    scripts->session.out.resp3 = false;
}

static void end(struct scripts *scripts)
{
    struct call *call = scripts->run.call;
    /* After a shutdown the script's writes will never be stored, so no reply may reveal them. */
    if (call->engine->stopped)
        call->session->owner->close(call->session);
    call->engine->busy_script = scripts->run.call = NULL;
    lua_settop(scripts->vm.lua, FIXED_SLOTS);
    if (!scripts->run.script->name) {
        clear_global(scripts->vm.lua, KEYS_NAME);
        clear_global(scripts->vm.lua, ARGV_NAME);
    }
    buffer_clear(&scripts->session.out.bytes, BUFFER_KEPT_FOR_COMMAND);
}

void scripts_run(struct call *call, const struct script *script, size_t key_count)
{
    struct scripts *scripts = script->name ? call->engine->functions : call->engine->scripts;
    lua_State *lua = scripts->vm.lua;
    size_t bytes = 0;
    for (size_t at = FIRST_KEY; at < call->argc; at++)
        bytes += call->argv[at].length + BYTES_PER_ARGUMENT;
    if (!vm_has_room(&scripts->vm, bytes)) {
        reply_error(call->out,
                    "ERR not enough memory for the script's arguments; see lua-max-memory%s",
                    script->name ? ", and FUNCTION DELETE if a library holds it all" : "");
        return;
    }
    begin(scripts, call, script);
    scripts->run.terms.argument_bytes = bytes;
    scripts->run.budget = budget_begin(call, bytes);
    lua_rawgeti(lua, LUA_REGISTRYINDEX, script->function);
    if (script->name) {
        push_arguments(lua, call, FIRST_KEY, FIRST_KEY + key_count);
        push_arguments(lua, call, FIRST_KEY + key_count, call->argc);
    } else {
        set_arguments(lua, KEYS_NAME, call, FIRST_KEY, FIRST_KEY + key_count);
        set_arguments(lua, ARGV_NAME, call, FIRST_KEY + key_count, call->argc);
    }
    bool has_succeeded = vm_run(&scripts->vm, script->name ? 2 : 0, 1, ERROR_HANDLER) == 0;
    if (!(call->flags & CMD_WRITE))
        call_limit_reply(call, ROOM_FOR_REPLY);
    if (has_succeeded)
        convert_result(lua, scripts->session.out.resp3, call->out);
    else
        reply_failure(scripts, call->out);
    end(scripts);
}
