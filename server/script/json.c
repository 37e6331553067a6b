/* The cjson library: lua-cjson, wrapped so that it respects the memory limit. lua-cjson allocates
 * outside Lua, exits the process if that fails, and leaks if Lua's allocator fails. So each wrapper
 * first checks that there is room for the maximum memory that the call can need, and then runs the
 * call with the limit off. */
#include "server/script/builtins.h"

#include <limits.h>

int luaopen_cjson(lua_State *lua);

#define ORIGINAL lua_upvalueindex(1)
#define LIBRARY lua_upvalueindex(2) /* The unwrapped library, for its settings. */

enum {
    MOST_BYTES = 1 << 29,       /* lua-cjson keeps sizes in an int, and doubles its buffer. */
    MOST_KEPT_BUFFER = 1 << 20, /* A larger encoding buffer is freed after use. */
    ENCODED_PER_BYTE = 6,       /* lua-cjson reserves room to write every byte as \u0000. */
    ENCODED_NUMBER = 26,
    ENCODED_OTHER = 6,
    DECODED_PER_VALUE = 128,
    MOST_SPARSE_SETTING = 1 << 20,
};

/* Calls the original function with the same arguments and the memory limit off. Returns the status
 * of lua_pcall(). */
static int run_uncapped(lua_State *lua)
{
    lua_pushvalue(lua, ORIGINAL);
    lua_insert(lua, 1);
    vm_of(lua)->capped = false;
    int status = lua_pcall(lua, lua_gettop(lua) - 1, LUA_MULTRET, 0);
    vm_of(lua)->capped = true;
    return status;
}

static int return_or_raise(lua_State *lua, int status)
{
    if (status != 0)
        vm_fail(lua, "%s", lua_tostring(lua, -1));
    return lua_gettop(lua);
}

static void require_room(lua_State *lua, size_t bytes)
{
    if (bytes > MOST_BYTES || !vm_has_room(vm_of(lua), bytes))
        vm_fail(lua, "not enough memory for JSON of this size");
}

/* Returns the greatest length at which lua-cjson would write the table on top of the stack, which
 * has `count` keys, as an array with nulls in its gaps.
 *
 * That length need not be the highest index. lua-cjson keeps it in an int, so after an index that
 * does not fit, it may take a lower one. A weak table can also lose keys before it is encoded. */
static size_t longest_array(lua_State *lua, double count)
{
    lua_getfield(lua, LIBRARY, "encode_sparse_array");
    lua_call(lua, 0, 3);
    double ratio = lua_tonumber(lua, -2), safe = lua_tonumber(lua, -1);
    lua_pop(lua, 3);
    double allowed = ratio == 0 ? INT_MAX : MAX(count * ratio, safe), longest = 0;
    for (lua_pushnil(lua); lua_next(lua, -2); lua_pop(lua, 1)) {
        double index = lua_type(lua, -2) == LUA_TNUMBER ? MIN(lua_tonumber(lua, -2), INT_MAX) : 0;
        if (index <= allowed)
            longest = MAX(longest, index);
    }
    return (size_t)longest;
}

static size_t plain_size(lua_State *lua, int index)
{
    int type = lua_type(lua, index);
    return type == LUA_TSTRING   ? ENCODED_PER_BYTE * lua_objlen(lua, index) + 3
           : type == LUA_TNUMBER ? ENCODED_NUMBER
                                 : ENCODED_OTHER;
}

/* Adds the maximum encoded size of the value on top of the stack to *size. A table counts each time
 * that it is reached. */
