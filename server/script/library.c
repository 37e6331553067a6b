#include "server/script/library.h"

#include "core/base/mem.h"
#include "server/script/convert.h"
#include "server/script/sandbox.h"

enum { MOST_SHOWN_ERROR = 4096 };
/* The stack of register_function(), once its arguments are sorted out. */
enum { NAME = 1, CALLBACK, DESCRIPTION, FLAGS, ARGUMENTS };

struct library_loading {
    struct library *library;
    struct slice body;
    int64_t timeout_ms;
    int names;         /* A reference to a Lua table whose keys are the names registered so far. */
    const char *stage; /* How an error at this point begins. */
};

_Noreturn static void refuse(lua_State *lua, const char *reason)
{
    convert_error(lua, slice_of(lua_pushfstring(lua, "ERR %s", reason)));
    lua_error(lua);
    __builtin_unreachable();
}

/* Returns the flags that the list on top of the stack names. */
static unsigned parse_flags(lua_State *lua)
{
    unsigned flags = 0;
    for (int at = 1; lua_rawgeti(lua, -1, at), !lua_isnil(lua, -1); at++) {
        struct slice word = lua_isstring(lua, -1) ? vm_check_slice(lua, -1) : slice_of("");
        size_t which = 0;
        while (which < SCRIPT_FLAG_COUNT && !slice_is(word, script_flag_names[which]))
            which++;
        if (which == SCRIPT_FLAG_COUNT)
            refuse(lua, "unknown flag given");
        flags |= (unsigned)SCRIPT_NO_WRITES << which;
        lua_pop(lua, 1);
    }
    lua_pop(lua, 1);
    return flags;
}

/* Pops the value of a named argument into its place on the stack. */
static void take_named_argument(lua_State *lua, struct slice key)
{
    if (slice_is(key, "function_name")) {
        if (!lua_isstring(lua, -1))
            refuse(lua, "function_name argument given to redis.register_function must be a string");
        lua_replace(lua, NAME);
    } else if (slice_is(key, "description")) {
        if (!lua_isstring(lua, -1))
            refuse(lua, "description argument given to redis.register_function must be a string");
        lua_replace(lua, DESCRIPTION);
    } else if (slice_is(key, "callback")) {
        if (!lua_isfunction(lua, -1))
            refuse(lua, "callback argument given to redis.register_function must be a function");
        lua_replace(lua, CALLBACK);
    } else if (slice_is(key, "flags")) {
        if (!lua_istable(lua, -1))
            refuse(lua, "flags argument to redis.register_function must be a table representing "
                        "function flags");
        lua_pushinteger(lua, parse_flags(lua));
        lua_replace(lua, FLAGS);
        lua_pop(lua, 1);
    } else {
        refuse(lua, "unknown argument given to redis.register_function");
    }
}

static void take_named_arguments(lua_State *lua)
{
    if (!lua_istable(lua, 1))
        refuse(lua, "calling redis.register_function with a single argument is only applicable to "
                    "Lua table (representing named arguments).");
    lua_settop(lua, FLAGS);
    lua_pushvalue(lua, 1);
    lua_pushnil(lua);
    lua_replace(lua, NAME);
    for (lua_pushnil(lua); lua_next(lua, ARGUMENTS);) {
        if (!lua_isstring(lua, -2))
            refuse(lua, "named argument key given to redis.register_function is not a string");
        take_named_argument(lua, vm_check_slice(lua, -2));
    }
    if (lua_isnil(lua, NAME))
        refuse(lua, "redis.register_function must get a function name argument");
    if (lua_isnil(lua, CALLBACK))
        refuse(lua, "redis.register_function must get a callback argument");
}

static void add_function(lua_State *lua, struct library *library, struct slice name)
{
    bool is_described = !lua_isnil(lua, DESCRIPTION);
    struct slice description = is_described ? vm_check_slice(lua, DESCRIPTION) : slice_of("");
    struct function *function =
        lua_newuserdata(lua, sizeof *function + name.length + 1 + description.length);
    char *texts = memcpy(function + 1, name.data, name.length + 1);
    description.data = memcpy(texts + name.length + 1, description.data, description.length);
    *function = (struct function){
        {.name = texts,
         .function = LUA_NOREF,
         .flags = SCRIPT_DECLARES | (unsigned)lua_tointeger(lua, FLAGS)},
        is_described ? description : (struct slice){0},
        library,
        luaL_ref(lua, LUA_REGISTRYINDEX),
    };
    chain_append(&library->functions, &function->link);
    library->function_count++;
    lua_pushvalue(lua, CALLBACK);
    function->script.function = luaL_ref(lua, LUA_REGISTRYINDEX);
}

