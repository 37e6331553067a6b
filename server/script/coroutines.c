/* Replacements for coroutine.resume() and coroutine.wrap() that keep the pulse (see vm.h) and the
 * memory limit working inside coroutines. Both have Lua's own resume() as their first upvalue. */
#include "server/script/builtins.h"

#define RESUME lua_upvalueindex(1)
#define SECOND_UPVALUE lua_upvalueindex(2)

/* Lua exits the process if an allocation fails for a coroutine that is not running. Two measures
 * prevent that. make_room() grows the coroutine's stack beforehand, with the memory limit off for
 * that one allocation. And these error messages, which resuming can produce, are kept in the
 * registry so that they need no allocation. */
static const char *const messages[] = {"C stack overflow", "error in error handling"};

static void make_room(lua_State *lua, lua_State *coroutine, int values)
{
    struct vm *vm = vm_of(lua);
    if (!vm_has_room(vm, 0)) {
        lua_pushliteral(lua, "not enough memory");
        lua_error(lua);
    }
    vm->capped = false;
    lua_checkstack(coroutine, MIN(values + 2, LUAI_MAXCSTACK - lua_gettop(coroutine)));
    vm->capped = true;
}

/* Takes a coroutine and its arguments on the stack, and returns the results of
 * coroutine.resume(). */
static int resume(lua_State *lua)
{
    struct vm *vm = vm_of(lua);
    lua_State *coroutine = lua_tothread(lua, 1);
    luaL_argcheck(lua, coroutine, 1, "coroutine expected");
    /* Each coroutine counts its own instructions, and may end before its hook has fired once. */
    vm_take_pulse(lua);
    make_room(lua, coroutine, lua_gettop(lua));

    /* A reference to the coroutine stays at the bottom of the stack, so that vm->running cannot be
     * garbage-collected. */
    lua_pushvalue(lua, RESUME);
    lua_insert(lua, 2);
    lua_pushvalue(lua, 1);
    lua_insert(lua, 3);
    vm->running = coroutine;
    int status = lua_pcall(lua, lua_gettop(lua) - 2, LUA_MULTRET, 0);
    vm->running = lua;
    if (vm->stop)
        vm_take_pulse(lua);
    if (status != 0)
        vm_fail(lua, "%s", lua_tostring(lua, -1));
    lua_remove(lua, 1);
    return lua_gettop(lua);
}

/* The function that wrap() returns. Its second upvalue is the coroutine. */
static int resume_wrapped(lua_State *lua)
{
    lua_pushvalue(lua, SECOND_UPVALUE);
    lua_insert(lua, 1);
    int results = resume(lua);
    if (lua_toboolean(lua, 1))
        return results - 1;
    if (lua_isstring(lua, 2)) {
        luaL_where(lua, 1);
        lua_insert(lua, 2);
        lua_concat(lua, 2);
    }
    return lua_error(lua);
}

/* Replaces coroutine.wrap(). The second upvalue is Lua's own create(). */
static int wrap(lua_State *lua)
{
    lua_tocfunction(lua, SECOND_UPVALUE)(lua);
    lua_pushvalue(lua, RESUME);
    lua_insert(lua, -2);
    lua_pushcclosure(lua, resume_wrapped, 2);
    return 1;
}

void coroutines_install(lua_State *lua)
{
    for (size_t i = 0; i < COUNT_OF(messages); i++) {
        lua_pushstring(lua, messages[i]);
        luaL_ref(lua, LUA_REGISTRYINDEX);
    }
    lua_getfield(lua, -1, "coroutine");
    int library = lua_gettop(lua);
    lua_getfield(lua, library, "resume");
    lua_getfield(lua, library, "create");
    lua_pushcclosure(lua, wrap, 2);
    lua_setfield(lua, library, "wrap");
    lua_getfield(lua, library, "resume");
    lua_pushcclosure(lua, resume, 1);
    lua_setfield(lua, library, "resume");
    lua_pop(lua, 1);
}
