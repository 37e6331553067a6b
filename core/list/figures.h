/* What can be told of a list at once, however long it is. */
#ifndef CORE_LIST_FIGURES_H
#define CORE_LIST_FIGURES_H

#include "core/containers/entry.h"

#define LIST_UNKNOWN (-1)

struct list_figures {
    size_t memory; /* Without the free room and the filters of a long list's chunks. */
    size_t spilled_bytes;
    /* Only a long list keeps these three. The others have LIST_UNKNOWN. */
    int64_t added, removed; /* Since it became long, or was loaded or copied. */
    int64_t oldest_ms;      /* About when its oldest element came. */
};

struct list_figures list_figures(const struct entry *list);

/* Call after each change, so that the age of the oldest element is known. Gives the length. */
size_t list_note_change(const struct entry *list, int64_t now_ms);
/* The elements have come at times that are not known, as from a file. */
void list_forget_times(const struct entry *list);

#endif
