/* Guards: replacements for some of Lua's own functions. They stop scripts from writing to a
 * library, reaching a known flaw in Lua or surviving SCRIPT KILL, and they make the functions
 * behave as in Redis. Each guard has the original function as its upvalue. */
#include "server/script/builtins.h"
#include "server/script/stand_in.h"

#include <stdlib.h>

#define ORIGINAL lua_upvalueindex(1)

enum { MOST_PATTERN_DEPTH = 5000, LONG_TEXT = 1024 };

/* Calls the original function in the guard's own stack frame, so that its errors name the script's
 * line. */
static int call_original(lua_State *lua)
{
    return lua_tocfunction(lua, ORIGINAL)(lua);
}

/* Read-only tables: see stand_in.h */

/* Guards a function that writes to its first argument without metamethods, by refusing
 * stand-ins. */
static int raw_write(lua_State *lua)
{
    luaL_checktype(lua, 1, LUA_TTABLE);
    if (!stand_in_push_real(lua, 1))
        return call_original(lua);
    lua_pushliteral(lua, "Attempt to modify a readonly table");
    return lua_error(lua);
}

/* Guards table.insert(). For a position far below 1, the original would spend minutes shifting
 * elements. */
static int table_insert(lua_State *lua)
{
    luaL_argcheck(lua,
                  lua_gettop(lua) < 3 ||
                      (lua_tonumber(lua, 2) >= -1000 && lua_tonumber(lua, 2) <= INT32_MAX),
                  2, "position out of bounds");
    return raw_write(lua);
}

/* Replaces rawget(). For a stand-in, it reads the real table. */
static int raw_read(lua_State *lua)
{
    luaL_checktype(lua, 1, LUA_TTABLE);
    luaL_checkany(lua, 2);
    lua_settop(lua, 2);
    int table = stand_in_push_real(lua, 1) ? 3 : 1;
    lua_pushvalue(lua, 2);
    lua_rawget(lua, table);
    return 1;
}

/* Replaces pairs(). For a stand-in, it iterates over a copy of the real table. The upvalue is
 * next(). */
