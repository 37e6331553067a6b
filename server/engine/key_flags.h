/* What a command does to each of its keys, in the words of Redis's key specifications. They decide
 * whether a user needs the right to read the key, to write it, or both. */
#ifndef SERVER_ENGINE_KEY_FLAGS_H
#define SERVER_ENGINE_KEY_FLAGS_H

#include "server/engine/command.h"

/* In the order in which Redis lists them. */
enum key_flag {
    KEY_RO = 1 << 0,     /* It stays as it is, */
    KEY_RW = 1 << 1,     /* may be changed, */
    KEY_OW = 1 << 2,     /* is overwritten, */
    KEY_RM = 1 << 3,     /* or is removed. */
    KEY_ACCESS = 1 << 4, /* Its data is returned or copied. */
    KEY_UPDATE = 1 << 5,
    KEY_INSERT = 1 << 6,
    KEY_DELETE = 1 << 7,
};

enum { KEY_FLAG_COUNT = 8 };

const char *key_flag_name(int bit);

/* Sets of enum key_flag, for the first key that request_keys_each() visits and for the others. */
struct key_flags key_flags_of_row(const struct command_row *row);
/* The same where they depend on the arguments. */
struct key_flags key_flags_of_request(const struct command *command, const struct request *request);

/* For the `key_flags_for` of those commands' rows. */
struct key_flags key_flags_of_set(const struct request *request);
struct key_flags key_flags_of_bitfield(const struct request *request);

#endif
