#include "server/script/convert.h"

#include "core/base/number.h"

#include <stdlib.h>

/* The field that marks an error table as coming from a command. INFO has already counted that
 * error. */
#define COUNTED "ignore_error_stats_update"

/* From replies to Lua values */

/* Replaces the value on top of the stack with the table {field = value}. */
static void wrap_in(lua_State *lua, const char *field)
{
    lua_createtable(lua, 0, 1);
    lua_insert(lua, -2);
    lua_setfield(lua, -2, field);
}

void convert_error(lua_State *lua, struct slice text)
{
    lua_pushlstring(lua, text.data, text.length);
    wrap_in(lua, "err");
}

static void push_bulk(lua_State *lua, char type, const char **at, size_t length)
{
    if (type == '$') {
        lua_pushlstring(lua, *at, length);
    } else {
        lua_pushlstring(lua, *at + 4, length - 4);
        wrap_in(lua, "string");
        lua_pushlstring(lua, *at, 3);
        lua_setfield(lua, -2, "format");
        wrap_in(lua, "verbatim_string");
    }
    *at += length + 2;
}

static void push_aggregate(lua_State *lua, char type, const char **at, int count)
{
    luaL_checkstack(lua, 4, "the reply is nested too deeply");
    lua_createtable(lua, type == '*' ? count : 0, 0);
    for (int i = 1; i <= count; i++) {
        convert_reply(lua, at);
        if (type == '*') {
            lua_rawseti(lua, -2, i);
            continue;
        }
        if (type == '%')
            convert_reply(lua, at);
        else
            lua_pushboolean(lua, true);
        lua_rawset(lua, -3);
    }
    if (type != '*')
        wrap_in(lua, type == '%' ? "map" : "set");
}

void convert_reply(lua_State *lua, const char **at)
{
    char type = *(*at)++;
    struct slice line = slice_take_line(at);
    int64_t number = 0;
    if (type == '+') {
        lua_pushlstring(lua, line.data, line.length);
        wrap_in(lua, "ok");
    } else if (type == '-') {
        convert_error(lua, line);
        lua_pushboolean(lua, true);
        lua_setfield(lua, -2, COUNTED);
    } else if (type == ',') {
        lua_pushnumber(lua, strtod(line.data, NULL));
        wrap_in(lua, "double");
    } else if (!number_parse_integer(line, &number)) {
        lua_pushnil(lua); /* RESP3's null. */
    } else if (type == ':') {
        lua_pushnumber(lua, (double)number);
    } else if (number < 0) {
        lua_pushboolean(lua, false);
    } else if (type == '$' || type == '=') {
        push_bulk(lua, type, at, (size_t)number);
    } else {
        push_aggregate(lua, type, at, (int)MIN(number, INT32_MAX));
    }
}

/* From Lua values to replies */

struct result {
    lua_State *lua;
    bool resp3;
    struct reply *out;
    /* The maximum length of `out`. A result can refer to one table many times, and so be far larger
     * as a reply than in Lua. */
    size_t most;
};

static void reply_value(const struct result *result, int depth);

static bool has_room(const struct result *result)
{
    return result->out->bytes.length <= result->most;
}

bool convert_failure(lua_State *lua, const char *suffix, struct reply *out)
{
    if (vm_raw_field(lua, "err") != LUA_TSTRING) {
        lua_pop(lua, 1);
        return false;
    }
    const char *text = lua_tostring(lua, -1);
    lua_pop(lua, 1);
    size_t length = strlen(text);
    while (length > 0 && strchr("\r\n", text[length - 1]))
        length--;
    vm_raw_field(lua, COUNTED);
    struct reply uncounted = {out->bytes};
    reply_error(lua_toboolean(lua, -1) ? &uncounted : out, "%.*s%s", (int)length, text, suffix);
    if (lua_toboolean(lua, -1)) {
        out->bytes = uncounted.bytes;
        out->errors++;
    }
    lua_pop(lua, 1);
    return true;
}

/* Writes the table on top of the stack as a map, or as the set of its keys. */
static void reply_entries(const struct result *result, bool is_map, int depth)
{
    lua_State *lua = result->lua;
    size_t count = 0;
    for (lua_pushnil(lua); lua_next(lua, -2); lua_pop(lua, 1))
        count++;
    (is_map ? reply_map : reply_set)(result->out, count);
    for (lua_pushnil(lua); has_room(result) && lua_next(lua, -2); lua_pop(lua, 1)) {
        lua_pushvalue(lua, -2);
        reply_value(result, depth);
        lua_pop(lua, 1);
        if (is_map)
            reply_value(result, depth);
    }
}

