/* A Lua 5.1 state with a memory limit and a "pulse": a callback that runs regularly during a
 * script, through which the server can do other work or stop the script. */
#ifndef SERVER_SCRIPT_VM_H
#define SERVER_SCRIPT_VM_H

#include "core/base/slice.h"
#include "proto/buffer.h"
#include "server/script/recycler.h"

#include <lauxlib.h>
#include <stdint.h>

/* The maximum nesting of tables in a script's result, JSON or MessagePack. */
enum { VM_MOST_NESTING = 1000 };

struct vm {
    lua_State *lua;
    lua_State *running; /* `lua`, or the coroutine that is running. Each has its own hook. */
    struct recycler recycler;
    size_t used, limit; /* In bytes. */
    /* When `used` passes this, the next instruction runs a full garbage collection. */
    size_t collect_at;
    size_t used_when_idle; /* `used` after the last collection between scripts. */
    /* Whether allocate() enforces `limit`. False wherever a Lua error could not be caught, or would
     * leak memory. */
    bool capped;
    bool collector_changed;   /* A script has called collectgarbage(). */
    unsigned short random[3]; /* The state of math.random(). */
    /* Called often while a script runs. May be NULL. */
    void (*pulse)(struct vm *vm);
    /* An error message, or NULL. Once set, the script ends with this error, even inside pcall(). */
    const char *stop;
    struct buffer scratch; /* Working space for a library function that calls no other. */
};

/* Creates a state without libraries. Lua keeps a pointer to `vm`, which therefore must not move. */
void vm_open(struct vm *vm, size_t limit);
void vm_close(struct vm *vm);

static inline struct vm *vm_of(lua_State *lua)
{
    void *vm;
    lua_getallocf(lua, &vm);
    return vm;
}

/* Like luaL_loadbuffer(), but safe for untrusted input. It does not accept bytecode. */
int vm_load(lua_State *lua, struct slice text, const char *name);
/* Calls lua_pcall() with the memory limit on. Must not be called from inside Lua. */
int vm_run(struct vm *vm, int arguments, int results, int handler);
/* Call between scripts. Undoes their changes to the garbage collector's settings, and collects
 * their garbage if there is much. */
void vm_tidy_up(struct vm *vm);
/* Returns whether `bytes` more fit under the limit. Collects garbage first if that could help. */
bool vm_has_room(struct vm *vm, size_t bytes);

/* For functions that Lua calls */

/* Runs the pulse callback, then raises vm->stop as a Lua error if it is set. */
void vm_take_pulse(lua_State *lua);
/* Like luaL_error(), but declared not to return. */
_Noreturn void vm_fail(lua_State *lua, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

static inline struct slice vm_check_slice(lua_State *lua, int index)
{
    struct slice text;
    text.data = luaL_checklstring(lua, index, &text.length);
    return text;
}

/* Pushes a field of the table on top of the stack, bypassing metamethods. Returns its Lua type. */
static inline int vm_raw_field(lua_State *lua, const char *name)
{
    lua_pushstring(lua, name);
    lua_rawget(lua, -2);
    return lua_type(lua, -1);
}

/* Converts a double to an integer. C leaves the result undefined if the number does not fit, so
 * Redis gets whatever the processor produces. This function returns the same value as Redis,
 * without undefined behaviour. */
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
