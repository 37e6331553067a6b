/* Shows on standard error how far one stage of long work has got. Short work shows nothing. */
#ifndef SERVER_OFFLINE_PROGRESS_H
#define SERVER_OFFLINE_PROGRESS_H

#include <stdbool.h>
#include <stdint.h>

struct progress {
    const char *stage; /* Such as "Loading". */
    int64_t due_ms;    /* When to show the next line, by the monotonic clock. */
    bool has_shown;
};

struct progress progress_begin(const char *stage);
/* Shows a line once the stage has proved large, and every few seconds. `total_bytes` is 0 if it is
 * not known. */
void progress_note(struct progress *progress, uint64_t done_bytes, uint64_t total_bytes);

#endif
