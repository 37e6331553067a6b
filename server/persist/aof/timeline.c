#include "server/persist/aof/timeline.h"

#include "core/base/number.h"
#include "core/rdb/load.h"
#include "server/persist/aof/scanner.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>

#define STAMP_START "#TS:"

enum { MARK_SIZE = sizeof STAMP_START - 1, MOST_LINE = 32, SNAPSHOT_START_SIZE = 4096 };

void timeline_stamp(struct buffer *bytes, size_t offset, int64_t seconds)
{
    char line[MOST_LINE];
    int length = snprintf(line, sizeof line, STAMP_START "%" PRId64 "\r\n", seconds);
    buffer_insert(bytes, offset, line, (size_t)length);
}

void timeline_note_snapshot(struct timeline *timeline, struct datafile *file)
{
    if (!timeline->until)
        return;
    /* Its time is rounded down, so it can have any write of that second. */
    int64_t created_ms = rdb_creation_ms(datafile_at(file, 0, SNAPSHOT_START_SIZE));
    timeline->earliest = created_ms ? created_ms / 1000 + 1 : 0;
}

/* Returns the time in a comment, or -1 if it is no time comment. */
static int64_t time_in(struct datafile *file, uint64_t start, uint64_t end)
{
    if (end - start > MOST_LINE)
        return -1;
    struct slice line = datafile_at(file, start, end);
    int64_t seconds;
    if (line.length < MARK_SIZE + 2 || memcmp(line.data, STAMP_START, MARK_SIZE) != 0 ||
        !number_parse_integer((struct slice){line.data + MARK_SIZE, line.length - MARK_SIZE - 2},
                              &seconds) ||
        seconds < 0 || seconds == INT64_MAX)
        return -1;
    return seconds;
}

bool timeline_stops_at(struct timeline *timeline, struct datafile *file, uint64_t start,
                       uint64_t end)
{
    int64_t seconds = timeline->until ? time_in(file, start, end) : -1;
    if (seconds < 0)
        return false;
    timeline->has_stamp = true;
    if (!timeline->earliest)
        timeline->earliest = seconds + 1;
    return timeline->is_reached = seconds >= timeline->until;
}

uint64_t timeline_vouch(const struct timeline *timeline, struct datafile *file, uint64_t offset)
{
    struct stat status;
    /* A file's time comes from a clock that lags a little, so allow for a second. */
    if (!timeline->until ||
        (fstat(file->fd, &status) == 0 && status.st_mtime < timeline->until - 1))
        return file->size;
    struct scanner scanner;
    int64_t seconds = -1;
    scanner_init(&scanner, file, offset, file->size);
    for (enum scanned item; seconds < 0 && (item = scanner_next(&scanner)) <= SCANNED_COMMENT;)
        if (item == SCANNED_COMMENT)
            seconds = time_in(file, scanner.start, scanner.end);
    uint64_t end = seconds >= 0 && seconds <= timeline->until ? scanner.end : offset;
    scanner_free(&scanner);
    return end;
}
