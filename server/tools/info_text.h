/* Parses the reply to INFO. Returned slices point into the text that was passed in. A missing field
 * reads as "" or 0. */
#ifndef SERVER_TOOLS_INFO_TEXT_H
#define SERVER_TOOLS_INFO_TEXT_H

#include "core/base/slice.h"

#include <stdint.h>

/* One line of INFO, which has the form "name:value". */
struct info_line {
    struct slice name, value;
};

/* Advances *rest past the next line whose name starts with `prefix`, and stores that line in *line
 * with the prefix removed from its name. Returns false if there is no such line. */
bool info_text_next(struct slice *rest, const char *prefix, struct info_line *line);
/* Like info_text_next(), for the next database in the Keyspace section. line->name is the
 * database's number. */
bool info_text_next_database(struct slice *rest, struct info_line *line);
/* Returns the value of the field called `name`. */
struct slice info_text_field(struct slice info, const char *name);
/* Returns the part called `name` of a value such as "keys=1,expires=0". */
struct slice info_text_part(struct slice value, const char *name);
/* Parses a positive integer. Returns 0 for any other text. */
uint64_t info_text_number(struct slice text);

/* Expands to the two arguments of "%.*s", to print up to 100 bytes of text from the server. */
#define INFO_TEXT_SHOW(text) (int)MIN((text).length, 100), (text).data

#endif
