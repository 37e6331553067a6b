/* The environment of a script: the safe parts of Lua 5.1's libraries and the libraries that Redis
 * adds, all read-only: see stand_in.h. */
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

#endif
