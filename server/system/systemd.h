/* Reports the server's state to systemd, like sd_notify(). The protocol is a single datagram, which
 * does not justify linking libsystemd and the five libraries that it loads. */
#ifndef SERVER_SYSTEM_SYSTEMD_H
#define SERVER_SYSTEM_SYSTEMD_H

#include <stdbool.h>

/* Returns whether NOTIFY_SOCKET is set, as it is under a unit of Type=notify. */
bool systemd_is_listening(void);
/* Sends a state such as "READY=1". A failure is reported in the server log. */
void systemd_notify(const char *state);

#endif
