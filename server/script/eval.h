/* What FUNCTION shares with the commands of eval.c. */
#ifndef SERVER_SCRIPT_EVAL_H
#define SERVER_SCRIPT_EVAL_H

#include "server/engine/call.h"

/* Returns whether scripts are turned on. If not, replies with an error. */
bool eval_check_enabled(struct call *call);
/* Implements SCRIPT KILL and FUNCTION KILL. `scripts` is the state whose script the command may
 * stop, or NULL if that has not started. */
void eval_kill(struct call *call, struct scripts *scripts);

#endif
