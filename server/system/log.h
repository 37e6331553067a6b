/* The server's log, in Redis's line format. There is one per process. */
#ifndef SERVER_SYSTEM_LOG_H
#define SERVER_SYSTEM_LOG_H

#include "server/engine/host.h"

/* Log to a file, or with "" to standard output. The file is opened anew for each line, so it can be
 * rotated at any time. False, with errno, if it cannot be written. */
bool log_open(const char *path);
void log_set_level(enum log_level level);

/* Control characters become spaces, so no text can break or forge a line. */
void log_write(enum log_level level, const char *format, ...) __attribute__((format(printf, 2, 3)));
/* Say why the server cannot start, on standard error and wherever else it logs. Gives false. */
bool log_fatal(const char *format, ...) __attribute__((format(printf, 1, 2)));

#endif
