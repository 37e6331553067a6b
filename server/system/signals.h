/* Handles SIGTERM and SIGINT during startup, until the event loop takes them over. PID 1 of a
 * container receives only the signals that it handles or blocks, so at every moment these two must
 * be either handled or blocked. */
#ifndef SERVER_SYSTEM_SIGNALS_H
#define SERVER_SYSTEM_SIGNALS_H

#include <stdbool.h>

/* Makes SIGTERM and SIGINT exit the process immediately. Use this while nothing needs cleaning up.
 * Also unblocks every signal, because the mask is inherited and a blocked SIGCHLD would hide the
 * end of each background save. */
void signals_exit_at_once(void);
/* Blocks SIGTERM and SIGINT while the data loads. The loader polls for them with
 * signals_stop_is_pending(). */
void signals_hold(void);
bool signals_stop_is_pending(void);
/* Unblocks SIGTERM and SIGINT. Call this once the event loop has installed its handlers, which then
 * receive any pending signal. */
void signals_release(void);

#endif
