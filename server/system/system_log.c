#include "server/system/system_log.h"

#include <stdbool.h>
#include <stdio.h>
#include <syslog.h>

static bool is_open;

void system_log_open(const char *name, int facility)
{
    static const int facilities[] = {LOG_LOCAL0, LOG_LOCAL1, LOG_LOCAL2, LOG_LOCAL3, LOG_LOCAL4,
                                     LOG_LOCAL5, LOG_LOCAL6, LOG_LOCAL7, LOG_USER};
    static char kept_name[128]; /* openlog() makes no copy. */
    snprintf(kept_name, sizeof kept_name, "%s", name);
    openlog(kept_name, LOG_PID | LOG_NDELAY, facilities[facility]);
    is_open = true;
}

void system_log_write(int level, const char *line)
{
    static const int priorities[] = {LOG_DEBUG, LOG_INFO, LOG_NOTICE, LOG_WARNING};
    if (is_open)
        syslog(priorities[level], "%s", line);
}
