/* The functions of Lua's own that scripts get in another version: so that they cannot write to a
 * library, load bytecode, recurse in C or outlive a kill, and so that they behave as in Redis.
 * Each has the original as its first upvalue. */
#include "server/script/dialect.h"
#include "server/script/sandbox.h"

#include <stdlib.h>

#define ORIGINAL lua_upvalueindex(1)

/* In this frame if it is plain C, so that its errors have the name and the line that they would. */
static int pass_on(lua_State *lua)
{
    lua_CFunction original = lua_tocfunction(lua, ORIGINAL);
    if (original)
        return original(lua);
    lua_pushvalue(lua, ORIGINAL);
    lua_insert(lua, 1);
    lua_call(lua, lua_gettop(lua) - 1, LUA_MULTRET);
    return lua_gettop(lua);
}

/* Stand-ins */

static int raw_write(lua_State *lua)
{
    luaL_checktype(lua, 1, LUA_TTABLE);
    if (!sandbox_push_real(lua, 1))
        return pass_on(lua);
    lua_pushliteral(lua, "Attempt to modify a readonly table");
    return lua_error(lua);
}

/* A position far below 1 would take minutes to make room at. */
static int table_insert(lua_State *lua)
{
    luaL_argcheck(lua,
                  lua_gettop(lua) < 3 ||
                      (lua_tonumber(lua, 2) >= -1000 && lua_tonumber(lua, 2) <= INT32_MAX),
                  2, "position out of bounds");
    return raw_write(lua);
}

static int raw_read(lua_State *lua)
{
    luaL_checktype(lua, 1, LUA_TTABLE);
    luaL_checkany(lua, 2);
    lua_settop(lua, 2);
    int table = sandbox_push_real(lua, 1) ? 3 : 1;
    lua_pushvalue(lua, 2);
    lua_rawget(lua, table);
    return 1;
}

/* Its upvalue is next(). */
static int pairs(lua_State *lua)
{
    luaL_checktype(lua, 1, LUA_TTABLE);
    lua_settop(lua, 1);
    if (sandbox_push_real(lua, 1)) {
        lua_newtable(lua);
        lua_replace(lua, 1);
        for (lua_pushnil(lua); lua_next(lua, 2); lua_rawset(lua, 1)) {
            lua_pushvalue(lua, -2);
            lua_insert(lua, -2);
        }
    }
    lua_pushvalue(lua, ORIGINAL);
    lua_pushvalue(lua, 1);
    lua_pushnil(lua);
    return 3;
}

/* Recursion that runs no instruction, which the pulse would never see */

static int calling_back(lua_State *lua)
{
    vm_check_stack(lua);
    return pass_on(lua);
}

static int to_string(lua_State *lua)
{
    luaL_checkany(lua, 1);
    lua_settop(lua, 1);
    if (lua_tostring(lua, 1))
        return 1;
    vm_check_stack(lua);
    return luaL_callmeta(lua, 1, "__tostring") ? 1 : pass_on(lua);
}

static int new_coroutine(lua_State *lua)
{
    luaL_argcheck(lua, lua_isfunction(lua, 1) && !lua_iscfunction(lua, 1), 1,
                  "Lua function expected");
    return pass_on(lua);
}

/* Catching errors */

/* Call the value at `function` with those above it, and put whether that worked in its place. */
static bool attempt(lua_State *lua, int function)
{
    vm_check_stack(lua);
    bool worked = lua_pcall(lua, lua_gettop(lua) - function, LUA_MULTRET, 0) == 0;
    if (!worked)
        vm_take_pulse(lua);
    luaL_checkstack(lua, 2, "too many results");
    lua_pushboolean(lua, worked);
    lua_insert(lua, function);
    return worked;
}

/* A command's error is a table, of which scripts expect to get just the text. */
static int protected_call(lua_State *lua)
{
    luaL_checkany(lua, 1);
    if (!attempt(lua, 1) && lua_istable(lua, 2)) {
        vm_raw_field(lua, "err");
        lua_remove(lua, lua_isstring(lua, 3) ? 2 : 3);
    }
    return lua_gettop(lua);
}

/* The handler runs after the unwinding. Before it, it could be inside the hook,
 * where none fires. */
static int call_with_handler(lua_State *lua)
{
    luaL_checkany(lua, 2);
    lua_settop(lua, 2);
    lua_insert(lua, 1);
    if (attempt(lua, 2))
        return lua_gettop(lua) - 1;
    lua_pushvalue(lua, 1);
    lua_insert(lua, 3);
    if (!attempt(lua, 3))
        lua_pushliteral(lua, "error in error handling");
    lua_settop(lua, lua_toboolean(lua, 3) ? 4 : 5);
    lua_replace(lua, 3);
    lua_settop(lua, 3);
    return 2;
}

