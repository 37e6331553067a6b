/* Makes Lua hash every byte of a string, as the Lua bundled with Redis does.
 *
 * Lua 5.1 itself samples at most 32 bytes. Jobs that differ only in the other bytes then share one
 * chain of its string table, and a script that reads n of them takes n² steps. The hash also
 * decides the order of a table's keys, which scripts expect to be the same as in Redis.
 *
 * Lua has no option for this, so the linker redirects its calls of luaS_newlstr() to string_hash.c.
 * That works only with Lua as a static library. */
#ifndef SERVER_SCRIPT_STRING_HASH_H
#define SERVER_SCRIPT_STRING_HASH_H

#include <lua.h>

/* Asserts that Lua's private structs are laid out as string_hash.c expects. `lua` must be a newly
 * created state. */
void string_hash_check_layout(lua_State *lua);

#endif
