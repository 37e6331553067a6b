/* Reading spilled data can fail. Every function that may have to do so is marked MUST_CHECK and
 * returns a pointer to a struct read_fault: NULL on success, or else a description that stays valid
 * until the next failure. A function that fails has changed no data. */
#ifndef CORE_COLD_FAULT_H
#define CORE_COLD_FAULT_H

#include <stddef.h>

struct read_fault {
    const char *cause;
    /* The elements of a list that cannot be read. `count` is 0 for any other type. */
    size_t first, count;
};

/* The fault of a fetch for which there is no memory. See `most_with_fetches` in settings.h. */
extern const struct read_fault read_fault_no_room;

#endif
