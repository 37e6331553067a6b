/* Has Lua hash every byte of a string, as Redis's copy of Lua does.
 *
 * Lua 5.1 itself looks at no more than 32 bytes. Jobs that differ only in the others then share one
 * chain of its string table, and a script that reads n of them takes n² steps. The hash also
 * decides the order of a table's keys, which scripts expect to be that of Redis.
 *
 * Lua has no option for this, so the linker sends its calls of luaS_newlstr() to string_hash.c.
 * That works only with Lua as a static library. */
#ifndef SERVER_SCRIPT_STRING_HASH_H
#define SERVER_SCRIPT_STRING_HASH_H

#include <lua.h>

/* Assert that a new state is laid out as string_hash.c expects. */
void string_hash_check_layout(lua_State *lua);

#endif
