/* Visits spilled values in the order in which they lie in the spill file, so that a save reads them
 * in bulk. That is mostly the order in which they arrived, and loading them keeps it. */
#ifndef CORE_COLD_SPILL_ORDER_H
#define CORE_COLD_SPILL_ORDER_H

#include "core/containers/table.h"

struct cold;

/* Visits the entries of a table: first the spilled ones, then the others. Takes about 8 bytes for
 * each spilled one. The visitor must not change or move any of the table's entries. */
void spill_order_each(const struct cold *cold, const struct table *table, table_visitor *visit,
                      void *context);

#endif
