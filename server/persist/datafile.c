#include "server/persist/datafile.h"

#include "core/base/mem.h"
#include "proto/buffer.h"
#include "server/persist/store.h"
#include "server/system/clock.h"
#include "server/system/log.h"

#include <fcntl.h>
#include <inttypes.h>
#include <sys/stat.h>
#include <unistd.h>

enum { WINDOW_SIZE = 128 << 10, PROGRESS_EVERY_MS = 2000, SHOWN_BYTES = 64 };

bool datafile_open(struct datafile *file, struct store *store, int dir, const char *path)
{
    struct stat status = {0};
    *file = (struct datafile){store, path, open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC), dir,
                              .reported_ms = clock_ms()};
    const char *problem = file->fd < 0 || fstat(file->fd, &status) != 0 ? strerror(errno)
                          : !S_ISREG(status.st_mode)                    ? "it is not a regular file"
                                                                        : NULL;
    if (problem) {
        datafile_close(file);
        return log_fatal("cannot load %s: %s", path, problem);
    }
    file->size = (uint64_t)status.st_size;
    store->loading.total_bytes = MAX(store->loading.total_bytes, file->size);
    file->window = mem_alloc((size_t)MIN(file->size, WINDOW_SIZE));
    return true;
}

void datafile_close(struct datafile *file)
{
    if (file->fd >= 0)
        close(file->fd);
    mem_free(file->window);
    file->store->loading.done_bytes += file->size;
    file->store->loading.file_bytes = 0;
}

bool datafile_read(void *context, uint64_t offset, void *bytes, size_t size)
{
    struct datafile *file = context;
    if (!file->store->is_read_only && clock_ms() - file->reported_ms >= PROGRESS_EVERY_MS) {
        file->reported_ms = clock_ms();
        log_write(LOG_NOTICE, "Loading %s: %" PRIu64 "%%", file->path, offset * 100 / file->size);
    }
    if (!file->error)
        file->error =
            loading_attend(file->store) ? files_read(file->fd, offset, bytes, size) : ECANCELED;
    uint64_t *progress = &file->store->loading.file_bytes;
    if (offset <= *progress) /* A read that skips ahead, to inspect the tail, is not progress. */
        *progress = MAX(*progress, offset + size);
    return !file->error;
}

struct slice datafile_at(struct datafile *file, uint64_t offset, uint64_t end)
{
    end = MIN(MIN(end, file->size), offset + WINDOW_SIZE);
    if (offset < end && (offset < file->window_start || end > file->window_end)) {
        file->window_start = offset;
        file->window_end = MIN(file->size, offset + WINDOW_SIZE);
        datafile_read(file, offset, file->window, (size_t)(file->window_end - offset));
    }
    if (offset >= end || file->error)
        return slice_of("");
    return (struct slice){file->window + (offset - file->window_start), (size_t)(end - offset)};
}

char datafile_byte(struct datafile *file, uint64_t offset)
{
    return datafile_at(file, offset, offset + 1).data[0];
}

bool datafile_refuse_named(const struct datafile *file, uint64_t offset, const char *reason,
                           const char *noun, struct slice name)
{
    struct buffer place = {0};
    buffer_printf(&place, "at offset %" PRIu64, offset);
    if (name.length > 0) {
        buffer_printf(&place, ", %s ", noun);
        buffer_append_quoted(&place, name.data, MIN(name.length, SHOWN_BYTES));
    }
    if (file->error != ECANCELED)
        log_fatal("cannot load %s: %s (%.*s)", file->path,
                  file->error ? strerror(file->error) : reason, (int)place.length, place.data);
    buffer_free(&place);
    return false;
}

bool datafile_refuse(const struct datafile *file, uint64_t offset, const char *reason)
{
    return datafile_refuse_named(file, offset, reason, "", slice_of(""));
}
