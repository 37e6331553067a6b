/* The environment of a script: the safe parts of Lua 5.1's libraries and the libraries that Redis
 * adds, all read-only. Lua has no read-only tables, so a script sees stand-ins: empty proxy tables
 * that forward reads to the real ones. guards.c replaces the few functions that could write to a
 * stand-in. */
#ifndef SERVER_SCRIPT_SANDBOX_H
#define SERVER_SCRIPT_SANDBOX_H

#include "server/script/vm.h"

/* Opens the libraries. `open_redis` pushes the table `redis`, or is NULL to leave that out. Leaves
 * the real table of globals on the stack. */
void sandbox_open(lua_State *lua, lua_CFunction open_redis);

/* Replaces the table on top of the stack with a stand-in, in which reading a missing field is an
 * error. */
void sandbox_seal(lua_State *lua);
/* Exchanges the table on top of the stack with the one from which all code reads its globals. */
void sandbox_swap_globals(lua_State *lua);

/* These push the tables of the cjson, cmsgpack and struct libraries. */
int json_open(lua_State *lua);
int msgpack_open(lua_State *lua);
int struct_open(lua_State *lua);
/* These install the safe replacements for Lua's own functions. The table of globals must be on top
 * of the stack. */
void guards_install(lua_State *lua);
void coroutines_install(lua_State *lua);

/* If the value at `index` is a stand-in, pushes its real table and returns true. Otherwise pushes
 * nothing. */
bool sandbox_push_real(lua_State *lua, int index);

#endif
