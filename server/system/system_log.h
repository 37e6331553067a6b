/* Writes to syslog. This is separate from log.c because <syslog.h> defines macros with the same
 * names as our log levels. */
#ifndef SERVER_SYSTEM_SYSTEM_LOG_H
#define SERVER_SYSTEM_SYSTEM_LOG_H

/* Connects to syslog. `facility` is 0 to 7 for local0 to local7, or 8 for user. `name` is copied,
 * and truncated to 127 bytes. */
void system_log_open(const char *name, int facility);
/* Writes one line, or does nothing if system_log_open() has not been called. `level` is an enum
 * log_level other than LOG_NOTHING. */
void system_log_write(int level, const char *line);

#endif
