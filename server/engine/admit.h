/* The checks that all commands share: name, arity, password, memory, the files, the role. */
#ifndef SERVER_ENGINE_ADMIT_H
#define SERVER_ENGINE_ADMIT_H

#include "server/engine/call.h"

/* Whether a call may run or be queued. If not, it has been answered. Its command may be NULL. */
bool admit(struct call *call);
/* The part of that which concerns memory and the files, for a command with these flags. */
bool admit_to_data(struct call *call, unsigned flags);
/* Give -OOM, -MASTERDOWN or -BUSY, and false. */
bool admit_refuse_stale(struct call *call);
bool admit_refuse_for_memory(struct call *call);
bool admit_refuse_busy(struct call *call);

#endif
