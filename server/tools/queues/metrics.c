#include "server/tools/queues/metrics.h"

#include "core/base/mem.h"
#include "server/tools/info_text.h"
#include "server/tools/queues/text.h"
#include "server/tools/survey/library.h"

#include <inttypes.h>
#include <jansson.h>

enum { LONGEST_LABEL = 200 };

/* A metric's name is given without "listpackd_". One that ends in "_total" is a counter. */
struct metric {
    const char *name, *help;
};

static void write_heading(struct buffer *page, struct metric metric)
{
    struct slice name = slice_of(metric.name);
    buffer_printf(page, "# HELP listpackd_%s %s\n# TYPE listpackd_%s %s\n", metric.name,
                  metric.help, metric.name,
                  name_take_suffix(&name, "_total") ? "counter" : "gauge");
}

/* Writes a metric without labels, unless `value` is negative, which stands for unknown. */
static void write_single(struct buffer *page, const char *name, int64_t value, const char *help)
{
    if (value < 0)
        return;
    write_heading(page, (struct metric){name, help});
    buffer_printf(page, "listpackd_%s %" PRId64 "\n", name, value);
}

/* The metrics that are a field of INFO. With `yes`, the value is whether the field has that text.
 */
static const struct {
    const char *name, *field, *yes, *help;
} FROM_INFO[] = {
    {"uptime_seconds", "uptime_in_seconds", NULL, "Time since the server started."},
    {"loading", "loading", NULL, "1 while the server loads its data."},
    {"clients", "connected_clients", NULL, "Connected clients."},
    {"blocked_clients", "blocked_clients", NULL, "Clients that wait, such as idle workers."},
    {"commands_total", "total_commands_processed", NULL, "Commands that have run."},
    {"evicted_keys_total", "evicted_keys", NULL, "Keys that were evicted for lack of memory."},
    {"resident_memory_bytes", "used_memory_rss", NULL, "The server's resident memory."},
    {"available_memory_bytes", "available_memory", NULL, "Memory of its container or machine."},
    {"disk_reserve_bytes", "spill_disk_reserve_bytes", NULL, "Free space that its files may need."},
    {"aof_write_failing", "aof_last_write_status", "err", "1 while the AOF cannot be written."},
    {"aof_rewrite_failing", "aof_last_bgrewrite_status", "err", "1 if the last rewrite failed."},
    {"snapshot_failing", "rdb_last_bgsave_status", "err", "1 if the last snapshot failed."},
    {"slow_fsyncs_total", "aof_delayed_fsync", NULL, "Fsyncs of the AOF that took over 2 s."},
    {"spill_read_errors_total", "list_spill_read_errors", NULL, "Failed reads of spilled data."},
    {"spill_write_errors_total", "list_spill_write_errors", NULL, "Failed attempts to spill."},
    {"primary", "role", "master", "1 for a primary, and 0 for a replica."},
    {"primary_link_up", "master_link_status", "up", "1 while a replica follows its primary."},
    {"replicas", "connected_slaves", NULL, "Connected replicas."},
    {"in_sync_replicas", "in_sync_replicas", NULL, "Replicas with every acknowledged write."},
    {"writes_refused", "writes_refused", NULL, "1 while a primary may have been replaced."},
    {"rescue_files", "rescue_files", NULL, "Files with data that a full sync has dropped."},
};

static void write_health(struct buffer *page, const struct survey *survey)
{
    struct slice info = remote_text(survey->info);
    for (size_t i = 0; i < COUNT_OF(FROM_INFO); i++) {
        struct slice text = info_text_field(info, FROM_INFO[i].field);
        int64_t value = FROM_INFO[i].yes && text.length > 0
                            ? slice_is(text, FROM_INFO[i].yes)
                            : survey_field(survey, FROM_INFO[i].field);
        write_single(page, FROM_INFO[i].name, value, FROM_INFO[i].help);
    }
    struct slice refused = info_text_part(info_text_field(info, "errorstat_OOM"), "count");
    write_single(page, "oom_errors_total", (int64_t)info_text_number(refused),
                 "Commands that were refused for lack of memory or spill space.");
}

/* Writes how far the slowest replica is behind. */
static void write_replica_lag(struct buffer *page, const struct survey *survey)
{
    int64_t offset = survey_field(survey, "master_repl_offset"), seconds = -1, bytes = -1;
    struct slice rest = remote_text(survey->info);
    for (struct info_line line; offset >= 0 && info_text_next(&rest, "slave", &line);) {
        if (!slice_is(info_text_part(line.value, "state"), "online"))
            continue;
        int64_t lag = (int64_t)info_text_number(info_text_part(line.value, "lag"));
        int64_t acked = (int64_t)info_text_number(info_text_part(line.value, "offset"));
        seconds = MAX(seconds, lag);
        bytes = MAX(bytes, MAX(offset - acked, 0));
    }
    write_single(page, "replica_lag_seconds", seconds, "The longest silence of a replica.");
    write_single(page, "replica_lag_bytes", bytes, "The most that a replica has not acknowledged.");
}

