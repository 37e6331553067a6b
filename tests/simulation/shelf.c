#include "tests/simulation/shelf.h"

#include <stdlib.h>

static void *bytes_at(uint64_t place)
{
    return (void *)(uintptr_t)place; /* NOLINT: a place is an address here */
}

static const char *put(struct block_store *store, const void *data, size_t size, uint64_t *place)
{
    struct shelf *shelf = (struct shelf *)store;
    if (shelf->is_full)
        return "it is full";
    *place = (uintptr_t)memcpy(malloc(size), data, size);
    shelf->blocks++;
    return NULL;
}

static const char *get(struct block_store *store, uint64_t place, void *data, size_t size)
{
    struct shelf *shelf = (struct shelf *)store;
    memcpy(data, bytes_at(place), size);
    if (shelf->fails_in == 0 || --shelf->fails_in > 0)
        return NULL;
    ((uint8_t *)data)[size / 2] ^= 1;
    return shelf->garbles ? NULL : "it has been told to fail";
}

static void drop(struct block_store *store, uint64_t place, size_t size)
{
    (void)size;
    ((struct shelf *)store)->blocks--;
    free(bytes_at(place));
}

static void expect(struct block_store *store, uint64_t place, size_t size)
{
    (void)store;
    (void)((volatile uint8_t *)bytes_at(place))[size - 1];
}

void shelf_attach(struct shelf *shelf, struct blocks *blocks)
{
    *shelf = (struct shelf){{put, get, drop, expect}};
    blocks->store = &shelf->store;
}
