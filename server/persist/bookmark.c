#include "server/persist/bookmark.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define START "#P"

void bookmark_write(struct buffer *bytes, const struct position *position, uint64_t bytes_before)
{
    buffer_printf(bytes, START "%s %" PRIu64 " %d %" PRIu64 "\r\n", position->id, position->offset,
                  position->db, bytes_before);
}

/* Parses the numbers leniently, then checks that formatting them reproduces the line exactly. */
bool bookmark_parse(struct slice line, struct position *position, uint64_t *bytes_before)
{
    char text[BOOKMARK_MOST_BYTES + 1] = "";
    memcpy(text, line.data, MIN(line.length, BOOKMARK_MOST_BYTES));
    struct slice id = {text + strlen(START), POSITION_ID_DIGITS};
    if (!position_is_id(id))
        return false;
    char *at = text + strlen(START) + id.length;
    *position = (struct position){0};
    memcpy(position->id, id.data, id.length);
    position->offset = strtoull(at, &at, 10);
    position->db = (int)(strtoull(at, &at, 10) & INT32_MAX);
    *bytes_before = strtoull(at, &at, 10);

    struct buffer expected = {0};
    bookmark_write(&expected, position, *bytes_before);
    bool is_same = slice_equal(line, (struct slice){expected.data, expected.length});
    buffer_free(&expected);
    return is_same && position->offset <= POSITION_MOST_OFFSET;
}