static int pairs(lua_State *lua)
{
    luaL_checktype(lua, 1, LUA_TTABLE);
    lua_settop(lua, 1);
    if (stand_in_push_real(lua, 1)) {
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

/* Flaws in Lua's libraries */

/* CVE-2025-46817: the original counts its results in an int, which a wide range overflows. */
static int unpack(lua_State *lua)
{
    luaL_checktype(lua, 1, LUA_TTABLE);
    int64_t first = luaL_optint(lua, 2, 1), last = luaL_optint(lua, 3, (int)lua_objlen(lua, 1));
    int64_t count = MAX(last - first + 1, 0);
    if (count > LUAI_MAXCSTACK || !lua_checkstack(lua, (int)count))
        vm_fail(lua, "too many results to unpack");
    for (int64_t index = first; index <= last; index++)
        lua_rawgeti(lua, 1, (int)index);
    return (int)count;
}

/* CVE-2024-31449: the original negates the number of digits, which overflows for INT32_MIN. */
static int to_hex(lua_State *lua)
{
    /* Adding this constant leaves the number modulo 2^32 in the lowest bits of the double, which is
     * how the bit library converts its arguments. */
    double shifted = lua_tonumber(lua, 2) + 0x1.8p52;
    uint64_t bits;
    memcpy(&bits, &shifted, sizeof bits);
    if ((uint32_t)bits == (uint32_t)INT32_MIN) {
        lua_pushinteger(lua, -8);
        lua_replace(lua, 2);
    }
    return call_original(lua);
}

/* Guards a function that can take long. Lua's count hook runs the pulse (see vm.h) only once in
 * many instructions, and each instruction could be such a call. So run the pulse first, which
 * checks for SCRIPT KILL. */
static int call_original_after_pulse(lua_State *lua)
{
    vm_take_pulse(lua);
    return call_original(lua);
}

static int search(lua_State *lua)
{
    bool is_long = lua_type(lua, 1) == LUA_TSTRING && lua_objlen(lua, 1) > LONG_TEXT;
    return is_long ? call_original_after_pulse(lua) : call_original(lua);
}

/* Guards the pattern functions. Lua's matcher recurses in C, without a limit, once for each
 * repetition and capture in the pattern. */
static int match(lua_State *lua)
{
    size_t length = 0, depth = 0;
    bool has_balance = false;
    const char *pattern = lua_type(lua, 2) == LUA_TSTRING ? lua_tolstring(lua, 2, &length) : "";
    for (size_t i = 0; length > MOST_PATTERN_DEPTH && i < length; i++) {
        /* After "%b", a "%" may be one of its two characters rather than an escape. */
        has_balance |= pattern[i] == '%' && pattern[i + 1] == 'b';
        if (pattern[i] == '%' && !has_balance)
            i++;
        else
            depth += pattern[i] && strchr("?*+-()", pattern[i]);
    }
    if (depth > MOST_PATTERN_DEPTH)
        vm_fail(lua, "pattern too complex");
    return search(lua);
}

static int find(lua_State *lua)
{
    bool is_plain = lua_toboolean(lua, 4);
    return is_plain ? search(lua) : match(lua);
}

/* Catching errors */

/* Calls the value at stack index `function` in protected mode, with the values above it as
 * arguments. Leaves a boolean for success at that index, followed by the results or the error. */
static bool try_call(lua_State *lua, int function)
{
    bool worked = lua_pcall(lua, lua_gettop(lua) - function, LUA_MULTRET, 0) == 0;
    if (!worked)
        vm_take_pulse(lua);
    luaL_checkstack(lua, 2, "too many results");
    lua_pushboolean(lua, worked);
    lua_insert(lua, function);
    return worked;
}

/* Replaces pcall(). A command's error is a table, but scripts expect only its text. If an error
 * table's `err` field is not a string, this returns the table and then that field, even if the
 * field is nil. Redis does the same. */
static int protected_call(lua_State *lua)
{
    luaL_checkany(lua, 1);
    if (!try_call(lua, 1) && lua_istable(lua, 2)) {
        lua_getfield(lua, 2, "err");
        if (lua_isstring(lua, 3))
            lua_replace(lua, 2);
    }
    return lua_gettop(lua);
}

/* Replaces xpcall(), and runs the handler only after the stack is unwound. Lua would call the
 * handler where the error is raised, which may be inside the count hook. Hooks are disabled there,
 * so a handler that loops could not be killed. */
static int call_with_handler(lua_State *lua)
{
    luaL_checkany(lua, 2);
    lua_settop(lua, 2);
    lua_insert(lua, 1);
    if (try_call(lua, 2))
        return lua_gettop(lua) - 1;
    lua_pushvalue(lua, 1);
    lua_insert(lua, 3);
    if (!try_call(lua, 3))
        lua_pushliteral(lua, "error in error handling");
    lua_settop(lua, lua_toboolean(lua, 3) ? 4 : 5);
    lua_replace(lua, 3);
    lua_settop(lua, 3);
    return 2;
}

/* Loading */

/* Returns nil and the error message on top of the stack, as load() does when it fails. */
static int fail_to_load(lua_State *lua)
{
    lua_pushnil(lua);
    lua_insert(lua, -2);
    return 2;
}

static int load_text(lua_State *lua, const char *name)
{
    return vm_load(lua, vm_check_slice(lua, 1), name) == 0 ? 1 : fail_to_load(lua);
}

static int load_string(lua_State *lua)
{
    const char *text = luaL_checkstring(lua, 1);
    return load_text(lua, luaL_optstring(lua, 2, text));
}

/* Replaces load(). Collects the whole source first, so that no script code runs inside the
 * parser. */
static int load_pieces(lua_State *lua)
{
    const char *name = luaL_optstring(lua, 2, "=(load)");
    luaL_checktype(lua, 1, LUA_TFUNCTION);
    luaL_Buffer text;
    for (luaL_buffinit(lua, &text);; luaL_addvalue(&text)) {
        lua_pushvalue(lua, 1);
        int status = lua_pcall(lua, 0, 1, 0);
        vm_take_pulse(lua);
        if (status != 0)
            return fail_to_load(lua);
        if (lua_isnil(lua, -1) || (lua_isstring(lua, -1) && lua_objlen(lua, -1) == 0))
            break;
        if (!lua_isstring(lua, -1)) {
            luaL_where(lua, 1);
            lua_pushliteral(lua, "reader function must return a string");
            lua_concat(lua, 2);
            return fail_to_load(lua);
        }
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
    return call_original(lua);
}

/* Random numbers. These use POSIX's rand48 generator, so that a seed gives the same sequence as in
 * Redis. */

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
        lua_CFunction guard;
        const char *original; /* The function to use as the upvalue, if it is not `name`. */
    } guards[] = {
        {"_G", "rawset", raw_write},
        {"_G", "setmetatable", raw_write},
        {"_G", "rawget", raw_read},
        {"_G", "pairs", pairs, "next"},
        {"_G", "unpack", unpack},
        {"_G", "pcall", protected_call},
        {"_G", "xpcall", call_with_handler},
        {"_G", "loadstring", load_string},
        {"_G", "load", load_pieces},
        {"_G", "collectgarbage", collect_garbage},
        {"table", "insert", table_insert},
        {"table", "sort", call_original_after_pulse},
        {"string", "find", find},
        {"string", "match", match},
        {"string", "gmatch", match},
        {"string", "gfind", match},
        {"string", "gsub", match},
        {"math", "random", draw_random},
        {"math", "randomseed", seed_random},
        {"bit", "tohex", to_hex},
    };
    for (size_t i = 0; i < COUNT_OF(guards); i++) {
        lua_getfield(lua, -1, guards[i].library);
        lua_getfield(lua, -1, guards[i].original ? guards[i].original : guards[i].name);
        lua_pushcclosure(lua, guards[i].guard, 1);
        lua_setfield(lua, -2, guards[i].name);
        lua_pop(lua, 1);
    }
}
