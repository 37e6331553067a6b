/* What a preflight has found, as lines of text. All zeroes is empty. */
#ifndef SERVER_PREFLIGHT_REPORT_H
#define SERVER_PREFLIGHT_REPORT_H

#include "proto/buffer.h"

struct findings {
    struct buffer lines;
    size_t count;
};

struct report {
    struct findings obstacles, unchecked;
};

/* Control characters become spaces, since the text may be the server's. */
void findings_add(struct findings *findings, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
/* Print them under a title, and free them. */
void findings_print(struct findings *findings, const char *title);

#endif
