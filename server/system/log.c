#include "server/system/log.h"

#include "server/system/system_log.h"

#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

enum { LINE_SIZE = 2048 };

static char file_path[PATH_MAX];
static enum log_level least_level = LOG_NOTICE;

bool log_open(const char *path)
{
    if (!*path)
        return true;
    FILE *file = fopen(path, "ae");
    if (!file)
        return false;
    fclose(file);
    snprintf(file_path, sizeof file_path, "%s", path);
    return true;
}

void log_set_level(enum log_level level)
{
    least_level = level;
}

__attribute__((format(printf, 2, 0))) static void format_line(char line[LINE_SIZE],
                                                              const char *format, va_list arguments)
{
    vsnprintf(line, LINE_SIZE, format, arguments);
    for (char *at = line; *at; at++)
        if ((unsigned char)*at < ' ' || *at == 0x7F)
            *at = ' ';
}

static void emit(enum log_level level, const char *line)
{
    FILE *file = *file_path ? fopen(file_path, "ae") : stdout;
    if (!file)
        return;
    struct timespec now;
    struct tm local;
    char date[32];
    clock_gettime(CLOCK_REALTIME, &now);
    strftime(date, sizeof date, "%d %b %Y %H:%M:%S", localtime_r(&now.tv_sec, &local));
    fprintf(file, "%d:M %s.%03ld %c %s\n", getpid(), date, now.tv_nsec / 1000000, ".-*#"[level],
            line);
    if (*file_path)
        fclose(file);
    else
        fflush(file);
}

void log_write(enum log_level level, const char *format, ...)
{
    if (level < least_level)
        return;
    char line[LINE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    format_line(line, format, arguments);
    va_end(arguments);
    emit(level, line);
    system_log_write((int)level, line);
}

bool log_fatal(const char *format, ...)
{
    char line[LINE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    format_line(line, format, arguments);
    va_end(arguments);
    fprintf(stderr, "listpackd: %s\n", line);
    if (*file_path)
        emit(LOG_WARNING, line);
    system_log_write(LOG_WARNING, line);
    return false;
}
