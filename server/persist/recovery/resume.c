#include "server/persist/recovery/resume.h"

#include "core/base/number.h"
#include "server/persist/aof/scanner.h"

enum { CONVINCING_RUN = 16, MOST_SELECT_BYTES = 64, SEARCH_STEP = 4096 };

/* Returns the first offset from `offset` on that has a '*', or `end`. */
static uint64_t next_star(struct datafile *file, uint64_t offset, uint64_t end)
{
    for (struct slice rest;
         (rest = datafile_at(file, offset, MIN(end, offset + SEARCH_STEP))).length > 0;
         offset += rest.length) {
        const char *star = memchr(rest.data, '*', rest.length);
        if (star)
            return offset + (size_t)(star - rest.data);
    }
    return end;
}

/* Adds the number of bytes that it reads to *cost. */
static bool starts_run(struct datafile *file, uint64_t offset, uint64_t end, uint64_t *cost)
{
    struct scanner scanner;
    enum scanned last = SCANNED_ALL;
    size_t items = 0;
    scanner_init(&scanner, file, offset, end);
    while (items < CONVINCING_RUN && (last = scanner_next(&scanner)) <= SCANNED_COMMENT)
        items++;
    *cost += scanner.fed - offset;
    scanner_free(&scanner);
    return items > 0 && last != SCANNED_MALFORMED;
}

uint64_t resume_without_seals(struct datafile *file, uint64_t offset, uint64_t end)
{
    /* Without a limit, many false starts with huge lengths would take quadratic time. */
    uint64_t cost = 0, allowance = 2 * file->size + (256 << 20);
    while (cost < allowance && (offset = next_star(file, offset + 1, end)) < end)
        if (datafile_byte(file, offset - 1) == '\n' && starts_run(file, offset, end, &cost))
            return offset;
    return file->size;
}

int64_t resume_database(struct datafile *file, uint64_t start, uint64_t end, uint64_t *count)
{
    static const char head[] = "*2\r\n$6\r\nSELECT\r\n";
    int64_t database = -1, number;
    *count = 0;
    for (uint64_t at = start; (at = next_star(file, at, end)) < end; at++) {
        if (!slice_equal(datafile_at(file, at, at + strlen(head)), slice_of(head)))
            continue;
        struct scanner scanner;
        scanner_init(&scanner, file, at, MIN(end, at + MOST_SELECT_BYTES));
        if (scanner_next(&scanner) == SCANNED_COMMAND) {
            const struct request_arg *word = &scanner.request->argv[1];
            if (number_parse_integer((struct slice){word->data, word->length}, &number)) {
                database = number;
                ++*count;
            }
        }
        scanner_free(&scanner);
    }
    return database;
}
