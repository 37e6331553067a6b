/* What a command does to each of its keys, expressed in the flags of Redis's key specifications.
 * The flags decide whether an ACL user needs the right to read the key, to write it, or both. */
#ifndef SERVER_ENGINE_TABLE_KEY_FLAGS_H
#define SERVER_ENGINE_TABLE_KEY_FLAGS_H

#include "server/engine/table/row.h"

/* In the order in which Redis lists them. */
enum key_flag {
    KEY_RO = 1 << 0,     /* The key is not changed. */
    KEY_RW = 1 << 1,     /* The key may be changed. */
    KEY_OW = 1 << 2,     /* The key is overwritten. */
    KEY_RM = 1 << 3,     /* The key is removed. */
    KEY_ACCESS = 1 << 4, /* The key's data is returned or copied. */
    KEY_UPDATE = 1 << 5,
    KEY_INSERT = 1 << 6,
    KEY_DELETE = 1 << 7,
};

enum { KEY_FLAG_COUNT = 8 };

/* Returns Redis's name for the flag 1 << bit. */
const char *key_flag_name(int bit);

/* Returns a command's usual key flags: one set for the first key that request_keys_each() visits,
 * and one for the other keys. */
struct key_flags key_flags_of_row(const struct command_row *row);

/* The `key_flags_for` callbacks of SET and BITFIELD. */
struct key_flags key_flags_of_set(const struct request *request);
struct key_flags key_flags_of_bitfield(const struct request *request);

#endif
