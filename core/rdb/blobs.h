/* Readers for the compact encodings in which RDB files store small collections.
 *
 * Each function validates untrusted bytes while it passes their elements to `visit` as text. It
 * returns false if the bytes are damaged, possibly after visiting some elements. An element stays
 * valid through the next call of `visit`, so that a visitor can handle elements in pairs. */
#ifndef CORE_RDB_BLOBS_H
#define CORE_RDB_BLOBS_H

#include "core/base/slice.h"

typedef void blob_visitor(struct slice element, void *context);

bool blob_read_listpack(struct slice blob, blob_visitor *visit, void *context);
bool blob_read_ziplist(struct slice blob, blob_visitor *visit, void *context);
bool blob_read_zipmap(struct slice blob, blob_visitor *visit, void *context);
bool blob_read_intset(struct slice blob, blob_visitor *visit, void *context);

#endif
