/* Finds and removes a list's elements by value. A chunk is skipped if its Bloom filter or a vector
 * scan (see needle.h) rules the value out. Otherwise its entries are compared one by one. */
#ifndef CORE_LIST_LIST_SEARCH_H
#define CORE_LIST_LIST_SEARCH_H

#include "core/list/list.h"

struct list_search {
    struct slice value;
    enum list_end from;
    /* Whether a search that goes deep into the list may build filters for later searches. */
    bool may_allocate;
    /* In a list with spilled blocks, list_remove() edits copies of the blocks, and may be unable to
     * spill those copies. It gives up if they take mem_counted() above this limit. 0 for no
     * limit. */
    size_t most_memory;
};

/* Searches the first `depth` elements, counted from the end `search->from`. Calls `found` with the
 * index of each match, in that order, until it returns false. */
MUST_CHECK const struct read_fault *list_find(const struct entry *list,
                                              const struct list_search *search, size_t depth,
                                              bool (*found)(size_t index, void *context),
                                              void *context);

#define LIST_NO_ROOM SIZE_MAX

/* Removes up to `most` matches, starting from the end `search->from`. Sets *removed to their
 * number, or to LIST_NO_ROOM if `search->most_memory` would be exceeded. After LIST_NO_ROOM or a
 * fault, nothing has been removed. */
MUST_CHECK const struct read_fault *list_remove(struct entry **list,
                                                const struct list_search *search, size_t most,
                                                const struct list_limits *limits, size_t *removed);

#endif
