#include "core/cold/stub.h"

#include "core/cold/policy.h"
#include "core/listpack/encoding.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

/* A spill file that refuses this many bytes or fewer is simply full. */
enum { MOST_FOR_FULL_FILE = 64 << 10 };

static uint32_t checksum_of(const void *bytes, size_t size)
{
    return (uint32_t)XXH3_64bits(bytes, size);
}

struct stub stub_for(struct slice bytes, uint64_t start)
{
    struct stub stub = {.size = (uint32_t)bytes.length, checksum_of(bytes.data, bytes.length)};
    lp_store_le(stub.start, start, sizeof stub.start);
    return stub;
}

uint64_t stub_start(const struct stub *stub)
{
    return lp_load_le(stub->start, sizeof stub->start);
}

static struct cold_place place_of(const struct stub *stub)
{
    return (struct cold_place){stub_start(stub), stub->size};
}

bool stub_write(struct cold *cold, struct slice bytes, struct stub *stub)
{
    uint64_t start;
    cold->stats.spill_obstacle =
        cold->spill_file->put(cold->spill_file, bytes.data, bytes.length, &start);
    if (!cold->stats.spill_obstacle)
        *stub = stub_for(bytes, start);
    else if (bytes.length > MOST_FOR_FULL_FILE)
        cold->refused_size = MIN(cold->refused_size, bytes.length);
    return !cold->stats.spill_obstacle;
}

static const struct read_fault *read_and_verify(struct cold *cold, const struct stub *stub,
                                                void *to, bool in_bulk)
{
    const char *cause = cold->spill_file->get(cold->spill_file, place_of(stub), to, in_bulk);
    cold->stats.reads++;
    if (!cause && checksum_of(to, stub->size) == stub->checksum)
        return NULL;
    return cold_fail_read(cold, cause ? cause : "its checksum is wrong");
}

const struct read_fault *stub_read(struct cold *cold, const struct stub *stub, void *to)
{
    bool in_bulk = cold->eagerness != COLD_SPILL_ALL; /* In that test mode, any read can fail. */
    return read_and_verify(cold, stub, to, in_bulk);
}

const struct read_fault *stub_back_up(struct cold *cold, const struct stub *stub)
{
    if (!cold->spill_file->wants_backup(cold->spill_file, place_of(stub)))
        return NULL;
    void *bytes = mem_alloc_uncounted(stub->size);
    const struct read_fault *fault = stub_read(cold, stub, bytes);
    if (!fault)
        cold->spill_file->back_up(cold->spill_file, place_of(stub), bytes);
    mem_free(bytes);
    return fault;
}

void stub_prefetch(struct cold *cold, const struct stub *stub)
{
    cold->spill_file->prefetch(cold->spill_file, place_of(stub));
}

bool stub_move_if_stranded(struct cold *cold, struct stub *stub)
{
    if (!cold->spill_file->is_stranded(cold->spill_file, place_of(stub)))
        return false;
    void *bytes = mem_alloc_uncounted(stub->size);
    uint64_t start = read_and_verify(cold, stub, bytes, false)
                         ? stub_start(stub)
                         : cold->spill_file->move(cold->spill_file, place_of(stub), bytes);
    mem_free(bytes);
    bool has_moved = start != stub_start(stub);
    if (has_moved) /* Otherwise leave the page as it is, since a child process may share it. */
        lp_store_le(stub->start, start, sizeof stub->start);
    return has_moved;
}

bool stub_can_be_referred_to(struct cold *cold, const struct stub *stub)
{
    return cold->spill_file->can_refer_to(cold->spill_file, place_of(stub));
}

bool stub_claim(struct cold *cold, const struct stub *stub)
{
    return cold->spill_file->claim(cold->spill_file, place_of(stub));
}

void stub_drop(struct cold *cold, const struct stub *stub)
{
    cold->spill_file->drop(cold->spill_file, place_of(stub));
    cold->refused_size = SIZE_MAX;
}
