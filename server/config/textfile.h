/* Reads text files however an editor saved them: UTF-8 or UTF-16, with or without a byte-order
 * mark, and with LF, CRLF or CR line endings. The result has LF line endings and no byte-order
 * mark. UTF-16 is converted to UTF-8, and the bytes of any other 8-bit encoding pass through
 * unchanged. */
#ifndef SERVER_CONFIG_TEXTFILE_H
#define SERVER_CONFIG_TEXTFILE_H

#include "core/base/slice.h"
#include "proto/buffer.h"

/* Decodes `bytes` and appends the result to `text`. Returns NULL on success, or else an error
 * message, which the caller does not free. */
const char *textfile_decode(struct slice bytes, struct buffer *text);
/* Like textfile_decode(), for a file of up to 16 MiB. Reads standard input if `path` is NULL. */
const char *textfile_read(const char *path, struct buffer *text);

/* Removes the first line from *text, and returns that line without its newline. */
struct slice textfile_take_line(struct slice *text);

/* Returns whether `text` has the form of UTF-8. Text that fails this check was saved in a legacy
 * code page, and there is no way to tell which one. */
bool textfile_is_utf8(struct slice text);

#endif
