#include "server/script/sandbox.h"

#include "server/script/builtins.h"
#include "server/script/stand_in.h"

#include <lualib.h>

int luaopen_bit(lua_State *lua);

static int refuse_unknown_global(lua_State *lua)
{
    if (!lua_isstring(lua, 2))
        vm_fail(lua, "Second argument to luaProtectedTableError must be a string or number");
    vm_fail(lua, "Script attempted to access nonexistent global variable '%s'",
            lua_tostring(lua, 2));
}

static void refuse_missing_fields(lua_State *lua, int table)
{
    lua_newtable(lua);
    lua_pushcfunction(lua, refuse_unknown_global);
    lua_setfield(lua, -2, "__index");
    lua_setmetatable(lua, table);
}

void sandbox_seal(lua_State *lua)
{
    int shown = lua_gettop(lua);
    refuse_missing_fields(lua, shown);
    lua_pushboolean(lua, false);
    lua_insert(lua, shown);
    stand_in_make(lua, shown);
    lua_remove(lua, shown);
}

void sandbox_swap_globals(lua_State *lua)
{
    lua_getmetatable(lua, LUA_GLOBALSINDEX);
    lua_getfield(lua, -1, "__index");
    lua_pushvalue(lua, -3);
    lua_setfield(lua, -3, "__index");
    lua_replace(lua, -3);
    lua_pop(lua, 1);
}

/* Removes every field that is not in `names` from the table on top of the stack. */
static void keep_only(lua_State *lua, const char *names)
{
    for (lua_pushnil(lua); lua_next(lua, -2);) {
        lua_pop(lua, 1);
        if (slice_is_among(slice_of(lua_tostring(lua, -1)), names))
            continue;
        lua_pushvalue(lua, -1);
        lua_pushnil(lua);
        lua_rawset(lua, -4);
    }
}

static int open_base(lua_State *lua)
{
    luaopen_base(lua);
    lua_pushvalue(lua, LUA_GLOBALSINDEX);
    return 1;
}

static int open_coroutine(lua_State *lua)
{
    lua_getglobal(lua, "coroutine"); /* The base library has already opened it. */
    return 1;
}

static void open_libraries(lua_State *lua, lua_CFunction open_redis)
{
    const struct {
        const char *name;
        lua_CFunction open;
        const char *kept; /* The fields to keep, separated by spaces. NULL keeps all. */
    } libraries[] = {
        {"_G", open_base,
         "_VERSION assert collectgarbage coroutine error gcinfo getmetatable ipairs load "
         "loadstring next pairs pcall rawequal rawget rawset select setmetatable tonumber tostring "
         "type unpack xpcall"},
        {"coroutine", open_coroutine, "create resume running status wrap yield"},
        {"string", luaopen_string,
         "byte char find format gfind gmatch gsub len lower match rep reverse sub upper"},
        {"table", luaopen_table, "concat foreach foreachi getn insert maxn remove setn sort"},
        {"math", luaopen_math},
        {"bit", luaopen_bit},
        {"cjson", json_open},
        {"cmsgpack", msgpack_open},
        {"struct", struct_open},
        {"redis", open_redis},
    };
    for (size_t i = 0; i < COUNT_OF(libraries) && libraries[i].open; i++) {
        lua_pushcfunction(lua, libraries[i].open);
        lua_call(lua, 0, 1);
        if (libraries[i].kept)
            keep_only(lua, libraries[i].kept);
        lua_setglobal(lua, libraries[i].name);
    }
}

void sandbox_open(lua_State *lua, lua_CFunction open_redis)
{
    open_libraries(lua, open_redis);
    lua_pushvalue(lua, LUA_GLOBALSINDEX);
    guards_install(lua);
    coroutines_install(lua);
    int globals = lua_gettop(lua), false_value = globals + 1, empty_stand_in = globals + 2;
    lua_pushboolean(lua, false);
    lua_newtable(lua);
    stand_in_make(lua, false_value);

    /* Replace every library, and _G itself, with a stand-in. */
    for (lua_pushnil(lua); lua_next(lua, globals);) {
        if (lua_istable(lua, -1))
            stand_in_make(lua, empty_stand_in);
        lua_setfield(lua, globals, lua_tostring(lua, -2));
    }

    /* Hide the metatable of strings, through which a script could reach the real string library. */
    lua_pushliteral(lua, "");
    lua_getmetatable(lua, -1);
    lua_newtable(lua);
    lua_getfield(lua, globals, "string");
    lua_setfield(lua, -2, "__index");
    stand_in_make(lua, empty_stand_in);
    lua_setfield(lua, -2, "__metatable");

    refuse_missing_fields(lua, globals);
    lua_getfield(lua, globals, "_G");
    lua_replace(lua, LUA_GLOBALSINDEX);
    lua_settop(lua, globals);
}
