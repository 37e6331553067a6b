/* Pausing clients, for CLIENT PAUSE and FAILOVER. During a pause no key expires, and admission
 * holds back every command that could change the data or add to the replication stream. A replica
 * goes on applying what its primary sends. */
#ifndef SERVER_ENGINE_PAUSE_H
#define SERVER_ENGINE_PAUSE_H

#include <stdbool.h>
#include <stdint.h>

struct engine;

enum pause_level { PAUSE_NONE, PAUSE_WRITES, PAUSE_ALL };

/* All zeroes is no pause. */
struct pause {
    enum pause_level level;     /* What is in force: the stricter of the two below. */
    enum pause_level requested; /* By CLIENT PAUSE, until `ends_ms` on the steady clock. */
    int64_t ends_ms;
    bool for_failover; /* FAILOVER holds writes until it is over. */
};

/* CLIENT PAUSE. If one is already in force, the stricter level and the later end apply. */
void pause_request(struct engine *engine, enum pause_level level, int64_t milliseconds);
/* CLIENT UNPAUSE. It does not end the pause of a failover. */
void pause_withdraw(struct engine *engine);
void pause_for_failover(struct engine *engine, bool is_under_way);

/* End a CLIENT PAUSE whose time is up. Gives the milliseconds until it is, or INT64_MAX. */
int64_t pause_time_out(struct engine *engine);

#endif