static int register_function(lua_State *lua)
{
    const struct library_loading *loading = scripts_in(lua)->loading;
    if (!loading)
        refuse(lua, "redis.register_function can only be called on FUNCTION LOAD command");
    if (lua_gettop(lua) == 1)
        take_named_arguments(lua);
    else if (lua_gettop(lua) != 2)
        refuse(lua, "wrong number of arguments to redis.register_function");
    else if (!lua_isstring(lua, NAME))
        refuse(lua, "first argument to redis.register_function must be a string");
    else if (!lua_isfunction(lua, CALLBACK))
        refuse(lua, "second argument to redis.register_function must be a function");
    lua_settop(lua, FLAGS);
    struct slice name = vm_check_slice(lua, NAME);
    if (!library_name_is_valid(name))
        refuse(lua, library_name_rule);
    lua_rawgeti(lua, LUA_REGISTRYINDEX, loading->names);
    if (vm_raw_field(lua, name.data) != LUA_TNIL)
        refuse(lua, "Function already exists in the library");
    lua_pushboolean(lua, true);
    lua_setfield(lua, -3, name.data);
    add_function(lua, loading->library, name);
    return 0;
}

/* Pushes the only globals that a library sees while it loads. */
static void push_loading_globals(lua_State *lua)
{
    static const char *const shared[] = {
        "log",         "LOG_DEBUG",     "LOG_VERBOSE",      "LOG_NOTICE",
        "LOG_WARNING", "REDIS_VERSION", "REDIS_VERSION_NUM"};
    lua_newtable(lua);
    lua_newtable(lua);
    lua_getglobal(lua, "redis");
    for (size_t i = 0; i < COUNT_OF(shared); i++) {
        lua_getfield(lua, -1, shared[i]);
        lua_setfield(lua, -3, shared[i]);
    }
    lua_pop(lua, 1);
    lua_pushcfunction(lua, register_function);
    lua_setfield(lua, -2, "register_function");
    sandbox_seal(lua);
    lua_setfield(lua, -2, "redis");
    sandbox_seal(lua);
}

static int run_source(lua_State *lua)
{
    struct scripts *scripts = scripts_in(lua);
    struct library_loading *loading = scripts->loading;
    if (!vm_has_room(&scripts->vm, loading->body.length))
        vm_fail(lua, "not enough memory");
    if (vm_load(lua, loading->body, "@user_function") != 0)
        return lua_error(lua);
    loading->stage = "Error registering functions: ERR ";
    scripts->loading_until_ns =
        engine_now_ns(scripts->session.engine) + loading->timeout_ms * NS_PER_MS;
    lua_call(lua, 0, 0);
    if (!vm_has_room(&scripts->vm, 0))
        vm_fail(lua, "not enough memory");
    return 0;
}

/* Describes the error on top of the stack. */
static void note_problem(lua_State *lua, const struct library_loading *loading)
{
    bool has_code = lua_istable(lua, -1) && vm_raw_field(lua, "err") == LUA_TSTRING;
    struct slice text = slice_of(lua_isstring(lua, -1) ? lua_tostring(lua, -1) : "unknown error");
    if (has_code)
        slice_take_prefix(&text, "ERR ");
    buffer_printf(&loading->library->problem, "%s%.*s", loading->stage, MOST_SHOWN_ERROR,
                  text.data);
}

struct library *library_load(struct scripts *scripts, const struct kept_library *kept,
                             int64_t timeout_ms)
{
    lua_State *lua = scripts->vm.lua;
    int top = lua_gettop(lua);
    struct library *library = mem_alloc_uncounted_zeroed(sizeof *library + kept->name.length);
    library->name =
        (struct slice){memcpy(library + 1, kept->name.data, kept->name.length), kept->name.length};
    library->version = kept->version;
    /* The first line's break stays, so that line numbers do not change. */
    const char *body = memchr(kept->text.data, '\n', kept->text.length);
    lua_newtable(lua);
    struct library_loading loading = {library,
                                      {body, kept->text.length - (size_t)(body - kept->text.data)},
                                      timeout_ms,
                                      luaL_ref(lua, LUA_REGISTRYINDEX),
                                      "Error compiling function: "};
    push_loading_globals(lua);
    sandbox_swap_globals(lua);
    scripts->loading = &loading;
    scripts->loading_until_ns = INT64_MAX;
    lua_pushcfunction(lua, run_source);
    if (vm_run(&scripts->vm, 0, 0, 0) != 0)
        note_problem(lua, &loading);
    else if (library->function_count == 0)
        buffer_printf(&library->problem, "No functions registered");
    scripts->loading = NULL;
    lua_settop(lua, top + 1);
    sandbox_swap_globals(lua);
    lua_settop(lua, top);
    luaL_unref(lua, LUA_REGISTRYINDEX, loading.names);
    if (library->problem.length > 0)
        library_drop_functions(scripts, library);
    vm_tidy_up(&scripts->vm);
    return library;
}

void library_drop_functions(struct scripts *scripts, struct library *library)
{
    for (; library->function_count > 0; library->function_count--) {
        struct function *function = CONTAINER_OF(library->functions.first, struct function, link);
        chain_remove(&library->functions, &function->link);
        luaL_unref(scripts->vm.lua, LUA_REGISTRYINDEX, function->script.function);
        luaL_unref(scripts->vm.lua, LUA_REGISTRYINDEX, function->self);
    }
}

void library_free(struct scripts *scripts, struct library *library)
{
    library_drop_functions(scripts, library);
    buffer_free(&library->problem);
    mem_free(library);
}
