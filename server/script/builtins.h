/* The parts of a script's environment that are written here. sandbox.c puts them together. */
#ifndef SERVER_SCRIPT_BUILTINS_H
#define SERVER_SCRIPT_BUILTINS_H

#include "server/script/vm.h"

/* These push the tables of the cjson, cmsgpack and struct libraries. */
int json_open(lua_State *lua);
int msgpack_open(lua_State *lua);
int struct_open(lua_State *lua);
/* These install the safe replacements for Lua's own functions. The table of globals must be on top
 * of the stack. */
void guards_install(lua_State *lua);
void coroutines_install(lua_State *lua);

#endif
