#include "server/persist/aof/bookmark.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define START "#P"

void bookmark_write(struct buffer *bytes, const struct position *position, uint64_t bytes_before)
{
    const struct last_write *last = &position->last_write;
    buffer_printf(bytes, START "%s %" PRIu64 " %d %" PRIu64, position->id, position->offset,
                  position->db, bytes_before);
    if (*last->id)
        buffer_printf(bytes, " %" PRIu64 " %" PRIu64, last->offset, last->waiting_from);
    if (*last->id && strcmp(last->id, position->id) != 0)
        buffer_printf(bytes, " %s", last->id);
    buffer_append(bytes, "\r\n", 2);
}

static void parse_last_write(char *at, const char *id, struct last_write *last)
{
    last->offset = strtoull(at, &at, 10);
    last->waiting_from = strtoull(at, &at, 10);
    bool has_id =
        *at == ' ' && position_is_id((struct slice){at + 1, strnlen(at + 1, POSITION_ID_DIGITS)});
    memcpy(last->id, has_id ? at + 1 : id, POSITION_ID_DIGITS);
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
    if (*at == ' ')
        parse_last_write(at, position->id, &position->last_write);

    struct buffer expected = {0};
    bookmark_write(&expected, position, *bytes_before);
    bool is_same = slice_equal(line, (struct slice){expected.data, expected.length});
    buffer_free(&expected);
    return is_same && position->offset <= POSITION_MOST_OFFSET &&
           position->last_write.offset <= position->offset &&
           position->last_write.waiting_from <= POSITION_MOST_OFFSET;
}
