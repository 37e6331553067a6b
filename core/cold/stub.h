/* A stub is what stays in memory of the bytes that a block or a value has spilled. */
#ifndef CORE_COLD_STUB_H
#define CORE_COLD_STUB_H

#include "core/base/slice.h"
#include "core/cold/fault.h"

#include <stdint.h>

struct cold;

/* Packed, because there may be one for each of millions of keys. */
struct __attribute__((packed)) stub {
    uint8_t start[6];
    uint32_t size, checksum;
};

/* Returns the stub for bytes that have been written to the spill file at `start`. */
struct stub stub_for(struct slice bytes, uint64_t start);
uint64_t stub_start(const struct stub *stub);

/* Writes bytes to the spill file, and sets *stub. Returns false if the spill file refuses them. */
bool stub_write(struct cold *cold, struct slice bytes, struct stub *stub);
/* Reads a stub's bytes into `to`, and verifies them. */
MUST_CHECK const struct read_fault *stub_read(struct cold *cold, const struct stub *stub, void *to);
/* Gives the spill file a backup of a stub's bytes, if it wants one. Call it before a write uses
 * them, and before they move into memory, where a later write could. */
MUST_CHECK const struct read_fault *stub_back_up(struct cold *cold, const struct stub *stub);
/* A hint that stub_read() will soon be called. */
void stub_prefetch(struct cold *cold, const struct stub *stub);
/* Lets the spill file move a stub's bytes away from free space, unless they cannot be read. Returns
 * whether it has. */
bool stub_move_if_stranded(struct cold *cold, struct stub *stub);
/* Whether a file can describe the stub's place by its start and size. */
bool stub_can_be_referred_to(struct cold *cold, const struct stub *stub);
/* Takes the place of a stub from a file. Returns false if there is no such place to give. */
bool stub_claim(struct cold *cold, const struct stub *stub);
/* Releases a stub's space in the spill file. */
void stub_drop(struct cold *cold, const struct stub *stub);

#endif
