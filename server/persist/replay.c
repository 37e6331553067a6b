#include "server/persist/replay.h"

#include "core/mem.h"
#include "core/rdb/load.h"
#include "proto/parser.h"
#include "server/clock.h"
#include "server/dispatch.h"
#include "server/log.h"
#include "server/persist/files.h"
#include "server/server.h"

#include <fcntl.h>
#include <inttypes.h>
#include <sys/stat.h>
#include <unistd.h>

enum { PROGRESS_EVERY_MS = 2000, BLOCK = PARSER_FEED_SIZE };

static const struct parser_limits log_limits = {LISTPACK_MAX_BYTES, .from_log = true};

struct replay {
    struct server *server;
    const char *path;
    int file;
    uint64_t size;
    uint64_t parsed;  /* The end of the last complete command. */
    uint64_t applied; /* The end of the last one that is not inside an open transaction. */
    int64_t reported_ms;
};

static bool read_at(void *context, uint64_t offset, void *bytes, size_t size)
{
    struct replay *replay = context;
    if (clock_ms() - replay->reported_ms >= PROGRESS_EVERY_MS) {
        replay->reported_ms = clock_ms();
        log_write(LOG_NOTICE, "Loading %s: %" PRIu64 "%%", replay->path,
                  offset * 100 / replay->size);
    }
    return files_read(replay->file, offset, bytes, size) == 0;
}

/* `noun` and `name` say what was being loaded, if `name` is not empty. */
static bool refuse(const struct replay *replay, uint64_t offset, const char *reason,
                   const char *noun, struct slice name)
{
    struct buffer subject = {0};
    buffer_printf(&subject, "%s", name.length > 0 ? noun : "");
    if (name.length > 0)
        buffer_append_quoted(&subject, name.data, MIN(name.length, 64));
    log_fatal("cannot load %s: %s (at offset %" PRIu64 "%.*s)", replay->path, reason, offset,
              (int)subject.length, subject.data);
    buffer_free(&subject);
    return false;
}

static bool refuse_at(const struct replay *replay, uint64_t offset, const char *reason)
{
    return refuse(replay, offset, reason, "", slice_of(""));
}

static bool load_snapshot(struct replay *replay, int64_t now)
{
    struct rdb_source source = {read_at, replay, replay->size};
    struct rdb_result result = rdb_load(&replay->server->keyspace, &source, now);
    replay->parsed = replay->applied = result.offset;
    return !result.error || refuse(replay, result.offset, result.error, ", key ",
                                   (struct slice){result.key, result.key_length});
}

static bool belongs_in_log(const struct server *server, const struct request *request)
{
    const struct command *command = command_for(&server->commands, request);
    return command && command->row->flags & (CMD_WRITE | CMD_REPLAYED);
}

static bool run_command(struct replay *replay, struct session *session,
                        const struct request *request, struct stopwatch *watch)
{
    struct slice name = {request->argv[0].data, request->argv[0].length};
    if (!belongs_in_log(replay->server, request))
        return refuse(replay, replay->parsed, "it is damaged or holds what listpackd lacks",
                      ", command ", name);
    session->out.bytes.length = 0;
    dispatch(session, request, NULL, watch);
    return session->out.errors == 0 ||
           refuse(replay, replay->parsed, "a command in it fails", ", command ", name);
}

/* Run the complete commands before `end`. */
static bool run_commands(struct replay *replay, uint64_t end)
{
    struct session session;
    session_init(&session, replay->server);
    session.replaying = session.authenticated = true;
    struct parser *parser = parser_new();
    char block[BLOCK];
    bool sound = true;
    struct stopwatch watch = {.now = clock_ns(), .small_requests = true};
    for (uint64_t fed = replay->parsed; sound;) {
        size_t count, size = (size_t)MIN(end - fed, BLOCK);
        const struct request *request = parser_peek(parser, &log_limits, &count);
        if (count > 0) {
            sound = run_command(replay, &session, request, &watch);
            parser_take(parser);
        }
        replay->parsed = fed - parser_unparsed(parser);
        if (!session.transaction)
            replay->applied = replay->parsed;
        if (count > 0)
            continue;
        if (parser_error(parser))
            sound = refuse_at(replay, replay->parsed, "it is damaged");
        else if (size == 0)
            break;
        else if (!read_at(replay, fed, block, size))
            sound = refuse_at(replay, fed, "it cannot be read");
        else
            parser_feed(parser, block, size);
        fed += size;
    }
    parser_free(parser);
    session_free(&session);
    return sound;
}

