/* Reads small pieces of a file in bulk when they lie close together. The file is divided into
 * *windows*. A window is *busy* from its fourth read on. A read brings its whole window into memory
 * if that window or a neighbour is busy. So a pass in either direction reads the file once for each
 * window, and scattered reads seldom fill one. A zeroed struct read_ahead is ready for use. */
#ifndef SERVER_PERSIST_SPILL_READ_AHEAD_H
#define SERVER_PERSIST_SPILL_READ_AHEAD_H

#include "core/containers/extents.h"

enum { READ_AHEAD_WINDOWS = 16 }; /* About as many queues can be drained in bulk at once. */

struct read_ahead {
    struct window {
        uint64_t end;  /* Where the window ends in the file, or 0 if the slot is unused. */
        char *bytes;   /* NULL until the window is filled. */
        size_t filled; /* How many of `bytes` have been read. */
        size_t reads;  /* How many parts have been asked for. */
        bool was_read;
    } windows[READ_AHEAD_WINDOWS];
    uint64_t reads; /* How often the file has been read. */
};

/* Reads a part of a file into `to`, and may read ahead up to the offset `limit`, such as the size
 * of the file. Returns 0 or an errno. */
int read_ahead_get(struct read_ahead *ahead, int file, uint64_t limit, struct extent part,
                   void *to);
/* Call whenever a part of the file is written. */
void read_ahead_forget(struct read_ahead *ahead, struct extent part);
/* Frees the windows that have not been read since the last call. */
void read_ahead_free_unused(struct read_ahead *ahead);

#endif
