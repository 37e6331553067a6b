/* The cmsgpack library: converts between MessagePack and Lua values. libmpack reads and writes the
 * tokens. */
#include "server/script/builtins.h"

#include <mpack.h>

enum { MOST_PACKED_DEPTH = 16 }; /* A table nested deeper than this is written as nil. */

static void require_room(lua_State *lua, size_t more)
{
    if (!vm_has_room(vm_of(lua), vm_of(lua)->scratch.length + more))
        vm_fail(lua, "not enough memory");
}

static void put_token(lua_State *lua, mpack_token_t token)
{
    struct buffer *out = &vm_of(lua)->scratch;
    require_room(lua, token.type == MPACK_TOKEN_STR ? token.length : 0);
    mpack_tokbuf_t state;
    mpack_tokbuf_init(&state);
    size_t room = MPACK_MAX_TOKEN_LEN;
    mpack_write(&state, &(char *){buffer_reserve(out, room)}, &room, &token);
    out->length += MPACK_MAX_TOKEN_LEN - room;
}

static void put_number(lua_State *lua, double number)
{
    int64_t whole = vm_truncate(number);
    if ((double)whole != number || whole >= -32) {
        put_token(lua, (double)whole != number ? mpack_pack_float(number) : mpack_pack_sint(whole));
        return;
    }
    /* libmpack 1.0.5 encodes some negative numbers, such as -129, in too few bytes. */
    int order = whole >= INT8_MIN ? 0 : whole >= INT16_MIN ? 1 : whole >= INT32_MIN ? 2 : 3;
    require_room(lua, 0);
    buffer_append(&vm_of(lua)->scratch, &(uint8_t){(uint8_t)(0xD0 + order)}, 1);
    for (int shift = (8 << order) - 8; shift >= 0; shift -= 8)
        buffer_append(&vm_of(lua)->scratch, &(uint8_t){(uint8_t)((uint64_t)whole >> shift)}, 1);
}

static void pack_value(lua_State *lua, int depth);

static void pack_table(lua_State *lua, int depth)
{
    uint32_t count = 0;
    double highest = 0;
    bool is_array = true;
    luaL_checkstack(lua, 3, "too many values");
    for (lua_pushnil(lua); lua_next(lua, -2); lua_pop(lua, 1), count++) {
        double index = lua_type(lua, -2) == LUA_TNUMBER ? lua_tonumber(lua, -2) : 0;
        is_array &= index >= 1 && (double)vm_truncate(index) == index;
        highest = MAX(highest, index);
    }
    is_array &= highest == count;
    put_token(lua, is_array ? mpack_pack_array(count) : mpack_pack_map(count));
    for (uint32_t index = 1; is_array && index <= count; index++) {
        lua_rawgeti(lua, -1, (int)index);
        pack_value(lua, depth + 1);
    }
    if (is_array)
        return;
    for (lua_pushnil(lua); lua_next(lua, -2); pack_value(lua, depth + 1)) {
        lua_pushvalue(lua, -2);
        pack_value(lua, depth + 1);
    }
}

/* Encodes the value on top of the stack, and pops it. */
static void pack_value(lua_State *lua, int depth)
{
    int type = lua_type(lua, -1);
    if (type == LUA_TSTRING) {
        struct slice text = vm_check_slice(lua, -1);
        put_token(lua, mpack_pack_str((uint32_t)text.length));
        buffer_append(&vm_of(lua)->scratch, text.data, text.length);
    } else if (type == LUA_TTABLE && depth < MOST_PACKED_DEPTH) {
        pack_table(lua, depth);
    } else if (type == LUA_TNUMBER) {
        put_number(lua, lua_tonumber(lua, -1));
    } else {
        put_token(lua, type == LUA_TBOOLEAN ? mpack_pack_boolean((unsigned)lua_toboolean(lua, -1))
                                            : mpack_pack_nil());
    }
    lua_pop(lua, 1);
}

static int pack(lua_State *lua)
{
    struct buffer *out = &vm_of(lua)->scratch;
    int count = lua_gettop(lua);
    luaL_argcheck(lua, count > 0, 0, "MessagePack pack needs input.");
    out->length = 0;
    for (int at = 1; at <= count; at++) {
        lua_pushvalue(lua, at);
        pack_value(lua, 0);
    }
    lua_pushlstring(lua, out->data, out->length);
    return 1;
}

