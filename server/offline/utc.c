#include "server/offline/utc.h"

#include <stdio.h>
#include <string.h>
#include <time.h>

#define LAYOUT "%Y-%m-%dT%H:%M:%SZ"

const char *utc_format(int64_t seconds, char text[UTC_SIZE])
{
    struct tm parts;
    if (!gmtime_r(&(time_t){seconds}, &parts) || strftime(text, UTC_SIZE, LAYOUT, &parts) == 0)
        snprintf(text, UTC_SIZE, "an impossible time");
    return text;
}

int64_t utc_parse(const char *text)
{
    struct tm parts = {0};
    char again[UTC_SIZE];
    int64_t seconds = strptime(text, LAYOUT, &parts) ? timegm(&parts) : 0;
    /* The comparison refuses trailing text, and dates such as February 30. */
    return seconds > 0 && strcmp(utc_format(seconds, again), text) == 0 ? seconds : 0;
}
