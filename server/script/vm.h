/* A Lua 5.1 state, with a cap on its memory, and a pulse by which its owner can end a script. */
#ifndef SERVER_SCRIPT_VM_H
#define SERVER_SCRIPT_VM_H

#include "core/base/slice.h"
#include "proto/buffer.h"
#include "server/script/recycler.h"

#include <lauxlib.h>
#include <stdint.h>

enum { VM_MOST_NESTING = 1000 }; /* Of tables, in a result, JSON or MessagePack. */

struct vm {
    lua_State *lua;
    lua_State *running; /* That, or the coroutine that it has resumed. Each has its own hook. */
    struct recycler recycler;
    size_t used, limit;
    size_t collect_at;   /* With more in use, the next instruction collects all garbage. */
    size_t used_at_rest; /* After the last collection between scripts. */
    bool capped;         /* Off where no error could be caught, or where one would leak. */
    bool collector_changed;
    unsigned short random[3];
    /* Called often while a script runs. May be NULL. */
    void (*pulse)(struct vm *vm);
    const char *stop;      /* Once set, the script ends with this error, even inside pcall. */
    struct buffer scratch; /* For a library function that calls no other. */
};

void vm_open(struct vm *vm, size_t limit);
void vm_close(struct vm *vm);

static inline struct vm *vm_of(lua_State *lua)
{
    void *vm;
    lua_getallocf(lua, &vm);
    return vm;
}

/* As luaL_loadbuffer(), but safe for any bytes. It takes no bytecode. */
int vm_load(lua_State *lua, struct slice text, const char *name);
/* lua_pcall() under the caps, from outside Lua. */
int vm_run(struct vm *vm, int arguments, int results, int handler);
/* Between scripts: undo what they did to the collector, and give back what they left. */
void vm_rest(struct vm *vm);
/* Whether so many more bytes fit, if need be after a collection. */
bool vm_has_room(struct vm *vm, size_t bytes);

/* For functions that Lua calls */

/* Raise `stop`, if it is set after a pulse. */
void vm_take_pulse(lua_State *lua);
/* luaL_error(), known not to return. */
_Noreturn void vm_fail(lua_State *lua, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

static inline struct slice vm_check_slice(lua_State *lua, int index)
{
    struct slice text;
    text.data = luaL_checklstring(lua, index, &text.length);
    return text;
}

/* Push a field of the table on top, without metamethods. Gives its type. */
static inline int vm_raw_field(lua_State *lua, const char *name)
{
    lua_pushstring(lua, name);
    lua_rawget(lua, -2);
    return lua_type(lua, -1);
}

/* C leaves a number that does not fit undefined. In Redis it gives what the processor makes of it,
 * and so it does here. */
static inline int64_t vm_truncate(double number)
{
    if (number >= -0x1p63 && number < 0x1p63)
        return (int64_t)number;
#ifdef __aarch64__
    return number > 0 ? INT64_MAX : number < 0 ? INT64_MIN : 0;
#else
    return INT64_MIN;
#endif
}

#endif
