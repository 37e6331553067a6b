/* Pausing clients: for CLIENT PAUSE, for FAILOVER, while a primary may have been replaced, and
 * while memory is used up for a moment. During a pause no expired key is deleted, and admission
 * holds every command that could change the data or add to the replication stream. PAUSE_ALL holds
 * other commands too. A replica keeps applying what its primary sends. */
#ifndef SERVER_ENGINE_WAITING_PAUSE_H
#define SERVER_ENGINE_WAITING_PAUSE_H

#include <stdbool.h>
#include <stdint.h>

struct engine;

enum pause_level { PAUSE_NONE, PAUSE_WRITES, PAUSE_ALL };

/* A zeroed struct means no pause. */
struct pause {
    /* The level in force: the strictest that any of the causes below asks for. */
    enum pause_level level;
    enum pause_level requested; /* The level that CLIENT PAUSE asked for. */
    int64_t ends_ms;            /* When CLIENT PAUSE ends, on the monotonic clock. */
    bool for_failover;          /* A FAILOVER is in progress, which pauses writes. */
    bool for_doubt;             /* The primary is in doubt: see team/team.h. */
    bool for_memory; /* Writes wait for a background save or large replies to free memory. */
};

/* Returns whether CLIENT PAUSE or FAILOVER is in force. Both promise that the data stays as it is.
 */
static inline bool pause_is_for_a_switch(const struct pause *pause)
{
    return pause->requested != PAUSE_NONE || pause->for_failover;
}

/* Implements CLIENT PAUSE. If one is already in force, the stricter level and the later end
 * apply. */
void pause_request(struct engine *engine, enum pause_level level, int64_t milliseconds);
/* Implements CLIENT UNPAUSE, which does not end the pause of a failover. */
void pause_withdraw(struct engine *engine);
void pause_for_failover(struct engine *engine, bool is_under_way);
void pause_for_doubt(struct engine *engine, bool is_in_doubt);
void pause_for_memory(struct engine *engine, bool is_short_of_memory);

/* Ends a CLIENT PAUSE whose time is up. Returns the milliseconds until it ends, or INT64_MAX if
 * none is in force. */
int64_t pause_time_out(struct engine *engine);

#endif
