#include "core/list/origins.h"

#include "core/list/list.h"

static void replace(struct origins *origins, size_t place, struct entry *block)
{
    if (origins->blocks[place])
        block_free(origins->blocks[place]);
    origins->blocks[place] = block;
}

void origins_keep(struct origins *origins, size_t place, struct entry *chunk,
                  const struct cold *cold)
{
    if (block_is_spilled(chunk) && cold_is_hurried(cold))
        replace(origins, place, block_share(chunk));
}

void origins_note_cut(struct origins *origins, size_t end)
{
    if (origins->blocks[ORIGIN_OF_CUT])
        replace(origins, end, origins->blocks[ORIGIN_OF_CUT]);
    origins->blocks[ORIGIN_OF_CUT] = NULL;
}

struct entry *origins_take(struct origins *origins, size_t end, const struct entry *chunk)
{
    struct entry *origin = origins->blocks[end];
    if (!origin || block_is(chunk) || !block_narrow(origin, entry_payload(chunk), end == LIST_TAIL))
        return NULL;
    origins->blocks[end] = NULL;
    return origin;
}

void origins_drop(struct origins *origins)
{
    for (size_t place = 0; place < ORIGIN_PLACES; place++)
        replace(origins, place, NULL);
}
