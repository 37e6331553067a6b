#include "server/persist/recovery/tail.h"

#include "server/persist/aof/scanner.h"
#include "server/persist/files.h"
#include "server/persist/recovery/remedy.h"
#include "server/persist/store.h"
#include "server/system/log.h"

#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <unistd.h>

/* The least that a disk writes at once. */
enum { SECTOR = 512 };

uint64_t tail_end_of_data(struct datafile *file, uint64_t from)
{
    enum { STEP = 64 << 10 };
    uint64_t end = file->size;
    while (end > from && !file->error) {
        struct slice part = datafile_at(file, end - MIN(end - from, STEP), end);
        for (; part.length > 0; part.length--, end--)
            if (part.data[part.length - 1] != '\0')
                return end;
    }
    return end;
}

/* What a write holds, found by parsing it without running it. */
struct survey {
    /* The kind of the last item scanned. If parsing stopped early at a comment, that comment is a
     * seal. */
    enum scanned last;
    /* Where parsing stopped: at the start of `last`, or after the item that reached the end stated
     * by the seal. */
    uint64_t stop;
    uint64_t previous; /* The start of the item that ends at `stop`. */
    uint64_t selects;
};

static struct survey survey_write(struct datafile *file, const struct seal *seal, uint64_t end)
{
    struct survey survey = {SCANNED_ALL, seal->start, seal->start, 0};
    struct scanner scanner;
    scanner_init(&scanner, file, seal->start, end);
    while (survey.stop < seal->end) {
        survey.last = scanner_next(&scanner);
        if (survey.last == SCANNED_COMMAND)
            survey.selects += slice_is(scanner_command_name(&scanner), "select");
        else if (survey.last != SCANNED_COMMENT ||
                 seal_check(file, scanner.start, &(struct seal){0}) != SEAL_NONE)
            break;
        survey.previous = scanner.start;
        survey.stop = scanner.end;
    }
    scanner_free(&scanner);
    return survey;
}

static uint64_t next_sector(uint64_t offset)
{
    return offset - offset % SECTOR + SECTOR;
}

static bool is_zero_to_next_sector(struct datafile *file, uint64_t offset)
{
    static const char zeros[SECTOR];
    struct slice part = datafile_at(file, offset, next_sector(offset));
    return slice_equal(part, (struct slice){zeros, next_sector(offset) - offset});
}

/* Returns the end of the comment at `offset`, if it is no longer than a seal. Anything else counts
 * as one byte. */
static uint64_t end_of_seal_line(struct datafile *file, uint64_t offset)
{
    struct slice line = datafile_at(file, offset, offset + SEAL_MOST_LINE);
    if (line.length == 0 || line.data[0] != SEAL_START[0])
        return offset + 1;
    const char *end = memchr(line.data, '\n', line.length);
    return offset + (end ? (size_t)(end + 1 - line.data) : line.length);
}

bool tail_has_hole(struct datafile *file, uint64_t offset, uint64_t end_of_data)
{
    struct seal seal;
    bool has_seal = seal_check(file, offset, &seal) == SEAL_BROKEN;
    /* Zeros in the commands that another server has appended are data. */
    if (has_seal && survey_write(file, &seal, end_of_data).selects > seal.selects)
        return false;
    uint64_t end = has_seal ? seal.end : end_of_seal_line(file, offset);
    /* The first sector may be on disk as it was before this write, so with the earlier bytes. */
    for (uint64_t at = offset; at < MIN(end, end_of_data); at = next_sector(at))
        if (is_zero_to_next_sector(file, at))
            return !seal_find_fsynced(file, has_seal ? seal.end : at, offset);
    return false;
}

struct tail_verdict tail_judge(struct datafile *file, const struct seal *seal, uint64_t end_of_data)
{
    enum seal_state following = seal_check(file, seal->end, &(struct seal){0});
    if (following == SEAL_GOOD)
        return (struct tail_verdict){.is_damage = true};
    struct survey survey = survey_write(file, seal, end_of_data);
    char next = datafile_byte(file, survey.stop);

    /* Another server has truncated the write and appended to it, so these are ordinary commands. */
    if (survey.selects > seal->selects || survey.stop > seal->end)
        return (struct tail_verdict){TAIL_NOWHERE, 0, false};

    /* The write has its full length but has changed somewhere, so none of it can be trusted. */
    if (survey.stop == seal->end) {
        bool continued = next == '*' || (next == '#' && following == SEAL_NONE);
        return (struct tail_verdict){seal->start, seal->end, continued};
    }

    /* The write stops early. A stray '$' suggests that the last command's argument count was
     * corrupted to a smaller number, so that the command only seems complete. */
    bool is_short = seal->end > end_of_data;
    if (survey.last == SCANNED_MALFORMED)
        return (struct tail_verdict){next == '$' ? survey.previous : survey.stop,
                                     is_short ? 0 : seal->end, false};
    return (struct tail_verdict){survey.stop, survey.last == SCANNED_COMMENT ? 0 : seal->end,
                                 false};
}

/* Copies the file from `offset` on to a new file, named NAME.torn-N with the lowest unused N. Its
 * path is stored in `saved`. */
static int save_from(struct datafile *file, uint64_t offset, char saved[PATH_MAX])
{
    unsigned number = 1;
    do
        snprintf(saved, PATH_MAX, "%s.torn-%u", file->path, number++);
    while (access(saved, F_OK) == 0);
    const char *slash = strrchr(saved, '/');
    return files_copy(file->fd, offset, file->size - offset, file->dir, slash ? slash + 1 : saved);
}

static int cut_and_void(const struct datafile *file, uint64_t end, uint64_t seal_at)
{
    int fd = open(file->path, O_WRONLY | O_CLOEXEC);
    bool done = fd >= 0 && ftruncate(fd, (off_t)end) == 0 &&
                (seal_at >= end || pwrite(fd, SEAL_VOID, strlen(SEAL_VOID), (off_t)seal_at) > 0) &&
                fsync(fd) == 0;
    int error = done ? 0 : errno;
    if (fd >= 0)
        close(fd);
    return error;
}

bool tail_repair(struct datafile *file, uint64_t end, uint64_t seal_at)
{
    char saved[PATH_MAX];
    int error = end < file->size ? save_from(file, end, saved) : 0;
    if (error) {
        log_fatal("cannot save the torn tail of %s to %s: %s", file->path, saved,
                  files_explain(error));
        file->store->loading.failure_is_not_damage = true;
        return error == EACCES ? remedy_access(file->store, ".", error)
                               : remedy_torn_tail(file->store, file->path, end);
    }
    if ((error = cut_and_void(file, end, seal_at)))
        return log_fatal("cannot repair %s: %s", file->path, files_explain(error));
    if (end < file->size)
        log_write(LOG_WARNING,
                  "Warning: %s had a torn tail, and was truncated from %" PRIu64 " to %" PRIu64
                  " bytes. What was cut off is in %s",
                  file->path, file->size, end, saved);
    else
        log_write(LOG_WARNING,
                  "Warning: the write at offset %" PRIu64 " of %s is not as it was made. "
                  "Its commands are whole, and were loaded",
                  seal_at, file->path);
    return true;
}
