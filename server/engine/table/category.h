/* Redis's ACL categories, as COMMAND reports them. Most of a command's categories are derived from
 * its flags and its family. */
#ifndef SERVER_ENGINE_TABLE_CATEGORY_H
#define SERVER_ENGINE_TABLE_CATEGORY_H

#include "core/base/slice.h"

struct command_family;
struct command_row;

/* In the order in which Redis lists them. */
enum category {
    CATEGORY_KEYSPACE = 1 << 0,
    CATEGORY_READ = 1 << 1,
    CATEGORY_WRITE = 1 << 2,
    CATEGORY_SET = 1 << 3,
    CATEGORY_SORTED_SET = 1 << 4,
    CATEGORY_LIST = 1 << 5,
    CATEGORY_HASH = 1 << 6,
    CATEGORY_STRING = 1 << 7,
    CATEGORY_BITMAP = 1 << 8,
    CATEGORY_HYPERLOGLOG = 1 << 9,
    CATEGORY_GEO = 1 << 10,
    CATEGORY_STREAM = 1 << 11,
    CATEGORY_PUBSUB = 1 << 12,
    CATEGORY_ADMIN = 1 << 13,
    CATEGORY_FAST = 1 << 14,
    CATEGORY_SLOW = 1 << 15,
    CATEGORY_BLOCKING = 1 << 16,
    CATEGORY_DANGEROUS = 1 << 17,
    CATEGORY_CONNECTION = 1 << 18,
    CATEGORY_TRANSACTION = 1 << 19,
    CATEGORY_SCRIPTING = 1 << 20,
};

enum { CATEGORY_COUNT = 21 };

/* Returns a row's categories, as a bit set of enum category. */
unsigned category_set_of(const struct command_row *row, const struct command_family *family);
/* Returns the name of the category 1 << bit, such as "@list". */
const char *category_name(int bit);
/* Returns the category with this name (without the @, ignoring case), or 0 if there is none. */
unsigned category_find(struct slice name);

#endif
