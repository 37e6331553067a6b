/* Replies into Lua's values, and values into replies, by Redis's rules. */
#ifndef SERVER_SCRIPT_CONVERT_H
#define SERVER_SCRIPT_CONVERT_H

#include "proto/reply.h"
#include "server/script/vm.h"

/* Push the reply at *at, which is one of ours and so well-formed, and move past it. */
void convert_reply(lua_State *lua, const char **at);
/* Push the table that stands for an error. Its text starts with a code. */
void convert_error(lua_State *lua, struct slice text);

/* Reply with the value on top, for a script that has chosen RESP3 or not. It runs no Lua. */
void convert_result(lua_State *lua, bool resp3, struct reply *out);
/* Reply with the error of the table on top, with `suffix` after it. False if that has none. */
bool convert_failure(lua_State *lua, const char *suffix, struct reply *out);

#endif
