/* Hashing of names, and random numbers: the two things that depend on the process's secret seed. */
#ifndef CORE_BASE_HASH_H
#define CORE_BASE_HASH_H

#include "core/base/slice.h"

#include <stdint.h>

/* Call before any table holds an entry. Until then the seed is zero, which suits tests. */
void hash_seed(const uint64_t seed[3]);

/* SipHash-1-3: without the seed, a client cannot choose names that collide. */
uint64_t hash_of(struct slice name);

enum { HASH_DIGEST_SIZE = 16 };
/* The same with 128 bits, which are enough to stand for the text. Gives them as a slice. */
struct slice hash_digest(struct slice text, char digest[HASH_DIGEST_SIZE]);

/* A number below `bound`, which is not 0. Not for secrets. */
uint64_t hash_random(uint64_t bound);
/* A random number that tells nothing of the others. */
uint64_t hash_secret(void);

#endif
