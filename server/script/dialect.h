/* Scripts are written for Lua 5.1, which LuaJIT reads differently in three places:
 *
 * - 5.1 drops the backslash of an escape that it does not know. LuaJIT refuses it, or knows it.
 * - LuaJIT takes 1LL and 1i as numbers of its FFI, and loads that.
 * - LuaJIT forgets the line of "return redis.call(...)", which errors are to name. */
#ifndef SERVER_SCRIPT_DIALECT_H
#define SERVER_SCRIPT_DIALECT_H

#include "server/script/vm.h"

/* As luaL_loadbuffer(), but never for bytecode. */
int dialect_load(lua_State *lua, struct slice source, const char *name);

#endif
