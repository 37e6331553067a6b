/* Times as the operator writes and reads them, such as 2026-12-31T03:10:00Z. */
#ifndef SERVER_OFFLINE_UTC_H
#define SERVER_OFFLINE_UTC_H

#include <stdint.h>

enum { UTC_SIZE = 32 };

/* Writes a time in Unix seconds to `text`, and returns that. */
const char *utc_format(int64_t seconds, char text[UTC_SIZE]);
/* Returns the time in Unix seconds, or 0 unless `text` is a real time after the start of 1970. */
int64_t utc_parse(const char *text);

#endif
