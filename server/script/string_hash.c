#include "server/script/string_hash.h"

#include <assert.h>
#include <stdint.h>
#include <string.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

static_assert(LUA_VERSION_NUM == 501, "the structs below are those of Lua 5.1");

enum {
    LUA_HASHES_ALL_BELOW = 32,   /* Lua itself hashes every byte of a shorter string. */
    MOST_HASHED_AS_REDIS = 1024, /* Longer strings are seldom keys, and get a far faster hash. */
    WHITE_BITS = 3,
};

/* The first fields of three structs that Lua keeps private. 5.1.5 is the last release of 5.1. */

struct string {
    struct string *next;
    uint8_t type, color, reserved_word;
    unsigned hash;
    size_t length;
    _Alignas(double) char text[];
};

struct globals {
    struct string **chains;
    uint32_t string_count;
    int chain_count; /* A power of two. */
    lua_Alloc allocate;
    void *allocator_context;
    uint8_t current_white;
};

struct thread {
    void *next;
    uint8_t type, color, status;
    void *top, *base;
    struct globals *globals;
};

/* With --wrap, Lua's calls of luaS_newlstr() go to intern(), and intern_by_sample() is the
 * original. */
struct string *intern_by_sample(lua_State *lua, const char *text,
                                size_t length) __asm__("__real_luaS_newlstr");
struct string *intern(lua_State *lua, const char *text,
                      size_t length) __asm__("__wrap_luaS_newlstr");

static unsigned hash_all(const char *text, size_t length)
{
    if (length > MOST_HASHED_AS_REDIS)
        return (unsigned)XXH3_64bits(text, length);
    unsigned hash = (unsigned)length;
    while (length > 0)
        hash ^= (hash << 5) + (hash >> 2) + (unsigned char)text[--length];
    return hash;
}

static struct string **chain_for(const struct globals *globals, unsigned hash)
{
    return &globals->chains[hash & (unsigned)(globals->chain_count - 1)];
}

static struct string *find(const struct globals *globals, const char *text, size_t length,
                           unsigned hash)
{
    struct string *string = *chain_for(globals, hash);
    while (string && !(string->hash == hash && string->length == length &&
                       memcmp(string->text, text, length) == 0))
        string = string->next;
    /* A string marked with the previous white is garbage that the collector is about to free. Flip
     * its color to keep it alive, as Lua does. */
    if (string && string->color & ~globals->current_white & WHITE_BITS)
        string->color ^= WHITE_BITS;
    return string;
}

static void rehash(const struct globals *globals, struct string *string, unsigned hash)
{
    struct string **link = chain_for(globals, string->hash);
    while (*link != string)
        link = &(*link)->next;
    *link = string->next;
    string->hash = hash;
    string->next = *chain_for(globals, hash);
    *chain_for(globals, hash) = string;
}

/* Returns the interned string for `text`. Lua's own function still creates each new string, which
 * is then moved to the chain for its full hash. */
struct string *intern(lua_State *lua, const char *text, size_t length)
{
    if (length < LUA_HASHES_ALL_BELOW)
        return intern_by_sample(lua, text, length);
    const struct globals *globals = ((struct thread *)lua)->globals;
    unsigned hash = hash_all(text, length);
    struct string *string = find(globals, text, length, hash);
    if (!string) {
        string = intern_by_sample(lua, text, length);
        rehash(globals, string, hash);
    }
    return string;
}

void string_hash_check_layout(lua_State *lua)
{
    const struct globals *globals = ((struct thread *)lua)->globals;
    void *context;
    lua_Alloc allocate = lua_getallocf(lua, &context);
    assert(globals->allocate == allocate && globals->allocator_context == context);
    lua_pushliteral(lua, "sample");
    const struct string *sample = find(globals, "sample", 6, hash_all("sample", 6));
    assert(sample && sample->text == lua_tostring(lua, -1));
    lua_pop(lua, 1);
}
