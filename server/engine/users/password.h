/* Checking passwords, and keeping them out of SLOWLOG, MONITOR and error messages. Only the SHA-256
 * digest of a user's password is stored. A set of digests is their hexadecimal digits,
 * concatenated. */
#ifndef SERVER_ENGINE_USERS_PASSWORD_H
#define SERVER_ENGINE_USERS_PASSWORD_H

#include "core/base/slice.h"
#include "proto/request.h"

enum { PASSWORD_DIGITS = 64 };

/* Writes the password's digest in hexadecimal, with a terminating NUL. Returns `digest`. */
const char *password_digest(struct slice password, char digest[PASSWORD_DIGITS + 1]);
/* Returns whether the digest of `guess` is in `digests`. The time taken does not depend on how
 * close the guess is. */
bool password_is_among(struct slice guess, struct slice digests);

/* Returns whether the setting with this name, in listpackd or in Redis, holds a password. */
bool password_is_setting(struct slice name);
/* Returns the start of `text` that is safe to quote in an error. `text` should have been a name or
 * a path, but may by mistake include a password. It is cut where a password could begin. */
struct slice password_safe_prefix(struct slice text);

/* The functions below are `is_secret` callbacks for command rows. They say which arguments SLOWLOG
 * and MONITOR must redact. */
bool password_in_any_argument(const struct request *request, size_t index);
bool password_after_first_argument(const struct request *request, size_t index);
/* For CONFIG SET: redacts everything after the name of a setting that holds a password. */
bool password_after_its_setting(const struct request *request, size_t index);

#endif
