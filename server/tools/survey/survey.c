#include "server/tools/survey/survey.h"

#include "core/base/mem.h"
#include "core/base/number.h"
#include "server/tools/info_text.h"
#include "server/tools/survey/library.h"
#include "server/tools/survey/search.h"

#include <stdio.h>
#include <stdlib.h>

static void note_refusal(struct survey *survey, const char *error)
{
    if (error && !*survey->refusal)
        snprintf(survey->refusal, sizeof survey->refusal, "%s", error);
}

/* Returns -1 for a missing field. The limit keeps sums from overflowing. */
static int64_t read_field(struct slice info, const char *name)
{
    int64_t number;
    return number_parse_integer(info_text_field(info, name), &number) && number >= 0
               ? MIN(number, INT64_MAX / 4)
               : -1;
}

/* A limit of 0 means that there is none. */
static struct headroom within(int64_t used, int64_t limit)
{
    return (struct headroom){used, used >= 0 && limit > 0 ? MAX(limit - used, 0) : -1};
}

static void read_headroom(struct survey *survey, struct slice info)
{
    int64_t memory = read_field(info, "used_memory");
    int64_t uncounted = MAX(read_field(info, "mem_not_counted_for_evict"), 0);
    survey->memory =
        within(memory < 0 ? -1 : MAX(memory - uncounted, 0), read_field(info, "maxmemory"));

    int64_t lists = read_field(info, "list_spilled_bytes");
    int64_t values = MAX(read_field(info, "spilled_value_bytes"), 0);
    survey->spill = within(lists < 0 ? -1 : lists + values, read_field(info, "spill_max"));

    int64_t aof = read_field(info, "aof_current_size");
    int64_t spill_file = read_field(info, "list_spill_file_bytes");
    survey->disk = (struct headroom){spill_file < 0 ? aof : spill_file + MAX(aof, 0),
                                     read_field(info, "spill_disk_free_bytes")};
}

static bool select_database(struct survey *survey, int64_t number)
{
    if (number == survey->selected)
        return true;
    char digits[DECIMAL_SIZE];
    struct slice text = number_format_integer(number, digits);
    struct answer *answer = remote_ask(survey->remote, "SELECT %", &text);
    if (answer && !answer_error(answer))
        survey->selected = number;
    note_refusal(survey, answer_error(answer));
    answer_free(answer);
    return number == survey->selected;
}

static bool read_clock(struct survey *survey, int64_t *now_ms)
{
    struct answer *answer = remote_ask(survey->remote, "TIME", NULL);
    uint64_t seconds = info_text_number(remote_text(answer_at(answer, 0)));
    uint64_t microseconds = info_text_number(remote_text(answer_at(answer, 1)));
    *now_ms = (int64_t)(MIN(seconds, 1ULL << 40) * 1000 + microseconds / 1000);
    if (answer && seconds == 0)
        note_refusal(survey, answer_error(answer) ? answer_error(answer) : "TIME gave no time");
    answer_free(answer);
    return seconds > 0;
}

static void find_queues(struct database *database, enum survey_depth depth)
{
    for (const struct library *const *at = libraries; *at; at++)
        if ((*at)->read_registry)
            (*at)->read_registry(database);
    database_settle(database, 0);
    if (depth == SURVEY_DISCOVER)
        search_keys(database);
}

static void measure_library(struct database *database, const struct library *library)
{
    bool has_any = false;
    for (size_t i = 0; i < database->count; i++) {
        struct queue *queue = database->queues[i];
        if (queue->library != library)
            continue;
        has_any = true;
        memset(queue->figures, 0, sizeof queue->figures);
        queue->begun = queue->missing = 0;
    }
    database->missing_for_all = 0;
    if (has_any && library->measure_shared)
        library->measure_shared(database);
    database_settle(database, 0);
    for (size_t i = 0; i < database->count; i++) {
        struct queue *queue = database->queues[i];
        if (queue->library != library)
            continue;
        queue->missing |= database->missing_for_all;
        library->measure(database, queue);
        database_settle(database, MOST_OPEN_QUESTIONS);
    }
    database_settle(database, 0);
}

static struct database *open_database(struct survey *survey, int64_t number)
{
    for (size_t i = 0; i < survey->database_count; i++)
        if (survey->databases[i]->number == number)
            return survey->databases[i];
    survey->databases =
        mem_resize(survey->databases, (survey->database_count + 1) * sizeof *survey->databases);
    return survey->databases[survey->database_count++] = database_new(survey->remote, number);
}

static bool refresh_database(struct survey *survey, struct database *database, struct slice info,
                             enum survey_depth depth)
{
    if (!select_database(survey, database->number))
        return true;
    *database->refusal = '\0';
    database->has_qinfo = read_field(info, "list_spilled_bytes") >= 0;
    database->clients = info_text_number(info_text_field(info, "connected_clients"));
    find_queues(database, depth);
    /* A search can take minutes, so the time is read after it. */
    if (!read_clock(survey, &database->now_ms))
        return false;
    for (const struct library *const *at = libraries; *at; at++)
        measure_library(database, *at);
    note_refusal(survey, database->refusal);

    survey->queues =
        mem_resize(survey->queues, (survey->count + database->count + 1) * sizeof *survey->queues);
    for (size_t i = 0; i < database->count; i++)
        survey->queues[survey->count++] = database->queues[i];
    return true;
}

static int64_t depth_of(const struct queue *queue)
{
    return queue_knows(queue, WAITING) ? queue->figures[WAITING] : -1;
}

static int compare_queues(const void *first, const void *second)
{
    const struct queue *a = *(struct queue *const *)first, *b = *(struct queue *const *)second;
    if (depth_of(a) != depth_of(b))
        return depth_of(a) > depth_of(b) ? -1 : 1;
    int order = strcmp(a->library->name, b->library->name);
    order = order != 0 ? order : slice_compare(a->name, b->name);
    return order != 0 ? order : (a->database > b->database) - (a->database < b->database);
}

static void forget_databases(struct survey *survey)
{
    while (survey->database_count > 0)
        database_free(survey->databases[--survey->database_count]);
}

bool survey_refresh(struct survey *survey, enum survey_depth depth)
{
    survey->count = 0;
    *survey->refusal = '\0';
    if (depth == SURVEY_DISCOVER)
        forget_databases(survey);

    struct answer *answer = remote_ask(survey->remote, "INFO", NULL);
    struct slice info = remote_text(answer), rest = info;
    bool works = info_text_field(info, "redis_version").length > 0;
    if (answer && !works)
        note_refusal(survey, answer_error(answer) ? answer_error(answer) : "INFO gave no version");
    if (read_field(info, "loading") == 1)
        note_refusal(survey, "LOADING the server is loading its data");
    read_headroom(survey, info);
    for (struct info_line line; info_text_next_database(&rest, &line);)
        open_database(survey, (int64_t)info_text_number(line.name));
    for (size_t i = 0; works && i < survey->database_count; i++)
        works = refresh_database(survey, survey->databases[i], info, depth);
    answer_free(answer);

    if (survey->count > 0)
        qsort(survey->queues, survey->count, sizeof *survey->queues, compare_queues);
    return works && !remote_has_failed(survey->remote);
}

void survey_free(struct survey *survey)
{
    forget_databases(survey);
    mem_free(survey->databases);
    mem_free(survey->queues);
}
