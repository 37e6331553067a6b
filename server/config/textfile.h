/* Reads text files however an editor saved them: as UTF-8, or as UTF-16 with a byte-order mark, and
 * with LF, CRLF or CR line endings. The result has LF line endings and no byte-order mark. Bytes of
 * a legacy code page pass through, so that they can stay in a comment: see textfile_is_utf8(). */
#ifndef SERVER_CONFIG_TEXTFILE_H
#define SERVER_CONFIG_TEXTFILE_H

#include "core/base/slice.h"
#include "proto/buffer.h"

/* Decodes `bytes` and appends the result to `text`. Returns NULL on success, or else an error
 * message, which the caller does not free. */
const char *textfile_decode(struct slice bytes, struct buffer *text);
/* Like textfile_decode(), for a file of up to 16 MiB. Reads standard input if `path` is NULL. */
const char *textfile_read(const char *path, struct buffer *text);

/* Returns whether `text` is UTF-8. Text that fails this check was saved in a legacy
 * code page, and there is no way to tell which one. */
bool textfile_is_utf8(struct slice text);

#endif
