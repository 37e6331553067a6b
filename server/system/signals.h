/* SIGTERM and SIGINT until the loop takes them over. A container's first process gets only the
 * signals that it has asked for, so there must be no moment without a way to hear them. */
#ifndef SERVER_SYSTEM_SIGNALS_H
#define SERVER_SYSTEM_SIGNALS_H

#include <stdbool.h>

/* While nothing has been made that needs cleaning up: end the process at once. This also
 * unblocks every signal, since the mask is inherited and a blocked SIGCHLD would hide the end of
 * each background save. */
void signals_exit_at_once(void);
/* While loading: keep them pending, for the loader to look at. */
void signals_hold(void);
bool signals_stop_is_pending(void);
/* Once the loop has its handlers, which get any that is still pending. */
void signals_release(void);

#endif
