#include "server/tools/preflight/estimate.h"

#include "core/base/hash.h"
#include "core/base/number.h"
#include "server/system/clock.h"
#include "server/tools/info_text.h"
#include "server/tools/preflight/large_key.h"

#include <inttypes.h>
#include <stdio.h>

enum {
    LARGE_KEY_BYTES = 32 << 10, /* Smaller keys are fetched whole, with DUMP. */
    SMALL_KEYS_SAMPLED = 20000,
    MOST_SMALL_BYTES = 64 << 20, /* Limits the expected size of the sample of small keys. */
    LARGE_KEYS_SAMPLED = 200,
    LARGE_BYTES_SAMPLED = 32 << 20, /* Divided among the large keys in proportion to their size. */
    LEAST_READ_OF_KEY = 512 << 10,  /* The minimum to read of each large key that is sampled. */
    MOST_REPORTED_KEYS = 20,        /* The maximum number of keys that are reported as obstacles. */
};

/* Totals for the small keys or for the large keys. `bytes` and `sampled_bytes` are sizes on the
 * remote server, and `sampled_bytes_here` is the sample's size in the local engine. */
struct size_class {
    double bytes, sampled_bytes, sampled_bytes_here;
};

/* The state of a scan over all the remote server's keys. */
struct survey {
    struct remote *remote;
    struct scales *scales;
    struct report *report;
    uint64_t expected_keys;
    double expected_bytes, small_chance;
    struct size_class small, large;
    struct estimate estimate;
    struct texts reported_details; /* See note_obstacle(). */
    bool was_refused;
    int64_t shown_ns;
};

/* Returns true with probability `chance`. */
static bool happens(double chance)
{
    return (double)hash_random(UINT32_MAX) < chance * UINT32_MAX;
}

/* Records that the server refused a request. Only the first refusal is reported. */
static void note_refusal(struct survey *survey, const char *request, const char *error)
{
    if (!survey->was_refused)
        findings_add(&survey->report->unchecked, "The keys' types and memory: %s gave \"%.100s\"",
                     request, error);
    survey->was_refused = true;
}

/* Returns false if the answer is missing or is an error. An error is recorded as a refusal. */
static bool check(struct survey *survey, const char *command, const struct answer *answer)
{
    if (answer_error(answer))
        note_refusal(survey, command, answer_error(answer));
    return answer && !answer_error(answer);
}

/* Reports that a key is an obstacle, unless another key has been reported with the same `detail`.
 * The line starts with `problem`, followed by `detail`. */
static void note_obstacle(struct survey *survey, struct slice name, const char *problem,
                          struct slice detail)
{
    struct texts *reported = &survey->reported_details;
    for (size_t i = 0; i < reported->count; i++)
        if (slice_equal(texts_at(reported, i), detail))
            return;
    if (reported->count == MOST_REPORTED_KEYS)
        return;
    texts_add(detail, reported);
    struct buffer quoted = {0};
    buffer_append_quoted(&quoted, name.data, MIN(name.length, 100));
    findings_add(&survey->report->obstacles, "%s %.*s, for keys such as %.*s", problem,
                 INFO_TEXT_SHOW(detail), (int)quoted.length, quoted.data);
    buffer_free(&quoted);
}

struct found_key {
    struct slice name;
    struct answer *type;
    double bytes;
    double chance; /* The probability with which the key was sampled, or 0 if it was not. */
};

/* Reads the key's replies to TYPE and MEMORY USAGE, adds the key to the totals, and decides whether
 * to sample it. */
static void classify_key(struct survey *survey, struct found_key *key)
{
    key->type = remote_take(survey->remote);
    struct answer *usage = remote_take(survey->remote);
    struct slice type = remote_text(key->type);
    check(survey, "MEMORY USAGE", usage);
    key->bytes = (double)answer_integer(usage);
    answer_free(usage);
    if (!check(survey, "TYPE", key->type) || slice_is(type, "none"))
        return;
    survey->estimate.keys++;
    if (!large_key_knows_type(type)) {
        note_obstacle(survey, key->name, "listpackd lacks the type", type);
    } else if (key->bytes > 0) {
        bool is_large = key->bytes >= LARGE_KEY_BYTES;
        struct size_class *class = is_large ? &survey->large : &survey->small;
        double chance = is_large ? MIN(key->bytes * LARGE_KEYS_SAMPLED / survey->expected_bytes, 1)
                                 : survey->small_chance;
        class->bytes += key->bytes;
        /* The first key of a size class is always sampled, so that no class is left without a
         * sample. */
        if (happens(chance))
            key->chance = chance;
        else if (class->bytes == key->bytes)
            key->chance = 1;
    }
}

static bool is_small_sample(const struct found_key *key)
{
    return key->chance > 0 && key->bytes < LARGE_KEY_BYTES;
}

/* Reads the key's replies to PTTL and DUMP, and restores the key in the local engine. */
static void restore_small(struct survey *survey, const struct found_key *key)
{
    char digits[DECIMAL_SIZE];
    struct answer *left = remote_take(survey->remote), *payload = remote_take(survey->remote);
    struct texts words = {0};
    texts_add(slice_of("RESTORE"), &words);
    texts_add(key->name, &words);
    texts_add(number_format_integer(MAX(answer_integer(left), 0), digits), &words);
    texts_add(remote_text(payload), &words);
    /* SCAN may return a key twice. */
    texts_add(slice_of("REPLACE"), &words);
    /* The payload is empty if the key has gone since the scan. */
    bool is_there = check(survey, "DUMP", payload) && remote_text(payload).length > 0;
    if (scales_run(survey->scales, &words)) {
        survey->small.sampled_bytes += key->bytes;
        survey->estimate.sampled_keys++;
    } else if (is_there) {
        note_obstacle(
            survey, key->name,
            "Some values use a feature or format that listpackd lacks. Loading them gives",
            scales_error(survey->scales));
    }
    answer_free(left);
    answer_free(payload);
}

