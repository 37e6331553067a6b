#include "server/tools/queues/columns.h"

#include "server/tools/queues/text.h"
#include "server/tools/survey/library.h"
#include "server/tools/survey/trend.h"

enum { PLOT_WIDTH = 10, LONGEST_FORECAST_SECONDS = 48 * 60 * 60 };

static void fill_database(const struct queue *queue, struct buffer *cell)
{
    text_count(cell, queue->database);
}

static void fill_library(const struct queue *queue, struct buffer *cell)
{
    buffer_printf(cell, "%s", queue->library->name);
}

static void fill_name(const struct queue *queue, struct buffer *cell)
{
    text_name(cell, queue->name);
}

static void fill_rate(struct buffer *cell, double per_second)
{
    buffer_printf(cell, "%.*f", per_second > 0 && per_second < 9.95, per_second);
}

static void fill_in(const struct queue *queue, struct buffer *cell)
{
    double in, out;
    if (trend_flow(queue->trend, &in, &out))
        fill_rate(cell, in);
}

static void fill_out(const struct queue *queue, struct buffer *cell)
{
    double in, out;
    if (trend_flow(queue->trend, &in, &out))
        fill_rate(cell, out);
}

/* The bars span the depths that are shown, so that a small change of a deep queue is seen. */
static void fill_plot(const struct queue *queue, struct buffer *cell)
{
    static const char *const bars[] = {"▁", "▂", "▃", "▄", "▅", "▆", "▇", "█"};
    const struct sample *samples = queue->trend->samples;
    int64_t lowest = INT64_MAX, highest = 0;
    size_t count = 0;
    for (; count < MIN(queue->trend->count, PLOT_WIDTH) && samples[count].level >= 0; count++) {
        lowest = MIN(lowest, samples[count].level);
        highest = MAX(highest, samples[count].level);
    }
    buffer_printf(cell, "%*s", (int)(PLOT_WIDTH - count), "");
    const int64_t top = COUNT_OF(bars) - 1;
    while (count-- > 0)
        buffer_printf(cell, "%s",
                      bars[(samples[count].level - lowest) * top / MAX(highest - lowest, 1)]);
}

void column_fill_time_left(const struct trend *trend, struct buffer *cell)
{
    double growth, level = (double)trend->samples[0].level;
    if (trend_growth(trend, &growth) && level > 0 && level < -growth * LONGEST_FORECAST_SECONDS)
        text_duration(cell, (int64_t)(1000 * level / -growth));
}

static void fill_empty_in(const struct queue *queue, struct buffer *cell)
{
    column_fill_time_left(queue->trend, cell);
}

/* A column has either `fill`, or a figure and its format. */
static const struct {
    const char *title;
    void (*fill)(const struct queue *queue, struct buffer *cell);
    enum figure figure;
    void (*format)(struct buffer *into, int64_t value);
} COLUMNS[COLUMN_COUNT] = {
    [COLUMN_DATABASE] = {"DB", fill_database},
    [COLUMN_LIBRARY] = {"LIBRARY", fill_library},
    [COLUMN_NAME] = {"NAME", fill_name},
    [COLUMN_WAITING] = {"WAITING", NULL, WAITING, text_count},
    [COLUMN_DELAYED] = {"DELAYED", NULL, DELAYED, text_count},
    [COLUMN_ACTIVE] = {"ACTIVE", NULL, ACTIVE, text_count},
    [COLUMN_FAILED] = {"FAILED", NULL, FAILED, text_count},
    [COLUMN_OLDEST] = {"OLDEST", NULL, OLDEST_AGE_MS, text_duration},
    [COLUMN_BYTES] = {"BYTES", NULL, BYTES, text_bytes},
    [COLUMN_WORKERS] = {"WORKERS", NULL, WORKERS, text_count},
    [COLUMN_IN] = {"IN/S", fill_in},
    [COLUMN_OUT] = {"OUT/S", fill_out},
    [COLUMN_PLOT] = {"DEPTH", fill_plot},
    [COLUMN_EMPTY_IN] = {"EMPTY IN", fill_empty_in},
};

const char *column_title(enum column column)
{
    return COLUMNS[column].title;
}

void column_fill(enum column column, const struct queue *queue, struct buffer *cell)
{
    if (COLUMNS[column].fill)
        COLUMNS[column].fill(queue, cell);
    else if (queue_knows(queue, COLUMNS[column].figure))
        COLUMNS[column].format(cell, queue->figures[COLUMNS[column].figure]);
}
