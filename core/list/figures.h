/* Statistics of a list that take constant time to get, however long the list is. */
#ifndef CORE_LIST_FIGURES_H
#define CORE_LIST_FIGURES_H

#include "core/containers/entry.h"

#define LIST_UNKNOWN (-1)

struct list_figures {
    /* Bytes in memory. For a long list this omits the chunks' free room and filters. */
    size_t memory;
    size_t spilled_bytes;
    /* Only a long list (a rope) tracks the next four fields. Each is LIST_UNKNOWN if not known. */
    /* Elements added and removed since the list became long, or was loaded or copied. */
    int64_t added, removed;
    int64_t oldest_ms;        /* The approximate time at which the oldest element was added. */
    int64_t counted_since_ms; /* The time of the first push that `added` counts. */
};

/* The figures of a list that does not exist. */
#define LIST_NO_FIGURES                                                                            \
    ((struct list_figures){0, 0, LIST_UNKNOWN, LIST_UNKNOWN, LIST_UNKNOWN, LIST_UNKNOWN})

struct list_figures list_figures(const struct entry *list);

/* Call after each change to a list, to track the age of its oldest element. Returns its length. */
size_t list_note_change(const struct entry *list, int64_t now_ms);
/* Marks the arrival times of all of a list's elements as unknown, as after loading from a file. */
void list_forget_times(const struct entry *list);

#endif
