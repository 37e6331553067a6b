/* A command's arguments, as its table row spells them:
 *
 *     key            a value, whose name decides its type
 *     NX             a word to be typed as it is; before a value, that value's token
 *     [a b]  <a b>   an optional and a required group
 *     [a|b]  <a|b>   one of these
 *     a...           one or more
 */
#ifndef SERVER_COMMANDS_INSPECT_SYNTAX_H
#define SERVER_COMMANDS_INSPECT_SYNTAX_H

#include "proto/reply.h"

/* The "arguments" array of COMMAND DOCS. */
void syntax_reply(struct reply *out, const char *syntax);

#endif
