/* The Lua library `struct`: converts numbers and strings to and from bytes, according to a format
 * such as ">I2s". The format's options are:
 *
 *     b h l i[n]      a signed integer
 *     B H L I[n] T    an unsigned integer
 *     f d             a float, a double
 *     c[n]            a string of n bytes; c0 is a string of any length
 *     s               a NUL-terminated string
 *     x               a zero byte of padding
 *     > <             switch to big endian, to little endian
 *     ![n]            align numbers to their size, but to at most n bytes
 */
#include "server/script/builtins.h"

#include <ctype.h>

enum { MOST_INTEGER_SIZE = 32, NATIVE_ALIGNMENT = 8 };

/* A cursor over a format string. `at` is the unread part, and `kind` and `size` describe the field
 * that was read last. */
struct format {
    const char *at;
    bool big_endian;
    size_t alignment;
    char kind;
    size_t size;
};

static struct format format_of(lua_State *lua)
{
    return (struct format){luaL_checkstring(lua, 1), __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__, 1};
}

static size_t take_number(lua_State *lua, struct format *format, size_t otherwise)
{
    size_t number = isdigit((unsigned char)*format->at) ? 0 : otherwise;
    while (isdigit((unsigned char)*format->at))
        if ((number = 10 * number + (size_t)(*format->at++ - '0')) > INT32_MAX)
            vm_fail(lua, "integral size overflow");
    return number;
}

static void take_setting(lua_State *lua, struct format *format)
{
    if (format->kind == '<' || format->kind == '>') {
        format->big_endian = format->kind == '>';
    } else if (format->kind == '!') {
        format->alignment = take_number(lua, format, NATIVE_ALIGNMENT);
        if (__builtin_popcountll(format->alignment) != 1)
            vm_fail(lua, "alignment %d is not a power of 2", (int)format->alignment);
    } else if (format->kind != ' ') {
        luaL_argerror(lua, 1, lua_pushfstring(lua, "invalid format option '%c'", format->kind));
    }
}

/* Advances to the format's next field. Returns false at the end. */
static bool take_field(lua_State *lua, struct format *format)
{
    static const char kinds[] = "bBxhHlLTfdsciI";
    static const uint8_t sizes[] = {1, 1, 1, 2, 2, 8, 8, 8, 4, 8, 0, 1, 4, 4};
    while ((format->kind = *format->at++) && !strchr(kinds, format->kind))
        take_setting(lua, format);
    if (!format->kind)
        return false;
    format->size = sizes[strchr(kinds, format->kind) - kinds];
    if (strchr("ciI", format->kind))
        format->size = take_number(lua, format, format->size);
    if (format->kind != 'c' && format->size > MOST_INTEGER_SIZE)
        vm_fail(lua, "integral size %d is larger than limit of %d", (int)format->size,
                MOST_INTEGER_SIZE);
    return true;
}

static size_t padding(const struct format *format, size_t offset)
{
    size_t step = MIN(format->size, format->alignment);
    return step == 0 || format->kind == 'c' ? 0 : (step - (offset & (step - 1))) & (step - 1);
}

union bits {
    float single;
    uint32_t narrow;
    double whole;
    uint64_t wide;
};

static uint64_t bits_of(const struct format *format, double number)
{
    union bits as = {.whole = number};
    if (format->kind == 'f')
        as.single = (float)number;
    return format->kind == 'f'   ? as.narrow
           : format->kind == 'd' ? as.wide
           : number >= 0x1p63    ? (uint64_t)vm_truncate(number - 0x1p63) + (UINT64_C(1) << 63)
                                 : (uint64_t)vm_truncate(number);
}

static double number_of(const struct format *format, const char *bytes)
{
    union bits as = {.wide = 0};
    for (size_t i = 0; i < format->size; i++)
        as.wide = as.wide << 8 | (uint8_t)bytes[format->big_endian ? i : format->size - 1 - i];
    if (format->kind == 'f')
        as.narrow = (uint32_t)as.wide;
    if (format->kind == 'f' || format->kind == 'd')
        return format->kind == 'f' ? as.single : as.whole;
    if (isupper((unsigned char)format->kind) || format->size == 0)
        return (double)as.wide;
    uint64_t sign = (uint64_t)1 << (8 * MIN(format->size, 8) - 1);
    return (double)(int64_t)((as.wide ^ sign) - sign);
}