static void estimate_large(struct survey *survey, const struct found_key *key)
{
    double share = MIN(key->bytes / survey->expected_bytes, 1);
    char *refusal = survey->remote->refusal;
    *refusal = '\0';
    double here =
        large_key_estimate(survey->remote, survey->scales,
                           (struct large_key){key->name, remote_text(key->type), key->bytes},
                           MAX(share * LARGE_BYTES_SAMPLED, LEAST_READ_OF_KEY));
    /* The key may have been replaced or deleted since the scan found it. Such errors do not count
     * as refusals. */
    if (*refusal && !strstr(refusal, "WRONGTYPE") && !strstr(refusal, "no such key"))
        note_refusal(survey, "reading a large key", refusal);
    if (here < 0)
        return;
    survey->large.sampled_bytes += key->bytes / key->chance;
    survey->large.sampled_bytes_here += here / key->chance;
    survey->estimate.sampled_keys++;
}

/* Processes one page of SCAN results. The requests are pipelined: one round trip gets all the types
 * and sizes, and another gets all the small samples. */
static void survey_keys(struct survey *survey, const struct answer *names)
{
    size_t count = answer_count(names);
    struct found_key *keys = mem_alloc_uncounted_zeroed(count * sizeof *keys);
    for (size_t i = 0; i < count; i++) {
        keys[i].name = remote_text(answer_at(names, i));
        remote_queue(survey->remote, "TYPE %", &keys[i].name);
        remote_queue(survey->remote, "MEMORY USAGE %", &keys[i].name);
    }
    for (size_t i = 0; i < count; i++)
        classify_key(survey, &keys[i]);
    for (size_t i = 0; i < count; i++) {
        if (is_small_sample(&keys[i])) {
            remote_queue(survey->remote, "PTTL %", &keys[i].name);
            remote_queue(survey->remote, "DUMP %", &keys[i].name);
        }
    }
    for (size_t i = 0; i < count; i++)
        if (is_small_sample(&keys[i]))
            restore_small(survey, &keys[i]);
    for (size_t i = 0; i < count; i++) {
        if (keys[i].chance > 0 && !is_small_sample(&keys[i]))
            estimate_large(survey, &keys[i]);
        answer_free(keys[i].type);
    }
    mem_free(keys);
}

static void show_progress(struct survey *survey)
{
    int64_t now = clock_read(CLOCK_MONOTONIC);
    if (now - survey->shown_ns < 2 * NS_PER_SECOND)
        return;
    survey->shown_ns = now;
    fprintf(stderr, "Looked at %" PRIu64 " of about %" PRIu64 " keys\n", survey->estimate.keys,
            survey->expected_keys);
}

static void scan_database(struct survey *survey, struct slice index)
{
    char cursor[DECIMAL_SIZE + 1] = "0";
    /* A new connection is in database 0, and cluster mode and proxies may refuse SELECT. */
    struct answer *answer =
        slice_is(index, "0") ? NULL : remote_ask(survey->remote, "SELECT %", &index);
    bool goes_on = !answer || check(survey, "SELECT", answer);
    answer_free(answer);
    scales_select(survey->scales, info_text_number(index));
    while (goes_on) {
        show_progress(survey);
        answer = remote_ask(survey->remote, "SCAN % COUNT 200", (struct slice[]){slice_of(cursor)});
        survey_keys(survey, answer_at(answer, 1));
        snprintf(cursor, sizeof cursor, "%s", remote_text(answer_at(answer, 0)).data);
        goes_on = check(survey, "SCAN", answer) && *cursor && strcmp(cursor, "0") != 0;
        answer_free(answer);
    }
}

/* Returns the estimated size of a class in listpackd. If none of its keys could be measured,
 * assumes that they take as much as on the remote server. */
static double scaled(struct size_class class)
{
    return class.bytes *
           (class.sampled_bytes > 0 ? class.sampled_bytes_here / class.sampled_bytes : 1);
}

struct estimate estimate_memory(struct remote *remote, struct slice info, struct scales *scales,
                                struct report *report)
{
    struct survey survey = {remote, scales, report};
    struct slice rest = info;
    for (struct info_line line; info_text_next_database(&rest, &line);)
        survey.expected_keys += info_text_number(info_text_part(line.value, "keys"));
    survey.expected_bytes = (double)MAX(info_text_number(info_text_field(info, "used_memory")), 1);
    double keys = (double)MAX(survey.expected_keys, 1);
    double small_bytes = MIN(survey.expected_bytes, keys * LARGE_KEY_BYTES);
    survey.small_chance = MIN(SMALL_KEYS_SAMPLED / keys, MOST_SMALL_BYTES / small_bytes);

    double empty = (double)scales_memory_used(scales);
    for (struct info_line line; info_text_next_database(&info, &line);)
        scan_database(&survey, line.name);
    survey.small.sampled_bytes_here = MAX((double)scales_memory_used(scales) - empty, 0);
    survey.estimate.bytes = scaled(survey.small) + scaled(survey.large);
    survey.estimate.is_known = !survey.was_refused;
    texts_free(&survey.reported_details);
    return survey.estimate;
}
