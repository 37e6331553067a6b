/* What a script can see: Lua 5.1's harmless libraries and those that Redis adds, none of which it
 * can change. Lua has no read-only tables, so a script gets empty stand-ins that read through to
 * the real ones, and the few functions that could write to a stand-in are guarded. */
#ifndef SERVER_SCRIPT_SANDBOX_H
#define SERVER_SCRIPT_SANDBOX_H

#include "server/script/vm.h"

/* Open the libraries, with the one that `open_redis` pushes unless that is NULL. Leaves the real
 * table of globals on the stack. */
void sandbox_open(lua_State *lua, lua_CFunction open_redis);

/* For the libraries. Each pushes its table. */
int json_open(lua_State *lua);
int msgpack_open(lua_State *lua);
int struct_open(lua_State *lua);
/* Put the safe versions of Lua's own functions in the table of globals, which is on top. */
void guards_install(lua_State *lua);
void coroutines_install(lua_State *lua);

/* Push the real table, if the value at `index` is a stand-in. */
bool sandbox_push_real(lua_State *lua, int index);

#endif
