/* Telling systemd how the server is doing. The protocol is one datagram, for which libsystemd and
 * the five libraries that it loads would be too much. */
#ifndef SERVER_SYSTEM_SYSTEMD_H
#define SERVER_SYSTEM_SYSTEMD_H

#include <stdbool.h>

/* Whether the process was started by a unit of Type=notify. */
bool systemd_is_listening(void);
/* Send a state such as "READY=1". A failure is logged. */
void systemd_notify(const char *state);

#endif
