/* The two formats in which ACL users are stored: `user` lines in the configuration, and the
 * `aclfile`. access.h combines what they say with `requirepass`. */
#ifndef SERVER_ADMIN_USER_FILES_H
#define SERVER_ADMIN_USER_FILES_H

#include "server/config/config.h"
#include "server/engine/users/users.h"

/* A set of enum config_origin, with one bit for each. */
#define USER_FILES_FROM(origin) (1u << (origin))
#define USER_FILES_FROM_ANYWHERE (~0u)

/* Fills the empty set `users` from config->aclfile, or else from those `user` lines whose origin is
 * among `origins`. Of two lines with one name, the later counts. On failure, returns false, leaves
 * the set empty and appends a one-line message to `error`. */
bool user_files_read(const struct config *config, unsigned origins,
                     const struct user_context *context, struct users *users, struct buffer *error);

/* Append the user's line to `text`, in the format of an ACL file or of the configuration. Unless
 * `revoked` is empty, the line adds that password's digest and removes it again. It then reads back
 * with user_has_lost_password() true, and Redis can read it too. */
void user_files_write_acl(const struct user *user, const char *revoked, struct buffer *text);
void user_files_write_config(const struct user *user, const char *revoked, struct buffer *text);

#endif
