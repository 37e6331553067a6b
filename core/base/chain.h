/* An intrusive doubly linked list: each item embeds a struct chain_link. The chain never allocates
 * or frees. A zeroed struct chain is empty. */
#ifndef CORE_BASE_CHAIN_H
#define CORE_BASE_CHAIN_H

#include <stddef.h>

struct chain_link {
    struct chain_link *next, *previous;
};

struct chain {
    struct chain_link *first, *last;
};

/* Returns the struct of `type` whose member `field` is at `pointer`. */
#define CONTAINER_OF(pointer, type, field) ((type *)((char *)(pointer)-offsetof(type, field)))

static inline void *chain_item_at(const struct chain_link *link, size_t offset)
{
    return link ? (char *)link - offset : NULL;
}

/* Returns the item whose member `field` is `link`, or NULL if `link` is NULL. */
#define CHAIN_ITEM(link, type, field) ((type *)chain_item_at(link, offsetof(type, field)))

/* Loops over the items from first to last. The body must not remove the current item. */
#define CHAIN_EACH(item, chain, type, field)                                                       \
    for (type *item = CHAIN_ITEM((chain)->first, type, field); item; /* NOLINT: a declaration */   \
         (item) = CHAIN_ITEM((item)->field.next, type, field))

static inline void chain_append(struct chain *chain, struct chain_link *link)
{
    *link = (struct chain_link){.previous = chain->last};
    *(chain->last ? &chain->last->next : &chain->first) = link;
    chain->last = link;
}

/* Unlinks `link`, which must be in `chain`. */
static inline void chain_remove(struct chain *chain, struct chain_link *link)
{
    *(link->previous ? &link->previous->next : &chain->first) = link->next;
    *(link->next ? &link->next->previous : &chain->last) = link->previous;
}

/* A link that knows which chain it is in, for an item that moves among several. A zeroed one is in
 * none. */
struct chain_place {
    struct chain_link link;
    struct chain *chain;
};

/* Unlinks a place, if it is in a chain. */
static inline void chain_leave(struct chain_place *place)
{
    if (place->chain)
        chain_remove(place->chain, &place->link);
    place->chain = NULL;
}

static inline void chain_move_to_back(struct chain_place *place, struct chain *chain)
{
    chain_leave(place);
    place->chain = chain;
    chain_append(chain, &place->link);
}

#endif
