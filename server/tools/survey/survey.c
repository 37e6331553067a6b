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

int64_t survey_field(const struct survey *survey, const char *name)
{
    int64_t number;
    if (!number_parse_integer(info_text_field(remote_text(survey->info), name), &number) ||
        number < 0)
        return -1;
    return MIN(number, INT64_MAX / 4); /* So that sums do not overflow. */
}

/* A limit of 0 means that there is none. */
static struct headroom within(int64_t used, int64_t limit)
{
    return (struct headroom){used, used >= 0 && limit > 0 ? MAX(limit - used, 0) : -1};
}

static void read_headroom(struct survey *survey)
{
    int64_t memory = survey_field(survey, "used_memory");
    int64_t uncounted = MAX(survey_field(survey, "mem_not_counted_for_evict"), 0);
    survey->headroom[MEMORY] =
        within(memory < 0 ? -1 : MAX(memory - uncounted, 0), survey_field(survey, "maxmemory"));

    int64_t lists = survey_field(survey, "list_spilled_bytes");
    int64_t values = MAX(survey_field(survey, "spilled_value_bytes"), 0);
    survey->headroom[SPILL_SPACE] =
        within(lists < 0 ? -1 : lists + values, survey_field(survey, "spill_max"));

    int64_t aof = survey_field(survey, "aof_current_size");
    int64_t spill_file = survey_field(survey, "list_spill_file_bytes");
    survey->headroom[DISK] = (struct headroom){spill_file < 0 ? aof : spill_file + MAX(aof, 0),
                                               survey_field(survey, "spill_disk_free_bytes")};
}

/* Spilling holds the memory at 94% of the target, and eviction at 98.4% of the limit. */
bool survey_memory_is_relieved(const struct survey *survey)
{
    double used = (double)survey->headroom[MEMORY].used;
    return (survey->headroom[SPILL_SPACE].left > 0 &&
            used <= 0.96 * (double)survey_field(survey, "memory_target")) ||
           (survey_field(survey, "evicted_keys") > 0 &&
            used <= 0.995 * (double)survey_field(survey, "maxmemory"));
}

static bool select_database(struct survey *survey, int64_t number)
{
    struct remote *remote = survey->remote;
    if (number == remote->database)
        return true;
    char digits[DECIMAL_SIZE];
    struct slice text = number_format_integer(number, digits);
    struct answer *answer = remote_ask(remote, "SELECT %", &text);
    if (answer && !answer_error(answer))
        remote->database = number;
    note_refusal(survey, answer_error(answer));
    answer_free(answer);
    return number == remote->database;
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
    if (depth != SURVEY_KNOWN)
        search_keys(database, depth == SURVEY_DISCOVER_DEEP);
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
    return survey->databases[survey->database_count++] = database_new(number);
}

struct queue *survey_adopt(struct survey *survey, const struct queue *queue)
{
    struct queue *own = database_add(open_database(survey, queue->database), queue->library,
                                     queue->name, queue->stem);
    own->seen_ms = queue->seen_ms;
    return own;
}

/* A library may claim a list that an earlier refresh has found by itself. */
static bool is_part_of_another(const struct database *database, const struct queue *queue)
{
    return queue->library == &library_list && database_is_claimed(database, queue->stem);
}

static bool refresh_database(struct survey *survey, struct database *database,
                             enum survey_depth depth)
{
    if (!select_database(survey, database->number))
        return true;
    *database->refusal = '\0';
    database->remote = survey->remote;
    database->has_qinfo = survey_field(survey, "list_spilled_bytes") >= 0;
    database->is_replica = slice_is(info_text_field(remote_text(survey->info), "role"), "slave");
    database->clients = survey_field(survey, "connected_clients");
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
        if (!is_part_of_another(database, database->queues[i]))
            survey->queues[survey->count++] = database->queues[i];
    return true;
}

static int compare_queues(const void *first, const void *second)
{
    const struct queue *a = *(struct queue *const *)first, *b = *(struct queue *const *)second;
    int64_t deeper = queue_figure(a, WAITING) - queue_figure(b, WAITING);
    if (deeper != 0)
        return deeper > 0 ? -1 : 1;
    int order = strcmp(a->library->name, b->library->name);
    order = order != 0 ? order : slice_compare(a->name, b->name);
    return order != 0 ? order : (a->database > b->database) - (a->database < b->database);
}

static bool read_info(struct survey *survey)
{
    answer_free(survey->info);
    struct answer *answer = remote_ask(survey->remote, "INFO", NULL);
    survey->info = info_text_field(remote_text(answer), "redis_version").length > 0 ? answer : NULL;
    if (answer && !survey->info) {
        note_refusal(survey, answer_error(answer) ? answer_error(answer) : "INFO gave no version");
        answer_free(answer);
    }
    read_headroom(survey);
    bool is_loading = survey_field(survey, "loading") == 1;
    if (is_loading)
        note_refusal(survey, "LOADING the server is loading its data");
    return survey->info && !is_loading;
}

bool survey_refresh(struct survey *survey, enum survey_depth depth)
{
    survey->count = 0;
    *survey->refusal = '\0';
    bool works = read_info(survey);
    struct slice rest = remote_text(survey->info);
    for (struct info_line line; info_text_next_database(&rest, &line);)
        open_database(survey, (int64_t)info_text_number(line.name));
    for (size_t i = 0; works && i < survey->database_count; i++)
        works = refresh_database(survey, survey->databases[i], depth);
    works = works && !remote_has_failed(survey->remote);
    if (!works)
        survey->count = 0;
    if (survey->count > 0)
        qsort(survey->queues, survey->count, sizeof *survey->queues, compare_queues);
    return works;
}

enum worth { WORTH_OF_GONE, WORTH_OF_LIST, WORTH_OF_OTHER, WORTHS };

static enum worth worth_of(const struct queue *queue, int64_t searched_ms)
{
    if (queue->seen_ms < searched_ms && queue_figure(queue, WAITING) <= 0)
        return WORTH_OF_GONE;
    return queue->library == &library_list ? WORTH_OF_LIST : WORTH_OF_OTHER;
}

void survey_cut(struct survey *survey, size_t most, int64_t searched_ms)
{
    size_t room[WORTHS] = {0}, kept = 0;
    for (size_t i = 0; i < survey->count; i++)
        room[worth_of(survey->queues[i], searched_ms)]++;
    for (size_t worth = WORTHS; worth-- > 0; most -= room[worth])
        room[worth] = MIN(room[worth], most);
    for (size_t i = 0; i < survey->count; i++) {
        size_t *left = &room[worth_of(survey->queues[i], searched_ms)];
        if (*left > 0) {
            --*left;
            survey->queues[kept++] = survey->queues[i];
        }
    }
    survey->count = kept;
}

void survey_explain(const struct survey *survey, struct buffer *into)
{
    if (remote_has_failed(survey->remote)) {
        buffer_printf(into, "%s", survey->remote->failure.data);
        return;
    }
    buffer_printf(into, "%s, since the server answered ",
                  survey->count > 0 ? "queues or figures may be missing" : "no queue is shown");
    buffer_append_quoted(into, survey->refusal, strlen(survey->refusal));
    *buffer_reserve(into, 1) = '\0';
}

void survey_free(struct survey *survey)
{
    while (survey->database_count > 0)
        database_free(survey->databases[--survey->database_count]);
    mem_free(survey->databases);
    mem_free(survey->queues);
    answer_free(survey->info);
}
