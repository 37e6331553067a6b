#include "tests/simulation/shelf.h"

#include <stdlib.h>

static const char *put(struct cold_store *store, const void *data, size_t size,
                       struct cold_place *place)
{
    struct shelf *shelf = (struct shelf *)store;
    if (shelf->is_full)
        return "it is full";
    place->pieces = memcpy(malloc(size), data, size);
    shelf->blocks++;
    return NULL;
}

static const char *get(struct cold_store *store, struct cold_place place, void *data, size_t size)
{
    struct shelf *shelf = (struct shelf *)store;
    memcpy(data, place.pieces, size);
    if (shelf->fails_in == 0 || --shelf->fails_in > 0)
        return NULL;
    ((uint8_t *)data)[size / 2] ^= 1;
    return shelf->garbles ? NULL : "it has been told to fail";
}

static void drop(struct cold_store *store, struct cold_place place, size_t size)
{
    (void)size;
    ((struct shelf *)store)->blocks--;
    free(place.pieces);
}

static void expect(struct cold_store *store, struct cold_place place, size_t size)
{
    (void)store;
    (void)((volatile uint8_t *)place.pieces)[size - 1];
}

void shelf_attach(struct shelf *shelf, struct cold *cold)
{
    *shelf = (struct shelf){{put, get, drop, expect}};
    cold_set_store(cold, &shelf->store);
}

void shelf_squeeze(struct cold *cold, size_t limit, bool spills)
{
    struct cold_settings usual = cold->settings;
    cold->settings.memory_limit = MAX(limit, 1);
    cold->settings.spills = spills;
    cold->credit = SIZE_MAX;
    cold_make_room(cold);
    cold->settings = usual;
}
