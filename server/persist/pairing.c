#include "server/persist/pairing.h"

#include "core/base/number.h"
#include "core/rdb/load.h"
#include "proto/words.h"

#include <fcntl.h>
#include <inttypes.h>
#include <sys/stat.h>
#include <unistd.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

enum { EXAMINED_BYTES = 4096, LONGEST_LINE = 2048 };

/* The end of a snapshot has the checksum of the whole. The start and the size tell apart the files
 * of a server with "rdbchecksum no". */
static bool read_facts(int file, uint64_t size, struct snapshot_facts *facts)
{
    char start[EXAMINED_BYTES], end[EXAMINED_BYTES];
    size_t length = (size_t)MIN(size, EXAMINED_BYTES);
    if (files_read(file, 0, start, length) || files_read(file, size - length, end, length))
        return false;
    XXH64_hash_t hash =
        XXH3_64bits_withSeed(end, length, XXH3_64bits_withSeed(start, length, size));
    facts->id = MAX(hash >> 1, PAIRING_UNREADABLE_SNAPSHOT + 1);
    facts->created_ms = rdb_creation_ms((struct slice){start, length});
    return true;
}

struct snapshot_facts pairing_examine(int dir, const char *name)
{
    struct stat status;
    if (fstatat(dir, name, &status, AT_SYMLINK_NOFOLLOW) != 0 && errno == ENOENT)
        return (struct snapshot_facts){PAIRING_NO_SNAPSHOT};
    struct snapshot_facts facts = {PAIRING_UNREADABLE_SNAPSHOT};
    int file = openat(dir, name, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (file < 0)
        return facts;
    if (fstat(file, &status) == 0 && read_facts(file, (uint64_t)status.st_size, &facts))
        facts.modified_ms = files_modified_ms(&status);
    close(file);
    return facts;
}

struct pairing pairing_with(const char *snapshot_name, uint64_t id)
{
    struct pairing pairing = {.covered = {{id}}, .covered_count = 1};
    snprintf(pairing.snapshot_name, sizeof pairing.snapshot_name, "%s", snapshot_name);
    return pairing;
}

bool pairing_covers(const struct pairing *pairing, uint64_t id)
{
    for (size_t i = 0; i < pairing->covered_count; i++)
        if (pairing->covered[i].id == id)
            return true;
    return false;
}

uint64_t pairing_size_needed(const struct pairing *pairing, uint64_t id)
{
    for (size_t i = 0; i < pairing->covered_count; i++)
        if (pairing->covered[i].id == id)
            return pairing->covered[i].from_size;
    return 0;
}

bool pairing_equal(const struct pairing *a, const struct pairing *b)
{
    return strcmp(a->snapshot_name, b->snapshot_name) == 0 &&
           a->covered_count == b->covered_count &&
           memcmp(a->covered, b->covered, a->covered_count * sizeof *a->covered) == 0 &&
           a->is_outdated == b->is_outdated && a->outdated_at == b->outdated_at &&
           a->outdated_since_ms == b->outdated_since_ms;
}

void pairing_format(const struct pairing *pairing, struct buffer *text)
{
    if (!pairing_is_recorded(pairing))
        return;
    buffer_printf(text, "#snapshot ");
    buffer_append_quoted(text, pairing->snapshot_name, strlen(pairing->snapshot_name));
    for (size_t i = 0; i < pairing->covered_count; i++)
        buffer_printf(text, " covers %" PRIu64 " from %" PRIu64, pairing->covered[i].id,
                      pairing->covered[i].from_size);
    if (pairing->is_outdated)
        buffer_printf(text, " outdated-at %" PRIu64 " since %" PRId64, pairing->outdated_at,
                      pairing->outdated_since_ms);
    buffer_printf(text, "\n");
}

static bool parse_pair(struct slice key, struct slice value, struct pairing *pairing)
{
    int64_t number;
    if (slice_is(key, "#snapshot") && value.length < sizeof pairing->snapshot_name) {
        snprintf(pairing->snapshot_name, sizeof pairing->snapshot_name, "%.*s", (int)value.length,
                 value.data);
        return true;
    }
    if (!pairing_is_recorded(pairing) || !number_parse_integer(value, &number))
        return false;
    if (slice_is(key, "covers") && pairing->covered_count < COUNT_OF(pairing->covered)) {
        pairing->covered[pairing->covered_count++].id = (uint64_t)number;
        return true;
    }
    if (slice_is(key, "from") && pairing->covered_count > 0) {
        pairing->covered[pairing->covered_count - 1].from_size = (uint64_t)number;
        return true;
    }
    if (slice_is(key, "since")) {
        pairing->outdated_since_ms = number;
        return true;
    }
    pairing->outdated_at = (uint64_t)number;
    pairing->is_outdated = true;
    return slice_is(key, "outdated-at");
}

void pairing_parse(struct slice line, struct pairing *pairing)
{
    char key_text[LONGEST_LINE], value_text[LONGEST_LINE];
    struct slice key = {key_text, 0}, value = {value_text, 0};
    struct words words = {line.data, line.data + line.length};
    struct pairing parsed = {0};
    if (line.length > LONGEST_LINE)
        return;
    while (words_next(&words, key_text, &key.length) == WORDS_WORD)
        if (words_next(&words, value_text, &value.length) != WORDS_WORD ||
            !parse_pair(key, value, &parsed))
            return;
    *pairing = parsed;
}
