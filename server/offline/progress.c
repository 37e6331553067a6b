#include "server/offline/progress.h"

#include "server/system/clock.h"

#include <inttypes.h>
#include <stdio.h>

enum { SHOW_EVERY_MS = 2000, LARGE_BYTES = 8 << 20 };

struct progress progress_begin(const char *stage)
{
    return (struct progress){stage, clock_steady_ms() + SHOW_EVERY_MS};
}

void progress_note(struct progress *progress, uint64_t done_bytes, uint64_t total_bytes)
{
    if (clock_steady_ms() < progress->due_ms && (progress->has_shown || done_bytes < LARGE_BYTES))
        return;
    *progress = progress_begin(progress->stage);
    progress->has_shown = true;
    if (total_bytes > 0)
        fprintf(stderr, "%s: %" PRIu64 " of %" PRIu64 " MiB\n", progress->stage, done_bytes >> 20,
                total_bytes >> 20);
    else
        fprintf(stderr, "%s: %" PRIu64 " MiB\n", progress->stage, done_bytes >> 20);
}
