/* The packed forms that RDB files keep small collections in. Each function checks untrusted bytes
 * as it passes their elements on as text, and gives false if they are damaged. An element stays
 * good until the call after the next, so that a visitor can pair them up. */
#ifndef CORE_RDB_BLOBS_H
#define CORE_RDB_BLOBS_H

#include "core/base/slice.h"

typedef void blob_visitor(struct slice element, void *context);

bool blob_read_listpack(struct slice blob, blob_visitor *visit, void *context);
bool blob_read_ziplist(struct slice blob, blob_visitor *visit, void *context);
bool blob_read_zipmap(struct slice blob, blob_visitor *visit, void *context);
bool blob_read_intset(struct slice blob, blob_visitor *visit, void *context);

#endif
