/* A doubly linked list whose links lie inside its items. All zeroes is an empty chain. */
#ifndef CORE_BASE_CHAIN_H
#define CORE_BASE_CHAIN_H

#include <stddef.h>

struct chain_link {
    struct chain_link *next, *previous;
};

struct chain {
    struct chain_link *first, *last;
};

/* The struct that has this as its `field`. */
#define CONTAINER_OF(pointer, type, field) ((type *)((char *)(pointer)-offsetof(type, field)))

static inline void *chain_item_at(const struct chain_link *link, size_t offset)
{
    return link ? (char *)link - offset : NULL;
}

/* The item that has this link as its `field`. NULL for NULL. */
#define CHAIN_ITEM(link, type, field) ((type *)chain_item_at(link, offsetof(type, field)))

/* The body must not remove the item. */
#define CHAIN_EACH(item, chain, type, field)                                                       \
    for (type *item = CHAIN_ITEM((chain)->first, type, field); item; /* NOLINT: a declaration */   \
         (item) = CHAIN_ITEM((item)->field.next, type, field))

static inline void chain_append(struct chain *chain, struct chain_link *link)
{
    *link = (struct chain_link){.previous = chain->last};
    *(chain->last ? &chain->last->next : &chain->first) = link;
    chain->last = link;
}

static inline void chain_remove(struct chain *chain, struct chain_link *link)
{
    *(link->previous ? &link->previous->next : &chain->first) = link->next;
    *(link->next ? &link->next->previous : &chain->last) = link->previous;
}

#endif
