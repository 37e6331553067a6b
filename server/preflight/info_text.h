/* Reading the text that INFO gives. What is missing reads as "" or 0. */
#ifndef SERVER_PREFLIGHT_INFO_TEXT_H
#define SERVER_PREFLIGHT_INFO_TEXT_H

#include "core/base/slice.h"

#include <stdint.h>

/* A line, "name:value". */
struct info_line {
    struct slice name, value;
};

/* Take lines off *rest up to one whose name starts with `prefix`, and give it without that. */
bool info_text_next(struct slice *rest, const char *prefix, struct info_line *line);
/* The same for the line of a database in the Keyspace section. The name is its number. */
bool info_text_next_database(struct slice *rest, struct info_line *line);
struct slice info_text_field(struct slice info, const char *name);
/* From a value such as "keys=1,expires=0". */
struct slice info_text_part(struct slice value, const char *name);
/* 0 unless it is a positive integer. */
uint64_t info_text_number(struct slice text);

/* The two arguments of a "%.*s" that shows a text of the server's. */
#define INFO_TEXT_SHOW(text) (int)MIN((text).length, 100), (text).data

#endif
