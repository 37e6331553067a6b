/* Users from and to their files: the `user` lines of the configuration, or the `aclfile`. */
#ifndef SERVER_ADMIN_USER_FILES_H
#define SERVER_ADMIN_USER_FILES_H

#include "server/config/config.h"
#include "server/engine/engine.h"

struct user_context user_files_context(const struct engine *engine, const struct config *config);

/* Fill an empty set with the users that the settings lead to. It always gets a default user, which
 * `requirepass` applies to. On false it stays empty, and one line has been appended to `error`. */
bool user_files_read(const struct engine *engine, const struct config *config, struct users *users,
                     struct buffer *error);

/* Whether `requirepass` is still one of the default user's passwords. */
bool user_files_keep_requirepass(const struct engine *engine, const struct config *config);

/* Append a line for each user, as an ACL file has them. */
void user_files_write_acl(const struct users *users, struct buffer *text);
/* The same for the configuration. A default user that needs no line there gets none. */
void user_files_write_config(const struct engine *engine, const struct config *config,
                             struct buffer *text);

#endif
