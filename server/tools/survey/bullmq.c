/* BullMQ keeps a hash for each job, and lists and sorted sets of job IDs. All of a queue's keys
 * start with "PREFIX:NAME". Its workers are known by the names of their connections. */
#include "core/base/number.h"
#include "server/tools/survey/library.h"
#include "server/tools/survey/parts.h"

#include <jansson.h>

/* With more clients, CLIENT LIST would hold the server for several milliseconds. */
enum { MOST_CLIENTS = 2000 };
enum { MOST_COLONS_IN_ID = 4 };

static void name_key(struct buffer *into, const struct queue *queue, struct slice id)
{
    name_join(into, "", queue->stem, ":");
    buffer_append(into, id.data, id.length);
}

/* A job waits from its creation, the end of its delay, or its last attempt, whichever is latest. */
static bool read_time(const struct answer *fields, double *ms)
{
    struct slice text = remote_text(answer_at(fields, 1));
    json_t *options = json_loadb(text.data, text.length, JSON_DECODE_INT_AS_REAL, NULL);
    double delay = json_number_value(json_object_get(options, "delay")), attempted;
    json_decref(options);
    if (!number_parse_double(remote_text(answer_at(fields, 0)), ms))
        return false;
    *ms += delay;
    if (number_parse_double(remote_text(answer_at(fields, 2)), &attempted))
        *ms = MAX(*ms, attempted);
    return true;
}

static const struct job_format JOBS = {name_key, "timestamp opts processedOn", read_time};
static const struct part PARTS[] = {
    {"", ":wait", LIST_TAKEN_RIGHT, WAITING, &JOBS},
    {"", ":paused", LIST_TAKEN_RIGHT, WAITING, &JOBS},
    {"", ":prioritized", SORTED_SET, WAITING, &JOBS},
    {"", ":delayed", SORTED_SET, DELAYED, &JOBS},
    {"", ":waiting-children", SORTED_SET, DELAYED, &JOBS},
    {"", ":active", LIST_TAKEN_RIGHT, ACTIVE, &JOBS},
    {"", ":failed", SORTED_SET, FAILED, &JOBS},
    {"", ":completed", SORTED_SET, BYTES, &JOBS},
};

/* A queue's name shows its prefix only if that is not the default. */
static struct slice name_of(struct slice stem)
{
    struct slice name = stem;
    return slice_take_prefix(&name, "bull:") && !memchr(name.data, ':', name.length) ? name : stem;
}

static void take_last_id(struct database *database, const struct question *question,
                         const struct answer *answer)
{
    (void)database;
    int64_t id;
    if (number_parse_integer(remote_text(answer), &id))
        queue_count(question->queue, ADDED, (double)id);
}

static void measure(struct database *database, struct queue *queue)
{
    parts_measure(database, queue, PARTS, COUNT_OF(PARTS));
    struct buffer name = {0};
    parts_weigh(database, queue, name_join(&name, "", queue->stem, ":events"));
    struct slice counter = name_join(&name, "", queue->stem, ":id");
    database_ask(database, (struct question){take_last_id, queue, FIGURE(ADDED), counter},
                 "GET %%");
    buffer_free(&name);
    queue_count(queue, WORKERS, 0);
}

/* Appends the bytes that `text` encodes. Returns false if it is not base64. */
static bool decode_base64(struct buffer *into, struct slice text)
{
    static const char digits[64] =
        "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
    unsigned bits = 0, count = 0;
    for (size_t i = 0; i < text.length && text.data[i] != '='; i++) {
        const char *digit = memchr(digits, text.data[i], sizeof digits);
        if (!digit)
            return false;
        bits = (bits & 0xFF) << 6 | (unsigned)(digit - digits);
        count += 6;
        if (count >= 8) {
            count -= 8;
            buffer_append(into, &(unsigned char){(unsigned char)(bits >> count)}, 1);
        }
    }
    return true;
}

/* A worker's connection is named "PREFIX:BASE64", with ":w:WORKER" after it if it has a name. */
static void count_worker(struct database *database, struct slice client)
{
    const char *end = memmem(client.data, client.length, ":w:", strlen(":w:"));
    end = end ? end : client.data + client.length;
    const char *colon = memrchr(client.data, ':', (size_t)(end - client.data));
    if (!colon)
        return;
    struct buffer text = {0};
    name_join(&text, "", (struct slice){client.data, (size_t)(colon - client.data)}, ":");
    if (decode_base64(&text, (struct slice){colon + 1, (size_t)(end - colon - 1)})) {
        struct slice stem = {text.data, text.length};
        struct queue *queue = database_find(database, &library_bullmq, name_of(stem), stem);
        if (queue)
            queue_count(queue, WORKERS, 1);
    }
    buffer_free(&text);
}

/* Returns the word after `label` in a line of CLIENT LIST. */
static struct slice client_field(struct slice line, const char *label)
{
    const char *start = memmem(line.data, line.length, label, strlen(label));
    if (!start)
        return slice_of("");
    start += strlen(label);
    return (struct slice){start, strcspn(start, " \n")};
}

static void take_clients(struct database *database, const struct question *question,
                         const struct answer *answer)
{
    (void)question;
    for (const char *at = remote_text(answer).data; *at;) {
        struct slice line = {at, strcspn(at, "\n")};
        at += line.length + (at[line.length] == '\n');
        int64_t number;
        if (number_parse_integer(client_field(line, " db="), &number) && number == database->number)
            count_worker(database, client_field(line, " name="));
    }
}

static void measure_shared(struct database *database)
{
    struct question question = {take_clients, NULL, FIGURE(WORKERS)};
    if (database->clients > MOST_CLIENTS || database->is_replica)
        database_give_up(database, &question);
    else
        database_ask(database, question, "CLIENT LIST");
}

static void claim(struct database *database, const struct queue *queue)
{
    parts_claim(database, queue, PARTS, COUNT_OF(PARTS));
}

static void add(struct database *database, struct slice stem)
{
    database_add(database, &library_bullmq, name_of(stem), stem);
}

static void take_mark(struct database *database, const struct question *question,
                      const struct answer *answer)
{
    struct slice stem = question->key;
    if (answer_integer(answer) == 1 && name_take_suffix(&stem, ":meta"))
        add(database, stem);
}

/* Under another prefix than the default, it takes one of BullMQ's fields to tell its hash. */
static void visit_meta(struct database *database, struct slice key)
{
    struct slice stem = key;
    if (name_take_suffix(&stem, ":meta") && name_of(stem).length < stem.length)
        add(database, stem);
    else
        database_ask(database, (struct question){take_mark, .key = key},
                     "HEXISTS %% opts.maxLenEvents");
}

static bool owns_list(const struct database *database, struct slice key)
{
    /* A job's log is "STEM:ID:logs", and the metrics are "STEM:metrics:KIND:data". */
    if (!name_take_suffix(&key, ":logs") && !name_take_suffix(&key, ":data"))
        return false;
    for (int i = 0; i < MOST_COLONS_IN_ID; i++) {
        const char *colon = memrchr(key.data, ':', key.length);
        if (!colon)
            return false;
        key.length = (size_t)(colon - key.data);
        if (database_find(database, &library_bullmq, name_of(key), key))
            return true;
    }
    return false;
}

const struct library library_bullmq = {"bullmq",
                                       .sought = {"*:meta", "hash", visit_meta},
                                       .job_keys = "bull:*:*[0-9]",
                                       .claim = claim,
                                       .owns_list = owns_list,
                                       .measure_shared = measure_shared,
                                       .measure = measure,
                                       .counts_created_jobs = true};
