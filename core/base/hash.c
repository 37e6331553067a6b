#include "core/base/hash.h"

#include "core/listpack/encoding.h"

/* The constant that SipHash mixes in for its 128-bit variant. */
enum { LONG_OUTPUT = 0xEE };

static uint64_t seed_key[2], random_state;

void hash_seed(const uint64_t seed[3])
{
    seed_key[0] = seed[0];
    seed_key[1] = seed[1];
    random_state = seed[2];
}

static inline uint64_t rotate(uint64_t word, int bits)
{
    return word << bits | word >> (64 - bits);
}

static inline void sip_round(uint64_t v[4])
{
    v[0] += v[1];
    v[2] += v[3];
    v[1] = rotate(v[1], 13) ^ v[0];
    v[3] = rotate(v[3], 16) ^ v[2];
    v[0] = rotate(v[0], 32) + v[3];
    v[2] += v[1];
    v[1] = rotate(v[1], 17) ^ v[2];
    v[3] = rotate(v[3], 21) ^ v[0];
    v[2] = rotate(v[2], 32);
}

/* Mixes one 64-bit word of input into the state. */
static inline void absorb(uint64_t v[4], uint64_t word)
{
    v[3] ^= word;
    sip_round(v);
    v[0] ^= word;
}

/* Initializes the state from the key and mixes in all of `name`. `variant` is 0 for 64 bits of
 * output, and LONG_OUTPUT for 128. */
__attribute__((always_inline)) static inline void absorb_all(uint64_t v[4], const uint64_t key[2],
                                                             struct slice name, uint64_t variant)
{
    v[0] = key[0] ^ 0x736f6d6570736575;
    v[1] = key[1] ^ 0x646f72616e646f6d ^ variant;
    v[2] = key[0] ^ 0x6c7967656e657261;
    v[3] = key[1] ^ 0x7465646279746573;
    const uint8_t *at = (const uint8_t *)name.data;
    size_t left = name.length;
    for (; left >= 8; left -= 8, at += 8)
        absorb(v, lp_load_le(at, 8));

    uint64_t last = (uint64_t)name.length << 56;
    if (left >= 4) /* Two loads that may overlap. */
        last |= lp_load_le(at, 4) | lp_load_le(at + left - 4, 4) << 8 * (left - 4);
    else
        while (left--)
            last |= (uint64_t)at[left] << 8 * left;
    absorb(v, last);
}

/* Runs the finalization rounds and returns 64 bits of output. */
static inline uint64_t squeeze(uint64_t v[4])
{
    sip_round(v);
    sip_round(v);
    sip_round(v);
    return v[0] ^ v[1] ^ v[2] ^ v[3];
}

uint64_t hash_of(struct slice name)
{
    uint64_t v[4];
    absorb_all(v, seed_key, name, 0);
    v[2] ^= 0xFF;
    return squeeze(v);
}

struct slice hash_digest(const uint64_t key[2], struct slice text, char digest[HASH_DIGEST_SIZE])
{
    uint64_t v[4];
    absorb_all(v, key, text, LONG_OUTPUT);
    v[2] ^= LONG_OUTPUT;
    lp_store_le((uint8_t *)digest, squeeze(v), 8);
    v[1] ^= 0xDD;
    lp_store_le((uint8_t *)digest + 8, squeeze(v), 8);
    return (struct slice){digest, HASH_DIGEST_SIZE};
}

uint64_t hash_random(uint64_t bound)
{
    uint64_t mixed = random_state += 0x9E3779B97F4A7C15; /* SplitMix64 */
    mixed = (mixed ^ mixed >> 30) * 0xBF58476D1CE4E5B9;
    mixed = (mixed ^ mixed >> 27) * 0x94D049BB133111EB;
    return (mixed ^ mixed >> 31) % bound;
}

uint64_t hash_secret(void)
{
    return hash_of((struct slice){(char *)&(uint64_t){hash_random(UINT64_MAX)}, sizeof(uint64_t)});
}