static void measure(lua_State *lua, int depth, size_t *size)
{
    *size += plain_size(lua, -1);
    if (!lua_istable(lua, -1))
        return;
    if (depth > VM_MOST_NESTING || !lua_checkstack(lua, 6))
        vm_fail(lua, "Cannot serialise, excessive nesting (%d)", depth);
    double highest = 0, count = 0;
    for (lua_pushnil(lua); lua_next(lua, -2); lua_pop(lua, 1)) {
        bool is_index = lua_type(lua, -2) == LUA_TNUMBER;
        highest = is_index ? MAX(highest, lua_tonumber(lua, -2)) : highest;
        count++;
        *size += plain_size(lua, -2);
        measure(lua, depth + 1, size);
    }
    if (highest > count)
        *size += ENCODED_OTHER * MIN(longest_array(lua, count), MOST_BYTES);
    require_room(lua, *size);
}

static void set_keep_buffer(lua_State *lua, bool keep)
{
    lua_getfield(lua, LIBRARY, "encode_keep_buffer");
    lua_pushboolean(lua, keep);
    lua_call(lua, 1, 0);
}

static int encode(lua_State *lua)
{
    size_t size = 0;
    luaL_argcheck(lua, lua_gettop(lua) == 1, 1, "expected 1 argument");
    measure(lua, 1, &size);
    require_room(lua, size);
    int status = run_uncapped(lua);
    if (size > MOST_KEPT_BUFFER) {
        set_keep_buffer(lua, false);
        set_keep_buffer(lua, true);
    }
    return return_or_raise(lua, status);
}

/* Returns an upper bound on the number of values in a JSON text. */
static size_t count_values(struct slice text)
{
    size_t values = 1;
    bool in_string = false;
    for (size_t i = 0; i < text.length; i++) {
        char byte = text.data[i];
        if (byte == '"')
            in_string = !in_string;
        else if (in_string)
            i += byte == '\\';
        else
            values += byte == ',' || byte == '[' || byte == '{';
    }
    return values;
}

static int decode(lua_State *lua)
{
    luaL_argcheck(lua, lua_gettop(lua) == 1, 1, "expected 1 argument");
    struct slice text = vm_check_slice(lua, 1);
    /* A rough upper bound. The values are counted only if this bound might not fit. */
    size_t values = text.length;
    if (vm_of(lua)->used + 2 * values * DECODED_PER_VALUE > MIN(vm_of(lua)->limit, MOST_BYTES))
        values = count_values(text);
    require_room(lua, 2 * text.length + values * DECODED_PER_VALUE);
    return return_or_raise(lua, run_uncapped(lua));
}

/* Wraps a function that changes a setting. The third upvalue is the maximum for a numeric
 * argument. */
static int set(lua_State *lua)
{
    lua_Number most = lua_tonumber(lua, lua_upvalueindex(3));
    for (int at = 1; at <= lua_gettop(lua); at++)
        if (!(lua_tonumber(lua, at) <= most && lua_tonumber(lua, at) >= INT32_MIN))
            luaL_argerror(lua, at, lua_pushfstring(lua, "expected integer up to %d", (int)most));
    return return_or_raise(lua, run_uncapped(lua));
}

int json_open(lua_State *lua)
{
    static const struct {
        const char *name;
        lua_CFunction guard; /* NULL for a constant. */
        int most;
    } members[] = {
        {"encode", encode},
        {"decode", decode},
        {"encode_max_depth", set, VM_MOST_NESTING},
        {"decode_max_depth", set, VM_MOST_NESTING},
        {"encode_sparse_array", set, MOST_SPARSE_SETTING},
        {"encode_number_precision", set, 14},
        {"encode_keep_buffer", set},
        {"encode_invalid_numbers", set},
        {"decode_invalid_numbers", set},
        {"null"},
        {"_NAME"},
        {"_VERSION"},
    };
    luaopen_cjson(lua);
    int library = lua_gettop(lua);
    lua_newtable(lua);
    for (size_t i = 0; i < COUNT_OF(members); i++) {
        lua_getfield(lua, library, members[i].name);
        if (members[i].guard) {
            lua_pushvalue(lua, library);
            lua_pushinteger(lua, members[i].most);
            lua_pushcclosure(lua, members[i].guard, 3);
        }
        lua_setfield(lua, -2, members[i].name);
    }
    return 1;
}
