/* Hash functions and random numbers. Both depend on one secret seed for the whole process. */
#ifndef CORE_BASE_HASH_H
#define CORE_BASE_HASH_H

#include "core/base/slice.h"

#include <stdint.h>

/* Sets the seed. Call it before any table holds an entry. Until then the seed is zero, which keeps
 * tests repeatable. */
void hash_seed(const uint64_t seed[3]);

/* Returns the SipHash-1-3 of `name`. A client that does not know the seed cannot choose names that
 * collide. */
uint64_t hash_of(struct slice name);

enum { HASH_DIGEST_SIZE = 16 };
/* Writes the 128-bit SipHash-1-3 of `text`, under a secret key of its own, to `digest`, and returns
 * a slice of `digest`. With 128 bits, collisions are so unlikely that the digest can be used to
 * identify the text. */
struct slice hash_digest(const uint64_t key[2], struct slice text, char digest[HASH_DIGEST_SIZE]);

/* Returns a pseudo-random number below `bound`, which must not be 0. The numbers are predictable,
 * so do not use them for secrets. */
uint64_t hash_random(uint64_t bound);
/* Returns a random number that reveals nothing about earlier or later random numbers. */
uint64_t hash_secret(void);

#endif