/* A power cut can leave zeroes where the last blocks should be. No command ends in one. */
static uint64_t end_without_zeroes(struct replay *replay)
{
    char block[BLOCK];
    uint64_t end = replay->size;
    for (size_t size = 0; end > replay->parsed; size--, end--) {
        if (size == 0) {
            size = (size_t)MIN(end - replay->parsed, BLOCK);
            if (!read_at(replay, end - size, block, size))
                break;
        }
        if (block[size - 1] != '\0')
            break;
    }
    return end;
}

/* Whether the bytes are nothing but commands of a log, and at least two. */
static bool are_commands(const struct server *server, const char *bytes, size_t size)
{
    struct parser *parser = parser_new();
    size_t commands = 0, count;
    bool sound = true;
    for (size_t fed = 0; fed < size && sound; fed += BLOCK) {
        parser_feed(parser, bytes + fed, MIN(size - fed, BLOCK));
        for (const struct request *request;
             request = parser_peek(parser, &log_limits, &count), count > 0; commands++) {
            sound &= belongs_in_log(server, request);
            parser_take(parser);
        }
        sound &= !parser_error(parser);
    }
    sound &= parser_is_idle(parser) && commands >= 2;
    parser_free(parser);
    return sound;
}

/* A damaged length makes the rest of the file look like one unfinished command. It gives itself
 * away by the whole commands that lie inside, up to the very end. */
static bool tail_hides_commands(struct replay *replay, uint64_t end)
{
    enum { MOST_TRIES = 16 };
    size_t size = (size_t)(end - replay->parsed);
    char *tail = mem_alloc(size), *at = tail;
    bool hides = !read_at(replay, replay->parsed, tail, size);
    for (int tries = 0; !hides && tries < MOST_TRIES; tries++) {
        if (!(at = memmem(at, (size_t)(tail + size - at), "\r\n*", 3)))
            break;
        at += 2;
        hides = are_commands(replay->server, at, (size_t)(tail + size - at));
    }
    mem_free(tail);
    return hides;
}

static bool cut_tail(struct replay *replay, uint64_t end, enum replay_kind kind)
{
    if (kind != REPLAY_LAST_LOG)
        return refuse_at(replay, replay->applied, "it ends too early, and another file follows");
    if (end > replay->parsed && tail_hides_commands(replay, end))
        return refuse_at(replay, replay->parsed, "it is damaged");
    if (!replay->server->config.aof_load_truncated)
        return refuse_at(replay, replay->applied,
                         "its tail is torn, and aof-load-truncated is off");
    int file = open(replay->path, O_WRONLY | O_CLOEXEC);
    bool cut = file >= 0 && ftruncate(file, (off_t)replay->applied) == 0 && fsync(file) == 0;
    if (cut)
        log_write(LOG_WARNING,
                  "Warning: %s had a torn tail, and was truncated from %" PRIu64 " to %" PRIu64
                  " bytes",
                  replay->path, replay->size, replay->applied);
    else
        log_fatal("cannot cut the torn tail off %s: %s", replay->path, strerror(errno));
    if (file >= 0)
        close(file);
    return cut;
}

static bool load(struct replay *replay, enum replay_kind kind)
{
    if (kind == REPLAY_SNAPSHOT)
        return load_snapshot(replay, clock_ms()) &&
               (replay->parsed == replay->size ||
                refuse_at(replay, replay->parsed, "there are bytes after its end"));

    /* Nothing expires on the way: later commands were run while the key was still there. */
    char start[8];
    size_t size = (size_t)MIN(replay->size, sizeof start);
    if (size > 0 && read_at(replay, 0, start, size) && rdb_has_magic((struct slice){start, size}) &&
        !load_snapshot(replay, DB_BEFORE_ALL_DEADLINES))
        return false;
    uint64_t end = end_without_zeroes(replay);
    return run_commands(replay, end) &&
           (replay->applied == replay->size || cut_tail(replay, end, kind));
}

bool replay_file(struct server *server, const char *path, enum replay_kind kind)
{
    struct stat status;
    struct replay replay = {server, path, .reported_ms = clock_ms()};
    if (stat(path, &status) == 0 && !S_ISREG(status.st_mode))
        return log_fatal("cannot load %s: it is not a regular file", path);
    replay.file = open(path, O_RDONLY | O_CLOEXEC);
    if (replay.file < 0 || fstat(replay.file, &status) != 0)
        return log_fatal("cannot load %s: %s", path, strerror(errno));
    replay.size = (uint64_t)status.st_size;
    bool loaded = load(&replay, kind);
    close(replay.file);
    return loaded;
}