_Noreturn static void fail_short(lua_State *lua)
{
    vm_fail(lua, "Missing bytes in input.");
}

static mpack_token_t take_token(lua_State *lua, struct slice *input)
{
    if (input->length == 0)
        fail_short(lua);
    /* The reserved byte, binary strings and extensions, none of which Redis reads. */
    uint8_t first = (uint8_t)*input->data;
    if (first == 0xC1 || (first >= 0xC4 && first <= 0xC9) || (first >= 0xD4 && first <= 0xD8))
        vm_fail(lua, "Bad data format in input.");
    mpack_tokbuf_t state;
    mpack_token_t token;
    mpack_tokbuf_init(&state);
    if (mpack_read(&state, &input->data, &input->length, &token) != MPACK_OK)
        fail_short(lua);
    return token;
}

/* Decodes one value and pushes it. Tables are not presized but grow as in Redis, because a table's
 * size decides the order of its keys. */
static void unpack_value(lua_State *lua, struct slice *input, int depth)
{
    if (depth > VM_MOST_NESTING || !lua_checkstack(lua, 4))
        vm_fail(lua, "stack overflow (too many return values at once; use unpack_one or "
                     "unpack_limit instead.)");
    mpack_token_t token = take_token(lua, input);
    switch (token.type) {
    case MPACK_TOKEN_BOOLEAN: lua_pushboolean(lua, (int)token.data.value.lo); break;
    case MPACK_TOKEN_UINT: lua_pushnumber(lua, (double)mpack_unpack_uint(token)); break;
    case MPACK_TOKEN_SINT: lua_pushnumber(lua, (double)mpack_unpack_sint(token)); break;
    case MPACK_TOKEN_FLOAT: lua_pushnumber(lua, mpack_unpack_float(token)); break;
    case MPACK_TOKEN_STR:
        if (token.length > input->length)
            fail_short(lua);
        lua_pushlstring(lua, input->data, token.length);
        *input = (struct slice){input->data + token.length, input->length - token.length};
        break;
    case MPACK_TOKEN_ARRAY:
        lua_newtable(lua);
        for (uint32_t i = 0; i < token.length; lua_rawseti(lua, -2, (int)++i))
            unpack_value(lua, input, depth + 1);
        break;
    case MPACK_TOKEN_MAP:
        lua_newtable(lua);
        for (uint32_t i = 0; i < token.length; i++) {
            unpack_value(lua, input, depth + 1);
            unpack_value(lua, input, depth + 1);
            lua_rawset(lua, -3);
        }
        break;
    default: lua_pushnil(lua);
    }
}

/* Decodes up to `limit` values from `offset` on, and returns the next offset (-1 at the end)
 * followed by the values. If `limit` and `offset` are both 0, returns all values and no offset. */
static int unpack_some(lua_State *lua, int limit, int offset)
{
    struct slice text = vm_check_slice(lua, 1);
    bool all = limit == 0 && offset == 0;
    if (offset < 0 || limit < 0)
        vm_fail(lua, "Invalid request to unpack with offset of %d and limit of %d.", offset,
                (int)text.length);
    if ((size_t)offset > text.length)
        vm_fail(lua, "Start offset %d greater than input length %d.", offset, (int)text.length);
    struct slice input = {text.data + offset, text.length - (size_t)offset};
    int count = 0;
    lua_settop(lua, 2);
    for (; input.length > 0 && (all || count < limit); count++)
        unpack_value(lua, &input, 1);
    lua_pushnumber(lua, input.length > 0 ? (double)(text.length - input.length) : -1);
    lua_replace(lua, 2);
    return count + !all;
}

static int unpack(lua_State *lua)
{
    return unpack_some(lua, 0, 0);
}

static int unpack_one(lua_State *lua)
{
    return unpack_some(lua, 1, luaL_optint(lua, 2, 0));
}

static int unpack_limit(lua_State *lua)
{
    return unpack_some(lua, luaL_checkint(lua, 2), luaL_optint(lua, 3, 0));
}

int msgpack_open(lua_State *lua)
{
    static const luaL_Reg functions[] = {{"pack", pack},
                                         {"unpack", unpack},
                                         {"unpack_one", unpack_one},
                                         {"unpack_limit", unpack_limit},
                                         {0}};
    lua_newtable(lua);
    luaL_register(lua, NULL, functions);
    return 1;
}
