/* Helpers shared by the bitmap commands and BITFIELD. Bit 0 is the most significant bit of the
 * string's first byte. */
#ifndef SERVER_COMMANDS_STRING_BITS_H
#define SERVER_COMMANDS_STRING_BITS_H

#include "server/engine/call.h"

/* Parses argument `index` as a bit offset. If `width` is not 0, also accepts "#n" for n times
 * `width`. Returns false after replying with an error. */
bool bits_arg_offset(struct call *call, size_t index, unsigned width, uint64_t *offset);
/* Returns `width` bits, at most 64, starting at `offset`. Bits past the end of the string, and all
 * bits of a missing key, are 0. */
uint64_t bits_read(const struct key *key, uint64_t offset, unsigned width);
/* Returns whether there is room for the string to contain bit `last`. If not, the call fails. */
bool bits_check_room(struct call *call, const struct key *key, uint64_t last);
/* Creates the string or pads it with zeroes, so that it contains bit `last`. Returns true if that
 * changed the key. */
bool bits_grow_to(struct key *key, uint64_t last);
/* Writes the low `width` bits of `value` at `offset`. The string must already be long enough: see
 * bits_grow_to(). */
void bits_write(struct key *key, uint64_t offset, unsigned width, uint64_t value);

#endif
