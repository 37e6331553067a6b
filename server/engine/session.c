#include "server/engine/session.h"

#include "core/base/glob.h"
#include "core/base/mem.h"
#include "server/engine/handouts.h"
#include "server/engine/room.h"

#include <inttypes.h>

static void count_error(struct reply *out, const char *text, size_t length)
{
    stats_count_error(&CONTAINER_OF(out, struct session, out)->engine->stats,
                      (struct slice){text, length});
}

void session_init(struct session *session, struct engine *engine, const struct session_owner *owner)
{
    *session = (struct session){
        .owner = owner, .engine = engine, .out.on_error = count_error, .db = engine->keyspace.dbs};
    session_log_out(session);
}

void session_log_out(struct session *session)
{
    bool is_replay = session->owner->is_replay;
    session->user = is_replay ? &users_superuser : session->engine->default_user;
    session->authenticated = is_replay || !engine_asks_for_login(session->engine);
}

void session_await_aof(struct session *session, unsigned flags)
{
    const struct storage *storage = &session->engine->storage;
    if (storage->aof_is_on &&
        (flags & CMD_WRITE || (storage->fsync_always && flags & (CMD_READ | CMD_SHOWS_WRITES))))
        session->awaited_unit = storage->units_journaled + (session->engine->journal.commands > 0);
}

bool session_lacks_password(const struct session *session)
{
    return !session->authenticated && engine_asks_for_login(session->engine);
}

bool session_is_sentinel(const struct session *session)
{
    return session->name && glob_match(slice_of("sentinel-*-*"), slice_of(session->name));
}

struct request *session_keep_request(const struct request *request, bool will_be_data)
{
    size_t size = sizeof *request + request->argc * sizeof *request->argv;
    for (size_t i = 0; i < request->argc; i++)
        size += request->argv[i].length;
    struct request *copy = will_be_data ? mem_alloc(size) : mem_alloc_uncounted(size);
    struct request_arg *argv = (struct request_arg *)(copy + 1);
    char *text = (char *)(argv + request->argc);
    for (size_t i = 0; i < request->argc; i++) {
        size_t length = request->argv[i].length;
        argv[i] = (struct request_arg){memcpy(text, request->argv[i].data, length), length};
        text += length;
    }
    *copy = (struct request){request->argc, argv};
    return copy;
}

static void enforce_reply_limit(struct session *session, size_t reply_start, unsigned flags)
{
    if (!session->has_overflowed && session->out.bytes.length < session->reply_limit)
        return;
    if (!(flags & CMD_WRITE))
        reply_rewind(&session->out, reply_start);
    session->owner->overflow(session);
}

void session_end_reply(struct session *session, size_t reply_start, unsigned flags)
{
    bool is_sent = session->out.bytes.length > reply_start;
    if (flags & CMD_WRITE)
        session->write_reply_end = session_output_end(session);
    if (session->handouts && is_sent)
        handouts_keep(session->handouts);
    else if (session->handouts)
        handouts_forget(session);
    if (session->reply_limit > 0)
        enforce_reply_limit(session, reply_start, flags);
}

bool session_admit_output(struct session *session, size_t bytes)
{
    if (session->finished)
        return false;
    if (session->owner->unsent(session) + bytes <= room_for(session->engine, ROOM_FOR_QUEUED))
        return true;
    session->engine->host->log(
        LOG_WARNING, "Closing client %" PRIu64 ": there is no memory for its output", session->id);
    session->owner->close(session);
    return false;
}
