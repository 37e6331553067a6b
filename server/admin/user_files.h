/* Reads and writes ACL users, either as `user` lines in the configuration file or in the
 * `aclfile`. */
#ifndef SERVER_ADMIN_USER_FILES_H
#define SERVER_ADMIN_USER_FILES_H

#include "server/config/config.h"
#include "server/engine/engine.h"

/* Returns what is needed to apply ACL rules: the command table, and whether new users may use all
 * channels. The result points into `engine`. */
struct user_context user_files_context(const struct engine *engine, const struct config *config);

/* Fills the empty set `users` from the `aclfile` or the configuration's `user` lines. The set
 * always gets a default user, to which `requirepass` applies. On failure, returns false, leaves the
 * set empty and appends a one-line message to `error`. */
bool user_files_read(const struct engine *engine, const struct config *config, struct users *users,
                     struct buffer *error);

/* Returns whether `requirepass` is still one of the default user's passwords. */
bool user_files_default_has_requirepass(const struct engine *engine, const struct config *config);

/* Appends one line per user to `text`, in the format of an ACL file. */
void user_files_write_acl(const struct users *users, struct buffer *text);
/* Appends one `user` line per user to `text`, in the format of the configuration file. Omits the
 * default user if `requirepass` alone describes it and no included file has a line for it. */
void user_files_write_config(const struct engine *engine, const struct config *config,
                             struct buffer *text);

#endif
