#include "tests/simulation/shelf.h"

#include <assert.h>
#include <stdlib.h>

static struct extent extent_of(struct cold_place place)
{
    return (struct extent){place.start, place.start + place.size};
}

static bool put_batch(struct cold_spill_file *file, const void *data, size_t size, uint64_t *start)
{
    struct shelf *shelf = (struct shelf *)file;
    if (shelf->is_full || (shelf->most_size > 0 && size > shelf->most_size))
        return false;
    if (shelf->end + size > shelf->capacity)
        shelf->bytes = realloc(shelf->bytes, shelf->capacity = 2 * (shelf->end + size));
    *start = shelf->end;
    memcpy(shelf->bytes + *start, data, size);
    shelf->end += size;
    shelf->used += size;
    return true;
}

static const char *put(struct cold_spill_file *file, const void *data, size_t size, uint64_t *start)
{
    return put_batch(file, data, size, start) ? NULL : "it is full";
}

static const char *get(struct cold_spill_file *file, struct cold_place place, void *data,
                       bool in_bulk)
{
    (void)in_bulk;
    struct shelf *shelf = (struct shelf *)file;
    if (shelf->shows_losses && extents_contain(&shelf->lost, extent_of(place)) &&
        !extents_contain(&shelf->backed_up, extent_of(place)))
        return "it is lost";
    memcpy(data, shelf->bytes + place.start, place.size);
    if (shelf->fails_in == 0 || --shelf->fails_in > 0)
        return NULL;
    ((uint8_t *)data)[place.size / 2] ^= 1;
    return shelf->garbles ? NULL : "it has been told to fail";
}

static void drop(struct cold_spill_file *file, struct cold_place place)
{
    struct shelf *shelf = (struct shelf *)file;
    shelf->used -= place.size;
    if (shelf->keeps_dropped)
        return;
    memset(shelf->bytes + place.start, 0, place.size);
    if (shelf->used > 0 || shelf->twin || shelf->lost.bytes > 0)
        return;
    free(shelf->bytes);
    shelf->bytes = NULL;
    shelf->end = shelf->capacity = 0;
}

static bool wants_backup(struct cold_spill_file *file, struct cold_place place)
{
    struct shelf *shelf = (struct shelf *)file;
    return shelf->twin && extents_bytes_within(&shelf->twin->lost, extent_of(place)) > 0 &&
           !extents_contain(&shelf->twin->backed_up, extent_of(place));
}

static void back_up(struct cold_spill_file *file, struct cold_place place, const void *data)
{
    (void)data;
    extents_add(&((struct shelf *)file)->twin->backed_up, extent_of(place));
}

static bool is_stranded(struct cold_spill_file *file, struct cold_place place)
{
    (void)file, (void)place;
    return true;
}

static uint64_t move(struct cold_spill_file *file, struct cold_place place, const void *data)
{
    uint64_t start = place.start;
    if (put_batch(file, data, place.size, &start)) {
        if (wants_backup(file, place))
            back_up(file, place, data);
        drop(file, place);
    }
    return start;
}

static bool can_refer_to(struct cold_spill_file *file, struct cold_place place)
{
    (void)file;
    return place.start % 8 != 7; /* So that it cannot for some. */
}

static bool claim(struct cold_spill_file *file, struct cold_place place)
{
    struct shelf *shelf = (struct shelf *)file;
    bool is_there = place.start + place.size <= shelf->end;
    shelf->used += is_there ? place.size : 0;
    return is_there;
}

static void expect(struct cold_spill_file *file, struct cold_place place)
{
    assert(place.start + place.size <= ((struct shelf *)file)->end);
}

void shelf_attach(struct shelf *shelf, struct cold *cold)
{
    *shelf = (struct shelf){{put, put_batch, get, drop, is_stranded, move, can_refer_to, claim,
                             wants_backup, back_up, expect}};
    cold_set_spill_file(cold, &shelf->file);
}

void shelf_pair(struct shelf *shelf, struct shelf *twin)
{
    shelf->twin = twin;
    twin->bytes = realloc(twin->bytes, twin->capacity = shelf->end + 1);
    if ((twin->end = shelf->end) > 0) {
        memcpy(twin->bytes, shelf->bytes, shelf->end);
        extents_add(&twin->lost, (struct extent){0, twin->end});
    }
}

void shelf_unpair(struct shelf *shelf)
{
    if (shelf->twin) {
        extents_free(&shelf->twin->lost);
        extents_free(&shelf->twin->backed_up);
    }
    shelf->twin = NULL;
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
