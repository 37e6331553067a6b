/* Prefetching into the CPU cache what a batch of pipelined requests is about to look up. */
#ifndef SERVER_NET_PREFETCH_H
#define SERVER_NET_PREFETCH_H

#include "core/containers/table.h"
#include "proto/parser.h"

/* Hashes the keys of a whole batch and prefetches their table slots, so that the cache misses
 * overlap. The key is assumed to be the first argument; for other commands the prefetch is merely
 * wasted. If there are few keys, it prefetches the fields of large hashes and sets instead. A 0 in
 * `hashes` means "not computed". */
void prefetch_batch(const struct table *keys, const struct request *batch, size_t count,
                    uint64_t *hashes);

#endif
