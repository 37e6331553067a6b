/* The server log, in Redis's line format. There is one per process. Lines also go to syslog once
 * system_log_open() has been called. */
#ifndef SERVER_SYSTEM_LOG_H
#define SERVER_SYSTEM_LOG_H

#include "server/engine/host.h"

/* Sends the server log to a file. With a `path` of "", it stays on standard output. The file is
 * reopened for each line, so it can be rotated at any time. Returns false and sets errno if the
 * file cannot be opened for appending. */
bool log_open(const char *path);
/* Sets the least severe level that log_write() records. */
void log_set_level(enum log_level level);

/* Writes one line. Control characters become spaces, so that no text can split or forge a line. */
void log_write(enum log_level level, const char *format, ...) __attribute__((format(printf, 2, 3)));
/* Reports why the server cannot start, on standard error and also in the log file and syslog if
 * they are in use. Does not exit. Always returns false, for the caller to return. */
bool log_fatal(const char *format, ...) __attribute__((format(printf, 1, 2)));

#endif