static bool reply_verbatim_table(const struct result *result)
{
    lua_State *lua = result->lua;
    const char *format = vm_raw_field(lua, "format") == LUA_TSTRING ? lua_tostring(lua, -1) : NULL;
    lua_pop(lua, 1);
    if (!format || vm_raw_field(lua, "string") != LUA_TSTRING)
        return false;
    struct slice text = vm_check_slice(lua, -1);
    reply_verbatim(result->out, format, text.data, text.length);
    return true;
}

/* Writes a table that represents something other than an array, such as {ok = "..."} or {map =
 * {...}}. Returns false if the table has no such field of the right type. */
static bool reply_special(const struct result *result, int depth)
{
    enum { OK, DOUBLE, BIG_NUMBER, VERBATIM, MAP, SET, KINDS };
    static const char *const names[] = {"ok",  "double", "big_number", "verbatim_string",
                                        "map", "set"};
    static const int types[] = {LUA_TSTRING, LUA_TNUMBER, LUA_TSTRING,
                                LUA_TTABLE,  LUA_TTABLE,  LUA_TTABLE};
    lua_State *lua = result->lua;
    char digits[NUMBER_DOUBLE_SIZE];
    for (int kind = 0, table = lua_gettop(lua); kind < KINDS; kind++, lua_settop(lua, table)) {
        if (vm_raw_field(lua, names[kind]) != types[kind])
            continue;
        if (kind == OK) {
            reply_untrusted_line(result->out, '+', lua_tostring(lua, -1),
                                 strlen(lua_tostring(lua, -1)));
        } else if (kind == DOUBLE) {
            struct slice text = number_format_double(lua_tonumber(lua, -1), digits);
            reply_double(result->out, text.data, text.length);
        } else if (kind == BIG_NUMBER) {
            reply_untrusted_line(result->out, result->out->resp3 ? '(' : '$', lua_tostring(lua, -1),
                                 lua_objlen(lua, -1));
        } else if (kind != VERBATIM) {
            reply_entries(result, kind == MAP, depth);
        } else if (!reply_verbatim_table(result)) {
            continue;
        }
        return true;
    }
    return false;
}

static void reply_table(const struct result *result, int depth)
{
    lua_State *lua = result->lua;
    if (depth > VM_MOST_NESTING || !lua_checkstack(lua, 6)) {
        reply_error(result->out, "ERR reached lua stack limit");
        return;
    }
    if (convert_failure(lua, "", result->out) || reply_special(result, depth + 1))
        return;
    int count = 0;
    for (; lua_rawgeti(lua, -1, count + 1), !lua_isnil(lua, -1); count++)
        lua_pop(lua, 1);
    lua_pop(lua, 1);
    reply_array(result->out, (size_t)count);
    for (int index = 1; index <= count && has_room(result); index++, lua_pop(lua, 1)) {
        lua_rawgeti(lua, -1, index);
        reply_value(result, depth + 1);
    }
}

static void reply_value(const struct result *result, int depth)
{
    lua_State *lua = result->lua;
    int type = lua_type(lua, -1), top = lua_gettop(lua);
    if (type == LUA_TSTRING) {
        reply_bulk(result->out, lua_tostring(lua, -1), lua_objlen(lua, -1));
    } else if (type == LUA_TNUMBER) {
        reply_integer(result->out, vm_truncate(lua_tonumber(lua, -1)));
    } else if (type == LUA_TTABLE) {
        reply_table(result, depth);
        lua_settop(lua, top);
    } else if (type != LUA_TBOOLEAN || !(result->resp3 || lua_toboolean(lua, -1))) {
        reply_null(result->out);
    } else if (result->resp3 && result->out->resp3) {
        reply_untrusted_line(result->out, '#', lua_toboolean(lua, -1) ? "t" : "f", 1);
    } else {
        reply_integer(result->out, lua_toboolean(lua, -1));
    }
}

void convert_result(lua_State *lua, bool resp3, struct reply *out)
{
    size_t start = out->bytes.length;
    struct result result = {lua, resp3, out, start + vm_of(lua)->limit};
    reply_value(&result, 1);
    if (has_room(&result))
        return;
    out->bytes.length = start;
    reply_error(out, "ERR the script's result is larger than lua-max-memory");
}
