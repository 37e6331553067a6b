/* The findings of a preflight check, as lines of text. A zeroed struct is an empty report. */
#ifndef SERVER_TOOLS_PREFLIGHT_REPORT_H
#define SERVER_TOOLS_PREFLIGHT_REPORT_H

#include "proto/buffer.h"

struct findings {
    struct buffer lines;
    size_t count;
};

struct report {
    struct findings obstacles, unchecked;
};

/* Adds one line. Control characters become spaces, since the text may come from the remote
 * server. */
void findings_add(struct findings *findings, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
/* Prints the findings under a title on standard output, and frees their text. `count` remains
 * valid. */
void findings_print(struct findings *findings, const char *title);

#endif
