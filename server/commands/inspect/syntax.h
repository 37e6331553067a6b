/* Converts the `syntax` string of a command's table row into a COMMAND DOCS reply. The notation:
 *
 *     key            a value, whose name decides its type
 *     NX             a literal keyword; if a value follows, it is that value's token
 *     [a b]  <a b>   an optional and a required group
 *     [a|b]  <a|b>   a choice between alternatives, optional and required
 *     a...           one or more
 */
#ifndef SERVER_COMMANDS_INSPECT_SYNTAX_H
#define SERVER_COMMANDS_INSPECT_SYNTAX_H

#include "proto/reply.h"

/* Replies with the "arguments" array of COMMAND DOCS. `syntax` must be well formed. */
void syntax_reply(struct reply *out, const char *syntax);

#endif
