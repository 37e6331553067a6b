/* Converts RESP replies to Lua values and Lua values to replies, by Redis's rules. */
#ifndef SERVER_SCRIPT_CONVERT_H
#define SERVER_SCRIPT_CONVERT_H

#include "proto/reply.h"
#include "server/script/vm.h"

/* Pushes the reply at *at as a Lua value, and advances *at past it. The reply is not validated, so
 * it must come from this server. */
void convert_reply(lua_State *lua, const char **at);
/* Pushes the table {err = text}, which represents an error. `text` starts with the error code. */
void convert_error(lua_State *lua, struct slice text);

/* Writes the value on top of the stack as a reply. `resp3` says whether the script has called
 * redis.setresp(3). Runs no Lua code. */
void convert_result(lua_State *lua, bool resp3, struct reply *out);
/* Writes the `err` field of the table on top of the stack as an error reply, followed by `suffix`.
 * Returns false, and writes nothing, if that field is not a string. */
bool convert_failure(lua_State *lua, const char *suffix, struct reply *out);

#endif
