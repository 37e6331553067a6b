#include "server/replication/team_file.h"

#include "server/system/log.h"
#include "server/team/memory.h"

#include <fcntl.h>
#include <unistd.h>

enum { MOST_BYTES = 64 << 10 };

static struct slice contents_of(struct buffer *text)
{
    buffer_reserve(text, 0);
    return (struct slice){text->data, text->length};
}

void team_file_load(struct team_file *file, struct team *team)
{
    const struct store *store = file->store;
    snprintf(file->name, sizeof file->name, "%.200s.sentinels", store->config->dbfilename);
    int descriptor = openat(store->dir, file->name, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (descriptor < 0 && errno == ENOENT)
        return;
    if (descriptor >= 0) {
        ssize_t length = read(descriptor, buffer_reserve(&file->text, MOST_BYTES), MOST_BYTES);
        file->text.length = (size_t)MAX(length, 0);
        close(descriptor);
    }
    if (!memory_read(team, contents_of(&file->text), uv_now(store->loop)))
        log_write(LOG_WARNING,
                  "%s is damaged or cannot be read. It is taken to say that Sentinels watch this "
                  "server",
                  file->name);
}

/* Returns 0 or an error code of files.h. Unlike files_replace(), this uses a fixed temporary name,
 * so that crashes cannot fill the data directory with leftovers. */
static int write_text(const struct team_file *file)
{
    const struct store *store = file->store;
    if (file->text.length == 0)
        return unlinkat(store->dir, file->name, 0) == 0 || errno == ENOENT ? 0 : errno;
    char temporary[FILES_NAME_SIZE];
    int descriptor,
        error = files_create(store->dir, files_temporary(file->name, temporary), &descriptor);
    if (error)
        return error;
    error = files_write(descriptor, file->text.data, file->text.length);
    if (!error && fsync(descriptor) != 0)
        error = errno;
    close(descriptor);
    if (!error && !(error = files_rename(store->loop, store->dir, temporary, file->name)))
        return files_sync_dir(store->dir);
    files_remove(store->loop, store->dir, temporary);
    return error;
}

void team_file_save(struct team_file *file, const struct team *team)
{
    if (!team_is_watched(team) && file->text.length == 0)
        return;
    struct buffer text = {0};
    memory_write(team, &text);
    bool has_changed = !slice_equal(contents_of(&text), contents_of(&file->text));
    buffer_free(&file->text);
    file->text = text;
    int error = has_changed || file->has_failed ? write_text(file) : 0;
    if (error && !file->has_failed)
        log_write(LOG_WARNING,
                  "Cannot write %s: %s. If this server restarts during a failover, it may "
                  "acknowledge writes that are then lost",
                  file->name, files_explain(error));
    file->has_failed = error != 0;
}

void team_file_free(struct team_file *file)
{
    buffer_free(&file->text);
}
