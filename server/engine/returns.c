#include "server/engine/returns.h"

#include "core/base/number.h"
#include "server/engine/handouts.h"
#include "server/engine/invoke.h"
#include "server/engine/session_end.h"

#include <stdlib.h>

static void add_word(struct buffer *words, struct slice word)
{
    buffer_append(words, &(struct request_arg){word.data, word.length}, sizeof(struct request_arg));
}

/* Adds the strings and scores that have not arrived, last first. That is the order in which pushes
 * restore a list, and in which ZADD wants each score and member. Returns how many there are. */
static size_t add_reversed(struct buffer *words, const struct handout *handout)
{
    struct slice reply = handout_text(handout);
    size_t first = words->length / sizeof(struct request_arg), count = 0;
    for (const char *at = reply.data, *end = at + reply.length; at < end;) {
        char type = *at++;
        struct slice line = {at, (size_t)((char *)memchr(at, '\r', (size_t)(end - at)) - at)};
        at += line.length + 2;
        if (type == '$') {
            line = (struct slice){at, strtoull(line.data, NULL, 10)};
            at += line.length + 2;
        }
        if ((type == '$' || type == ',') && at > reply.data + handout->arrived) {
            add_word(words, line);
            count++;
        }
    }
    struct request_arg *added = (struct request_arg *)(void *)words->data + first;
    for (size_t i = 0; i < count / 2; i++) {
        struct request_arg other = added[count - 1 - i];
        added[count - 1 - i] = added[i];
        added[i] = other;
    }
    return count;
}

/* Runs a command, and returns whether it has succeeded. Empties `words`. */
static bool run(struct session *session, struct buffer *words, int64_t now)
{
    struct request request = {words->length / sizeof(struct request_arg), (void *)words->data};
    struct command *command = command_for_replay(&session->engine->commands, &request);
    struct call call = call_for(session, command, &request, now);
    call.flags = command->row->flags;
    words->length = session->out.bytes.length = 0;
    invoke_nested(&call, &request);
    return session->out.bytes.data[0] != '-';
}

static struct db *db_of(const struct engine *engine, const struct handout *handout)
{
    for (int i = 0; i < engine->keyspace.db_count; i++)
        if (engine->keyspace.dbs[i].generation == handout->generation)
            return &engine->keyspace.dbs[i];
    return NULL;
}

/* Runs the push in `words`. A key that the pop had emptied gets its expiry time back too. */
static bool push(struct session *session, const struct handout *handout, struct buffer *words)
{
    struct engine *engine = session->engine;
    int64_t now = engine_now_ns(engine) / NS_PER_MS;
    if (engine->role.is_replica || !(session->db = db_of(engine, handout)))
        return false;
    bool gets_deadline = !engine_find(engine, session->db->index, handout_key(handout), now).ref &&
                         handout->deadline != ENTRY_NO_DEADLINE;
    if ((gets_deadline && handout->deadline < now) || !run(session, words, now))
        return false;
    char digits[DECIMAL_SIZE];
    add_word(words, slice_of("PEXPIREAT"));
    add_word(words, handout_key(handout));
    add_word(words, number_format_integer(handout->deadline, digits));
    return !gets_deadline || run(session, words, now);
}

static void put_back(struct session *session, const struct handout *handout)
{
    static const char *const names[] = {[HANDOUT_HEAD] = "LPUSH",
                                        [HANDOUT_TAIL] = "RPUSH",
                                        [HANDOUT_SET] = "SADD",
                                        [HANDOUT_ZSET] = "ZADD"};
    struct stats *stats = &session->engine->stats;
    bool has_scores = handout->source == HANDOUT_ZSET;
    struct buffer words = {0};
    add_word(&words, slice_of(names[handout->source]));
    add_word(&words, handout_key(handout));
    if (has_scores)
        add_word(&words, slice_of("NX")); /* A member that was added again keeps its new score. */
    size_t jobs = add_reversed(&words, handout) / (has_scores ? 2 : 1);
    *(push(session, handout, &words) ? &stats->jobs_returned : &stats->jobs_dropped) += jobs;
    buffer_free(&words);
}

static int latest_first(const void *a, const void *b)
{
    const struct handout *const *one = a, *const *other = b;
    return ((*one)->number < (*other)->number) - ((*one)->number > (*other)->number);
}

static void put_all_back(struct engine *engine)
{
    static const struct session_owner owner = {.is_replay = true};
    struct buffer pointers = {0};
    for (size_t at = 0; at < engine->returns.length;) {
        const struct handout *handout = (const void *)(engine->returns.data + at);
        buffer_append(&pointers, (const void *)&handout, sizeof(void *));
        at += handout_size(handout);
    }
    const struct handout **handouts = (const struct handout **)(void *)pointers.data;
    size_t count = pointers.length / sizeof(void *);
    qsort((void *)handouts, count, sizeof(void *), latest_first);

    struct session session;
    session_init(&session, engine, &owner);
    session.out.on_error = NULL;
    for (size_t i = 0; i < count; i++)
        put_back(&session, handouts[i]);
    session_free(&session);
    buffer_free(&pointers);
    buffer_free(&engine->returns);
}

void returns_put_back(struct engine *engine)
{
    if (!returns_are_due(engine))
        return;
    uint64_t returned = engine->stats.jobs_returned, dropped = engine->stats.jobs_dropped;
    put_all_back(engine);
    returned = engine->stats.jobs_returned - returned;
    dropped = engine->stats.jobs_dropped - dropped;
    engine->host->log(dropped > 0 ? LOG_WARNING : LOG_VERBOSE,
                      "Of the popped jobs that did not reach their clients, %zu are back and %zu "
                      "had no queue to go back to",
                      (size_t)returned, (size_t)dropped);
}
