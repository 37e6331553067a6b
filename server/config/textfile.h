/* Text files as people save them: UTF-8 or UTF-16, with or without a byte-order mark, with any line
 * ends. The result has LF line ends and no mark; bytes of another 8-bit encoding pass unchanged. */
#ifndef SERVER_CONFIG_TEXTFILE_H
#define SERVER_CONFIG_TEXTFILE_H

#include "core/base/slice.h"
#include "proto/buffer.h"

/* Both append to `text`, and give NULL or what is wrong. A file may have up to 16 MiB.
 * A `path` of NULL is standard input. */
const char *textfile_decode(struct slice bytes, struct buffer *text);
const char *textfile_read(const char *path, struct buffer *text);

/* Take the first line from a text, and give it without its end. */
struct slice textfile_take_line(struct slice *text);

/* Text that is not has been saved in a code page, and we cannot know which. */
bool textfile_is_utf8(struct slice text);

#endif
