#include "server/persist/timeline.h"

#include "core/base/number.h"
#include "core/rdb/load.h"

#include <inttypes.h>
#include <stdio.h>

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

bool timeline_stops_at(struct timeline *timeline, struct datafile *file, uint64_t start,
                       uint64_t end)
{
    if (!timeline->until || end - start > MOST_LINE)
        return false;
    struct slice line = datafile_at(file, start, end);
    int64_t seconds;
    if (line.length < MARK_SIZE + 2 || memcmp(line.data, STAMP_START, MARK_SIZE) != 0 ||
        !number_parse_integer((struct slice){line.data + MARK_SIZE, line.length - MARK_SIZE - 2},
                              &seconds) ||
        seconds < 0 || seconds == INT64_MAX)
        return false;
    timeline->has_stamp = true;
    if (!timeline->earliest)
        timeline->earliest = seconds + 1;
    return timeline->is_reached = seconds >= timeline->until;
}
