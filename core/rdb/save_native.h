/* Writes the records of the native format (docs/format.md), which hold cold data as it is. */
#ifndef CORE_RDB_SAVE_NATIVE_H
#define CORE_RDB_SAVE_NATIVE_H

#include "core/rdb/output.h"

/* Sets `out->native`, and writes the file's header. */
void native_output_begin(struct rdb_output *out);
/* Writes what the keys will refer to: the dictionaries, and the spill file. */
void native_output_shared(struct rdb_output *out);
void native_output_end(struct rdb_output *out);

/* Returns a value in the form in which to write it: the entry itself, or else a copy if it is
 * spilled and the file cannot refer to it. A copy is valid until the next call. Returns NULL after
 * any error. */
const struct entry *native_form(struct rdb_output *out, const struct entry *entry);
/* Writes a cold value that native_form() has returned. */
void native_output_cold(struct rdb_output *out, const struct entry *entry);
/* Returns the native type of a key's value from native_form(), or 0 if it is written as a Redis
 * type. */
unsigned native_type(const struct entry *entry);
/* Writes a key's value that has a native type. */
void native_output_value(struct rdb_output *out, const struct entry *entry);

#endif
