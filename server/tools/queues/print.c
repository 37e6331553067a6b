#include "server/tools/queues/print.h"

#include "server/tools/survey/library.h"

#include <inttypes.h>
#include <jansson.h>
#include <stdio.h>

/* A longer name is printed whole, and shifts only its own row. */
enum { WIDEST_NAME = 48, CELL_SIZE = 24 };

typedef void formatter(char cell[CELL_SIZE], int64_t value);

static void format_count(char cell[CELL_SIZE], int64_t count)
{
    snprintf(cell, CELL_SIZE, "%" PRId64, count);
}

static void format_age(char cell[CELL_SIZE], int64_t ms)
{
    int64_t seconds = ms / 1000, minutes = seconds / 60, hours = minutes / 60;
    if (hours >= 24)
        snprintf(cell, CELL_SIZE, "%" PRId64 "d%02dh", hours / 24, (int)(hours % 24));
    else if (hours > 0)
        snprintf(cell, CELL_SIZE, "%dh%02dm", (int)hours, (int)(minutes % 60));
    else if (minutes > 0)
        snprintf(cell, CELL_SIZE, "%dm%02ds", (int)minutes, (int)(seconds % 60));
    else
        snprintf(cell, CELL_SIZE, "%ds", (int)seconds);
}

static void format_bytes(char cell[CELL_SIZE], int64_t bytes)
{
    const char *unit = "KMGTPE";
    double size = (double)bytes / 1024;
    for (; size >= 1024; unit++)
        size /= 1024;
    if (bytes < 1024)
        snprintf(cell, CELL_SIZE, "%d B", (int)bytes);
    else
        snprintf(cell, CELL_SIZE, "%.1f %ciB", size, *unit);
}

static const struct {
    const char *title, *field;
    int width;
    formatter *format;
} COLUMNS[FIGURE_COUNT] = {
    [WAITING] = {"WAITING", "waiting", 9, format_count},
    [DELAYED] = {"DELAYED", "delayed", 8, format_count},
    [ACTIVE] = {"ACTIVE", "active", 7, format_count},
    [FAILED] = {"FAILED", "failed", 7, format_count},
    [OLDEST_AGE_MS] = {"OLDEST", "oldest_age_ms", 7, format_age},
    [BYTES] = {"BYTES", "bytes", 10, format_bytes},
    [WORKERS] = {"WORKERS", "workers", 8, format_count},
};

/* Returns the name as it is if it is one word of printable ASCII, and otherwise quoted. */
static const char *show_name(struct buffer *text, struct slice name)
{
    bool is_plain = name.length > 0;
    for (size_t i = 0; i < name.length && is_plain; i++)
        is_plain = name.data[i] > ' ' && name.data[i] <= '~' && name.data[i] != '"';
    text->length = 0;
    if (is_plain)
        buffer_append(text, name.data, name.length);
    else
        buffer_append_quoted(text, name.data, name.length);
    *buffer_reserve(text, 1) = '\0';
    return text->data;
}

static void print_line(struct buffer *line)
{
    while (line->length > 0 && line->data[line->length - 1] == ' ')
        line->length--;
    printf("%.*s\n", (int)line->length, line->data);
    line->length = 0;
}

static void print_headroom(struct buffer *line, const char *title, struct headroom headroom)
{
    char used[CELL_SIZE] = "", left[CELL_SIZE] = "";
    if (headroom.used >= 0)
        format_bytes(used, headroom.used);
    if (headroom.left >= 0)
        format_bytes(left, headroom.left);
    buffer_printf(line, "%-11s %10s %10s", title, used, left);
    print_line(line);
}

void print_table(const struct survey *survey)
{
    struct buffer line = {0}, name = {0};
    int width = (int)strlen("NAME");
    bool shows_database = false;
    for (size_t i = 0; i < survey->count; i++) {
        show_name(&name, survey->queues[i]->name);
        width = MAX(width, (int)MIN(name.length, WIDEST_NAME));
        shows_database |= survey->queues[i]->database != 0;
    }
    buffer_printf(&line, "%s%-8s %-*s", shows_database ? "DB " : "", "LIBRARY", width, "NAME");
    for (enum figure figure = 0; figure < FIGURE_COUNT; figure++)
        buffer_printf(&line, " %*s", COLUMNS[figure].width, COLUMNS[figure].title);
    print_line(&line);
    for (size_t i = 0; i < survey->count; i++) {
        const struct queue *queue = survey->queues[i];
        if (shows_database)
            buffer_printf(&line, "%2" PRId64 " ", queue->database);
        buffer_printf(&line, "%-8s %-*s", queue->library->name, width,
                      show_name(&name, queue->name));
        for (enum figure figure = 0; figure < FIGURE_COUNT; figure++) {
            char cell[CELL_SIZE] = "";
            if (queue_knows(queue, figure))
                COLUMNS[figure].format(cell, queue->figures[figure]);
            buffer_printf(&line, " %*s", COLUMNS[figure].width, cell);
        }
        print_line(&line);
    }
    printf("\n%-11s %10s %10s\n", "", "USED", "LEFT");
    print_headroom(&line, "Memory", survey->memory);
    print_headroom(&line, "Spill space", survey->spill);
    print_headroom(&line, "Disk", survey->disk);
    buffer_free(&line);
    buffer_free(&name);
}

/* JSON cannot hold a name that is not UTF-8, so that appears as it does in the table. */
static json_t *name_to_json(struct slice name)
{
    struct buffer text = {0};
    json_t *string = json_stringn(name.data, name.length);
    string = string ? string : json_string(show_name(&text, name));
    buffer_free(&text);
    return string;
}

void print_json(const struct survey *survey)
{
    putchar('[');
    for (size_t i = 0; i < survey->count; i++) {
        const struct queue *queue = survey->queues[i];
        json_t *row = buffer_check_allocation(
            json_pack("{ss so sI}", "library", queue->library->name, "name",
                      name_to_json(queue->name), "database", (json_int_t)queue->database));
        for (enum figure figure = 0; figure < FIGURE_COUNT; figure++)
            json_object_set_new(row, COLUMNS[figure].field,
                                queue_knows(queue, figure) ? json_integer(queue->figures[figure])
                                                           : json_null());
        fputs(i > 0 ? ",\n " : "", stdout);
        json_dumpf(row, stdout, JSON_ENSURE_ASCII);
        json_decref(row);
    }
    puts("]");
}
