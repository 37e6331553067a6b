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

static bool put_batch(struct cold_store *store, const void *data, size_t size, uint64_t *start)
{
    struct shelf *shelf = (struct shelf *)store;
    if (shelf->is_full || size > sizeof shelf->batches - shelf->batches_end)
        return false;
    *start = shelf->batches_end;
    memcpy(shelf->batches + *start, data, size);
    shelf->batches_end += size;
    shelf->batched_bytes += size;
    return true;
}

static const char *get(struct cold_store *store, struct cold_place place, void *data, size_t size)
{
    struct shelf *shelf = (struct shelf *)store;
    memcpy(data, place.pieces ? place.pieces : shelf->batches + place.start, size);
    if (shelf->fails_in == 0 || --shelf->fails_in > 0)
        return NULL;
    ((uint8_t *)data)[size / 2] ^= 1;
    return shelf->garbles ? NULL : "it has been told to fail";
}

static void drop(struct cold_store *store, struct cold_place place, size_t size)
{
    struct shelf *shelf = (struct shelf *)store;
    if (place.pieces) {
        shelf->blocks--;
        free(place.pieces);
    } else {
        memset(shelf->batches + place.start, 0, size);
        shelf->batched_bytes -= size;
    }
}

static void expect(struct cold_store *store, struct cold_place place, size_t size)
{
    (void)store;
    (void)((volatile uint8_t *)place.pieces)[size - 1];
}

void shelf_attach(struct shelf *shelf, struct cold *cold)
{
    *shelf = (struct shelf){{put, put_batch, get, drop, expect}};
    cold_set_store(cold, &shelf->store);
}

void shelf_squeeze(struct cold *cold, size_t limit, bool spills)
{
    struct cold_settings usual = cold->settings, tight = usual;
    tight.memory_limit = MAX(limit, 1);
    tight.spills = spills;
    cold_apply_settings(cold, &tight);
    cold->turn_budget = SIZE_MAX;
    cold_make_room(cold);
    cold_apply_settings(cold, &usual);
}
