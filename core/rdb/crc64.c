#include "core/rdb/crc64.h"

#include "core/listpack/encoding.h"

enum { STRIDE = 16 };

/* tables[n][byte] is the CRC of that byte followed by n zeroes. Filled on first use. */
static uint64_t tables[STRIDE][256];

static void fill_tables(void)
{
    for (size_t byte = 0; byte < 256; byte++) {
        uint64_t crc = byte;
        for (int zeroes = 0; zeroes < STRIDE; zeroes++) {
            for (int bit = 0; bit < 8; bit++)
                crc = crc >> 1 ^ (crc & 1 ? 0x95AC9329AC4BC9B5 : 0);
            tables[zeroes][byte] = crc;
        }
    }
}

uint64_t crc64(uint64_t crc, const void *data, size_t size)
{
    if (tables[0][1] == 0)
        fill_tables();
    const uint8_t *at = data;
    for (; size >= STRIDE; size -= STRIDE, at += STRIDE) {
        uint64_t word = crc ^ lp_load_le(at, 8);
        crc = 0;
#pragma GCC unroll 8
        for (int i = 0; i < 8; i++)
            crc ^= tables[15 - i][word >> 8 * i & 0xFF] ^ tables[7 - i][at[8 + i]];
    }
    for (; size > 0; size--)
        crc = crc >> 8 ^ tables[0][(crc ^ *at++) & 0xFF];
    return crc;
}