/* Loading */

static int load_text(lua_State *lua, const char *name)
{
    vm_check_stack(lua);
    if (dialect_load(lua, vm_check_slice(lua, 1), name) == 0)
        return 1;
    lua_pushnil(lua);
    lua_insert(lua, -2);
    return 2;
}

static int load_string(lua_State *lua)
{
    return load_text(lua, luaL_optstring(lua, 2, luaL_checkstring(lua, 1)));
}

static int load_pieces(lua_State *lua)
{
    const char *name = luaL_optstring(lua, 2, "=(load)");
    luaL_checktype(lua, 1, LUA_TFUNCTION);
    vm_check_stack(lua);
    luaL_Buffer text;
    for (luaL_buffinit(lua, &text);; luaL_addvalue(&text)) {
        vm_take_pulse(lua);
        lua_pushvalue(lua, 1);
        lua_call(lua, 0, 1);
        if (!lua_isstring(lua, -1) || lua_objlen(lua, -1) == 0)
            break;
    }
    lua_pop(lua, 1);
    luaL_pushresult(&text);
    lua_replace(lua, 1);
    return load_text(lua, name);
}

static int collect_garbage(lua_State *lua)
{
    vm_of(lua)->collector_changed = true;
    vm_take_pulse(lua);
    return pass_on(lua);
}

/* LuaJIT's would give more than eight digits. */
static int to_hex(lua_State *lua)
{
    if (lua_gettop(lua) >= 2) {
        lua_pushnumber(lua, MAX(MIN(luaL_checknumber(lua, 2), 8), -8));
        lua_replace(lua, 2);
    }
    return pass_on(lua);
}

/* Random numbers: POSIX's generator, as in Redis, so that a seed gives the same ones. */

static int seed_random(lua_State *lua)
{
    uint32_t seed = (uint32_t)vm_truncate(luaL_checknumber(lua, 1));
    memcpy(vm_of(lua)->random,
           (unsigned short[]){0x330E, (unsigned short)seed, (unsigned short)(seed >> 16)},
           sizeof vm_of(lua)->random);
    return 0;
}

static int draw_random(lua_State *lua)
{
    double fraction = (double)(nrand48(vm_of(lua)->random) % INT32_MAX) / INT32_MAX;
    int count = lua_gettop(lua);
    if (count > 2)
        vm_fail(lua, "wrong number of arguments");
    double least = count == 2 ? (int32_t)vm_truncate(luaL_checknumber(lua, 1)) : 1;
    double most = count > 0 ? (int32_t)vm_truncate(luaL_checknumber(lua, count)) : 1;
    luaL_argcheck(lua, least <= most, count, "interval is empty");
    lua_pushnumber(lua, count == 0 ? fraction
                                   : (double)(int64_t)(fraction * (most - least + 1)) + least);
    return 1;
}

void guards_install(lua_State *lua)
{
    static const struct {
        const char *library, *name;
        lua_CFunction guard;  /* NULL for just another name. */
        const char *original; /* If it has another name. */
    } guards[] = {
        {"_G", "rawset", raw_write},
        {"_G", "setmetatable", raw_write},
        {"_G", "rawget", raw_read},
        {"_G", "pairs", pairs, "next"},
        {"_G", "tostring", to_string},
        {"_G", "pcall", protected_call},
        {"_G", "xpcall", call_with_handler},
        {"_G", "loadstring", load_string},
        {"_G", "load", load_pieces},
        {"_G", "collectgarbage", collect_garbage},
        {"table", "insert", table_insert},
        {"table", "sort", calling_back},
        {"string", "gsub", calling_back},
        {"string", "gfind", NULL, "gmatch"},
        {"coroutine", "create", new_coroutine},
        {"coroutine", "wrap", new_coroutine},
        {"math", "random", draw_random},
        {"math", "randomseed", seed_random},
        {"math", "mod", NULL, "fmod"},
        {"bit", "tohex", to_hex},
    };
    for (size_t i = 0; i < COUNT_OF(guards); i++) {
        lua_getfield(lua, -1, guards[i].library);
        lua_getfield(lua, -1, guards[i].original ? guards[i].original : guards[i].name);
        if (guards[i].guard)
            lua_pushcclosure(lua, guards[i].guard, 1);
        lua_setfield(lua, -2, guards[i].name);
        lua_pop(lua, 1);
    }
}
