#include "core/cold/spill_order.h"

#include "core/cold/policy.h"
#include "core/cold/value.h"

#include <stdlib.h>

/* Sorting all entries at once would miss the CPU caches at each comparison. So they are first
 * counted into bins by their place, with about this many to a bin. */
enum { ENTRIES_PER_BIN = 64 };

struct sorter {
    uint64_t lowest, highest; /* Of the places where the entries start. */
    size_t count;
    uint64_t bytes_per_bin;
    size_t *bins; /* First the size of the previous bin, then the next free index in the bin. */
    struct entry **entries;
};

static void measure(struct entry *entry, void *context)
{
    struct sorter *sorter = context;
    if (entry->state != VALUE_SPILLED)
        return;
    sorter->lowest = MIN(sorter->lowest, cold_value_start(entry));
    sorter->highest = MAX(sorter->highest, cold_value_start(entry));
    sorter->count++;
}

static size_t *bin_of(const struct sorter *sorter, const struct entry *entry)
{
    return &sorter->bins[(cold_value_start(entry) - sorter->lowest) / sorter->bytes_per_bin];
}

static void count(struct entry *entry, void *sorter)
{
    if (entry->state == VALUE_SPILLED)
        bin_of(sorter, entry)[1]++;
}

static void place(struct entry *entry, void *context)
{
    struct sorter *sorter = context;
    if (entry->state == VALUE_SPILLED)
        sorter->entries[(*bin_of(sorter, entry))++] = entry;
}

static int compare(const void *one, const void *other)
{
    uint64_t a = cold_value_start(*(struct entry *const *)one),
             b = cold_value_start(*(struct entry *const *)other);
    return (a > b) - (a < b);
}

static void visit_spilled(struct sorter sorter, const struct table *table, table_visitor *visit,
                          void *context)
{
    size_t bins = 1 + sorter.count / ENTRIES_PER_BIN;
    sorter.bytes_per_bin = 1 + (sorter.highest - sorter.lowest) / bins;
    sorter.bins = mem_alloc_uncounted_zeroed((bins + 1) * sizeof(size_t));
    sorter.entries = mem_alloc_uncounted(sorter.count * sizeof(struct entry *));
    table_each(table, count, &sorter);
    for (size_t bin = 1; bin < bins; bin++)
        sorter.bins[bin] += sorter.bins[bin - 1];
    table_each(table, place, &sorter);
    for (size_t bin = 0, at = 0; bin < bins; bin++) {
        qsort(sorter.entries + at, sorter.bins[bin] - at, sizeof(struct entry *), compare);
        for (; at < sorter.bins[bin]; at++)
            visit(sorter.entries[at], context);
    }
    mem_free(sorter.entries);
    mem_free(sorter.bins);
}

struct visit {
    table_visitor *visitor;
    void *context;
};

static void visit_unless_spilled(struct entry *entry, void *context)
{
    const struct visit *visit = context;
    if (entry->state != VALUE_SPILLED)
        visit->visitor(entry, visit->context);
}

void spill_order_each(const struct cold *cold, const struct table *table, table_visitor *visit,
                      void *context)
{
    struct sorter sorter = {.lowest = UINT64_MAX};
    if (cold && cold->stats.spilled_values > 0)
        table_each(table, measure, &sorter);
    if (sorter.count > 0)
        visit_spilled(sorter, table, visit, context);
    table_each(table, visit_unless_spilled, &(struct visit){visit, context});
}
