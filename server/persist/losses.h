/* The report of what a salvage (see salvage.h) has had to leave out. */
#ifndef SERVER_PERSIST_LOSSES_H
#define SERVER_PERSIST_LOSSES_H

#include "proto/buffer.h"

struct store;

#define LOSSES_LABEL "Left out"

/* Prints one line on standard output about what is left out, and counts it in store->losses. */
void losses_report(struct store *store, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
/* Likewise, reports that what was kept of a file may be wrong. */
void losses_doubt(struct store *store, const char *path, const char *doubt);
/* Prints a line, and frees it. Control characters become spaces, so that no text forges a line. */
void losses_print(const char *label, struct buffer *line);

#endif
