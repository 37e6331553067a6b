/* The reserve: the disk space that spilling leaves free, so that the data can still be saved. */
#ifndef SERVER_PERSIST_RESERVE_H
#define SERVER_PERSIST_RESERVE_H

#include <stdint.h>

struct store;

/* Returns the present size of the reserve on the disk of the spill file. */
uint64_t reserve_bytes(const struct store *store);

#endif
