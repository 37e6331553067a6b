#include "server/engine/returns.h"

#include "core/base/number.h"
#include "server/engine/handouts.h"
#include "server/engine/invoke.h"
#include "server/engine/session_end.h"

#include <stdlib.h>

enum { BYTES_PER_STEP = 1 << 20 };

static void add_word(struct buffer *words, struct slice word)
{
    buffer_append(words, &(struct request_arg){word.data, word.length}, sizeof(struct request_arg));
}

/* Returns the next string or score in a part of a reply, and moves *at past it. */
static struct slice next_word(const char **at)
{
    for (;;) {
        char type = *(*at)++;
        struct slice line = slice_take_line(at);
        if (type == ',')
            return line;
        if (type == '$') {
            struct slice string = {*at, strtoull(line.data, NULL, 10)};
            *at += string.length + 2;
            return string;
        }
    }
}

static void reverse(struct request_arg *words, size_t count)
{
    for (size_t i = 0; i < count / 2; i++) {
        struct request_arg other = words[count - 1 - i];
        words[count - 1 - i] = words[i];
        words[i] = other;
    }
}

static bool is_done(const struct handout *handout)
{
    return handout->arrived + handout->returned >= handout->text_length;
}

/* Adds the last jobs that have neither arrived nor gone back, up to about BYTES_PER_STEP, and marks
 * them as returned. The words come last first: the order in which pushes restore a list, and in
 * which ZADD wants each score and member. Returns the number of jobs. */
static size_t add_last_jobs(struct buffer *words, struct handout *handout)
{
    const char *text = handout_text(handout).data;
    size_t first_word = words->length / sizeof(struct request_arg), jobs = 0;
    size_t words_per_job = handout->source == HANDOUT_ZSET ? 2 : 1;
    size_t end = handout->text_length - handout->returned;
    size_t from = MAX(handout->arrived, end - MIN(end, BYTES_PER_STEP));
    for (const char *at = text; at < text + end;) {
        size_t start = (size_t)(at - text);
        struct slice job[] = {next_word(&at), words_per_job == 2 ? next_word(&at) : slice_of("")};
        if (at <= text + from)
            continue;
        if (jobs++ == 0)
            handout->returned = handout->text_length - start;
        for (size_t i = 0; i < words_per_job; i++)
            add_word(words, job[i]);
    }
    reverse((struct request_arg *)(void *)words->data + first_word, jobs * words_per_job);
    return jobs;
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
    if (!gets_deadline)
        return true;
    char digits[DECIMAL_SIZE];
    add_word(words, slice_of("PEXPIREAT"));
    add_word(words, handout_key(handout));
    add_word(words, number_format_integer(handout->deadline, digits));
    return run(session, words, now);
}

static void put_back(struct session *session, struct handout *handout)
{
    static const char *const names[] = {[HANDOUT_HEAD] = "LPUSH",
                                        [HANDOUT_TAIL] = "RPUSH",
                                        [HANDOUT_SET] = "SADD",
                                        [HANDOUT_ZSET] = "ZADD"};
    struct stats *stats = &session->engine->stats;
    struct buffer words = {0};
    add_word(&words, slice_of(names[handout->source]));
    add_word(&words, handout_key(handout));
    if (handout->source == HANDOUT_ZSET)
        add_word(&words, slice_of("NX")); /* A member that was added again keeps its new score. */
    size_t jobs = add_last_jobs(&words, handout);
    *(push(session, handout, &words) ? &stats->jobs_returned : &stats->jobs_dropped) += jobs;
    buffer_free(&words);
}

static int latest_first(const void *a, const void *b)
{
    const struct handout *const *one = a, *const *other = b;
    return ((*one)->number < (*other)->number) - ((*one)->number > (*other)->number);
}

/* Fills `pointers` with the handouts that are not yet back, the latest first, and counts them. */
static size_t gather(const struct engine *engine, struct buffer *pointers)
{
    CHAIN_EACH (batch, &engine->returns, struct handouts, link) {
        for (size_t at = 0; at < batch->records.length;) {
            struct handout *handout = (void *)(batch->records.data + at);
            if (!is_done(handout))
                buffer_append(pointers, (void *)&handout, sizeof(void *));
            at += handout_size(handout);
        }
    }
    size_t count = pointers->length / sizeof(void *);
    if (count > 1)
        qsort(pointers->data, count, sizeof(void *), latest_first);
    return count;
}

/* A session's oldest handout is the last to go back. */
static void free_what_is_back(struct engine *engine)
{
    for (struct chain_link *link = engine->returns.first, *next; link; link = next) {
        struct handouts *batch = CONTAINER_OF(link, struct handouts, link);
        next = link->next;
        if (is_done((const void *)batch->records.data))
            handouts_free(&engine->returns, batch);
    }
}

void returns_put_back_some(struct engine *engine)
{
    static const struct session_owner owner = {.is_replay = true};
    uint64_t dropped = engine->stats.jobs_dropped;
    struct buffer pointers = {0};
    size_t count = gather(engine, &pointers);
    struct session session;
    session_init(&session, engine, &owner);
    session.out.on_error = NULL;
    for (size_t i = 0, bytes = 0; i < count && bytes < BYTES_PER_STEP; i++) {
        struct handout *handout = ((struct handout **)(void *)pointers.data)[i];
        size_t before = handout->returned;
        put_back(&session, handout);
        bytes = is_done(handout) ? bytes + handout->returned - before : BYTES_PER_STEP;
    }
    session_free(&session);
    buffer_free(&pointers);
    free_what_is_back(engine);
    if (engine->stats.jobs_dropped > dropped)
        engine->host->log(LOG_WARNING,
                          "Dropping %zu popped jobs that did not reach their clients, since their "
                          "queue is gone or cannot be read",
                          (size_t)(engine->stats.jobs_dropped - dropped));
}
