/* The checks that all commands share: name, arity, password, memory, the state of the files. */
#ifndef SERVER_ENGINE_ADMIT_H
#define SERVER_ENGINE_ADMIT_H

#include "server/engine/call.h"

/* Whether a call may run or be queued. If not, it has been answered. Its command may be NULL. */
bool admit(struct call *call);

#endif
