/* syslog. It has a file of its own because <syslog.h> defines the names of our log levels. */
#ifndef SERVER_SYSTEM_SYSTEM_LOG_H
#define SERVER_SYSTEM_SYSTEM_LOG_H

/* `facility` is 0 to 7 for local0 to local7, or 8 for user. The name is cut to 127 bytes. */
void system_log_open(const char *name, int facility);
/* Does nothing unless it is open. `level` is an enum log_level other than LOG_NOTHING. */
void system_log_write(int level, const char *line);

#endif
