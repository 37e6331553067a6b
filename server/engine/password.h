/* Passwords are checked by their SHA-256 digests, which is all that is kept of a user's. A set of
 * digests is their hexadecimal digits, one after another. */
#ifndef SERVER_ENGINE_PASSWORD_H
#define SERVER_ENGINE_PASSWORD_H

#include "core/base/slice.h"
#include "proto/request.h"

enum { PASSWORD_DIGITS = 64 };

const char *password_digest(struct slice password, char digest[PASSWORD_DIGITS + 1]);
/* Its time does not depend on how close the guess is. */
bool password_is_among(struct slice guess, struct slice digests);

/* Whether a setting of this name, ours or Redis's, holds a password. */
bool password_is_setting(struct slice name);
/* The start of a text that should have been a name or a path, up to where a password may follow. */
struct slice password_free_part(struct slice text);

/* For the `is_secret` of a command's row: which arguments SLOWLOG and MONITOR must hide. */
bool password_in_any_argument(const struct request *request, size_t index);
bool password_after_first_argument(const struct request *request, size_t index);
/* For CONFIG SET: all that follows the name of a setting which holds a password. */
bool password_after_its_setting(const struct request *request, size_t index);

#endif
