/* Finding and removing a list's elements by value. A chunk is passed over if its filter or a vector
 * scan rules it out, and walked otherwise. */
#ifndef CORE_LIST_LIST_SEARCH_H
#define CORE_LIST_LIST_SEARCH_H

#include "core/list/list.h"

struct list_search {
    struct slice value;
    enum list_end from;
    bool may_allocate; /* Whether a search that goes deep into the list may leave filters behind. */
    size_t most_memory; /* For mem_counted() in a removal that cannot spill. 0 for no limit. */
};

/* Call `found` with the index of each match among the nearest `depth` elements, nearest first,
 * for as long as it gives true. */
MUST_CHECK struct list_fault list_find(const struct entry *list, const struct list_search *search,
                                       size_t depth, bool (*found)(size_t index, void *context),
                                       void *context);

#define LIST_NO_ROOM SIZE_MAX

/* Remove up to `most` matches, nearest first. *removed gets their number, or LIST_NO_ROOM. After
 * that or a fault, none has been removed. */
MUST_CHECK struct list_fault list_remove(struct entry **list, const struct list_search *search,
                                         size_t most, const struct list_limits *limits,
                                         size_t *removed);

#endif
