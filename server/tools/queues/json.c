#include "server/tools/queues/json.h"

#include "server/tools/queues/text.h"
#include "server/tools/survey/library.h"

#include <jansson.h>
#include <stdio.h>

static const char *const FIELDS[] = {
    [WAITING] = "waiting",
    [DELAYED] = "delayed",
    [ACTIVE] = "active",
    [FAILED] = "failed",
    [OLDEST_AGE_MS] = "oldest_age_ms",
    [BYTES] = "bytes",
    [WORKERS] = "workers",
};

void print_as_json(const struct survey *survey)
{
    struct buffer name = {0};
    buffer_reserve(&name, 1); /* Jansson takes no NULL for an empty string. */
    putchar('[');
    for (size_t i = 0; i < survey->count; i++) {
        const struct queue *queue = survey->queues[i];
        name.length = 0;
        text_unicode_name(&name, queue->name);
        json_t *row = buffer_check_allocation(
            json_pack("{ss ss% sI}", "library", queue->library->name, "name", name.data,
                      name.length, "database", (json_int_t)queue->database));
        for (enum figure figure = 0; figure < COUNT_OF(FIELDS); figure++)
            json_object_set_new(row, FIELDS[figure],
                                queue_knows(queue, figure) ? json_integer(queue->figures[figure])
                                                           : json_null());
        fputs(i > 0 ? ",\n " : "", stdout);
        json_dumpf(row, stdout, JSON_ENSURE_ASCII);
        json_decref(row);
    }
    puts("]");
    buffer_free(&name);
}
