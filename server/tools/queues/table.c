#include "server/tools/queues/table.h"

#include "server/tools/queues/columns.h"
#include "server/tools/queues/text.h"

/* Without a limit on the width, a longer name is printed whole, and shifts only its own row. */
enum { WIDEST_NAME = 48 };
/* Names are shortened to this before any column is left out. */
enum { NARROW_NAME = 16 };
enum { GAP = 2 };

/* The order in which columns give way on a narrow screen. */
static const enum column LEAST_NEEDED[] = {
    COLUMN_BYTES, COLUMN_DELAYED,  COLUMN_FAILED, COLUMN_LIBRARY, COLUMN_PLOT,   COLUMN_IN,
    COLUMN_OUT,   COLUMN_EMPTY_IN, COLUMN_ACTIVE, COLUMN_WORKERS, COLUMN_OLDEST,
};

struct layout {
    size_t widths[COLUMN_COUNT]; /* 0 for a column that is left out. */
    bool has_cells[COLUMN_COUNT];
    bool shortens_names;
    struct buffer cell;
};

/* Sets layout->cell to a queue's cell, or to the title if `queue` is NULL. Returns its width. */
static size_t fill_cell(struct layout *layout, enum column column, const struct queue *queue)
{
    struct buffer *cell = &layout->cell;
    cell->length = 0;
    if (queue)
        column_fill(column, queue, cell);
    else
        buffer_printf(cell, "%s", column_title(column));
    if (column == COLUMN_NAME && layout->shortens_names)
        text_shorten(cell, layout->widths[column]);
    return text_width((struct slice){cell->data, cell->length});
}

static void measure_columns(struct layout *layout, struct queue *const *queues, size_t count)
{
    size_t *widths = layout->widths;
    for (enum column column = 0;
         column < (count > 0 && queues[0]->trend ? COLUMN_COUNT : COLUMN_IN); column++) {
        widths[column] = fill_cell(layout, column, NULL);
        for (size_t i = 0; i < count; i++) {
            size_t width = fill_cell(layout, column, queues[i]);
            widths[column] = MAX(widths[column], MIN(width, WIDEST_NAME));
            layout->has_cells[column] |= width > 0;
        }
    }
    bool has_other_databases = false;
    for (size_t i = 0; i < count; i++)
        has_other_databases |= queues[i]->database != 0;
    if (!has_other_databases)
        widths[COLUMN_DATABASE] = 0;
}

static size_t width_without_name(const struct layout *layout)
{
    size_t width = 0;
    for (enum column column = 0; column < COLUMN_COUNT; column++)
        if (column != COLUMN_NAME && layout->widths[column] > 0)
            width += layout->widths[column] + GAP;
    return width;
}

static bool is_too_wide(const struct layout *layout, size_t width)
{
    return width_without_name(layout) + MIN(layout->widths[COLUMN_NAME], NARROW_NAME) > width;
}

/* Columns of figures that no queue has go first. */
static void fit(struct layout *layout, size_t width)
{
    size_t *name = &layout->widths[COLUMN_NAME];
    for (enum column column = COLUMN_DELAYED; column < COLUMN_IN; column++)
        if (!layout->has_cells[column] && is_too_wide(layout, width))
            layout->widths[column] = 0;
    for (size_t i = 0; i < COUNT_OF(LEAST_NEEDED) && is_too_wide(layout, width); i++)
        layout->widths[LEAST_NEEDED[i]] = 0;
    size_t others = width_without_name(layout);
    *name = MIN(*name, width > others ? width - others : 1);
    layout->shortens_names = true;
}

static void end_line(struct buffer *into)
{
    while (into->length > 0 && into->data[into->length - 1] == ' ')
        into->length--;
    buffer_append(into, "\n", 1);
}

static void append_row(struct buffer *into, struct layout *layout, const struct queue *queue)
{
    for (enum column column = 0; column < COLUMN_COUNT; column++) {
        if (layout->widths[column] == 0)
            continue;
        size_t width = fill_cell(layout, column, queue);
        int padding = (int)(MAX(layout->widths[column], width) - width);
        bool is_text = column == COLUMN_LIBRARY || column == COLUMN_NAME;
        buffer_printf(into, "%*s", is_text ? 0 : padding, "");
        buffer_append(into, layout->cell.data, layout->cell.length);
        buffer_printf(into, "%*s", GAP + (is_text ? padding : 0), "");
    }
    end_line(into);
}

void table_queues(struct buffer *into, struct queue *const *queues, size_t count, size_t width)
{
    struct layout layout = {0};
    measure_columns(&layout, queues, count);
    if (width != SIZE_MAX)
        fit(&layout, width);
    append_row(into, &layout, NULL);
    for (size_t i = 0; i < count; i++)
        append_row(into, &layout, queues[i]);
    buffer_free(&layout.cell);
}

/* Appends a cell of the headroom, and empties it. */
static void move_cell(struct buffer *into, struct buffer *cell)
{
    buffer_printf(into, " %10.*s", (int)cell->length, cell->length > 0 ? cell->data : "");
    cell->length = 0;
}

void table_headroom(struct buffer *into, const struct survey *survey, const struct trend *trends)
{
    static const char *const titles[RESOURCE_COUNT] = {"Memory", "Spill space", "Disk"};
    struct buffer cell = {0};
    buffer_printf(into, "\n%-11s %10s %10s %10s", "", "USED", "LEFT", trends ? "FULL IN" : "");
    end_line(into);
    for (enum resource resource = 0; resource < RESOURCE_COUNT; resource++) {
        const struct headroom *headroom = &survey->headroom[resource];
        buffer_printf(into, "%-11s", titles[resource]);
        if (headroom->used >= 0)
            text_bytes(&cell, headroom->used);
        move_cell(into, &cell);
        if (headroom->left >= 0)
            text_bytes(&cell, headroom->left);
        move_cell(into, &cell);
        if (trends && !(resource == MEMORY && survey_memory_is_relieved(survey)))
            column_fill_time_left(&trends[resource], &cell);
        move_cell(into, &cell);
        end_line(into);
    }
    buffer_free(&cell);
}
