/* Figures and names as people read them. Each function appends to a buffer. */
#ifndef SERVER_TOOLS_QUEUES_TEXT_H
#define SERVER_TOOLS_QUEUES_TEXT_H

#include "core/base/slice.h"
#include "proto/buffer.h"

#include <stdint.h>

void text_count(struct buffer *into, int64_t count);
/* Such as "45s" or "2h05m". */
void text_duration(struct buffer *into, int64_t ms);
/* Such as "1.5 MiB". */
void text_bytes(struct buffer *into, int64_t bytes);
/* For a terminal: the name itself if it is one word of printable ASCII, and otherwise quoted. */
void text_name(struct buffer *into, struct slice name);
/* For a format that holds only Unicode: the name itself if it is UTF-8, and otherwise quoted. */
void text_unicode_name(struct buffer *into, struct slice name);

/* Returns the number of characters in UTF-8 text. */
size_t text_width(struct slice text);
/* Shortens UTF-8 text to `width` characters, of which the last is then "~". */
void text_shorten(struct buffer *text, size_t width);

#endif
