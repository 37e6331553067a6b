/* The checksum of RDB files: CRC-64 with the Jones polynomial, reflected, with an initial value of
 * 0. */
#ifndef CORE_RDB_CRC64_H
#define CORE_RDB_CRC64_H

#include <stddef.h>
#include <stdint.h>

/* Returns `crc` updated with `size` more bytes. Pass 0 to start. */
uint64_t crc64(uint64_t crc, const void *data, size_t size);

#endif
