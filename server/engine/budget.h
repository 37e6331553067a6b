/* The memory that the commands of one transaction or script may use together. Each may be small,
 * but their replies and what they journal stay in memory until the last has run. */
#ifndef SERVER_ENGINE_BUDGET_H
#define SERVER_ENGINE_BUDGET_H

#include "server/engine/call.h"

struct budget {
    const struct call *call; /* The EXEC or EVAL. */
    size_t room, counted;    /* The free memory, and mem_counted(), at the start. */
    size_t assured;          /* What may be used even if no memory is free. */
    size_t used;             /* The memory that the commands so far have added. */
    size_t largest_step;     /* The most that one of them has added. */
};

/* `request_bytes` is the size of the queued commands or of the script's arguments. Storing those
 * never exceeds the budget. */
struct budget budget_begin(const struct call *call, size_t request_bytes);
/* Returns whether the next command may run. If not, it has been given an error reply. Commands that
 * take jobs are refused earliest, so that a script can still store the job that it has taken. */
bool budget_admit(struct budget *budget, struct call *step);

#endif