static void pack_text(lua_State *lua, const struct format *format, int argument, struct buffer *out)
{
    struct slice text = vm_check_slice(lua, argument);
    luaL_argcheck(lua, text.length >= format->size, argument + 1, "string too short");
    buffer_append(out, text.data, format->size ? format->size : text.length);
    buffer_append(out, "", format->kind == 's');
}

static int pack(lua_State *lua)
{
    struct buffer *out = &vm_of(lua)->scratch;
    struct format format = format_of(lua);
    int argument = 2;
    lua_pushnil(lua); /* Makes errors report a missing argument as nil. */
    out->length = 0;
    buffer_reserve(out, 0);
    while (take_field(lua, &format)) {
        for (size_t left = padding(&format, out->length) + (format.kind == 'x'); left > 0; left--)
            buffer_append(out, "", 1);
        if (format.kind == 'c' || format.kind == 's') {
            pack_text(lua, &format, argument++, out);
        } else if (format.kind != 'x') {
            uint64_t bits = bits_of(&format, luaL_checknumber(lua, argument++));
            char *bytes = buffer_reserve(out, format.size);
            for (size_t i = 0; i < format.size; i++, bits >>= 8)
                bytes[format.big_endian ? format.size - 1 - i : i] = (char)bits;
            out->length += format.size;
        }
        if (!vm_has_room(vm_of(lua), out->length))
            vm_fail(lua, "not enough memory");
    }
    lua_pushlstring(lua, out->data, out->length);
    return 1;
}

/* Pops and returns the previous result, which is the size of a "c0" field and is not itself
 * returned to the script. */
static size_t take_previous(lua_State *lua, int arguments)
{
    if (lua_gettop(lua) == arguments || !lua_isnumber(lua, -1))
        vm_fail(lua, "format 'c0' needs a previous size");
    size_t size = (size_t)vm_truncate(lua_tonumber(lua, -1));
    lua_pop(lua, 1);
    return size;
}

static int unpack(lua_State *lua)
{
    struct format format = format_of(lua);
    struct slice data = vm_check_slice(lua, 2);
    int64_t start = vm_truncate(luaL_optnumber(lua, 3, 1));
    luaL_argcheck(lua, start != 0, 3, "offset must be 1 or greater");
    int arguments = lua_gettop(lua);
    size_t at = (size_t)start - 1;
    for (; take_field(lua, &format); at += format.size) {
        luaL_checkstack(lua, 2, "too many results");
        at += at <= data.length ? padding(&format, at) : 0;
        if (format.kind == 'c' && format.size == 0 && at <= data.length)
            format.size = take_previous(lua, arguments);
        luaL_argcheck(lua, at <= data.length && format.size <= data.length - at, 2,
                      "data string too short");
        if (format.kind == 's') {
            format.size = strnlen(data.data + at, data.length - at) + 1;
            if (format.size > data.length - at)
                vm_fail(lua, "unfinished string in data");
        }
        if (format.kind == 'c' || format.kind == 's')
            lua_pushlstring(lua, data.data + at, format.size - (format.kind == 's'));
        else if (format.kind != 'x')
            lua_pushnumber(lua, number_of(&format, data.data + at));
    }
    lua_pushnumber(lua, (double)(int64_t)(at + 1));
    return lua_gettop(lua) - arguments;
}

static int size(lua_State *lua)
{
    struct format format = format_of(lua);
    size_t total = 0;
    for (; take_field(lua, &format); total += padding(&format, total) + format.size) {
        luaL_argcheck(lua, format.kind != 's', 1, "option 's' has no fixed size");
        luaL_argcheck(lua, format.kind != 'c' || format.size > 0, 1,
                      "option 'c0' has no fixed size");
    }
    lua_pushnumber(lua, (double)total);
    return 1;
}

int struct_open(lua_State *lua)
{
    static const luaL_Reg functions[] = {{"pack", pack}, {"unpack", unpack}, {"size", size}, {0}};
    lua_newtable(lua);
    luaL_register(lua, NULL, functions);
    return 1;
}