static void write_headroom(struct buffer *page, const struct survey *survey)
{
    const struct headroom *of = survey->headroom;
    write_single(page, "memory_used_bytes", of[MEMORY].used,
                 "Memory that counts towards maxmemory.");
    write_single(page, "memory_left_bytes", of[MEMORY].left, "Memory left until jobs are refused.");
    write_single(page, "spill_used_bytes", of[SPILL_SPACE].used, "Data that has spilled to disk.");
    write_single(page, "spill_left_bytes", of[SPILL_SPACE].left, "How much more can spill.");
    write_single(page, "disk_used_bytes", of[DISK].used, "The size of the AOF and the spill file.");
    write_single(page, "disk_left_bytes", of[DISK].left, "The disk's free space.");
    write_single(page, "memory_relieved", survey_memory_is_relieved(survey),
                 "1 while spilling or eviction keeps the memory from filling.");
}

/* Returns a queue's labels with their braces, which the caller frees. */
static char *label(const struct queue *queue)
{
    struct buffer name = {0}, labels = {0};
    text_unicode_name(&name, queue->name);
    text_shorten(&name, LONGEST_LABEL);
    buffer_printf(&labels, "{library=\"%s\",queue=\"", queue->library->name);
    for (size_t i = 0; i < name.length; i++) {
        unsigned char byte = (unsigned char)name.data[i];
        if (byte < ' ' || byte == 0x7F)
            buffer_printf(&labels, "\\\\x%02x", byte);
        else
            buffer_printf(&labels, "%s%c", byte == '"' || byte == '\\' ? "\\" : "", byte);
    }
    buffer_printf(&labels, "\",db=\"%" PRId64 "\"}", queue->database);
    char *text = mem_copy(labels.data, labels.length);
    buffer_free(&name);
    buffer_free(&labels);
    return text;
}

/* Returns the labels of each queue. Prometheus allows no series twice, so a queue gets NULL if a
 * deeper one has the same, as two long names may once they are shortened. */
static char **label_all(const struct survey *survey)
{
    char **labels = mem_alloc_zeroed((survey->count + 1) * sizeof *labels);
    json_t *taken = buffer_check_allocation(json_object());
    for (size_t i = 0; i < survey->count; i++) {
        char *text = label(survey->queues[i]);
        if (json_object_get(taken, text))
            mem_free(text);
        else
            json_object_set_new_nocheck(taken, labels[i] = text, json_true());
    }
    json_decref(taken);
    return labels;
}

static const struct metric OF_QUEUES[] = {
    [WAITING] = {"queue_waiting_jobs", "Jobs that wait for a worker."},
    [DELAYED] = {"queue_delayed_jobs", "Jobs that are not due yet."},
    [ACTIVE] = {"queue_active_jobs", "Jobs that a worker has."},
    [FAILED] = {"queue_failed_jobs", "Jobs that have failed for good."},
    [OLDEST_AGE_MS] = {"queue_oldest_age_seconds", "The age of the oldest waiting job."},
    [BYTES] = {"queue_bytes", "The memory of a queue and its jobs, from a sample."},
    [WORKERS] = {"queue_workers", "Live workers."},
    [ADDED] = {"queue_added_jobs_total", "Jobs that have arrived."},
};

static void write_queues(struct buffer *page, const struct survey *survey)
{
    char **labels = label_all(survey);
    for (enum figure figure = 0; figure < COUNT_OF(OF_QUEUES); figure++) {
        write_heading(page, OF_QUEUES[figure]);
        for (size_t i = 0; i < survey->count; i++) {
            const struct queue *queue = survey->queues[i];
            if (labels[i] && queue_knows(queue, figure))
                buffer_printf(page, "listpackd_%s%s %.16g\n", OF_QUEUES[figure].name, labels[i],
                              (double)queue->figures[figure] /
                                  (figure == OLDEST_AGE_MS ? 1000 : 1));
        }
    }
    for (size_t i = 0; i < survey->count; i++)
        mem_free(labels[i]);
    mem_free(labels);
}

void metrics_write(struct buffer *page, const struct tracker *tracker)
{
    const struct survey *survey = &tracker->survey;
    write_single(page, "up", survey->info != NULL, "1 if the server has answered.");
    if (!survey->info)
        return;
    write_health(page, survey);
    write_replica_lag(page, survey);
    write_headroom(page, survey);
    write_single(page, "queues_incomplete", tracker->problem.length > 0 || !tracker->has_searched,
                 "1 until the first search has ended, and while the server refuses a request.");
    write_single(page, "queues_found", tracker->has_searched ? (int64_t)tracker->found : -1,
                 "Queues that the last search has kept, with or without series.");
    write_queues(page, survey);
}
