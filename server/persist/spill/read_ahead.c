#include "server/persist/spill/read_ahead.h"

#include "core/base/mem.h"
#include "core/base/slice.h"
#include "server/persist/files.h"

enum { WINDOW_BYTES = 32 << 10, MOST_PART_BYTES = WINDOW_BYTES / 8, READS_TO_BE_BUSY = 4 };

static void clear(struct window *window)
{
    mem_free(window->bytes);
    *window = (struct window){0};
}

/* After a failure the window stays empty, so that a bad spot fails only the reads that need it. */
static void fill(struct read_ahead *ahead, struct window *window, int file, uint64_t limit)
{
    uint64_t start = window->end - WINDOW_BYTES;
    /* A part that starts in the window may end after it. */
    size_t size = MIN(WINDOW_BYTES + MOST_PART_BYTES, limit - start);
    window->bytes = mem_alloc_uncounted(size);
    window->filled = files_read(file, start, window->bytes, size) == 0 ? size : 0;
    ahead->reads++;
}

static bool is_busy(const struct read_ahead *ahead, uint64_t number)
{
    const struct window *window = &ahead->windows[number % READ_AHEAD_WINDOWS];
    return window->end == (number + 1) * WINDOW_BYTES && window->reads >= READS_TO_BE_BUSY;
}

/* Returns a part's bytes in a window, or NULL if the part has to be read by itself. */
static const char *find(struct read_ahead *ahead, int file, uint64_t limit, struct extent part)
{
    uint64_t number = part.start / WINDOW_BYTES, start = number * WINDOW_BYTES;
    struct window *window = &ahead->windows[number % READ_AHEAD_WINDOWS];
    if (window->end != start + WINDOW_BYTES) {
        clear(window);
        window->end = start + WINDOW_BYTES;
    }
    window->reads++;
    if (!window->bytes &&
        (is_busy(ahead, number) || is_busy(ahead, number - 1) || is_busy(ahead, number + 1)))
        fill(ahead, window, file, limit);
    window->was_read = true;
    return part.end - start <= window->filled ? window->bytes + (part.start - start) : NULL;
}

int read_ahead_get(struct read_ahead *ahead, int file, uint64_t limit, struct extent part, void *to)
{
    size_t size = part.end - part.start;
    const char *bytes =
        size <= MOST_PART_BYTES && part.end <= limit ? find(ahead, file, limit, part) : NULL;
    if (bytes) {
        memcpy(to, bytes, size);
        return 0;
    }
    ahead->reads++;
    return files_read(file, part.start, to, size);
}

void read_ahead_forget(struct read_ahead *ahead, struct extent part)
{
    for (struct window *window = ahead->windows; window < ahead->windows + READ_AHEAD_WINDOWS;
         window++)
        if (part.start < window->end + MOST_PART_BYTES && part.end + WINDOW_BYTES > window->end)
            clear(window);
}

void read_ahead_free_unused(struct read_ahead *ahead)
{
    for (struct window *window = ahead->windows; window < ahead->windows + READ_AHEAD_WINDOWS;
         window++) {
        if (!window->was_read)
            clear(window);
        window->was_read = false;
    }
}
