/* What the commands on a string's bits share. Bit 0 is the highest of the first byte. */
#ifndef SERVER_COMMANDS_STRING_BITS_H
#define SERVER_COMMANDS_STRING_BITS_H

#include "server/engine/call.h"

/* With a `width` that is not 0, "#n" means n times that. */
bool bits_arg_offset(struct call *call, size_t index, unsigned width, uint64_t *offset);
/* Up to 64 bits. Those past the end, and those of a missing key, are 0. */
uint64_t bits_read(const struct key *key, uint64_t offset, unsigned width);
/* Make the key a string that has this bit. True if that changed it. */
bool bits_reach(struct key *key, uint64_t last);
/* The string must have those bits. */
void bits_write(struct key *key, uint64_t offset, unsigned width, uint64_t value);

#endif
