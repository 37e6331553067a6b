/* CRC-64 with Jones's polynomial, reflected and starting from 0, as RDB files have it. */
#ifndef CORE_RDB_CRC64_H
#define CORE_RDB_CRC64_H

#include <stddef.h>
#include <stdint.h>

uint64_t crc64(uint64_t crc, const void *data, size_t size);

#endif
