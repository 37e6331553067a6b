/* Lua has no read-only tables, so a script sees stand-ins: empty proxy tables that forward reads to
 * the real ones. guards.c replaces the few functions that could write to a stand-in. */
#ifndef SERVER_SCRIPT_STAND_IN_H
#define SERVER_SCRIPT_STAND_IN_H

#include "server/script/vm.h"

/* Replaces the table on top of the stack with a read-only stand-in. For the stand-in,
 * getmetatable() returns the value at stack index `shown`. */
void stand_in_make(lua_State *lua, int shown);
/* If the value at `index` is a stand-in, pushes its real table and returns true. Otherwise pushes
 * nothing. */
bool stand_in_push_real(lua_State *lua, int index);

#endif
